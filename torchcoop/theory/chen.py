"""Noncoherent BFSK with one relay on Rayleigh links (Chen and Laneman 2004).

The arguments are the mean SNRs, not in dB, of the source-destination (sd), source-relay (sr) and
relay-destination (rd) links. Equation numbers are the paper's.
"""

import math


def noncoherent_pl_ber(sd: float, sr: float, rd: float) -> float:
    """Return the BER of the piecewise-linear combiner, for mean SNRs that are not in dB.

    Chen and Laneman 2004, eq. 8, with the sign in eq. 10 corrected.

    Each link's statistic is a difference of two exponentials (eq. 7). The paper's terms are
    regrouped so that none cancels at high SNR.

    >>> f"{noncoherent_pl_ber(50, 800, 800):.3e}"
    '2.683e-04'
    """
    wrong, ceiling = 1 / (2 + sr), math.log1p(sr)
    # The direct statistic has density ∝ exp(−up · t) above zero and exp(down · t) below.
    up, down = 1 / sd, 1 + 1 / sd
    below = up / (up + down)

    def mass(rate: float) -> float:
        """Return ∫ exp(−rate · t) dt from 0 to the ceiling."""
        return -math.expm1(-rate * ceiling) / rate

    def error(rise: float, fall: float) -> float:
        """Return the error rate when the relay's statistic has these rates above and below 0."""
        negative = rise / (rise + fall)
        # P(t₀ < −clip(t₁)), over t₁ above zero and then below.
        agree = (
            (1 - negative) * below * (rise * mass(rise + down) + math.exp(-(rise + down) * ceiling))
        )
        oppose = negative * (below + (1 - below) * up * mass(fall + up))
        return agree + oppose

    return (1 - wrong) * error(1 / rd, 1 + 1 / rd) + wrong * error(1 + 1 / rd, 1 / rd)


def noncoherent_asymptote(sd: float, sr: float, rd: float) -> float:
    """Return the high-SNR BER of noncoherent BFSK with one relay (Chen and Laneman 2004, eq. 13).

    The arguments are the links' mean SNRs, not in dB. At low SNR it can fall outside [0, 1].

    >>> f"{noncoherent_asymptote(1e3, 1e3, 1e3):.2e}"
    '1.19e-05'
    """
    return (3 / rd + (2 + math.log(sr)) / sr) / sd
