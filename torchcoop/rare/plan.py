"""The steps before an SNR point is counted, which share its budget and choose how to sample it.

The choices are plain Monte Carlo, the fixed proposal of deep fades, a fitted proposal and
splitting. A *mean* is a metric such as a capacity, which is not a probability and may have a long
tail.
"""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torchcoop.engine.executors import Pool
from torchcoop.engine.job import Job
from torchcoop.engine.stopping import Stop
from torchcoop.engine.system import Splits
from torchcoop.engine.weights import Sampling
from torchcoop.rare import tuning
from torchcoop.rare.check.outliers import Outlier
from torchcoop.rare.check.plain import PlainCheck
from torchcoop.rare.check.rounds import Check
from torchcoop.rare.count import RareJob
from torchcoop.rare.fit.rounds import Fit
from torchcoop.rare.look import is_common, plain_run
from torchcoop.rare.proposal.draw_list import DrawList
from torchcoop.rare.rivals import is_poor, plain_is_quicker
from torchcoop.rare.search.prober import Deadlines, PastDeadline, Prober, list_draws
from torchcoop.rare.search.search import Search
from torchcoop.rare.splitting.choice import rehearsed, split_instead
from torchcoop.rare.splitting.largest import largest_values
from torchcoop.rare.splitting.search import SplittingSearch
from torchcoop.rare.splitting.splitter import Splitter
from torchcoop.rare.splitting.system import Guiding, Splittable

Tailored = Callable[[Job, float], Job | None]
"""A function of a point and some seconds, which returns a better job for it or None."""
_FEWEST_FRAMES = 32  # a smaller budget gives no estimate, whatever the proposal


