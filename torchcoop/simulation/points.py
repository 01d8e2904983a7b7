"""Simulating one point (one SNR of a case): fitting its proposal, counting errors, and resuming.

A point's *record* is its saved state: the counts, the proposal and the result of its check.
"""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

from torchcoop.engine.check_result import CheckResult
from torchcoop.engine.executors import Pool
from torchcoop.engine.job import Job
from torchcoop.engine.loop import Progress, simulate
from torchcoop.engine.stopping import MAX_SHARE, Stop
from torchcoop.engine.tally import Tally
from torchcoop.engine.weights import Sampling
from torchcoop.rare import tuning
from torchcoop.rare.check.outliers import Outlier, has_outlier
from torchcoop.rare.count import RareJob
from torchcoop.rare.plan import Plan
from torchcoop.rare.procedure import planned
from torchcoop.rare.proposal.mixture import Proposal
from torchcoop.rare.search.prober import list_draws
from torchcoop.rare.splitting.choice import rehearsed
from torchcoop.rare.splitting.count import SplittingJob
from torchcoop.rare.splitting.plan import SplittingPlan
from torchcoop.simulation.floors import FloorJob, floor_job
from torchcoop.simulation.memory import fitted
from torchcoop.simulation.passes import count_pass, shares_runs
from torchcoop.simulation.predictions import theory
from torchcoop.simulation.record import REVISION, Record
from torchcoop.simulation.saved import ended_by, has_more_budget, misses_too_much, wants_frames
from torchcoop.simulation.study import Case, Study, identity_of
from torchcoop.systems.energy.spent import relay_energy, weighs_doubt
from torchcoop.systems.error_floors import has_codeword_floor
from torchcoop.systems.floors import Floor

Step = tuple[list[Record], float]
"""The records of a point and of any that share its frames, and the fraction of the work done."""


