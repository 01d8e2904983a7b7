"""New candidates for the search: random ones, and mutations of those that caused errors.

A candidate has a bias for each link of each draw call, and a mask of the positions in the frame at
which each path is biased. Under a channel code the mask may be a *stretch* of adjacent positions.
"""

import math

import torch
from torch import Tensor

from torchcoop.rare import tuning
from torchcoop.rare.proposal.draw_list import DrawList, with_spare_path
from torchcoop.rare.proposal.errors import Errors
from torchcoop.rare.proposal.sampler import Candidates
from torchcoop.streams.generators import numpy_stream


class Mutator:
    """Makes random and mutated candidates for the draws in ``draw_list``, on the CPU."""

    def __init__(self, draw_list: DrawList, generator: torch.Generator) -> None:
        self.draw_list, self._generator = draw_list, generator
        self._random = numpy_stream(generator)
        self.paths = [draw_list.path_of(call) for call in range(len(draw_list.calls))]
        self.kinds = list(dict.fromkeys(call.kind for call in draw_list.calls))

    def uniform(self, *shape: int) -> Tensor:
        """Return uniform random numbers between 0 and 1, from the search's own stream."""
        return torch.from_numpy(self._random.random(shape))

    def choose(self, chances: Tensor, count: int) -> Tensor:
        """Draw ``count`` indices with replacement, in proportion to the weights ``chances``."""
        return torch.multinomial(chances, count, replacement=True, generator=self._generator)

    def _options(self, chances: dict[str, float], count: int) -> dict[str, Tensor]:
        """Draw one option for each of ``count`` candidates. Return each option's mask."""
        chosen = self.choose(torch.tensor(list(chances.values())), count)
        return {name: chosen == index for index, name in enumerate(chances)}

    def random(self, count: int) -> Candidates:
        """Return ``count`` candidates whose biased paths, hops, biases and positions are random."""
        paths, how = self.draw_list.paths, self._options(tuning.FAILING_PATHS, count)
        failing = 1 + how["two"] + how["half"] * (paths // 2) + how["all"] * paths
        involved = self.uniform(paths, count).argsort(0) < failing
        biases = self._with_destination_noise(self._random_biases(involved))
        biases = self._thinned(biases) if self.draw_list.is_impaired else biases
        return Candidates(biases, self._random_positions(count))

    def _thinned(self, biases: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        """Keep each candidate's biases for one kind of draw, and a random part of its other biases.

        An impairment adds many draws to a hop. Biasing them all would hide the simple causes of
        errors.
        """
        count = biases[0].shape[1]
        focus = (self.uniform(count) * len(self.kinds)).long()
        share = torch.tensor(tuning.THINNED)[(self.uniform(count) * len(tuning.THINNED)).long()]
        kept = (
            (focus == self.kinds.index(call.kind)) | (self.uniform(len(call.links), count) < share)
            for call in self.draw_list.calls
        )
        return tuple(bias * each.unsqueeze(-1) for bias, each in zip(biases, kept, strict=True))

    def _with_destination_noise(self, biases: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        """In some candidates, give the noise of every link into the destination the same bias.

        A combiner adds these links up, so an error is far likelier to come from a little noise on
        each than from much noise on one.
        """
        draw_list, count = self.draw_list, biases[0].shape[1]
        pushed, size = self.uniform(count) < tuning.AT_DESTINATION, self.uniform(count)
        return tuple(
            call.family.random(0 * size, size * size).where(
                (last[:, None] & pushed)[..., None], old
            )
            if call.kind == "noise"
            else old
            for call, old, last in zip(draw_list.calls, biases, draw_list.is_last_hop, strict=True)
        )

    def _random_biases(self, involved: Tensor) -> tuple[Tensor, ...]:
        """Return random biases for the paths marked in ``involved``, ``(paths, candidates)``.

        Most paths are biased on a single hop.
        """
        draw_list, (paths, count) = self.draw_list, involved.shape
        alike = torch.tensor(list(tuning.ALIKE))[
            self.choose(torch.tensor(list(tuning.ALIKE.values())), count)
        ]
        size = 4 + 2 * len(self.kinds)
        shared = self.uniform(size, paths, count) < alike
        variates = torch.where(
            shared, self.uniform(size, 1, count), self.uniform(size, paths, count)
        )
        hop, every_hop = (
            (variates[0] * draw_list.hops[:, None]).long(),
            variates[1] < tuning.ALL_HOPS,
        )
        biases = []
        for call, path, hops in zip(draw_list.calls, self.paths, draw_list.hop_of, strict=True):
            at, first = path.clamp(max=paths - 1), 4 + 2 * self.kinds.index(call.kind)
            there = every_hop[at] | (hop[at] == hops[:, None])
            there &= with_spare_path(involved)[path]
            # Where all hops of a path are biased, each often gets a strength of its own.
            own = self.uniform(int(hops.max()) + 1, paths, count)[hops, at]
            scale = own.where(variates[1, at] < tuning.ALL_HOPS / 2, variates[first + 1, at])
            bias = call.family.random(variates[first, at], scale)
            if call.kind != "quantiles":
                reversing = call.family.reversing(variates[3, at])
                if call.kind == "pilots":  # a small error of the estimate spares much noise
                    reversing = bias * tuning.MILD_PILOTS
                bias = reversing.where((variates[2, at] < tuning.REVERSALS).unsqueeze(-1), bias)
            biases.append(bias * there.unsqueeze(-1))
        return tuple(biases)

    def _stretches(self, anchors: Tensor) -> Tensor:
        """Return the mask of the stretch that contains each position in ``anchors``.

        ``anchors`` is ``(..., candidates)``. The stretches of a candidate share a random length.
        """
        spans = torch.tensor(self.draw_list.spans)
        span = spans[(self.uniform(anchors.shape[-1]) * len(spans)).long()]
        return self.draw_list.stretches(anchors, span)

    def _random_positions(self, count: int) -> Tensor:
        paths, positions = self.draw_list.paths, self.draw_list.positions
        if positions == 1:
            return torch.ones(paths, count, 1, dtype=torch.bool)
        how, anchors = (
            self._options(tuning.PLACINGS, count),
            (self.uniform(1 + paths, count) * positions).long(),
        )
        apart = how["apart"] | how["some apart"] & (self.uniform(paths, count) < 0.5)
        found = self._stretches(torch.where(apart, anchors[1:], anchors[:1]))
        rows = how["scattered"].nonzero()[:, 0]
        rate = (1.5 * self.uniform(len(rows), 1) * math.log(positions)).exp() / positions
        found[:, rows] |= self.uniform(len(rows), positions) < rate
        return found

    def mutated(self, parents: Candidates) -> Candidates:
        """Return the parents, some without a few of their biases, and some elsewhere in the frame.

        The biases that remain need no mutation. A candidate that errs is centred on what it drew,
        so each trial is a random step, and selection keeps the steps towards likelier errors.
        """
        count = parents.positions.shape[1]
        share = tuning.UNDOING * (self.uniform(count) < tuning.UNDOING)
        kept = (x * (self.uniform(len(x), count) >= share).unsqueeze(-1) for x in parents.biases)
        return self.anywhere(parents._replace(biases=tuple(kept)), tuning.ELSEWHERE)

    def with_new_path(self, parents: Candidates) -> Candidates:
        """Give one random path of each parent new random biases, and sometimes new positions.

        In some candidates, other paths also return to their true distribution.
        """
        paths, count, _ = parents.positions.shape
        chosen = torch.arange(paths)[:, None] == (self.uniform(count) * paths).long()
        spared = ~chosen & (
            self.uniform(paths, count) < tuning.SPARED * (self.uniform(count) < 0.4)
        )
        biases = []
        for old, new, path in zip(
            parents.biases, self._random_biases(chosen), self.paths, strict=True
        ):
            fails, is_spared = (
                with_spare_path(each)[path].unsqueeze(-1) for each in (chosen, spared)
            )
            biases.append(new.where(fails | is_spared, old))
        moves = (chosen & (self.uniform(count) < 0.4)).unsqueeze(-1)
        return Candidates(
            tuple(biases), self._random_positions(count).where(moves, parents.positions)
        )

    def pinned(self, errors: Errors, count: int) -> Candidates:
        """Return ``count`` candidates, each biased to repeat the draws of one of the ``errors``."""
        errors = errors.at(self.choose(torch.ones(errors.trials.shape[1]), count))
        biases = tuple(
            call.family.pinned(sums[:, :, 0]) * (path < self.draw_list.paths)[:, None, None]
            for call, sums, path in zip(self.draw_list.calls, errors.sums, self.paths, strict=True)
        )
        return Candidates(biases, errors.positions)

    def anywhere(self, candidates: Candidates, share: float) -> Candidates:
        """Shift a random ``share`` of the candidates cyclically along the frame, by random amounts.

        All paths of a candidate shift together. Nothing is shifted in a coded frame.
        """
        count, size = candidates.positions.shape[1:]
        if size == 1 or self.draw_list.coded:
            return candidates
        rows, positions = (
            (self.uniform(count) < share).nonzero()[:, 0],
            candidates.positions.clone(),
        )
        rotations = positions[:, rows].repeat(1, 1, 2).unfold(2, size, 1)
        by = (self.uniform(len(rows)) * size).long()
        positions[:, rows] = rotations[:, torch.arange(len(rows)), by]
        return candidates._replace(positions=positions)

    def sharpened(self, candidates: Candidates) -> Candidates:
        """Change the variance of each candidate's biased distributions, at random.

        Narrow distributions let the search close in on the boundary of the region of errors. Some
        are widened again, since a narrow one takes only small steps.
        """
        factors, count = torch.tensor(tuning.SHARPENING).double(), candidates.positions.shape[1]
        factor = factors[(self.uniform(count) * len(factors)).long()]
        pairs = zip(self.draw_list.calls, candidates.biases, strict=True)
        return candidates._replace(biases=tuple(s.family.sharpened(x, factor) for s, x in pairs))