class Plan:
    """What is known of a point before it is counted. ``procedure.planned`` calls the steps in turn.

    ``look`` and ``bound_mean`` return the job to count if no fit is to follow, and otherwise None.

    Args:
        job: The point, with the sampling that a fitted proposal would have.
        pool: The workers that do the probe runs.
        stop: The stopping rule. The steps take a share of its time, and are skipped if it allows
            only a few frames.
        auto: Whether the point may be sampled plainly where that is quicker.
        spent: The seconds of the time budget that are already used.
        effort: The factor by which the search is larger than usual.
        later: Higher values of Es/N0 that splitting should serve too, each with its own budget.
    """

    def __init__(
        self,
        job: RareJob,
        pool: Pool,
        stop: Stop,
        auto: bool = True,
        spent: float = 0.0,
        effort: int = 1,
        later: Sequence[float] = (),
    ) -> None:
        self._traits, self._pool, self._stop = job.system.traits, pool, stop
        self._job = _with_result(job, largest=list(self._traits.largest))
        self._auto, self._only_plain, self._effort = auto, not job.is_weighted, effort
        self._frames = stop.max_frames(self._traits.bits)
        self._seconds = (stop.max_seconds or math.inf) - spent
        self._budget = [stop.max_seconds, None if math.isinf(self._frames) else self._frames]
        self._unbounded = bool(self._job.check_result.unbounded.any())
        self._later, self._ends = later, time.perf_counter() + self._seconds
        self._frame_time = self._traits.seconds or 1e-9
        self._draw_list: DrawList | None = None
        self.search: Search | None = None
        """The search for the tail of a mean, if one was run. The search for errors continues it."""

    @cached_property
    def splits_first(self) -> bool:
        """Whether splitting is asked for, or is expected to do better than a proposal."""
        system, splits = self._job.system, self._traits.splits
        if splits is Splits.IF_NEEDED:
            return isinstance(system, Splittable) and system.defeats_proposals()
        return splits is Splits.ALWAYS

    @property
    def _splitter(self) -> Splitter:
        return Splitter(self._job, self._pool.device_type, self._stop, self._frame_time)

    def look(self) -> RareJob | None:
        """Run a few plain frames, and list the draws that a proposal could bias.

        Return the job to count if the budget is too small for a fit, or errors are common.
        Otherwise return None. A mean with no known bound goes on whenever the budget
        allows, since its tail may be rare however common its ordinary values are.
        """
        job, seconds = self._job, self._seconds
        if self._only_plain and not (self._unbounded or self.splits_first):
            return job
        if self._frames < _FEWEST_FRAMES:
            return self._unfitted()
        if seconds < _FEWEST_FRAMES * self._traits.seconds:
            unfitted = self._unfitted()
            return replace(unfitted, sampling=Sampling.PLAIN) if self._auto else unfitted
        self._affordable = tuning.PLAIN_FRAMES + tuning.PLAIN_CHUNKS * job.chunk
        self._seen, self._frame_time = plain_run(job, self._pool, self._affordable, seconds)
        # No chunk of a slow receiver may take up much of the budget.
        most = math.ceil(min(job.chunk, tuning.LONGEST_CHUNK * seconds / self._frame_time))
        self._job = job = replace(job, chunk=min(job.chunk, self._traits.rounded(most)))
        if not self._unbounded and self._is_common:
            return self._plain()
        if self._unbounded or not self._only_plain:
            self._job = job = replace(job, sampling=Sampling.FRAME) if self._only_plain else job
            self._draw_list = list_draws(job, self._pool)
        # The deadlines run from here, so that loading kernels does not cut the fit short.
        self._deadlines = Deadlines(*(time.perf_counter() + x * seconds for x in tuning.DEADLINES))
        return None

    def try_tailored(self, tailored: Tailored) -> Job | None:
        """Return the job of a proposal that is made for the system, if one is allowed and found."""
        seconds = self._deadlines.probes - time.perf_counter()
        return None if self._only_plain else tailored(self._job, seconds)

    def search_by_splitting(self, outlier: Outlier | None) -> SplittingSearch | None:
        """Search a model for errors by splitting. Return None if there is no use for them."""
        system = self._job.system
        if not isinstance(system, Guiding):
            return None
        if self.splits_first and not (self._traits.largest or system.habits.has_interference):
            return None
        deadline = self._deadlines.probes if self._unbounded else self._deadlines.fit
        with torch.no_grad():
            splitting = SplittingSearch(system, self._splitter, deadline)
            centres = outlier.job.centres if outlier else splitting.centres()
        self._job = replace(self._job, centres=centres)
        return splitting

    def split(self, splitting: SplittingSearch | None, drawn: Tensor | None = None) -> Job | None:
        """Return the job that counts by splitting, or None if that is not allowed or fails.

        It fails if it does not reach the point, or finds fewer errors than proposals have
        ``drawn``.
        """
        if self._traits.splits is Splits.NEVER or self._job.bulk:  # it has not met that tail
            return None
        now, budget = time.perf_counter(), self._stop.max_seconds or math.inf
        left = self._ends - now + sum(budget for _ in self._later)
        deadline = now + tuning.DEADLINES[0] * left
        return split_instead(self._splitter, splitting, self._later, deadline, drawn, self._budget)

    def finish(self, job: Job) -> Job:
        """Return the job, or its plain frames as runs without levels if splitting is asked for."""
        if self._traits.splits is not Splits.ALWAYS or not isinstance(job, RareJob):
            return job
        system = rehearsed(job.system)
        return self._splitter.counting(system, [job.esn0_db], None, job.check_result)

    def without_proposal(self, splitting: SplittingSearch | None) -> Job | None:
        """Return the job to count if no proposal is worth fitting, and otherwise None."""
        if self.splits_first or self._draw_list is None:
            job = self.split(splitting)
            if job or (self._draw_list is not None and not self._only_plain):
                return job
            return self._plain() if self._auto or self._only_plain else self._job
        if splitting and splitting.found and self._job.guiding.habits.is_large:
            prober = self.prober("reach")
            with suppress(PastDeadline), torch.inference_mode():
                if Fit(prober).can_draw(splitting.errors(prober)[0]):
                    return None
            return self.split(splitting)
        return None

    def bound_mean(self, splitting: SplittingSearch) -> RareJob | None:
        """Find the largest value that matters to a mean. Do nothing for a probability.

        Return the job to count if a fit is needless or impossible, and otherwise None.
        """
        if not self._traits.largest:
            return None
        largest, prober = None, self.prober("tail") if self._draw_list else None
        with suppress(PastDeadline), torch.inference_mode():
            largest = largest_values(splitting, prober) if splitting.in_time else None
        if largest is None:
            return self._unfitted()
        unseen, self.search = splitting.unseen(largest.guessed), largest.search
        self._job = _with_result(self._job, largest=largest.values, unseen=unseen)
        hopeless = self._job.check_result.unbounded.all() or self._draw_list is None
        if self._traits.splits is Splits.NEVER or self._is_common or hopeless:
            return self._plain()
        if largest.guessed.any() and not self.splits_first:
            # Fit to the tail alone, since ordinary values would hide it.
            self._job = replace(self._job, bulk=(tuning.BEYOND * splitting.means).tolist())
        return None

    def prober(self, *name: str) -> Prober:
        """Return the object that does the probe runs. ``name`` selects their random streams."""
        job = replace(self._job, name=(*self._job.name, *name), draw_list=self._draw_list)
        affordable = self._seconds / self._frame_time
        is_large = isinstance(job.system, Guiding) and job.system.habits.is_large
        fewest = tuning.LARGE_TRIALS if is_large else 0
        return Prober(job, self._pool, self._deadlines, self._effort, affordable, fewest)

    def check(
        self, prober: Prober, fit: Fit, search: Search, splitting: SplittingSearch | None
    ) -> Check:
        """Return the check of the fitted proposal. A user's code also gets the plain check."""
        most_frames = tuning.PLAIN_CHECK_BUDGETS * self._frames
        plain_check = None
        if self._job.check_result.plain_check:
            plain_check = PlainCheck(prober, most_frames, self._seconds, self._stop.rel_error)
        return Check(prober, fit, search, splitting, plain_check, self._stop.tolerance)

    def counting(
        self,
        prober: Prober,
        fit: Fit,
        check: Check,
        splitting: SplittingSearch | None,
        checked: bool,
    ) -> Job:
        """Return the job to count after the fit, with the result of the check.

        The job uses the fitted proposal, unless plain frames are quicker, or splitting does better.
        ``checked`` says whether the search ran in full and the check left most errors in reach.
        """
        has_errors = fit.proposal is not None and fit.effective_errors
        if has_errors and self._auto and plain_is_quicker(prober, fit, check, splitting):
            return self._plain()
        is_late = self._ends - time.perf_counter() < tuning.LATEST_SPLIT * self._seconds
        if check.needs_splitting or (not is_late and is_poor(prober, fit, check, self._stop)):
            split = self.split(splitting, fit.least_rates.maximum(check.least_rates))
            if split:
                return split
        if fit.proposal is None or not has_errors:
            return self._plain() if self._auto and checked else self._unfitted()
        job, proposal = prober.job, fit.proposal
        # A good proposal needs few frames, which several workers should still be able to share.
        needed = max(tuning.USUAL_TRIALS * fit.variance / prober.draw_list.trials, job.chunk)
        chunk = min(job.chunk, self._traits.rounded(math.ceil(needed / tuning.COUNT_CHUNKS)))
        if job.bulk:  # half of the trials keep their true distribution, and measure the bulk
            proposal = replace(proposal, shares=proposal.shares / 2)
        return _with_result(
            replace(job, proposal=proposal.to_plain(), chunk=chunk, bulk=()),
            missed=check.missed,
            tolerance=self._stop.tolerance,
            plain_check=False,
            plain_frames=check.plain_frames,
            budget=None if checked and check.is_complete else self._budget,
            searched=checked,
            unseen=job.check_result.unseen or (splitting.unseen() if splitting else []),
        )

    @property
    def _is_common(self) -> bool:
        return self._auto and is_common(self._seen, self._affordable, self._job.check_result.scale)

    def _plain(self) -> RareJob:
        return replace(self._job, sampling=Sampling.PLAIN, bulk=())

    def _unfitted(self) -> RareJob:
        """Return the job that counts without a fitted proposal, marked as not searched.

        The present budget is saved with the job, so that a run with a larger one searches again.
        """
        job = replace(self._job, sampling=self._traits.unfitted, bulk=())
        return _with_result(job, budget=self._budget, searched=False)


def _with_result(job: RareJob, **changes: Any) -> RareJob:
    return replace(job, check_result=job.check_result._replace(**changes))
