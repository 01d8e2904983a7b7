"""The life of one point: its adaptation, its counts, and its resumption."""

import math
import time
import warnings
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from torchcoop.checks import TorchcoopWarning
from torchcoop.sampling import Sampling
from torchcoop.sampling.proposal import Proposal
from torchcoop.simulation.verdict import Verdict
from torchcoop.simulation.engine import Progress, simulate
from torchcoop.simulation.executors import Pool
from torchcoop.simulation.job import Job
from torchcoop.simulation.memory import fitted
from torchcoop.simulation.plan import plan
from torchcoop.simulation.private_state import has_own_parts
from torchcoop.simulation.prober import inventory_of
from torchcoop.simulation.record import Record
from torchcoop.simulation.stopping import Stop
from torchcoop.simulation.study import Case, Study
from torchcoop.simulation.tally import Tally
from torchcoop.theory.metrics import predictions
from torchcoop.theory.time_limit import OutOfTime, time_limit

Step = tuple[Record, float]
"""A point's record, and the fraction of its work that is done."""
_THEORY_SHARE, _THEORY_SECONDS = 0.5, 1.5  # of the time budget, and the least
_CHUNKS = 6
_SECOND_EFFORT = 3  # times the usual search, for a point that its theory has contradicted


def advance(
    study: Study, case: Case, snr_db: float, known: Record | None, stop: Stop, pool: Pool
) -> Iterator[Step]:
    """Begin a point or carry it on. Yield its steps, of which the last has the fraction 1."""
    point = _Point(study, case, snr_db, stop, pool)
    record, job = point.begin() if known is None else point.resume(known)
    done = yield from point.count(record, job)
    if done.contradicted and done.attempt == (known.attempt if known else 0):
        left = (stop.max_seconds or math.inf) - done.seconds
        if left > done.seconds:
            again = replace(point, stop=replace(stop, max_seconds=stop.max_seconds and left))
            record, job = again.begin(done.attempt + 1, done)
            yield from point.count(replace(record, seconds=done.seconds + record.seconds), job)


def theory(
    study: Study, case: Case, snr_db: float, stop: Stop, saved: Record | None = None
) -> dict[str, Any]:
    """Return the fields of a point's record that need no simulation.

    A formula that takes too long for the budget leaves what was ``saved``, or nothing.
    """
    pipeline, esn0_db = case.pipeline, case.pipeline.esn0_db(snr_db, study.snr_unit)
    found = []
    with time_limit(stop.max_seconds and max(_THEORY_SHARE * stop.max_seconds, _THEORY_SECONDS)):
        for index, (name, combiner) in enumerate(case.combiners.items()):
            try:
                found.append(predictions(case.metric, pipeline, combiner, esn0_db))
            except OutOfTime:
                found.append((saved.theory[index], saved.asymptote[index]) if saved else (None,) * 2)
                if found[-1][0] is None:
                    text = f"the theory of {name} takes too long for stop.max_seconds"
                    warnings.warn(f"{text}, and is left out", TorchcoopWarning, stacklevel=1)
    return dict(zip(("theory", "asymptote"), map(list, zip(*found, strict=True)), strict=True))


