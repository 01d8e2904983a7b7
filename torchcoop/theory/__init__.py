"""Error rates from closed forms and quadrature. Nothing here draws a random number."""

from torchcoop.theory.chen import noncoherent_asymptote, noncoherent_pl_ber
from torchcoop.theory.djeumou import aware_mrc_snr, conventional_mrc_snr
from torchcoop.theory.linear import conditional_ber, linear_ber
from torchcoop.theory.lookup import error_rate
from torchcoop.theory.point_to_point import point_to_point_ber

__all__ = [
    "aware_mrc_snr",
    "conditional_ber",
    "conventional_mrc_snr",
    "error_rate",
    "linear_ber",
    "noncoherent_asymptote",
    "noncoherent_pl_ber",
    "point_to_point_ber",
]
