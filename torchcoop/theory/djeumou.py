"""The output SNRs of linear combiners with one BPSK relay (Djeumou, Lasaulce and Klein 2006).

``direct`` (ρ₀) and ``relayed`` are the SNRs of the two links into the destination, per dimension
and not in dB: ρ = 2 Es/N0. ``error_rate`` is the relay's, p. Its errors count as noise.
"""


def conventional_mrc_snr(direct: float, relayed: float, error_rate: float) -> float:
    """Return the output SNR of MRC (Djeumou et al. 2006, eq. 4).

    The links' SNRs are not in dB. As the relay's grows, it tends to 1 / 4p, for its error rate p.

    >>> conventional_mrc_snr(4.0, 6.0, 0.0)
    10.0
    """
    total = direct + relayed
    return total**2 / (total + 4 * error_rate * relayed**2)


def aware_mrc_snr(direct: float, relayed: float, error_rate: float) -> float:
    """Return the output SNR of ``mrc_aware`` (Djeumou et al. 2006, eq. 7).

    The links' SNRs are not in dB. As the relay's grows, it tends to ``direct`` + 1 / 4p.

    >>> round(aware_mrc_snr(1, 1e9, 0.025), 3)
    11.0
    """
    return direct + relayed / (1 + 4 * error_rate * relayed)
