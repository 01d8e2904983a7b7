"""The fit in rounds: draw frames from a proposal, fit the proposal to their errors, and repeat.

One proposal serves all curves. The *hardest* curve is the one with the lowest effective sample
size.
"""

import math
import time
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from torchcoop.engine.intervals import SMALLEST, tail_shape
from torchcoop.engine.tally import Tally
from torchcoop.rare import tuning
from torchcoop.rare.count import RareJob
from torchcoop.rare.fit.cross_entropy import fit, without_idle_noise
from torchcoop.rare.fit.deep_fades import deep_fades
from torchcoop.rare.fit.defensive import with_tails
from torchcoop.rare.fit.initial import around, initial_proposal, with_births
from torchcoop.rare.proposal.errors import Errors
from torchcoop.rare.proposal.mixture import Proposal
from torchcoop.rare.search.probe import Probe, Reference
from torchcoop.rare.search.prober import Prober
from torchcoop.rare.search.search import Search


class Fit:
    """The proposal of one SNR point, and the steps that improve it through probe runs."""

    def __init__(self, prober: Prober) -> None:
        self._prober = prober
        self._needs = torch.ones(len(prober.job.system.curves), dtype=torch.float64)
        self.fitted: Proposal | None = None
        """The latest fitted proposal, without defensive tails, or None if there is none yet."""
        self.proposal: Proposal | None = None
        """The proposal to count with: ``fitted`` plus any heavy-tailed copies of its states."""
        self.tally = Tally.empty(len(self._needs))
        """The tally of the latest round. It counts trials, not frames."""
        self.unit_seconds = 0.0
        """The time in which the latest round's trials would reach a relative variance of 1."""

    @property
    def effective_errors(self) -> float:
        """The latest round's effective sample size for the hardest curve that erred, or else 0."""
        erred = self.tally.scores > SMALLEST
        return float(self.tally.effective[erred].min()) if erred.any() else 0.0

    @property
    def variance(self) -> float:
        """The relative variance of a trial's score in the latest round, for the hardest curve."""
        errors = self.effective_errors
        return self.tally.frames / errors - 1 if errors else math.inf

    @property
    def least_rates(self) -> Tensor:
        """For each curve, a lower bound on a frame's mean score from the latest round, or 0."""
        tally, trials = self.tally, self._prober.draw_list.trials
        spread = 3 / np.maximum(tally.effective, 1) ** 0.5
        means = tally.scores / max(tally.frames, 1) * trials
        return torch.from_numpy(means * (1 - spread).clip(min=0))

    def try_deep_fades(self) -> bool:
        """Try a ready-made proposal of deep fades, and return whether it was adopted.

        The proposal is adopted if the error rate is not very low and the scores vary little.
        """
        guess = deep_fades(self._prober.draw_list)
        if guess is None:
            return False
        trials = min(self._prober.trials, tuning.TRIALS[0])
        self.tally = self._prober.sample(guess, trials).tally
        common = self.tally.scores.min() >= tuning.EASY_RATE * self.tally.frames
        if common and self.variance <= tuning.SMOOTH:
            # The guess is broad enough to need no heavy-tailed copies.
            self.fitted = self.proposal = Proposal.from_plain(guess.to_plain())
            self._prober.trials = trials
        return self.fitted is not None

    def can_draw(self, split: Probe) -> bool:
        """Say whether a proposal that is fitted to the errors of splitting draws errors at all.

        It does not if they need paths to cancel, or noise that no proposal biases.
        """
        if not split.errors.scores.any():
            return False
        proposal = with_tails(self._prober.draw_list, self.fitted_to(split.errors))
        tally = self._prober.sample(proposal, tuning.TRIALS[0]).tally
        found, due = (each.scores / each.frames for each in (tally, split.tally))
        enough = (tally.effective >= tuning.FEW_ERRORS) & (found > tuning.FOUND_SHARE * due)
        return bool(enough[due > 0].all())

    def start(self, search: Search, split: Iterable[Probe]) -> None:
        """Fit a first proposal, from the best candidates of ``search`` and splitting's errors."""
        draw_list, best = self._prober.draw_list, search.best
        start = initial_proposal(draw_list, best, best.standing) if best else None
        for probe in split:
            if probe.errors.scores.any():
                own = self.fitted_to(probe.errors)
                start = start.joined(own, 0.5, draw_list) if start else own
        if start:
            self._refine(start, first=True)

    def restart(self, job: RareJob, chunk: int) -> None:
        """Refit the proposal of the abandoned count ``job``, whose ``chunk`` held an outlier."""
        draw_list, errors = self._prober.draw_list, self._prober.repeat(job, chunk).errors
        lean = fit(
            draw_list, Proposal.from_plain(job.proposal or {}), errors, self._needs, sure=True
        )
        self._refine(with_births(draw_list, lean, errors))

    def fitted_to(self, errors: Errors) -> Proposal:
        """Return a new proposal that is fitted only to ``errors``. The present one is unchanged."""
        draw_list, founders = self._prober.draw_list, errors.at(slice(tuning.FOUNDERS))
        return fit(draw_list, around(draw_list, founders), errors, self._needs, sure=True)

    def include(self, suspects: Proposal, odds: float, measured: Tally) -> None:
        """Mix in ``suspects``, a proposal for errors that the present proposal seldom draws.

        ``odds`` is the rate of those errors over the estimated rate. If it is large, the mixture is
        fitted again, with so many trials that it meets them: ``measured`` shows how seldom even
        ``suspects`` draws those that matter. A fit that met too few would drop them.
        """
        assert self.fitted is not None
        share = min(max(tuning.JOINING_SHARE[0], odds / (1 + odds)), tuning.JOINING_SHARE[1])
        joined = self.fitted.joined(suspects, share, self._prober.draw_list)
        if odds > (1 if self._prober.is_late else tuning.MINOR):
            variance = measured.frames / max(float(measured.effective.max()), 1) / share
            self._refine(joined, least=tuning.SOME_ERRORS * variance)
        else:
            self._take(joined)

    def reference(self) -> Reference:
        """Return the proposal for checking, with the score above which an error is seldom drawn."""
        assert self.proposal is not None
        mean = torch.from_numpy(self.tally.scores / self.tally.frames).clamp(min=SMALLEST)
        variance = min(self.variance, self.tally.frames)
        variance = min(variance, math.sqrt(variance * tuning.GOOD_VARIANCE))
        return Reference(self.proposal, mean, tuning.SELDOM * tuning.USUAL_TRIALS * (1 + variance))

    def _refine(self, proposal: Proposal, first: bool = False, least: float = 0) -> None:
        """Draw and fit in turn, until the variance is well measured, and is low or stops falling.

        The ``first`` fit of a point also stops biasing noise that the errors hardly need. A round
        has ``least`` trials or more, if it may grow so far.
        """
        prober, recent = self._prober, list[Errors]()
        most, spent, before = tuning.MOST_GROWTH * prober.trials, 0, math.inf
        trials = int(min(max(prober.trials, least), most))
        for turn in range(1, tuning.FIT_ROUNDS + 1):
            began = time.perf_counter()
            probe = prober.sample(with_tails(prober.draw_list, proposal), trials)
            self.tally, spent = probe.tally, spent + probe.tally.frames
            errors, variance = self.effective_errors, self.variance
            self.unit_seconds = (time.perf_counter() - began) / max(errors, 1)
            recent = [*recent, probe.errors][-tuning.MEMORY :]
            # The count must wait for the hardest curve, so that curve's errors get more weight.
            needs = self._needs / torch.from_numpy(self.tally.effective + tuning.SOME_ERRORS).sqrt()
            self._needs = (needs / needs.max()).clamp(min=tuning.LEAST_NEED)
            last = self._prober.is_late or turn == tuning.FIT_ROUNDS
            sure = last or errors >= tuning.ENOUGH_ERRORS / 2
            seen = Errors.joined(recent)
            fitted = fit(prober.draw_list, proposal, seen, self._needs, sure)
            if first and sure and errors:
                fitted = without_idle_noise(prober.draw_list, fitted, seen)
            proposal = fitted
            self._take(proposal)
            cheap = tuning.USUAL_TRIALS * variance <= tuning.CHEAP * spent
            settled = tuning.PROGRESS * variance > before
            lucky = variance > tuning.SMOOTH and tail_shape(self.tally).max() > tuning.HEAVY_TAIL
            if last or (errors >= tuning.ENOUGH_ERRORS and (cheap or settled) and not lucky):
                return
            if variance > tuning.SMOOTH and errors >= tuning.FEW_ERRORS:
                proposal = with_births(prober.draw_list, proposal, probe.errors)
            before = variance if sure else math.inf
            if errors < 2 * tuning.ENOUGH_ERRORS:
                trials = int(min(tuning.GROWTH * trials, most))

    def _take(self, fitted: Proposal) -> None:
        self.fitted, self.proposal = fitted, with_tails(self._prober.draw_list, fitted)
