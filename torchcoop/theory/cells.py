"""A network's SNRs, cut into cells that are a step apart in the logarithm.

Every operation here errs by a regular O(step²), and only adds positive numbers. So halving the
step and extrapolating gives small probabilities to the same relative accuracy as large ones.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch

from torchcoop.channels.base import LINKS
from torchcoop.relays.selection import SCORES, chosen
from torchcoop.theory.accuracy import extrapolated, representable, settled
from torchcoop.theory.convolution import spline_spread
from torchcoop.theory.grids import TINY, Array, Link, TooFineError, afford, spread
from torchcoop.theory.model import Model
from torchcoop.theory.time_limit import check_time

_COARSEST, _LEVELS = 0.5, 6
_AGREE, _APPROACH = 0.001, 0.04
_LOWEST_EDGE = 1e-6  # the end of the lowest cell, relative to the cuts and to the links' means
Operation = Callable[[Array, Array], Array]


class Snr(NamedTuple):
    """The law of an SNR. Its chances add up to less than 1 if it is that of some event too."""

    values: Array
    chance: Array


class Branch(NamedTuple):
    """A branch, and when it is the one to send."""

    means: tuple[float, ...]
    hops: list[Snr]
    wins: Array | float = 1.0
    """For two hops, the chance that it is chosen at each pair of their SNRs."""


class Cells:
    """The cells of one step. The lowest stands for a dead link, of SNR 0.

    Args:
        model: The network.
        step: In ln γ.
        cuts: SNRs that must lie between cells. The first does so on the regular grid.
        ceiling: SNRs at the destination above this are all alike.
    """

    def __init__(
        self, model: Model, step: float, thresholds: Sequence[float], ceiling: float
    ) -> None:
        self.model, self.step, self._steady = model, step, model.steady
        self._links = {link: Link(model, link, step) for link in LINKS}
        if not self._steady and any(link.atoms for link in self._links.values()):
            raise TooFineError
        means = [mean for hops in (*model.branches, [model.direct]) for mean in hops if mean]
        top = max(link.top for link in self._links.values()) * max(means)
        low, high = _LOWEST_EDGE * min(min(means) ** 2, *thresholds, 1), max(top**2, ceiling)
        first, last = (math.log(end / thresholds[0]) / step for end in (low, high))
        afford((last - first) ** 1.5)
        regular = thresholds[0] * np.exp(step * np.arange(math.floor(first), math.ceil(last) + 3))
        self._edges = np.union1d(regular, thresholds)
        self._whole = _centres(regular)
        self._capped = self._whole[: np.searchsorted(regular, ceiling) + 3]

    def link(self, kind: str, mean: float) -> Snr:
        """Return a link's law. Those of links that fade have the same values."""
        if self._steady:
            return Snr(np.array([0, (mean * self._links[kind].top) ** 2]), np.array([0.0, 1.0]))
        values = _centres(self._edges)
        return Snr(values, self._links[kind].chances(values, np.sqrt(self._edges[:-1]) / mean))

    def direct(self) -> Snr:
        """Return the direct link's law, which is that of a dead link if there is none."""
        mean = self.model.direct
        return Snr(np.zeros(1), np.ones(1)) if mean is None else self.link("sd", mean)

    def senders(self) -> list[tuple[list[Branch], int]]:
        """Return what sends in each slot, as branches that exclude each other, and how often."""
        layout, branches = self.model.pipeline.layout, self.model.branches
        if layout.selects and branches and self._steady:
            gains = torch.tensor(branches, dtype=torch.float64)[None, :, :, None]
            branches = [branches[int(chosen(layout.selection, gains))]]
        counts = Counter(branches)
        each = [Branch(means, self._hops(means)) for means in counts]
        if not layout.selects or len(branches) < 2:
            return [([branch], counts[branch.means]) for branch in each]
        if layout.hops > 2:
            raise TooFineError
        size = len(each[0].hops[0].values)
        afford(size**2 * len(each))
        cell = torch.cartesian_prod(*[torch.arange(size)] * 2).T[None, None]
        score = SCORES[layout.selection](cell).view(size, size).numpy()
        scores = (np.bincount(score.ravel(), pairs(branch).ravel(), size) for branch in each)
        weaker = {
            b.means: below(chance.astype(float)) for b, chance in zip(each, scores, strict=True)
        }

        def wins(means: tuple[float, ...]) -> Array:
            check_time()
            rivals = [
                weaker[rival] ** (count - (rival == means)) for rival, count in counts.items()
            ]
            return np.asarray(counts[means] * np.prod(rivals, 0)[score])

        return [([branch._replace(wins=wins(branch.means)) for branch in each], 1)]

    def _hops(self, means: tuple[float, ...]) -> list[Snr]:
        return [*(self.link("sr", mean) for mean in means[:-1]), self.link("rd", means[-1])]

    def gathered(self, values: Array, chance: Array, whole: bool = False) -> Snr:
        """Put SNRs back into cells, up to the ceiling unless ``whole``. The arrays broadcast."""
        check_time()
        values, chance = np.broadcast_arrays(values, chance)
        values, chance = values[chance > TINY], chance[chance > TINY]
        check_time()
        if self._steady:
            return _distinct(values, chance)
        nodes = self._whole if whole else self._capped
        place = np.log(values.clip(min=TINY) / nodes[1]) / self.step + 1
        # The ends hold much, and none of it may leak inwards.
        dead, full = place < 1, place > len(nodes) - 2
        total = spline_spread(place[~(dead | full)], [chance[~(dead | full)]], len(nodes))[0]
        total[[0, -1]] += chance[dead].sum(), chance[full].sum()
        return Snr(nodes, total)

    def combined(self, operation: Operation, laws: Sequence[tuple[Snr, int]]) -> Snr:
        """Return the law of an associative and commutative ``operation`` on independent SNRs.

        Each law comes with the number of SNRs that follow it.
        """

        def both(one: Snr, other: Snr) -> Snr:
            one, other = live(one), live(other)
            afford(len(one.values) * len(other.values))
            values = operation(one.values, other.values[:, None])
            return self.gathered(values, np.outer(other.chance, one.chance))

        def repeated(law: Snr, count: int) -> Snr:
            if count == 1:
                return law
            half = repeated(law, count // 2)
            return both(both(half, half), law) if count % 2 else both(half, half)

        return reduce(both, (repeated(law, count) for law, count in laws))


def _distinct(values: Array, chance: Array) -> Snr:
    """Return the distinct values in ascending order, each with the sum of its chances."""
    order = values.argsort(kind="stable")  # it is quick on the sorted runs of a sum of laws
    check_time()
    values, chance = values[order], chance[order]
    check_time()
    first = np.flatnonzero(np.r_[True, values[1:] != values[:-1]][: len(values)])
    return Snr(values[first], np.add.reduceat(chance, first))


def _centres(edges: Array) -> Array:
    return np.asarray(np.r_[0, np.sqrt(edges[1:] * edges[:-1])])


def live(law: Snr) -> Snr:
    """Drop the cells that have no chance."""
    return Snr(law.values[law.chance > TINY], law.chance[law.chance > TINY])


def below(chance: Array) -> Array:
    """Return the chance of being below each cell's centre."""
    return chance.cumsum() - chance / 2


def pairs(branch: Branch) -> Array:
    """Return the chance that a branch of two hops sends with each pair of their SNRs."""
    first, last = branch.hops
    afford(len(first.chance) * len(last.chance))
    return np.outer(first.chance, last.chance) * branch.wins


def on_finer_cells(
    model: Model,
    probability: Callable[[Cells], float],
    *,
    thresholds: Sequence[float],
    ceiling: float,
) -> float | None:
    """Return a probability to 0.3%, or None if it underflows or no affordable grids agree."""
    narrowest = min(spread(model.law(link)) for link in LINKS) or math.inf
    steps = (min(_COARSEST, narrowest) / 2**level for level in range(_LEVELS))
    estimates = (probability(Cells(model, step, thresholds, ceiling)) for step in steps)
    try:
        if model.steady:
            return representable(next(estimates))
        return settled(extrapolated(estimates, 1), _AGREE, approach=_APPROACH)
    except TooFineError:
        return None
