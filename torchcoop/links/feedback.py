"""Feedback that is out of date."""

import math

from torch import Tensor


def outdated(gain: Tensor, copy: Tensor, correlation: float) -> Tensor:
    """Return |ρ h + √(1 − ρ²) w|, from a gain h and an independent copy w of it.

    The phase between the two must be uniform. The mean power is then kept under any law.
    """
    return (correlation * gain + math.sqrt(1 - correlation**2) * copy).abs()
