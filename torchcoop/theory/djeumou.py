"""The output SNRs of linear combiners with one BPSK relay (Djeumou, Lasaulce and Klein 2006).

``direct`` (ρ₀) and ``relayed`` are the SNRs of the two links into the destination, per dimension
and not in dB: ρ = 2 Es/N0. ``error_rate`` is the relay's, p. Its errors count as noise.
"""


def conventional_mrc_snr(direct: float, relayed: float, error_rate: float) -> float:
    """Return the output SNR of MRC (eq. 4). It tends to 1 / 4p as the relay's power grows.

    >>> conventional_mrc_snr(4.0, 6.0, 0.0)
    10.0
    """
    total = direct + relayed
    return total**2 / (total + 4 * error_rate * relayed**2)


def aware_mrc_snr(direct: float, relayed: float, error_rate: float) -> float:
    """Return the output SNR of ``mrc_aware`` (eq. 7). It tends to ρ₀ + 1 / 4p."""
    return direct + relayed / (1 + 4 * error_rate * relayed)
