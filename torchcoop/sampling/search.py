"""The search for every kind of error. It knows no proposal, and nothing that it draws is counted.

A *find* is a candidate that caused an error, centred on the draws that did. Its *fitness* is ln of
the error rate that it stands for. Elites are sorted into kinds, and the fittest of each kind is
kept and mutated (MAP-Elites). So a kind that was first met far from its likeliest
error improves by itself, however much fitter the others are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import reduce
from typing import Self

import torch
from torch import Tensor

from torchcoop.sampling.errors import Errors
from torchcoop.sampling.families import is_biased
from torchcoop.sampling.inventory import Inventory
from torchcoop.sampling.isolation import SUBSETS, isolated, subsets
from torchcoop.sampling.mutation import Mutator
from torchcoop.sampling.proposal import SCATTERED
from torchcoop.sampling.sampler import Candidates
from torchcoop.sampling.tuning import ISOLATING, MOST_ELITES, NEWCOMERS, PARSIMONY

_HASH_PRIME = 2**31 - 1
_WAYS, _RETRIES = 3, 6
_COSTS, _SLACK = (0, 1.5, 3, 5, 7, 9, 11.5, 14, 17, 21, 26), 1.0  # nats


@dataclass(frozen=True)
class Elites:
    """Candidates that caused errors. In every tensor they lie on axis 1."""

    candidates: Candidates
    fitness: Tensor
    """``(combiners, finds)``, and −∞ for a combiner that did not err."""
    placements: Tensor
    """``(paths, finds)``, as in a proposal."""
    classes: Tensor
    """A hash of which way and how far each path's laws go, or 0 for a path that is left alone."""
    hops: Tensor
    """The hop of each path that goes furthest."""
    costs: Tensor
    """For each link and each way, the nats that it takes a draw to go as far as its law does."""

    def __len__(self) -> int:
        return self.fitness.shape[1]

    def at(self, index: Tensor) -> "Elites":
        """Return some of the finds."""
        tensors = (getattr(self, each.name)[:, index] for each in fields(self)[1:])
        return Elites(self.candidates.at(index), *tensors)

    def joined(self, other: "Elites") -> "Elites":
        """Return these, followed by others."""
        pairs = ((getattr(self, x.name), getattr(other, x.name)) for x in fields(self)[1:])
        return Elites(self.candidates.joined(other.candidates), *(torch.cat(x, 1) for x in pairs))

    @property
    def standing(self) -> Tensor:
        """Each find's fitness less the best one's, for the combiner where that is highest."""
        best = self.fitness.amax(1, keepdim=True).clamp(min=-1e9)
        return (self.fitness - best).amax(0)

    def promise(self) -> Tensor:
        """Return how much each find deserves to be followed up, from 0 to 1.

        A find is probably no new kind of error if a fitter one needs no more of any link.
        """
        costs, standing = self.costs[self.costs.any(1)], self.standing
        steps = costs.new_tensor(_COSTS)[:, None, None]
        slack = (_SLACK * (steps > 0)).float()
        reached, needed = ((costs > each).flatten(0, 1) for each in (steps, steps + slack))
        used = needed.any(1)
        needs_less = (~reached[used]).float().T @ needed[used].float() == 0
        fitter, size = standing[:, None] < standing, (costs > 0).sum(0)
        outdone = (fitter & needs_less).sum(1)
        simpler = (fitter & (size[:, None] >= size) & (outdone == 0)).sum(1)
        return (1.0 + outdone) ** -2 * (1.0 + simpler) ** -0.5

    @classmethod
    def of(cls, inventory: Inventory, tried: Candidates, errors: Errors) -> Self:
        """Describe the candidates that erred."""
        tried, paths = tried.at(errors.trials[0]), inventory.paths
        costs = errors.scores.new_zeros(paths + 1, errors.scores.shape[1])
        choices, classes = torch.ones_like(costs), torch.zeros_like(costs, dtype=torch.long)
        laws, by_way, by_hop = [], [], costs.new_zeros(int(inventory.hops.max()), *costs.shape)
        for number, site in enumerate(inventory.sites):
            family, sums, path = (
                site.family,
                errors.sums[number][:, :, 0],
                inventory.path_of(number),
            )
            laws.append(law := family.centred(tried.laws[number], sums))
            cost = family.log_ratio(law, sums).clamp(min=0) + PARSIMONY * is_biased(law)
            by_hop.index_put_(
                (inventory.hop_of[number].clamp(max=len(by_hop) - 1), path), cost, accumulate=True
            )
            among = is_biased(law) * float(min(site.length, inventory.places))
            choices.scatter_reduce_(0, path[:, None].expand_as(among), among.double(), "amax")
            way, level = family.classes(law, sums)
            role = inventory.role_of[number][:, None] + 1000 * number
            classes.index_add_(0, path, hashed(hashed(way + 4 * level) + role) * (way > 0))
            each = (cost / sums[..., -1].clamp(min=1)).float()
            by_way.append((each * (way == torch.arange(1, _WAYS + 1)[:, None, None])).flatten(0, 1))
        costs, choices, classes = by_hop.sum(0)[:paths], choices[:paths], classes[:paths]
        counts = tried.places.sum(-1)
        placements = _placements(inventory, tried.places, choices)
        # The same could have happened at any other place, but once for all paths that share one.
        luck = choices.minimum((inventory.places / counts).double()).log().minimum(costs)
        shared = placements > 0
        gain = (luck * shared).amax(0) + (luck * ~shared).sum(0) - costs.sum(0)
        extent = torch.where(
            placements == SCATTERED, counts.double().log().long() + 1000, placements
        )
        classes = hashed(classes + extent) * (classes != 0)
        candidates = tried._replace(laws=tuple(laws))
        return cls(
            candidates,
            errors.scores.log() + gain,
            placements,
            classes,
            by_hop.argmax(0)[:paths],
            torch.cat(by_way),
        )


