"""What the tallies of a pilot's rounds say: how hard the point is, and whether to go on."""

import math

import numpy as np
from numpy.typing import NDArray

from torchcoop.simulation.intervals import SMALLEST, Z95, tail_shape
from torchcoop.simulation.tally import Tally

USUAL = (Z95 / 0.05) ** 2
"""Frames to ±5%, for each unit of a frame's relative variance."""
SMOOTH = 10
"""A variance that a pilot could not lower by enough to pay for itself."""
FEW, SOME, ENOUGH = 5, 15, 50
"""Effective errors that show what errors are like, that hint at a variance, and that measure it."""
_HEAVY, _WARY = 0.6, 5  # a Pareto shape, and the rounds in which it keeps a pilot going
_PROGRESS = 1.4  # the fall in variance that earns another round
_LEAST_NEED = 0.08


def has_paid(rounds: list[Tally]) -> bool:
    """Say whether the variance has been measured, and is low or has stopped falling.

    Where errors are too scarce to tell that from one round, it is told from several, once the pilot
    has cost a twentieth of what counting will.
    """
    if len(rounds) < 2:
        return False
    spent = sum(each.frames for each in rounds)
    (errors, variance), (earlier, before) = measured(rounds[-1:]), measured(rounds[-2:-1])
    cheap = USUAL * variance <= 4 * spent
    settled = earlier >= ENOUGH and _PROGRESS * variance > before
    lucky = len(rounds) <= _WARY and any(map(_has_heavy_tail, rounds[1:][-2:]))
    if errors >= ENOUGH and (cheap or settled) and not lucky:
        return True
    if len(rounds) < 4:
        return False
    (errors, variance), (earlier, before) = measured(rounds[-2:]), measured(rounds[-4:-2])
    known = errors >= ENOUGH and earlier >= SOME
    return known and _PROGRESS * variance > before and USUAL * variance <= 20 * spent


def _has_heavy_tail(tally: Tally) -> bool:
    """Say whether the proposal all but misses some kind of error, which further rounds may meet."""
    return bool(((tail_shape(tally) > _HEAVY) & (tally.frames > SMOOTH * tally.effective)).any())


def measured(rounds: list[Tally]) -> tuple[float, float]:
    """Return the effective errors of some rounds' hardest combiner, and its relative variance."""
    erred = np.array([each.scores > SMALLEST for each in rounds])
    each = (erred * [each.effective for each in rounds]).sum(0)[erred.any(0)]
    if not each.size:
        return 0, math.inf
    return float(each.min()), sum(one.frames for one in rounds) / float(each.min()) - 1


def reweighed(before: NDArray[np.float64], tally: Tally) -> NDArray[np.float64]:
    """Give more say to the combiners with the fewest effective errors: the point waits for them."""
    needs = before / np.sqrt(tally.effective + SOME)
    return np.asarray(np.maximum(needs / needs.max(), _LEAST_NEED))
