"""Error rates and outage probabilities from closed forms and numerical integration.

Nothing here draws a random number, so the results are an independent check on the simulation.
:func:`error_rate` and :func:`outage_probability` choose the method for a pipeline and a combiner,
and return None if none applies. The other functions are the formulas of particular papers.
"""

from torchcoop.theory.chen import noncoherent_asymptote, noncoherent_pl_ber
from torchcoop.theory.djeumou import aware_mrc_snr, conventional_mrc_snr
from torchcoop.theory.elganainy import blind_ber, fixed_lambda_ber, optimal_lambda
from torchcoop.theory.linear import conditional_ber, linear_ber
from torchcoop.theory.lookup import asymptote, error_rate
from torchcoop.theory.outage import outage_probability
from torchcoop.theory.point_to_point import point_to_point_ber

__all__ = [
    "asymptote",
    "aware_mrc_snr",
    "blind_ber",
    "conditional_ber",
    "conventional_mrc_snr",
    "error_rate",
    "fixed_lambda_ber",
    "linear_ber",
    "noncoherent_asymptote",
    "noncoherent_pl_ber",
    "optimal_lambda",
    "outage_probability",
    "point_to_point_ber",
]
