"""The check of a fitted proposal: look for errors that it seldom draws, and measure their rate.

A count cannot notice such errors. It never meets them, so its interval is narrow and too low.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchcoop.sampling import tuning
from torchcoop.sampling.by_frame import FrameSampler
from torchcoop.sampling.errors import Errors
from torchcoop.sampling.fitting import fit, with_strays
from torchcoop.sampling.initial import initial_proposal
from torchcoop.sampling.proposal import Proposal
from torchcoop.sampling.search import Search
from torchcoop.simulation.probe import DECADES, Probe, Reference
from torchcoop.simulation.prober import Prober

_BOLDNESS = 4  # times the usual chance that a path mixes the proposal's states with the suspects'
_SUSPECTS = 0.7  # their share in a measurement
_MEASUREMENTS, _UNDERRATED = 3, 30  # a first one can read this many times too low
_TRACE = lambda *a: None


class Suspects(NamedTuple):
    """Errors that a proposal seldom draws."""

    probe: Probe
    """Their measurement."""
    proposal: Proposal
    """It draws them often."""


class Checker:
    """Checks one proposal.

    Args:
        prober: The point's.
        reference: The proposal, and what counts as seldom drawn under it.
        tolerance: The share of the error rate that such errors may have.
    """

    def __init__(self, prober: Prober, reference: Reference, tolerance: float) -> None:
        self._prober, self._reference, self._tolerance = prober, reference, tolerance

    def share(self, probe: Probe) -> Tensor:
        """Return the rate of a probe's errors over each combiner's whole rate."""
        return probe.by_decade.sum(1) / probe.tally.frames / self._reference.mean

    def matters(self, probe: Probe) -> bool:
        """Say whether a probe's errors may have more than the tolerated share."""
        return bool((self.share(probe) * _margin(probe)).max() > self._tolerance)

    def search(self, earlier: Sequence[Search], rounds: int, plain: Errors | None = None) -> Search:
        """Search anew, and keep only the errors that the proposal seldom draws.

        The search starts from random guesses, from the finds of ``earlier`` searches and from any
        errors of ``plain`` frames. It also changes the proposal's own draws on one path at a time:
        in a large network, that is the quickest way to have all the other paths fail.
        """
        prober, generator = self._prober, self._prober.generator()
        search, count = Search(prober.inventory, generator), prober.candidates
        mutator = search.mutator
        for turn in range(rounds):
            if plain is None:
                sampler = FrameSampler(prober.inventory, count // 5 + 1, self._reference.proposal, generator)
                drawn = sampler.as_candidates()
                leads = [mutator.with_new_path(drawn), mutator.mutated(drawn)]
            else:
                leads = [mutator.mutated(mutator.pinned(plain, count // (4 if turn else 2)))]
            for each in earlier if turn == 0 else ():
                if found := each.promising(count // 2 // len(earlier)):
                    leads.append(mutator.anywhere(found, 0.5))
            prober.search_round(search, leads, self._reference)
        return search

    def measure(self, search: Search, first: Search) -> Suspects | None:
        """Measure the errors that a search's finds point to, unless they are clearly negligible."""
        prober, inventory = self._prober, self._prober.inventory
        if search.finds is None:
            return None
        # Finds overlap and have been lucky, so beside the mean they are mostly overrated. But in a
        # large network each is one of very many, so they are also compared with the first search's.
        usual = self._reference.mean.log()
        if first.finds is not None:
            usual = usual.minimum(first.finds.fitness.amax(1).clamp(min=-400))
        guesses = search.finds.fitness - usual[:, None]
        _TRACE("guess", self, guesses.logsumexp(1).max().exp())
        if guesses.logsumexp(1).max() < math.log(tuning.SUSPECT):
            return None
        suspects = initial_proposal(inventory, search.finds, guesses.amax(0))
        suspects = with_strays(self._reference.proposal.joined(suspects, _SUSPECTS, inventory), _BOLDNESS)
        for _ in range(_MEASUREMENTS):
            probe = prober.sample(suspects, prober.trials, self._reference)
            share = self.share(probe)
            known = bool(probe.tally.effective[int(share.argmax())] >= tuning.SOME_ERRORS)
            _TRACE("measure", self, share, probe.tally.effective, suspects.chances.shape)
            if _UNDERRATED * share.max() < tuning.NEGLIGIBLE[1] and not self.matters(probe):
                break
            suspects = fit(inventory, suspects, probe.errors, share, sure=known)
            if known or share.max() > 1:
                break
        return Suspects(probe, suspects)

    def missed(self, probes: Sequence[Probe]) -> list[list[list[float]]]:
        """Return upper bounds on the share of seldom-drawn errors, as a ``Verdict`` keeps them."""
        _, mean, seldom = self._reference
        shares = mean.new_zeros(len(mean), DECADES)
        for probe in probes:
            scale = _margin(probe) / mean / probe.tally.frames
            shares = shares.maximum(probe.by_decade * scale[:, None])
        first = seldom / tuning.SELDOM / self._prober.inventory.trials
        frames = [first * 10.0**decade for decade in range(DECADES - 1)] + [1e30]
        pairs = (zip(frames, each, strict=True) for each in shares.tolist())
        return [[[float(f"{x:.3g}") for x in pair] for pair in each if pair[1] > 1e-5] for each in pairs]


def _margin(probe: Probe) -> Tensor:
    """Return the factors that turn a probe's estimates into upper bounds."""
    return torch.from_numpy(1 + 2 / np.sqrt(np.maximum(probe.tally.effective, 1)))