def advance(
    study: Study,
    case: Case,
    snr_db: float,
    known: Record | None,
    stop: Stop,
    pool: Pool,
    later: Mapping[float, Record | None],
) -> Iterator[Step]:
    """Begin a point, or continue its ``known`` record, and yield each new record and progress.

    Splitting also serves some of the ``later`` points of the case, which are given by their SNR.
    The last step has the progress 1. The count restarts with a new proposal if a single frame
    dominates the estimate, and at most once if the estimate contradicts the theory.
    """
    point = _Point(study, case, snr_db, stop, pool, later)
    record, job = point.begin() if known is None else point.resume(known)
    may_doubt = not (known and known.contradicted)
    is_new = not (known and known.check_result is None and record.tally.frames)
    while True:
        before, outlier = record.tally, None
        for records, fraction in point.count(record, job):
            record = records[0]
            in_time = record.seconds < tuning.LATEST_RESTART * (stop.max_seconds or math.inf)
            may_restart = in_time and is_new and record.attempt < tuning.RESTARTS and fraction < 1
            if (
                may_restart
                and isinstance(job, RareJob)
                and job.proposal
                and has_outlier(before, record.tally)
            ):
                outlier = Outlier(job, (record.tally.frames - 1) // job.chunk)
                break
            yield records, fraction
            before = record.tally
        if outlier is None:
            if not (may_doubt and in_time and record.contradicted):
                return
            may_doubt, point = False, replace(point, later={})
        record, job = point.begin(record.attempt + 1, record, outlier, record.seconds)


@dataclass(frozen=True)
class _Point:
    """One SNR of a case, with the stopping rule and the workers with which to simulate it."""

    study: Study
    case: Case
    snr_db: float
    stop: Stop
    pool: Pool
    later: Mapping[float, Record | None]

    def _job(self, attempt: int) -> RareJob:
        """Return the point's job, before a proposal is fitted. Each attempt has its own seed."""
        job = self.study.job(self.case, self.snr_db, self.pool.device_type)
        name = (*job.name, "attempt", attempt) if attempt else job.name
        return replace(
            job,
            name=name,
            check_result=CheckResult(plain_check=job.system.traits.needs_plain_check),
        )

    def begin(
        self,
        attempt: int = 0,
        before: Record | None = None,
        outlier: Outlier | None = None,
        spent: float = 0.0,
    ) -> tuple[Record, Job]:
        """Choose the sampling and fit any proposal. Return an empty record and the job to count.

        Args:
            attempt: How often the point has been begun before.
            before: The point's earlier record, whose theory values are reused.
            outlier: A frame that dominated the earlier count, for the new proposal to learn from.
            spent: The seconds of the time budget that are already used.
        """
        began, case = time.perf_counter() - spent, self.case
        job = fitted(replace(self._job(attempt), sampling=case.weighting), self.pool.device_type)
        effort = tuning.SECOND_EFFORT if before and before.contradicted else 1
        new = [x for x, known in self.later.items() if known is None and x > self.snr_db]
        # Past a code's waterfall, its light codewords serve far better than this point's pass.
        is_alone = case.asked != "splitting" and has_codeword_floor(case.pipeline)
        later = [] if is_alone else [self._esn0_db(each) for each in new]
        plan = Plan(job, self.pool, self.stop, case.asked == "auto", spent, effort, later)
        tailored = partial(floor_job, self.pool.device_type, self.stop)
        counting = planned(plan, outlier, tailored)
        if isinstance(counting, RareJob):
            counting = fitted(counting, self.pool.device_type)
        seconds = time.perf_counter() - began
        return self._record(counting, self.snr_db, attempt, seconds, before), counting

    def _esn0_db(self, snr_db: float) -> float:
        return self.case.pipeline.esn0_db(snr_db, self.study.snr_unit)

    def _record(
        self, job: Job, snr_db: float, attempt: int, seconds: float, before: Record | None = None
    ) -> Record:
        """Return the empty record of a point that a job counts."""
        case, curves, traits = self.case, job.system.curves, job.system.traits
        known = before and {"theory": before.theory, "asymptote": before.asymptote}
        record = Record(
            case=case.label,
            swept_value=case.swept_value,
            snr_db=snr_db,
            fingerprint=case.fingerprint,
            identity=identity_of(case),
            combiners=curves,
            knowledge=list(traits.knowledge),
            **(known or theory(self.study, case, snr_db, self.stop)),
            sampling="importance" if job.is_weighted else "plain",
            bits_per_frame=traits.bits,
            curve_bits=list(traits.curve_bits) or None,
            ceiling=job.ceiling,
            chunk=job.chunk,
            tally=Tally.empty(len(curves)),
            seconds=seconds,
            converged=[False] * len(curves),
            finished=False,
            provisional=job.check_result.budget is not None,
            check_result=job.check_result,
            attempt=attempt,
            addition=case.addition,
            revision=REVISION,
            metric=case.metric.name,
            is_probability=case.metric.is_probability,
            falls=case.metric._falls(case.pipeline, curves),
            trials=traits.events,
            counts_bits=traits.counts_bits,
            trusts_theory=traits.trusts_theory,
            relay_energy=before.relay_energy if before else self._relay_energy(snr_db),
            theory_is_bound=traits.theory_is_bound,
        )
        if isinstance(job, SplittingJob):
            is_whole = job.check_result.searched and job.plan.reaches(self._esn0_db(snr_db))
            provisional = record.provisional and not is_whole
            if self._esn0_db(snr_db) < max(job.plan.points):  # only the last has the plain check
                record = replace(record, check_result=job.check_result._replace(plain_frames=0))
            return replace(
                record, sampling="splitting", splitting=job.plan, provisional=provisional
            )
        if isinstance(job, FloorJob):
            return replace(record, floor=job.floor.to_plain())
        assert isinstance(job, RareJob)
        return replace(record, proposal=job.proposal, guide=[job.centres] if job.centres else None)

    def _relay_energy(self, snr_db: float) -> list[float] | None:
        """Measure it in every case, if the relay of any may spend less or more than the others."""
        if not any(weighs_doubt(each.pipeline) for each in self.study.cases):
            return None
        found = relay_energy(self.case.pipeline, self._esn0_db(snr_db))
        return list(found) if found and math.isfinite(found.high) else None

    def resume(self, record: Record) -> tuple[Record, Job]:
        """Return the record and the job with which to continue a saved point.

        The saved proposal and counts are normally kept. The point is begun again if it contradicts
        its theory, or if a larger budget or a tighter precision leads to another proposal.
        """
        if record.contradicted:
            return self.begin(record.attempt + 1, record)
        stop = self.stop
        is_outdated = has_more_budget(record, stop) or misses_too_much(record, stop)
        if record.splitting and not is_outdated:
            return record, self._resumed_pass(record, record.splitting)
        if record.floor and not is_outdated:
            floor, result = Floor.from_plain(record.floor), record.check_result or CheckResult()
            return record, FloorJob.of(self._job(record.attempt), floor, record.chunk, result)
        is_mixed = record.is_partly_split and wants_frames(record, stop)
        if record.splitting or record.floor or is_mixed:
            return self.begin(record.attempt + 1, record)
        if record.check_result is None and record.sampling != "plain":
            record = self._verified(record)
            if record.splitting or record.floor:
                return self.resume(record)
        elif is_outdated:
            fresh, job = self.begin(record.attempt, record)
            is_same = (record.sampling, record.proposal) == (fresh.sampling, fresh.proposal)
            if fresh.floor or not is_same:
                return fresh, job
            record = replace(record, provisional=fresh.provisional, check_result=fresh.check_result)
        sampling = Sampling.PLAIN if record.sampling == "plain" else self.case.weighting
        job = replace(self._job(record.attempt), chunk=record.chunk, sampling=sampling)
        job = replace(job, check_result=record.check_result or CheckResult())
        if record.proposal is None or sampling is Sampling.PLAIN:
            return record, job
        draw_list = list_draws(job, self.pool)
        if draw_list is None or not Proposal.from_plain(record.proposal).suits(draw_list):
            return self.resume(replace(record, proposal=None, check_result=None))
        job = replace(job, proposal=record.proposal, draw_list=draw_list, centres=record.centres)
        return record, job

    def _verified(self, record: Record) -> Record:
        """Return the record to continue, given weighted counts whose proposal was never checked.

        Early releases saved such counts. Where there is no theory to confirm them, the point is
        measured again, and the new counts replace the old if they disagree. Otherwise the old
        counts are kept, and further frames use a new proposal, unless one heavy frame dominates a
        long count, which then restarts.
        """
        has_theory, is_short = None not in record.theory, wants_frames(record, self.stop)
        if has_theory and not is_short:
            return record
        alone = replace(self, later={})
        fresh, job = alone.begin(record.attempt + 1, record)
        if not job.check_result.searched:
            return record
        tally = record.tally.of_metric
        outweighed = (tally.largest > MAX_SHARE * tally.scores).any()
        if is_short and outweighed and tally.frames > tuning.LONG_COUNT * fresh.chunk:
            return fresh  # averaging out the heavy frame would take far longer than a new count
        is_other = fresh.splitting or fresh.floor  # its frames cannot be added to a proposal's
        if not has_theory or is_other:
            *_, ([fresh], _) = alone.count(fresh, job)
            if is_other or fresh.disagrees_with(record):
                return fresh
        return replace(
            record,
            tally=record.tally.without_tail() if is_short else record.tally,
            proposal=fresh.proposal,
            check_result=fresh.check_result,
            ceiling=max(record.ceiling, fresh.ceiling),
            provisional=False,
        )

    def _resumed_pass(self, record: Record, plan: SplittingPlan) -> SplittingJob:
        """Return the job that continues a point, and the later ones that share its runs."""
        others = [
            x for x in self.later.values() if x and shares_runs(record, x) and not x.contradicted
        ]
        job = self._job(record.attempt)
        return SplittingJob(
            name=tuple(plan.name),
            system=rehearsed(job.system, plan.pinned_db),
            esn0_db=job.esn0_db,
            chunk=record.chunk,
            check_result=record.check_result or CheckResult(),
            plan=plan,
            points=[self._esn0_db(each.snr_db) for each in (record, *others)],
        )

    def count(self, record: Record, job: Job) -> Iterator[Step]:
        """Simulate frames until the point is finished, and yield the new records and progress."""
        if isinstance(job, SplittingJob):
            snrs = {self._esn0_db(each): each for each in self.later}
            others = [
                self.later[snrs[x]] or self._record(job, snrs[x], record.attempt, 0.0)
                for x in job.points[1:]
            ]
            steps = count_pass([record, *others], job, self.stop, self.pool)
        else:
            counts = simulate(job, self.stop, self.pool, Progress(record.tally, record.seconds))
            steps = (
                ([replace(record, tally=x.tally, seconds=x.seconds)], x.fraction) for x in counts
            )
        for records, fraction in steps:
            yield [self._judged(each, job, fraction) for each in records], fraction

    def _judged(self, record: Record, job: Job, fraction: float) -> Record:
        """Return a record with its state. A point that was not checked in full never converges."""
        tally, is_weighted = record.tally, record.sampling != "plain"
        if is_weighted and not record.floor:
            rate = tally.failures.min() / max(tally.frames, 1)
            record = replace(record, codewords=bool(rate < job.system.traits.error_floor))
        if not (record.finished or fraction == 1):
            return record
        unchecked = record.provisional and record.check_result and is_weighted
        precise = self.stop.shortfall(tally, job.ceiling, job.result_at_least(tally.frames)) <= 1
        converged = (precise & (not unchecked)).tolist()
        limit = None if all(converged) else ended_by(record, self.stop, job.system.traits.frames)
        return replace(record, finished=True, converged=converged, ended_by=limit)
