"""The search for every kind of error, by the MAP-Elites algorithm. It needs no proposal.

A candidate that causes an error is centred on the draws that did so. Its *fitness* is ln of a rough
estimate of the rate of such errors under the true distribution. Candidates are of one *kind* if
they bias equivalent paths in about the same direction and by about as much. The fittest of each
kind, its *best candidate*, is kept and tried again. So a kind that was first met far from its
likeliest error improves, however much fitter the other kinds are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import reduce
from typing import Self

import torch
from torch import Tensor

from torchcoop.rare import tuning
from torchcoop.rare.proposal.draw_list import DrawList
from torchcoop.rare.proposal.errors import Errors
from torchcoop.rare.proposal.families import is_biased
from torchcoop.rare.proposal.mixture import SCATTERED
from torchcoop.rare.proposal.sampler import Candidates
from torchcoop.rare.search.isolation import isolated, subsets
from torchcoop.rare.search.mutation import Mutator
from torchcoop.rare.search.symmetries import on_other_branches, on_other_hops, on_other_links

_HASH_PRIME = 2**31 - 1
_WAYS = 3  # the directions that a bias can take; see Family.classes


@dataclass(frozen=True)
class BestCandidates:
    """Candidates that caused errors, with their fitness and kind. Axis 1 runs over candidates."""

    candidates: Candidates
    scores: Tensor
    """The unweighted errors that each candidate caused in its trial, ``(curves, candidates)``."""
    fitness: Tensor
    """ln of each candidate's rough error rate, ``(curves, candidates)``, or −∞ without an error."""
    placements: Tensor
    """How each path's biased positions lie in the frame, ``(paths, candidates)``: at a position
    that the paths share (above 0), at one of the path's own (below 0), or scattered (0)."""
    classes: Tensor
    """A hash of the direction, rough size and extent of each path's biases,
    ``(paths, candidates)``. Similarly biased paths get the same number, and an unbiased path gets
    0."""
    hops: Tensor
    """The hop of each path that is biased the most, by ln(q / p), ``(paths, candidates)``."""
    costs: Tensor
    """How unlikely each link's biased draws are, as ln(q / p) per draw. There is a row for each
    link of each draw call and each direction of bias, such as a weaker or a stronger fade."""

    def __len__(self) -> int:
        return self.fitness.shape[1]

    def at(self, index: Tensor) -> "BestCandidates":
        """Return the candidates at ``index``."""
        tensors = (getattr(self, each.name)[:, index] for each in fields(self)[1:])
        return BestCandidates(self.candidates.at(index), *tensors)

    def joined(self, other: "BestCandidates") -> "BestCandidates":
        """Return these candidates followed by those of ``other``."""
        pairs = ((getattr(self, x.name), getattr(other, x.name)) for x in fields(self)[1:])
        return BestCandidates(
            self.candidates.joined(other.candidates), *(torch.cat(x, 1) for x in pairs)
        )

    @property
    def standing(self) -> Tensor:
        """Each candidate's fitness minus the highest fitness, on the curve where it does best."""
        top = self.fitness.amax(1, keepdim=True).clamp(min=-1e9)
        return (self.fitness - top).amax(0)

    def promise(self) -> Tensor:
        """Return a weight from 0 to 1 for how often each candidate should be mutated.

        The weight falls with the number of fitter candidates that bias no link more strongly, since
        the candidate is then probably a less likely form of their error and not a new kind.
        """
        costs, standing = self.costs[self.costs.any(1)], self.standing
        steps = costs.new_tensor(tuning.COST_STEPS)[:, None, None]
        slack = (tuning.COST_SLACK * (steps > 0)).float()
        reached, needed = ((costs > each).flatten(0, 1) for each in (steps, steps + slack))
        used = needed.any(1)
        needs_less = (~reached[used]).float().T @ needed[used].float() == 0
        fitter, size = standing[:, None] < standing, (costs > 0).sum(0)
        outdone = (fitter & needs_less).sum(1)
        simpler = (fitter & (size[:, None] >= size) & (outdone == 0)).sum(1)
        return (1.0 + outdone) ** -2 * (1.0 + simpler) ** -0.5

    @classmethod
    def of(cls, draw_list: DrawList, tried: Candidates, errors: Errors) -> Self:
        """Centre the ``tried`` candidates that erred on their draws, and find fitness and kind."""
        tried = tried.at(errors.trials[0])
        pairs = zip(draw_list.calls, tried.biases, errors.sums, strict=True)
        biases = tuple(call.family.centred(bias, sums[:, :, 0]) for call, bias, sums in pairs)
        by_hop, by_call, by_way, choices, classes = _measures(draw_list, biases, errors)
        counts = tried.positions.sum(-1)
        placements = _placements(draw_list, tried.positions, choices)
        gain = _luck(draw_list, by_call, placements > 0, counts) - by_hop.sum((0, 1))
        extent = torch.where(
            placements == SCATTERED, counts.double().log().long() + 1000, placements
        )
        classes = hashed(classes + extent) * (classes != 0)
        fitness, candidates = errors.scores.log() + gain, tried._replace(biases=biases)
        hops = by_hop.argmax(0)
        return cls(candidates, errors.scores, fitness, placements, classes, hops, by_way)


