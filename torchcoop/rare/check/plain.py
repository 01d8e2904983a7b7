"""The plain check: plain Monte Carlo frames, which meet any kind of error that is common enough."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from threading import Event, Thread
from typing import cast

from torchcoop.engine.executors import Submit
from torchcoop.engine.intervals import Z95
from torchcoop.engine.plain_check import Quota, wanted_frames
from torchcoop.rare import tuning
from torchcoop.rare.search.probe import Probe, ProbeJob, Reference
from torchcoop.rare.search.prober import PastDeadline, Prober, results


class PlainCheck:
    """Runs plain Monte Carlo frames, to catch errors of a user's code that the search missed.

    Args:
        prober: Does the point's probe runs.
        most_frames: The most plain frames that the point's budget allows.
        budget: The point's seconds.
        rel_error: The precision that the count must reach in the rest of them.
    """

    def __init__(self, prober: Prober, most_frames: float, budget: float, rel_error: float) -> None:
        self._prober, self._most, self._budget = prober, most_frames, budget
        self._deadline, self._rel_error = prober.deadlines.plain_check, rel_error
        self._chunks, self._suspect, self._spent = 0, list[int](), 0.0
        self._ahead, self._halt = list[tuple[bool, float]](), Event()
        self.frames = 0
        """The plain frames that have been run and compared with the latest proposal."""
        self.reached = False
        """Whether those are enough."""

    @contextmanager
    def beside(self) -> Iterator[None]:
        """Until the first :meth:`run`, let one of several workers begin the plain frames.

        There is no proposal to compare with yet, so it only notes the chunks that have errors.
        """
        pool = self._prober.pool
        if pool.workers() > 1:
            Thread(target=self._run_ahead, args=[pool.load(self._job())], daemon=True).start()
        try:
            yield
        finally:
            self._halt.set()

    def _run_ahead(self, submit: Submit) -> None:
        job, began, ahead = self._prober.job, time.perf_counter(), self._ahead
        most = min(job.system.traits.plain_check_frames[1], self._most)
        with suppress(Exception):  # :meth:`run` meets it again, and reports it
            for start in range(0, math.ceil(most), job.chunk):
                if self._halt.is_set():
                    return
                (probe,) = cast(list[Probe], submit(start, start + job.chunk).result())
                ahead.append((bool(probe.tally.scores.any()), time.perf_counter() - began))

    def _take_over(self, allowed: int) -> None:
        """Adopt the chunks that were run ahead, but no more than a lone worker would run."""
        self._halt.set()
        ahead, self._ahead = self._ahead[:allowed], []
        if ahead:
            self._chunks, self._spent = len(ahead), ahead[-1][1]
            self._suspect = [index for index, (erred, _) in enumerate(ahead) if erred]

    def _job(self, reference: Reference | None = None) -> ProbeJob:
        job = self._prober.job
        return ProbeJob.of(job, name=(*job.name, "floor"), proposal=None, reference=reference)

    def run(self, reference: Reference, unit_seconds: float) -> Probe | None:
        """Run plain frames, and return their errors that the checked proposal seldom draws.

        Return None if no frame was run. Of the chunks that have been run before, only those that
        may have such errors are repeated. ``unit_seconds`` is :attr:`Fit.unit_seconds`.
        """
        job, each = self._prober.job, self._prober.draw_list.trials
        rate = float(reference.mean.min()) * each / job.system.traits.events
        rate /= float(job.check_result.scale.max())
        limits = job.system.traits.plain_check_frames
        allowed = math.ceil(min(float(wanted_frames(rate, limits[1])), self._most) / job.chunk)
        self._take_over(allowed)
        began, before = time.perf_counter(), self._spent
        left = self._deadline - began + before
        count = (Z95 / self._rel_error) ** 2 * tuning.UNSEEN_VARIANCE * unit_seconds
        quota = Quota.of(rate, limits, self._budget, left, count)

        def is_over(chunks: int) -> bool:
            return quota.is_over(chunks * job.chunk, self._spent, left - self._spent)

        chunks = [*self._suspect, *range(self._chunks, 0 if is_over(self._chunks) else allowed)]
        probes = list[Probe]()
        with suppress(PastDeadline):
            for probe in results(self._job(reference), chunks, self._prober.pool, self._deadline):
                probes.append(probe)
                self._spent = before + time.perf_counter() - began
                new = len(probes) - len(self._suspect)
                if new >= 0 and is_over(self._chunks + new):
                    break
        done = chunks[: len(probes)]
        left_out = max(0, len(self._suspect) - len(done))
        self._chunks = max([self._chunks, *(index + 1 for index in done)])
        self._suspect = [n for n, x in zip(done, probes, strict=True) if x.tally.scores.any()]
        self.frames = (self._chunks - left_out) * job.chunk
        self.reached = self.frames >= quota.least and not left_out
        if not probes:
            return None
        found = Probe.joined(probes)
        return found._replace(tally=replace(found.tally, frames=self.frames * each))