def _placements(inventory: Inventory, places: Tensor, choices: Tensor) -> Tensor:
    """Return the placement that suits each path's places, or the first if they do not matter.

    ``choices`` is the number of places that the path's biased draws can tell apart.
    """
    if inventory.places == 1:
        return torch.ones_like(choices, dtype=torch.long)
    single, matters = places.sum(-1) == 1, choices > 1
    for site in inventory.sites:
        if site.kind == "fades" and 1 < site.length < inventory.places and not site.dependent:
            # A path that biases only such fades holds for the whole of each one that it touches.
            fades, whole = inventory.draws_at(site, places), choices == site.length
            single |= whole & (fades.sum(-1) == 1)
            blocks = fades[..., inventory.draw_of_place(site, places.device)]
            places = blocks.where(whole.unsqueeze(-1), places)
    spans = torch.tensor(inventory.spans)
    span = spans[(places.sum(-1, keepdim=True) / spans).log().abs().argmin(-1)].where(~single, 1)
    starts = places[..., 0] + (places[..., 1:] & ~places[..., :-1]).sum(-1)
    stretch = single | (starts == 1) & inventory.coded
    # The frame's own place is the one that most paths share, or else that of the first path.
    votes = (places & (stretch & matters).unsqueeze(-1)).short()
    anchor = (2 * votes.sum(0, dtype=torch.int16) + votes[0]).argmax(-1)
    together = places.take_along_dim(anchor[None, :, None], 2)[..., 0]
    return (span.where(together, -span) * stretch).where(matters, 1)


def hashed(values: Tensor) -> Tensor:
    """Scramble whole numbers, so that sums of different ones seldom agree."""
    values = (values % _HASH_PRIME * 48271 + 11) % _HASH_PRIME
    return (values * values + values) % _HASH_PRIME + 1


