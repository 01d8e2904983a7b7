"""How long the plain check lasts, which runs a user's code without any bias to meet rare faults."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

MOST_FRAMES, LEAST_FRAMES, LEAST_SYMBOLS = 700_000, 100_000, 10**7
BUDGET_SHARE = 1 / 3
"""The check runs the most frames if its share of the budget allows. It must run the least frames or
the least symbols, whichever are fewer."""
_ERRORS = 50
"""A fault that is rarer than the error rate over this number cannot matter."""
_PATIENCE_SECONDS = 2.0
_MISS_CHANCE = 1e-3


def wanted_frames(rate: ArrayLike, most: int = MOST_FRAMES) -> NDArray[np.float64]:
    """Return the frames of a whole check at an error rate: 50 / rate, up to the ``most``."""
    return np.asarray(_ERRORS / np.maximum(rate, _ERRORS / most))


def least_frames(symbols: int) -> int:
    """Return the fewest frames of this length after which a point may converge."""
    return min(LEAST_FRAMES, math.ceil(LEAST_SYMBOLS / symbols))


def rarest_fault(frames: int) -> float | None:
    """Return the share of all frames that a fault must hit, for so many to meet it at 99.9%.

    >>> f"{rarest_fault(700_000):.0e}"
    '1e-05'
    """
    return -math.expm1(math.log(_MISS_CHANCE) / frames) if frames else None


class Quota(NamedTuple):
    """One point's check ends at ``wanted`` frames, or after ``seconds`` if it has the ``least``."""

    wanted: float
    least: float
    seconds: float

    @classmethod
    def of(
        cls, rate: float, limits: tuple[int, int], budget: float, left: float, count: float = 0.0
    ) -> "Quota":
        """Return the quota at an error rate, between a system's ``limits`` on the frames.

        It has its share of the ``budget``. But of the seconds that are ``left`` it leaves half, or
        those that the ``count`` will need if they are more.
        """
        wanted = float(wanted_frames(rate, limits[1]))
        seconds = min(BUDGET_SHARE * budget, left / 2, left - count)
        return cls(wanted, min(wanted, limits[0]), seconds)

    def is_over(self, frames: int, spent: float, left: float) -> bool:
        """Say whether the check has done enough, or clearly cannot in the seconds that are left."""
        if frames >= self.least:
            return frames >= self.wanted or spent >= self.seconds
        needs = 0.9 * spent * (self.least / max(frames, 1) - 1)
        return left < (needs if spent > _PATIENCE_SECONDS else 0)
