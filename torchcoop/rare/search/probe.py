"""Probe runs: short runs that collect errors for the search, the fit and the check.

Their frames never enter the estimate. A *curve* is one of the results that are measured on the same
frames, such as one combiner's error rate.
"""

from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from torchcoop.core.arrays import trusted
from torchcoop.engine.system import Faults
from torchcoop.engine.tally import Tally
from torchcoop.engine.weights import Sampling, Weights, by_symbol
from torchcoop.rare.count import RareJob, combined
from torchcoop.rare.proposal.draw_list import DrawList
from torchcoop.rare.proposal.errors import Errors
from torchcoop.rare.proposal.mixture import Proposal
from torchcoop.rare.proposal.sampler import Candidates, DryRun
from torchcoop.rare.tuning import FIT_ERRORS

DECADES = 12
"""The number of bins, each a factor of 10 wide, into which seldom-drawn errors are sorted by how
heavy they are under the proposal that is being checked."""


class Reference(NamedTuple):
    """A proposal that is being checked, and the score above which it draws an error seldom."""

    proposal: Proposal
    mean: Tensor
    """Each curve's mean score per trial, as the fit has estimated it."""
    seldom: float
    """An error is seldom drawn if its score under ``proposal`` exceeds ``seldom * mean``."""
    graded: bool = False
    """Whether a probe run also reports errors that are drawn often, with scores that are reduced
    the more often they are drawn. Such errors can lead a search towards the seldom-drawn ones."""


class Probe(NamedTuple):
    """The result of a probe run: a tally of its trials (not frames), and a sample of its errors."""

    tally: Tally
    errors: Errors
    by_decade: Tensor
    """The summed scores of the seldom-drawn errors, ``(curves, DECADES)``. Bin k holds errors whose
    score under the checked proposal is 10^k to 10^(k+1) times the threshold for seldom drawn."""
    is_seldom: Tensor
    """Whether each of the ``errors`` is seldom drawn, ``(curves, errors)``."""

    @property
    def seldom_errors(self) -> Errors:
        """The ``errors`` that the checked proposal seldom draws."""
        errors = self.errors._replace(scores=self.errors.scores * self.is_seldom)
        return errors.at(self.is_seldom.any(0))

    @classmethod
    def joined(cls, parts: "list[Probe]") -> "Probe":
        """Merge the results of several chunks of one probe run."""
        tallies, errors, decades, seldom = zip(*parts, strict=True)
        tally, by_decade = reduce(Tally.__add__, tallies), reduce(torch.add, decades)
        return cls(tally, Errors.joined(errors), by_decade, torch.cat(seldom, 1))


@dataclass(frozen=True, kw_only=True)
class _Variant(RareJob):
    @classmethod
    def of(cls, job: RareJob, **changes: Any) -> Self:
        """Return a job of this class with the fields of ``job``, apart from ``changes``."""
        return cls(**{each.name: getattr(job, each.name) for each in fields(RareJob)} | changes)


@dataclass(frozen=True, kw_only=True)
class DrawListJob(_Variant):
    """A dry run that returns the list of a frame's draws, or None if no draw can be biased."""

    def run(self, start: int, stop: int) -> list[Any]:
        with torch.no_grad(), trusted(), DryRun(self.chunk).open() as found:
            self.faults(0, self.generator("dry run"))
        traits = self.system.traits
        coded, symbolwise = traits.coded, traits.memoryless or self.sampling is Sampling.SYMBOL
        return [
            DrawList(tuple(found.calls), found.symbols, coded, symbolwise) if found.calls else None
        ]