class Search:
    """Ask it for candidates, try them, and tell it which ones erred.

    Args:
        inventory: The draws.
        generator: The source of randomness, on the CPU.
        isolating: Whether to spend trials on faults that need particular places of a frame.
    """

    def __init__(self, inventory: Inventory, generator: torch.Generator, isolating: bool) -> None:
        self._isolating = isolating and inventory.places > 2 and not inventory.coded
        self._tests, self._isolated = 0, list[Candidates]()
        self._inventory, self.mutator = inventory, Mutator(inventory, generator)
        self.elites: Elites | None = None
        self._promise = torch.empty(0)
        self._asked: Candidates | None = None

    @property
    def decades(self) -> float:
        """About how many decades the rarest combiner's errors in a trial lie below 1."""
        if self.elites is None:
            return math.inf
        return -float(self.elites.fitness.amax(1).min()) / math.log(10)

    def promising(self, count: int) -> Candidates | None:
        """Return a sample of the finds, if there are any."""
        if self.elites is None:
            return None
        return self.elites.candidates.at(self.mutator.choose(self._promise, count))

    def ask(self, count: int, leads: Sequence[Candidates] = ()) -> Candidates:
        """Return the candidates of the next round: ``leads``, mutated finds and random ones."""
        mutator, parts = self.mutator, [*self._group_tests(count), *self._isolated, *leads]
        room = count - sum(each.places.shape[1] for each in parts)
        unequal = len(self._inventory.groups.unique()) > 2
        if unequal and room > 10 and (parents := self.promising(room // 10)):
            parts.append(mutator.on_other_branches(parents))
            room -= room // 10
        if self._inventory.hops.max() > 2 and room > 10 and (parents := self.promising(room // 10)):
            parts.append(mutator.on_other_hops(parents))
            room -= room // 10
        if room > 1 and (parents := self.promising(room - int(NEWCOMERS * room))):
            parts.append(mutator.mutated(parents))
            room = int(NEWCOMERS * room)
        self._asked = reduce(Candidates.joined, [*parts, mutator.random(max(room, 1))])
        return mutator.sharpened(self._asked.at(slice(count)))

    def _group_tests(self, count: int) -> list[Candidates]:
        """Return those of the most promising finds that bias many places. They go first."""
        self._tests = 0
        if not self._isolating or self.elites is None:
            return []
        many = (self.elites.candidates.places.sum(-1) * (self.elites.classes != 0) > 2).any(0)
        luck = self.mutator.uniform(len(many)) * self._promise * many
        index = luck.topk(min(int(ISOLATING * count) // SUBSETS, int(many.sum()))).indices
        self._tests = SUBSETS * len(index)
        return [subsets(self.elites.candidates.at(index), self.mutator)] if len(index) else []

    def tell(self, errors: Errors) -> None:
        """Keep the fittest find of each kind, for each combiner."""
        assert self._asked is not None
        erred = torch.isin(torch.arange(self._tests), errors.trials)
        found = isolated(self._asked.at(slice(self._tests)), erred) if self._tests else None
        self._isolated = [found] * _RETRIES if found else []
        if not errors.scores.numel():
            return
        finds = Elites.of(self._inventory, self._asked, errors)
        finds = finds if self.elites is None else self.elites.joined(finds)
        kinds = hashed(finds.classes + self._inventory.groups[:, None]).sum(0)
        kind = kinds.unique(return_inverse=True)[1].expand_as(finds.fitness)
        best = torch.full_like(finds.fitness, -math.inf).scatter_reduce_(
            1, kind, finds.fitness, "amax"
        )
        kept = ((finds.fitness == best.gather(1, kind)) & finds.fitness.isfinite()).any(0)
        index = kept.nonzero()[:, 0]
        if (
            len(index) > 2 * MOST_ELITES
        ):  # too many to compare in pairs: keep the fit and the simple
            ranks = (
                x[index].argsort().argsort() for x in (-finds.standing, (finds.costs > 0).sum(0))
            )
            index = index[torch.minimum(*ranks).argsort(stable=True)[: 2 * MOST_ELITES]]
        if len(index):
            finds = finds.at(index)
            self._promise, order = finds.promise().sort(descending=True, stable=True)
            self.elites, self._promise = finds.at(order[:MOST_ELITES]), self._promise[:MOST_ELITES]
