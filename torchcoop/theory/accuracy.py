"""Convergence tests and extrapolation for error rates that are computed on ever finer grids.

A value is reported only if successive grids agree and it has not underflowed.
"""

import math
from collections.abc import Iterable, Iterator

SMALLEST = 1e-280
"""The smallest rate reported. Below it, intermediate terms that underflowed could matter."""


def representable(ber: float) -> float | None:
    """Return ``ber``, or None if it has underflowed or is not a number."""
    return ber if ber >= SMALLEST else None


def settled(
    estimates: Iterable[float], tolerance: float, approach: float = math.inf
) -> float | None:
    """Return the first estimate within a relative ``tolerance`` of the one before, or None.

    The relative change before that must be at most ``approach``: estimates that were still far
    apart may have agreed by chance.

    >>> settled([2.0, 1.1, 1.0001, 1.0, 0.5], 1e-3), settled([2.0, 1.0, 1.0], 1e-3, approach=0.1)
    (1.0, None)
    """
    before = earlier = math.inf
    for ber in estimates:
        change = abs(ber - before) / max(ber, SMALLEST)
        if change <= tolerance and earlier <= approach:
            return representable(ber)
        before, earlier = ber, change
    return None


def extrapolated(estimates: Iterable[float], highest: float) -> Iterator[float]:
    """Yield Romberg extrapolations to a step of zero, from estimates whose step halves each time.

    The logarithm is extrapolated, and the results are capped at ``highest``.
    """
    row: list[float] = []
    for level, estimate in enumerate(estimates):
        if not estimate >= SMALLEST:
            return
        above, row = row, [math.log(estimate)]
        for order, before in enumerate(above[:2], 1):
            row.append(row[-1] + (row[-1] - before) / (4**order - 1))
        if level == 1:  # so that `settled` takes the first correction as the earlier change
            yield estimate
        if level:
            yield math.exp(min(row[-1], math.log(highest)))
