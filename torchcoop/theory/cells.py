"""The distributions of a network's SNRs, discretised on a grid of cells that are even in ln γ.

Sums, maxima and other functions of independent SNRs are computed cell by cell. Every operation has
a smooth O(step²) error, and adds only positive numbers. So halving the step and extrapolating gives
small probabilities to the same relative accuracy as large ones.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import softmax

from torchcoop.channels.base import LINKS
from torchcoop.impairments import AddedNoise
from torchcoop.relays.selection import SCORES, chosen
from torchcoop.theory.accuracy import extrapolated, representable, settled
from torchcoop.theory.convolution import spline_spread
from torchcoop.theory.grids import TINY, Array, Link, TooFineError, afford, spread
from torchcoop.theory.model import Model
from torchcoop.theory.time_limit import check_time

_COARSEST, _LEVELS = 0.5, 6
_AGREE, _APPROACH = 0.001, 0.04
_LOWEST_EDGE = 1e-6  # where the lowest cell ends, relative to the thresholds and the mean SNRs
_INTERFERER = np.arange(-12, 6, 0.15)  # ln of its power over the mean
Operation = Callable[[Array, Array], Array]


class Snr(NamedTuple):
    """The discrete distribution of an SNR: linear ``values``, and the probability of each.

    The probabilities sum to less than 1 if they are joint with some other event.
    """

    values: Array
    chance: Array

    def mean(self, of: Callable[[Array], Array]) -> float:
        """Return the mean of a function of the SNR."""
        return float(self.chance @ of(self.values))

    def joined(self, operation: Operation, other: "Snr") -> "Snr":
        """Return the distribution of a function of this SNR and an independent one."""
        values = operation(self.values, other.values[:, None])
        return Snr(values.ravel(), np.outer(other.chance, self.chance).ravel())


class Branch(NamedTuple):
    """The SNR distributions of a branch's hops, and the probability that it is selected."""

    means: tuple[float, ...]
    """The square root of each hop's mean SNR."""
    hops: list[Snr]
    wins: Array | float = 1.0
    """For two hops, the probability that it is selected, given each pair of their SNRs."""


class Cells:
    """The SNR grid for one step size. The lowest cell stands for an SNR of 0.

    Args:
        model: The network.
        step: The width of a cell in ln γ.
        thresholds: SNRs that must fall on cell edges. The regular grid is aligned with the first.
        ceiling: SNRs at the destination above this need not be told apart.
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
        """Return a link's SNR distribution. All links that fade share the same ``values``."""
        relays, destination = self.model.noise or AddedNoise()
        law, link = relays if kind == "sr" else destination, self._links[kind]
        if self._steady:
            if law.interference:
                raise TooFineError
            snr = (mean * link.top) ** 2
            return Snr(np.array([0, snr / law.variance(snr, 0)]), np.array([0.0, 1.0]))
        values, edges = _centres(self._edges), self._edges[:-1]
        # The SNRs at which the SINR reaches each edge. No SINR passes 1 / distortion.
        edges = edges / (1 - law.distortion * edges).clip(min=1e-100)
        level = _INTERFERER if law.interference else np.zeros(1)
        each = [np.sqrt(edges * law.variance(0, power)) / mean for power in np.exp(level)]
        return Snr(values, softmax(level - np.exp(level)) @ [link.chances(values, x) for x in each])

    def direct(self) -> Snr:
        """Return the direct link's SNR distribution, which is all at 0 if there is no such link."""
        mean = self.model.direct
        return Snr(np.zeros(1), np.ones(1)) if mean is None else self.link("sd", mean)

    def senders(self) -> list[tuple[list[Branch], int]]:
        """Return the independent relayed signals at the destination, as (branches, count) pairs.

        Without selection, each pair is one branch and the number of branches with its mean SNRs.
        With selection there is one pair, which lists the mutually exclusive candidates.
        """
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
        hops = [*(self.link("sr", mean) for mean in means[:-1]), self.link("rd", means[-1])]
        if self._steady and self.model.relay.scales_energy:  # it arrives as its weakest hop
            hops[-1] = min(hops, key=lambda hop: float(hop.values[-1]))
        return hops

    def gathered(self, values: Array, chance: Array, whole: bool = False) -> Snr:
        """Bin SNRs and their probabilities onto the grid, up to the ceiling unless ``whole``."""
        check_time()
        values, chance = np.broadcast_arrays(values, chance)
        values, chance = values[chance > TINY], chance[chance > TINY]
        check_time()
        if self._steady:
            return _distinct(values, chance)
        nodes = self._whole if whole else self._capped
        place = np.log(values.clip(min=TINY) / nodes[1]) / self.step + 1
        # The end cells hold much probability, which the splines must not spread inwards.
        dead, full = place < 1, place > len(nodes) - 2
        total = spline_spread(place[~(dead | full)], [chance[~(dead | full)]], len(nodes))[0]
        total[[0, -1]] += chance[dead].sum(), chance[full].sum()
        return Snr(nodes, total)

    def combined(self, operation: Operation, laws: Sequence[tuple[Snr, int]]) -> Snr:
        """Return the distribution of independent SNRs joined by ``operation``, such as a sum.

        The operation must be associative and commutative. Each distribution in ``laws`` comes with
        the number of SNRs that have it.
        """

        def both(one: Snr, other: Snr) -> Snr:
            one, other = live(one), live(other)
            afford(len(one.values) * len(other.values))
            return self.gathered(*one.joined(operation, other))

        def repeated(law: Snr, count: int) -> Snr:
            if count == 1:
                return law
            half = repeated(law, count // 2)
            return both(both(half, half), law) if count % 2 else both(half, half)

        return reduce(both, (repeated(law, count) for law, count in laws))


def _distinct(values: Array, chance: Array) -> Snr:
    """Return the distinct values in ascending order, each with its total probability."""
    order = values.argsort(kind="stable")  # it is quick on the sorted runs of a sum of laws
    check_time()
    values, chance = values[order], chance[order]
    check_time()
    first = np.flatnonzero(np.r_[True, values[1:] != values[:-1]][: len(values)])
    return Snr(values[first], np.add.reduceat(chance, first))


def _centres(edges: Array) -> Array:
    return np.asarray(np.r_[0, np.sqrt(edges[1:] * edges[:-1])])


def live(law: Snr) -> Snr:
    """Drop the cells of negligible probability."""
    return Snr(law.values[law.chance > TINY], law.chance[law.chance > TINY])


def below(chance: Array) -> Array:
    """Return the distribution function at each cell's centre."""
    return chance.cumsum() - chance / 2


def pairs(branch: Branch) -> Array:
    """Return the probability of each pair of SNRs on two hops, and of the branch being selected."""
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
    """Evaluate ``probability`` on ever finer grids, and extrapolate it to within 0.3%.

    Return None if it underflows, or if no two affordable grids agree.
    """
    narrowest = min(spread(model.law(link)) for link in LINKS) or math.inf
    steps = (min(_COARSEST, narrowest) / 2**level for level in range(_LEVELS))
    estimates = (probability(Cells(model, step, thresholds, ceiling)) for step in steps)
    try:
        if model.steady:
            return representable(next(estimates))
        return settled(extrapolated(estimates, 1), _AGREE, approach=_APPROACH)
    except TooFineError:
        return None
