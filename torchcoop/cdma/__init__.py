"""Spreading codes, their correlations, and multi-band spreading."""

from torchcoop.cdma.codes import complementary_codes, gold_codes, random_codes, walsh_codes
from torchcoop.cdma.correlation import aperiodic_correlation, correlation_sums
from torchcoop.cdma.spreading import Despreader, Spreader

__all__ = [
    "Despreader",
    "Spreader",
    "aperiodic_correlation",
    "complementary_codes",
    "correlation_sums",
    "gold_codes",
    "random_codes",
    "walsh_codes",
]