def _measures(draw_list: DrawList, biases: Sequence[Tensor], errors: Errors) -> tuple[Tensor, ...]:
    """Measure how strongly ``biases`` distort each path, at the draws of the ``errors``.

    Returns:
        Five tensors, with the errors on the last axis: ln(q / p) by hop and path, with the penalty
        for each bias; ln(q / p) by draw call and path; ln(q / p) per draw, by link and direction of
        bias; the number of distinct positions that each path's biased draws could have; and a hash
        of the direction and rough size of each path's biases.
    """
    shape = int(draw_list.hops.max()), draw_list.paths + 1, errors.scores.shape[1]
    by_hop, by_way = errors.scores.new_zeros(shape), []
    by_call = by_hop.new_zeros(len(biases), *shape[1:])
    choices, classes = by_hop.new_ones(shape[1:]), torch.zeros(shape[1:], dtype=torch.long)
    for number, (call, bias) in enumerate(zip(draw_list.calls, biases, strict=True)):
        sums, path = errors.sums[number][:, :, 0], draw_list.path_of(number)
        cost = call.family.log_ratio(bias, sums).clamp(min=0)
        by_call[number].index_add_(0, path, cost)
        cost += tuning.PARSIMONY * is_biased(bias)
        hop = draw_list.hop_of[number].clamp(max=len(by_hop) - 1)
        by_hop.index_put_((hop, path), cost, accumulate=True)
        among = is_biased(bias) * float(min(call.length, draw_list.positions))
        choices.scatter_reduce_(0, path[:, None].expand_as(among), among.double(), "amax")
        way, level = call.family.classes(bias, sums)
        role = draw_list.role_of[number][:, None] + 1000 * number
        classes.index_add_(0, path, hashed(hashed(way + 4 * level) + role) * (way > 0))
        each = (cost / sums[..., -1].clamp(min=1)).float()
        by_way.append((each * (way == torch.arange(1, _WAYS + 1)[:, None, None])).flatten(0, 1))
    return by_hop[:, :-1], by_call[:, :-1], torch.cat(by_way), choices[:-1], classes[:-1]


