"""Discretised distributions of a link's amplitude and of a relay's log-odds.

The relative error of each is O(step²), even far out in the tails, where the errors at high SNR come
from.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Protocol

import numpy as np
import torch
from numpy.typing import NDArray

from torchcoop.channels import Law
from torchcoop.core.numerics import limiter
from torchcoop.modulation import Modulation
from torchcoop.theory.time_limit import check_time

Array = NDArray[np.float64]
TINY = 1e-300
_MAX_CELLS = 16_000_000


class Laws(Protocol):
    """A channel, or anything else that gives a fading distribution for each kind of link."""

    def law(self, link: str = "sd", refine: int = 1) -> Law: ...


class TooFineError(Exception):
    """A grid would take too much time or memory."""


def afford(cells: float) -> None:
    """Raise ``TooFineError`` unless a table of this size is affordable.

    This is called before each large table is made, so it checks the time limit too.
    """
    check_time()
    if cells > _MAX_CELLS:
        raise TooFineError


def shared(place: Array, chance: Array, size: int) -> Array:
    """Split each probability linearly between the two nodes around its fractional ``place``."""
    place = place.clip(0, size - 1).ravel()
    below = place.astype(np.intp)
    upper = chance.ravel() * (place - below)
    total = np.bincount(below, chance.ravel() - upper, size + 1)
    return (total + np.bincount(below + 1, upper, size + 1)).astype(np.float64)[:size]


def spread(law: Law) -> float:
    """Return the standard deviation of ln |h|²."""
    level = 2 * law.gain.clamp(min=1e-15).log()
    return math.sqrt((level - level @ law.weight).square() @ law.weight)


class Link:
    """The distribution of a link's amplitude relative to its mean, resolved well below ``step``."""

    def __init__(self, channel: Laws, link: str, step: float) -> None:
        check_time()
        gain, chance = (each.cpu().numpy() for each in channel.law(link, math.ceil(4 / step)))
        # If refining adds no nodes, the distribution is discrete and must not be smoothed.
        self.atoms = len(gain) == len(channel.law(link).gain)
        order = gain.argsort(kind="stable")
        order = order[chance[order] > TINY]
        self._level, self._chance = np.log(gain[order].clip(min=TINY)), chance[order]
        self._step = step
        self.top = float(gain[order[-1]])

    def chances(self, gain: Array, edges: Array) -> Array:
        """Return the probability of each cell, given their centres and the edges between them."""
        check_time()
        if self.atoms:
            place = np.interp(self._level, np.log(gain), np.arange(len(gain)))
            return shared(place, self._chance, len(gain))
        half, at = self._chance / 2, np.log(edges)
        below, above = (
            np.exp(np.interp(at, self._level, np.log(tail - half), *ends))
            for tail, ends in (
                (self._chance.cumsum(), (-np.inf, 0)),
                (self._chance[::-1].cumsum()[::-1], (0, -np.inf)),
            )
        )
        # Each half from its own tail, so that neither is a difference of numbers near 1.
        lower, upper = np.diff(np.r_[0, below, 1]), -np.diff(np.r_[1, above, 0])
        return np.asarray(np.where(np.r_[below, 1] < 0.5, lower, upper).clip(min=0))

    def below(self, gain: float) -> float:
        """Return the probability that the amplitude is below ``gain``."""
        return float(self.chances(np.ones(2), np.array([gain]))[0])

    def amplitudes(self, mean: float, most: float = math.inf) -> tuple[Array, Array]:
        """Return gains whose squares are a step apart in the logarithm, and their probabilities.

        The last gain stands for all those above ``most``.
        """
        dead = 0.25 * self._step * min(1 / mean, self.top / 8)
        half, top = self._step / 4, min(self.top, most / mean)
        points = np.exp(np.arange(math.log(dead), math.log(top) + 4 * half, half))
        gain = points[::2]
        chance = self.chances(gain, points[1::2][: len(gain) - 1])
        return mean * gain[chance > 0], chance[chance > 0]


def upstream_odds(
    modulation: Modulation,
    link: Link,
    hops: Sequence[float],
    step: float,
    even_until: float,
    most: float = math.inf,
) -> tuple[Array, Array]:
    """Return a grid of log-odds of the last relay's bit, and the probability of each.

    ``hops`` holds the square roots of the mean SNRs of the hops up to that relay. The grid is
    logarithmic, but nearly uniform up to the log-odds ``even_until``: there a weight may be
    proportional to 1 / p, which grows exponentially with them. The last point stands for all
    log-odds above ``most``.
    """

    def place(odds: Array) -> Array:
        even = odds / np.sqrt(np.hypot(1, (odds / even_until) ** 2))
        return (np.arcsinh(odds / 0.1) + even) / step

    best = float(modulation.log_odds(torch.tensor(min(hops) * link.top, dtype=torch.float64)))
    best = min(best, most)
    table = 0.1 * np.sinh(np.linspace(0, math.asinh(20 * best + 20), 4000))
    size = math.ceil(place(np.array(best))) + 2
    points = np.interp(np.arange(1, 2 * size) / 2, place(table), table)
    gains = modulation.equivalent_gain(torch.from_numpy(points)).numpy()
    odds = points[::2]
    chances = [link.chances(gains[::2] / mean, gains[1::2] / mean) for mean in hops]
    if len(hops) > 1:
        afford(size**2)
        each = torch.from_numpy(odds)
        both = place(limiter(each[:, None], each).numpy()) - 0.5

        def chained(one: Array, other: Array) -> Array:
            check_time()
            return shared(both, np.outer(one, other), size)

        chances = [reduce(chained, chances)]
    keep = chances[0] > TINY
    return odds[keep], chances[0][keep]


def odds_above(
    modulation: Modulation, link: Link, mean: float, step: float, least_snr: float
) -> tuple[Array, Array]:
    """Return :func:`upstream_odds` for one hop, counting only SNRs of ``least_snr`` or more."""
    unit = min(1, mean**2)
    reach = math.asinh(max(1, (mean * link.top) ** 2) / unit)
    points = np.sqrt(least_snr + unit * np.sinh(np.arange(0, reach + step, step / 4)))
    gain = points[1::2]
    chance = link.chances(gain, points[::2][: len(gain)] / mean)[1:]
    return modulation.log_odds(torch.from_numpy(gain)).numpy(), chance