@dataclass(frozen=True)
class _Point:
    study: Study
    case: Case
    snr_db: float
    stop: Stop
    pool: Pool

    def _job(self, attempt: int) -> Job:
        """Return the point's work. Each attempt at it draws other numbers."""
        job = self.study.job(self.case, self.snr_db, self.pool.device_type)
        name = (*job.name, "attempt", attempt) if attempt else job.name
        own = has_own_parts(job.pipeline, job.metric, *job.combiners.values())
        return replace(job, name=name, check=Verdict(floor=own))

    def begin(self, attempt: int = 0, before: Record | None = None) -> tuple[Record, Job]:
        """Choose the sampling, and return a record without counts. Keep the theory of ``before``."""
        began, case, device_type = time.perf_counter(), self.case, self.pool.device_type
        job, effort = self._job(attempt), _SECOND_EFFORT if attempt else 1
        weighted = fitted(replace(job, sampling=case.weighting), device_type)
        chosen = plan(weighted, case.sampling, case.asked == "auto", effort, self.pool, self.stop)
        *_, frames = sampling, proposal, inventory, check, _ = chosen
        # A good proposal needs few frames, which several workers should still be able to share.
        chunk = int(min(job.chunk, max(frames / _CHUNKS, job.chunk / _CHUNKS, 1)))
        job = replace(job, sampling=sampling, proposal=proposal, inventory=inventory, check=check)
        job = fitted(replace(job, chunk=chunk), device_type)
        seconds, combiners = time.perf_counter() - began, case.combiners.values()
        known = before and {"theory": before.theory, "asymptote": before.asymptote}
        record = Record(
            case=case.label,
            swept_value=case.swept_value,
            snr_db=self.snr_db,
            fingerprint=case.fingerprint,
            private_state=case.private_state,
            combiners=list(case.combiners),
            knowledge=[str(combiner.knowledge) for combiner in combiners],
            **(known or theory(self.study, case, self.snr_db, self.stop)),
            sampling="plain" if job.sampling is Sampling.PLAIN else "importance",
            bits_per_frame=case.pipeline.bits_per_frame,
            ceiling=job.ceiling,
            chunk=job.chunk,
            tally=Tally.empty(len(combiners)),
            seconds=seconds,
            converged=[False] * len(combiners),
            finished=False,
            proposal=job.proposal,
            provisional=job.check.budget is not None,
            check=job.check,
            attempt=attempt,
            addition=case.addition,
            metric=case.metric.name,
            trials=case.metric.trials(case.pipeline),
        )
        return record, job

    def resume(self, record: Record) -> tuple[Record, Job]:
        """Go on as the point began, unless its counts are in doubt or it can now be adapted."""
        if record.contradicted:
            return self.begin(record.attempt + 1, record)
        if record.check is None and record.sampling != "plain":
            record = self._checked(record)
        elif self._has_more_budget(record) or self._misses_too_much(record):
            fresh, job = self.begin(record.attempt, record)
            if (record.sampling, record.proposal) != (fresh.sampling, fresh.proposal):
                return fresh, job
            record = replace(record, provisional=fresh.provisional, check=fresh.check)
        sampling = Sampling.PLAIN if record.sampling == "plain" else self.case.weighting
        job = replace(self._job(record.attempt), chunk=record.chunk, sampling=sampling)
        job = replace(job, check=record.check or Verdict())
        if record.proposal is None or sampling is Sampling.PLAIN:
            return record, job
        inventory = inventory_of(job, self.pool)
        if inventory is None or not Proposal.from_plain(record.proposal).suits(inventory):
            return self.resume(replace(record, proposal=None, check=None))
        return record, replace(job, proposal=record.proposal, inventory=inventory)

    def _checked(self, record: Record) -> Record:
        """Take over weighted counts that no check has vouched for, such as an earlier release's.

        Where no theory can vouch for them either, a new measurement must. If that disagrees, it
        takes their place. Otherwise they are kept, and any further frames follow a new proposal.
        """
        unvouched = None in record.theory
        if not unvouched and not self._wants_frames(record):
            return record
        fresh, job = self.begin(record.attempt + 1, record)
        if unvouched and not fresh.provisional:
            *_, (fresh, _) = self.count(fresh, job)
            if fresh.disagrees_with(record):
                return fresh
        if fresh.provisional or fresh.proposal is None:
            return record if fresh.provisional else replace(record, check=Verdict())
        ceiling = max(record.ceiling, fresh.ceiling)
        taken = {"proposal": fresh.proposal, "check": fresh.check, "ceiling": ceiling}
        return replace(record, **taken, provisional=False)  # type: ignore[arg-type]

    def _wants_frames(self, record: Record) -> bool:
        stop = self.stop
        return bool(
            record.tally.frames < stop.max_frames(record.bits_per_frame)
            and record.seconds < (stop.max_seconds or math.inf)
            and stop.shortfall(record.tally, record.ceiling, record.check).max() > 1
        )

    def _has_more_budget(self, record: Record) -> bool:
        """Say whether a budget cut the adaptation short, and this one is larger."""
        if not (record.provisional and record.finished) or all(record.converged):
            return False
        if record.check is None or record.check.budget is None:
            return self._wants_frames(record)
        now = self.stop.max_seconds or math.inf, self.stop.max_frames(record.bits_per_frame)
        return any(old and new > old for old, new in zip(record.check.budget, now, strict=True))

    def _misses_too_much(self, record: Record) -> bool:
        """Say whether the proposal was checked for a coarser precision, and fails at this one."""
        verdict, tolerance = record.check or Verdict(), self.stop.tolerance
        return tolerance < verdict.tolerance and np.max(verdict.missed_shares(0)) > tolerance and self._wants_frames(record)

    def count(self, record: Record, job: Job) -> Generator[Step, None, Record]:
        """Count frames until the point is finished, and return its record."""
        now, stop = record, self.stop
        unchecked = record.provisional and record.check is not None and record.sampling != "plain"
        for step in simulate(job, stop, self.pool, Progress(record.tally, record.seconds)):
            finished = record.finished or step.fraction == 1
            now = replace(record, tally=step.tally, seconds=step.seconds, finished=finished)
            if finished:
                precise = stop.shortfall(step.tally, job.ceiling, job.check) <= 1
                now = replace(now, converged=(precise & (not unchecked)).tolist())
            yield now, step.fraction
        return now