def _luck(draw_list: DrawList, costs: Tensor, shared: Tensor, counts: Tensor) -> Tensor:
    """Return ln of the factor by which an error is likelier because it may be at any position.

    Paths that share a position get the factor once, and each of the others has its own. A draw
    that a frame makes n times has n tries, so many noise samples cannot make up for a rare fade.
    For every n, the factor is therefore at most n times the q / p of the draws with more tries.

    Args:
        draw_list: The draws of a frame.
        costs: ln(q / p) of the biased draws, ``(calls, paths, candidates)``.
        shared: Whether each path is biased at the shared position, ``(paths, candidates)``.
        counts: How many positions each path has biased.
    """
    tries = costs.new_tensor([1, *(min(x.length, draw_list.positions) for x in draw_list.calls)])
    finer = torch.tensordot((tries[:, None] < tries[1:]).to(costs), costs, 1)
    most = (draw_list.positions / counts).log()

    def least(finer: Tensor, most: Tensor) -> Tensor:
        return (tries.log()[:, None, None] + finer).amin(0).minimum(most)

    together = least((finer * shared).sum(1, keepdim=True), (most * shared).amax(0))
    return together[0] + (least(finer, most) * ~shared).sum(0)


def _placements(draw_list: DrawList, positions: Tensor, choices: Tensor) -> Tensor:
    """Describe each path's mask of biased positions by a placement of a ``Proposal``.

    The result is s for s adjacent positions that include the one which the paths share, −s for s
    adjacent positions elsewhere, and 0 for scattered ones. ``choices`` is the number of distinct
    positions that the path's biased draws could have. If there is only one, the result is 1.
    """
    if draw_list.positions == 1:
        return torch.ones_like(choices, dtype=torch.long)
    single, matters = positions.sum(-1) == 1, choices > 1
    for call in draw_list.calls:
        if call.kind == "fades" and 1 < call.length < draw_list.positions and not call.dependent:
            # Where a path biases only block fades, its bias covers every block that it touches.
            fades, whole = draw_list.draws_at(call, positions), choices == call.length
            single |= whole & (fades.sum(-1) == 1)
            blocks = fades[..., draw_list.draw_of_position(call, positions.device)]
            positions = blocks.where(whole.unsqueeze(-1), positions)
    spans = torch.tensor(draw_list.spans)
    span = spans[(positions.sum(-1, keepdim=True) / spans).log().abs().argmin(-1)].where(~single, 1)
    starts = positions[..., 0] + (positions[..., 1:] & ~positions[..., :-1]).sum(-1)
    stretch = single | (starts == 1) & draw_list.coded
    # The shared position is the one that most paths bias. The first path breaks a tie.
    votes = (positions & (stretch & matters).unsqueeze(-1)).short()
    anchor = (2 * votes.sum(0, dtype=torch.int16) + votes[0]).argmax(-1)
    together = positions.take_along_dim(anchor[None, :, None], 2)[..., 0]
    return (span.where(together, -span) * stretch).where(matters, 1)


def hashed(values: Tensor) -> Tensor:
    """Hash integers, so that a sum of hashes identifies a collection regardless of its order."""
    values = (values % _HASH_PRIME * 48271 + 11) % _HASH_PRIME
    return (values * values + values) % _HASH_PRIME + 1


