"""Receivers: each turns an observation into LLRs."""

from torchcoop.combiners.base import Combiner, LinearCombiner
from torchcoop.combiners.cooperative import CooperativeMRC, CooperativeMRCMin
from torchcoop.combiners.lambda_mrc import LambdaMRC
from torchcoop.combiners.likelihood import (
    AverageML,
    LimitingCombiner,
    MaximumLikelihood,
    ModifiedLLR,
    PiecewiseLinear,
)
from torchcoop.combiners.mmse import MMSE, ErrorAwareMRC
from torchcoop.combiners.mrc import MRC, Direct

__all__ = [
    "MMSE",
    "MRC",
    "AverageML",
    "Combiner",
    "CooperativeMRC",
    "CooperativeMRCMin",
    "Direct",
    "ErrorAwareMRC",
    "LambdaMRC",
    "LimitingCombiner",
    "LinearCombiner",
    "MaximumLikelihood",
    "ModifiedLLR",
    "PiecewiseLinear",
]