@dataclass(frozen=True, kw_only=True)
class ProbeJob(_Variant):
    """A short run that collects errors for the search, the fit or the check.

    Trials are drawn from the job's proposal if it has one, or else from one candidate each, or else
    from the true distribution.
    """

    candidates: Candidates | None = None
    reference: Reference | None = None
    """A proposal to check. If given, the run reports the errors that this proposal seldom draws."""
    given: tuple[Tensor, Tensor] | None = None
    """Trials from splitting, to replay in place of random ones: the Gaussian numbers that determine
    each trial, and the trials' weights, ``(trials, 1)``."""

    def run(self, start: int, stop: int) -> list[Any]:
        if self.given is not None:
            job = replace(self, system=self.guiding.replaying(self.given[0]))
            with torch.no_grad():
                return [job._probe(0)]
        with torch.no_grad(), trusted():
            return [self._probe(index) for index, _ in self._chunks(start, stop)]

    def _probe(self, index: int) -> Probe:
        device, trials = self.device, self.chunk * self._draws.trials
        generator, proposal = self.generator(index), self.frozen_proposal
        tried = self.candidates and self.candidates.at(slice(index * trials, (index + 1) * trials))
        with self.sampler(
            proposal or (tried and tried.to(device)), generator, True
        ).open() as sampler:
            wrong, reported, _ = self.faults(index, generator)
        any_wrong = reduce(torch.maximum, wrong)
        own = sampler.counted() if proposal is None else sampler.weights(proposal, any_wrong)
        own = own if self.given is None else Weights(self.given[1].to(device))
        weights = combined(reported, own)
        scores = any_wrong.new_zeros(len(wrong), self.chunk, self._draws.trials).double()
        scores = self._scores(wrong, weights) if any_wrong.max() else scores
        by_decade = torch.zeros(len(wrong), DECADES, dtype=torch.float64)
        is_seldom = torch.zeros(len(wrong), trials, dtype=torch.bool)
        if self.reference is not None and scores.any():
            other = combined(
                reported, sampler.weights(self.reference.proposal.to(device), any_wrong)
            )
            above = self._heaviness(wrong, other, weights if proposal else other, self.reference)
            seldom = scores * (above > 1)
            is_seldom = self._draws.by_trial(seldom).flatten(1).cpu() > 0
            scores = scores * above.clamp(max=1).sqrt() if self.reference.graded else seldom
            at = scores.nonzero(as_tuple=True)
            decade = above[at].log10().clamp(0, DECADES - 1).long()
            by_decade.index_put_((at[0].cpu(), decade.cpu()), scores[at].cpu(), accumulate=True)
        totals = self._draws.by_trial(scores).flatten(1)
        tally = Tally.count(torch.stack([totals.sign(), totals, totals], 1), tail=True)
        errors = sampler.errors(scores, FIT_ERRORS if tried is None else trials)
        is_seldom = is_seldom[:, errors.trials[0]]
        errors = errors._replace(trials=errors.trials + index * trials)
        return Probe(tally, errors, by_decade, is_seldom)

    @property
    def _draws(self) -> DrawList:
        assert self.draw_list is not None
        return self.draw_list

    def _heaviness(
        self, wrong: list[Tensor], weights: Weights, own: Weights, reference: Reference
    ) -> Tensor:
        """Return how heavy each error is under the checked proposal. Above 1 it is seldom drawn.

        ``weights`` are those that the proposal of ``reference`` gives the draws. ``own`` are those
        of the proposal that made the draws, or the same again if no proposal did.
        """
        scores, draw_list = self._scores(wrong, weights), self._draws
        if draw_list.apart and draw_list.trial_symbols > 1:
            # The symbols of a fade err together, so their total score can make each error heavy.
            together = draw_list.by_trial(self._scores(wrong, Weights(weights.fades, own.noise)))
            scores = scores.maximum(draw_list.by_symbol(together))
        return scores / (reference.seldom * reference.mean.to(scores))[:, None, None]

    def _scores(self, wrong: list[Tensor], weights: Weights) -> Tensor:
        """Return each curve's errors times their weights, ``(curves, frames, 1 or symbols)``."""
        draw_list, (fades, noise) = self._draws, weights
        if not draw_list.apart:
            of_faults, of_metric = self.system.scores(Faults(wrong, weights))
            return (of_faults if of_metric is None else of_metric)[:, 1, :, None]
        scores = torch.stack([by_symbol(each, draw_list.symbols) for each in wrong]).double()
        scores = scores if noise is None else scores.mul_(noise)
        if self.system.traits.events == 1:  # a trial fails once, however many errors it has
            scores = scores / draw_list.by_symbol(draw_list.by_trial(scores).clamp(min=1))
        return scores if fades is None else scores.mul_(draw_list.by_symbol(fades))
