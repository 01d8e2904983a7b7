"""Choose how a point is sampled: plainly, from a fitted proposal, or from the fixed one."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch

from torchcoop.models.model import Model
from torchcoop.sampling import Sampling, tuning
from torchcoop.simulation.adaptation import Adaptation, Outlier
from torchcoop.simulation.climb import Climb
from torchcoop.simulation.executors import Pool
from torchcoop.simulation.floor import Floor
from torchcoop.simulation.job import Job, frame_seconds, whole_frames
from torchcoop.simulation.prober import Prober, inventory_of, results
from torchcoop.simulation.stopping import Stop
from torchcoop.simulation.study import Case
from torchcoop.simulation.tally import Tally
from torchcoop.simulation.verdict import Verdict

_FEWEST_FRAMES = 32  # a smaller budget gives no estimate, whatever the proposal


def planned(
    job: Job,
    case: Case,
    pool: Pool,
    stop: Stop,
    spent: float = 0.0,
    effort: int = 1,
    outlier: Outlier | None = None,
) -> Job:
    """Return the job with the sampling, the proposal and the chunk that it is to be counted with.

    Args:
        job: The point, with the sampling that its weights may use.
        case: It says whether the point may go plain, and what to take if nothing can be fitted.
        pool: Where the probe runs go.
        stop: Adaptation takes a share of the time, and does not run for a few frames.
        spent: The seconds of the budget that are gone.
        effort: How many times the usual trials the search gets.
        outlier: A frame of an earlier attempt to learn from.
    """
    auto, has_floor = case.asked == "auto", job.verdict.floor
    plain = replace(job, sampling=Sampling.PLAIN)
    if job.sampling is Sampling.PLAIN:
        return plain
    frames = stop.max_frames(job.pipeline.bits_per_frame)
    seconds = (stop.max_seconds or math.inf) - spent
    budget = [stop.max_seconds, None if math.isinf(frames) else frames]
    unaided = replace(
        job, sampling=case.sampling, verdict=job.verdict._replace(budget=budget, searched=False)
    )
    if frames < _FEWEST_FRAMES:
        return unaided
    if seconds < _FEWEST_FRAMES * frame_seconds(job.pipeline):
        return replace(unaided, sampling=Sampling.PLAIN) if auto else unaided
    common, frame_time = _look(job, pool, seconds)
    # No chunk of a slow receiver may take up much of the budget.
    most = whole_frames(
        job.pipeline, math.ceil(min(job.chunk, tuning.LONGEST_CHUNK * seconds / frame_time))
    )
    job, plain, unaided = (
        replace(each, chunk=min(job.chunk, most)) for each in (job, plain, unaided)
    )
    if auto and common:
        return plain
    if (inventory := inventory_of(job, pool)) is None:
        return plain if auto else job
    # The clock starts here, so that loading kernels for a first point does not cut it short.
    hurry, deadline, floor_deadline = (
        time.perf_counter() + share * seconds for share in tuning.DEADLINES
    )
    effort *= tuning.OWN_PART_EFFORT if has_floor or inventory.is_impaired else 1
    climb = None
    if isinstance(job.pipeline, Model):
        with _one_thread(), torch.no_grad():
            climb = Climb(job, hurry)
        job = replace(job, guide=outlier.job.guide if outlier else climb.guide)
    prober = Prober(
        job := replace(job, inventory=inventory),
        pool,
        deadline,
        effort,
        tuning.LONGEST_ROUND * seconds / frame_time,
    )
    floor = Floor(prober, tuning.FLOOR_BUDGETS * frames, floor_deadline) if has_floor else None
    adapted = Adaptation(prober, floor, stop.tolerance, hurry, climb)
    with _one_thread(), torch.inference_mode():
        adapted.run(outlier)
    if adapted.proposal is None or not adapted.effective_errors:
        return plain if auto and adapted.checked else unaided
    splits = any(adapted.guide.ladders)
    if auto and not splits and (adapted.needs_plain or _plain_is_quicker(prober, adapted)):
        return plain
    if auto and climb and _climbed_is_common(climb, adapted):
        return plain
    complete = adapted.checked and (floor is None or floor.reached)
    verdict = Verdict(
        adapted.missed, stop.tolerance, False, None if complete else budget, adapted.checked
    )
    # A good proposal needs few frames, which several workers should still be able to share.
    needed = max(tuning.USUAL_TRIALS * adapted.variance / inventory.trials, job.chunk)
    chunk = min(job.chunk, whole_frames(job.pipeline, math.ceil(needed / tuning.COUNT_CHUNKS)))
    chunk = min(job.chunk, tuning.ROOTS_IN_CHUNK * adapted.guide.every) if splits else chunk
    proposal = adapted.proposal.to_plain()
    return replace(job, proposal=proposal, verdict=verdict, chunk=chunk, guide=adapted.guide)


def _look(job: Job, pool: Pool, seconds: float) -> tuple[bool, float]:
    """Run a few plain frames.

    Return whether plain sampling would be done before adaptation could pay for itself, and the
    seconds that a worker takes for a frame.
    """
    affordable = tuning.PLAIN_FRAMES + tuning.PLAIN_CHUNKS * job.chunk
    frames = math.ceil(2 * tuning.SOME_ERRORS * affordable / tuning.USUAL_TRIALS)
    chunk = min(job.chunk, -(-frames // tuning.PLAIN_LOOKS))
    look = replace(job, name=(*job.name, "look"), sampling=Sampling.PLAIN, chunk=chunk)
    tally, quickest = Tally.empty(len(job.combiners)), math.inf
    for index in range(-(-frames // chunk)):
        began = time.perf_counter()
        tally += next(results(look, [index], pool)).of_metric
        quickest = min(quickest, time.perf_counter() - began)
        errors = np.minimum(tally.effective, tally.scores).min()  # tiny scores may hide rare ones
        common = (
            errors >= tuning.SOME_ERRORS
            and tuning.USUAL_TRIALS * tally.frames / errors <= affordable
        )
        # The first chunk may have had to load kernels, so it says little of the speed.
        if index and (common or quickest * index > tuning.LONGEST_CHUNK * seconds):
            break
    return bool(common), quickest / chunk


def _plain_is_quicker(prober: Prober, adapted: Adaptation) -> bool:
    """Compare the variances. Plainly, a trial's is at most its most errors over its mean ones."""
    tally = adapted.tally
    if adapted.effective_errors < tuning.SOME_ERRORS:
        return False
    most = prober.job.metric.trials(prober.job.pipeline) / prober.inventory.trials
    plain = most * tally.frames / max(float(tally.scores.min()), 1e-300)
    return plain < tuning.PLAIN_SPEED * adapted.variance


def _climbed_is_common(climb: Climb, adapted: Adaptation) -> bool:
    """Compare them by a climb's estimate, which does not need the proposal to be any good."""
    rate = float(climb.means.min())
    return rate > tuning.EASY_RATE and tuning.PLAIN_SPEED * adapted.variance * rate > 1


@contextmanager
def _one_thread() -> Iterator[None]:
    """How an operation is split among threads changes its rounding."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