class Search:
    """One MAP-Elites search. Call :meth:`ask`, try the candidates, and :meth:`tell` the errors.

    Args:
        draw_list: The draws that a candidate can bias.
        generator: The source of randomness, on the CPU.
        isolating: Whether to spend trials on finding the positions in a frame that an error needs.
    """

    def __init__(self, draw_list: DrawList, generator: torch.Generator, isolating: bool) -> None:
        self._isolating = isolating and draw_list.positions > 2 and not draw_list.coded
        self._tests, self._isolated = 0, list[Candidates]()
        self._draw_list, self.mutator = draw_list, Mutator(draw_list, generator)
        self.best: BestCandidates | None = None
        self._promise = torch.empty(0)

    @property
    def decades(self) -> float:
        """A rough −log10 of the lowest curve's error rate per trial, or ∞ until all curves err."""
        if self.best is None:
            return math.inf
        return -float(self.best.fitness.amax(1).min()) / math.log(10)

    def promising(self, count: int) -> Candidates | None:
        """Draw ``count`` best candidates, favouring distinct kinds. Return None if none exist."""
        if self.best is None:
            return None
        return self.best.candidates.at(self.mutator.choose(self._promise, count))

    def rounds(self, per_decade: float, ends: tuple[int, int]) -> int:
        """Return the rounds to search: ``per_decade`` × −log10(error rate), clamped to ``ends``."""
        return round(min(max(ends[0], per_decade * self.decades), ends[1]))

    def ask(self, count: int, leads: Sequence[Candidates] = ()) -> Candidates:
        """Return the ``count`` candidates of the next round.

        They are any group tests, the ``leads``, variations of best candidates, and random ones.
        """
        mutator, parts = self.mutator, [*self._group_tests(count), *self._isolated, *leads]
        room = count - sum(each.positions.shape[1] for each in parts)
        draw_list = self._draw_list
        unequal = len(draw_list.groups.unique()) > 2
        chains = draw_list.hops.max() > 2 or draw_list.is_impaired
        for applies, mirrored in (
            (unequal, on_other_branches),
            (chains, on_other_hops),
            (draw_list.is_impaired_network, on_other_links),
        ):
            parents = self.promising(room // 10) if applies and room > 10 else None
            if parents:
                parts.append(mirrored(mutator, parents))
                room -= room // 10
        parents = self.promising(room - int(tuning.NEWCOMERS * room)) if room > 1 else None
        if parents:
            parts.append(mutator.mutated(parents))
            room = int(tuning.NEWCOMERS * room)
        asked = reduce(Candidates.joined, [*parts, mutator.random(max(room, 1))])
        return mutator.sharpened(asked.at(slice(count)))

    def _group_tests(self, count: int) -> list[Candidates]:
        """Return copies of promising candidates that bias random subsets of their positions."""
        self._tests = 0
        if not self._isolating or self.best is None:
            return []
        many = (self.best.candidates.positions.sum(-1) * (self.best.classes != 0) > 2).any(0)
        luck = self.mutator.uniform(len(many)) * self._promise * many
        index = luck.topk(
            min(int(tuning.ISOLATING * count) // tuning.SUBSETS, int(many.sum()))
        ).indices
        self._tests = tuning.SUBSETS * len(index)
        return [subsets(self.best.candidates.at(index), self.mutator)] if len(index) else []

    def tell(self, asked: Candidates, errors: Errors) -> None:
        """Take the errors that candidates caused, and keep each curve's best of each kind."""
        erred = torch.isin(torch.arange(self._tests), errors.trials)
        found = isolated(asked.at(slice(self._tests)), erred) if self._tests else None
        self._isolated = [found] * tuning.SUBSET_RETRIES if found else []
        if not errors.scores.numel():
            return
        best = BestCandidates.of(self._draw_list, asked, errors)
        best = best if self.best is None else self.best.joined(best)
        kinds = hashed(best.classes + self._draw_list.groups[:, None]).sum(0)
        kind = kinds.unique(return_inverse=True)[1].expand_as(best.fitness)
        top = torch.full_like(best.fitness, -math.inf).scatter_reduce_(
            1, kind, best.fitness, "amax"
        )
        kept = ((best.fitness == top.gather(1, kind)) & best.fitness.isfinite()).any(0)
        index = kept.nonzero()[:, 0]
        if len(index) > 2 * tuning.MOST_BEST:
            # Comparing all pairs would be slow, so keep the fittest and those with fewest biases.
            ranks = (
                x[index].argsort().argsort() for x in (-best.standing, (best.costs > 0).sum(0))
            )
            index = index[torch.minimum(*ranks).argsort(stable=True)[: 2 * tuning.MOST_BEST]]
        if len(index):
            best = best.at(index)
            self._promise, order = best.promise().sort(descending=True, stable=True)
            self.best, self._promise = (
                best.at(order[: tuning.MOST_BEST]),
                self._promise[: tuning.MOST_BEST],
            )
