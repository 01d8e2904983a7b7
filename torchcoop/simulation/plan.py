"""Choose how a point is sampled: plainly, from a fitted proposal, or from the fixed one."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import torch

from torchcoop.sampling import Sampling, tuning
from torchcoop.sampling.inventory import Inventory
from torchcoop.sampling.proposal import Plain
from torchcoop.simulation.adaptation import Adaptation
from torchcoop.simulation.verdict import Verdict
from torchcoop.simulation.executors import Pool
from torchcoop.simulation.job import Job
from torchcoop.simulation.floor import Floor
from torchcoop.simulation.prober import Prober, inventory_of, results
from torchcoop.simulation.stopping import Stop
from torchcoop.simulation.tally import Tally

_FEWEST_FRAMES = 32  # a smaller budget gives no estimate, whatever the proposal
_DEADLINES = 0.45, 0.7, 0.9  # of the time budget: for fits, for checks and for the floor
_FLOOR_BUDGETS = 100  # the floor takes at most this many times the frames that may be counted
_PLAIN_SPEED = 2.5  # plain frames in the time of a weighted one


class Plan(NamedTuple):
    """How a point's frames are drawn."""

    sampling: Sampling
    proposal: Plain | None = None
    inventory: Inventory | None = None
    check: Verdict = Verdict()
    frames: float = math.inf
    """About how many it takes to ±5%."""


def plan(job: Job, unaided: Sampling, auto: bool, effort: int, pool: Pool, stop: Stop) -> Plan:
    """Return the sampling of a point.

    Args:
        job: The point, with the sampling that its weights may use.
        unaided: The sampling to take if no proposal can be fitted.
        auto: Whether it may go plain.
        effort: How many times the usual trials the search gets.
        pool: Where the probe runs go.
        stop: Adaptation takes a share of the time, and does not run for a few frames.
    """
    began, plain = time.perf_counter(), Plan(Sampling.PLAIN, check=Verdict(floor=job.check.floor))
    if job.sampling is Sampling.PLAIN:
        return plain
    seconds, frames = stop.max_seconds or math.inf, stop.max_frames(job.pipeline.bits_per_frame)
    budget = [stop.max_seconds, None if math.isinf(frames) else frames]
    cut_short = plain.check._replace(budget=budget)
    if frames < _FEWEST_FRAMES:
        return Plan(unaided, check=cut_short)
    if seconds < _FEWEST_FRAMES * job.frame_seconds:
        return Plan(Sampling.PLAIN if auto else unaided, check=cut_short)
    if auto and _errors_are_common(job, pool):
        return plain
    if (inventory := inventory_of(job, pool)) is None:
        return plain if auto else Plan(job.sampling, check=plain.check)
    hurry, deadline, floor_deadline = (began + share * seconds for share in _DEADLINES)
    effort *= tuning.OWN_PART_EFFORT if job.check.floor else 1
    prober = Prober(replace(job, inventory=inventory), pool, deadline, effort)
    floor = Floor(prober, _FLOOR_BUDGETS * frames, floor_deadline) if job.check.floor else None
    adapted = Adaptation(prober, floor, stop.tolerance, hurry)
    with _one_thread(), torch.no_grad():
        adapted.run()
    check = Verdict(adapted.missed, stop.tolerance, budget=None if adapted.complete else budget)
    if adapted.proposal is None or not adapted.effective_errors:
        return plain if auto and adapted.complete else Plan(unaided, check=cut_short)
    if auto and (adapted.needs_plain or _plain_is_quicker(prober, adapted)):
        return plain
    needed = tuning.USUAL_TRIALS * adapted.variance / inventory.trials
    return Plan(job.sampling, adapted.proposal.to_plain(), inventory, check, needed)


def _errors_are_common(job: Job, pool: Pool) -> bool:
    """Say whether plain sampling would be done before adaptation could pay for itself."""
    affordable = tuning.PLAIN_FRAMES + tuning.PLAIN_CHUNKS * job.chunk
    frames = math.ceil(2 * tuning.SOME_ERRORS * affordable / tuning.USUAL_TRIALS)
    look = replace(job, name=(*job.name, "look"), sampling=Sampling.PLAIN, chunk=min(job.chunk, frames))
    tally = Tally.empty(len(job.combiners))
    for each in results(look, range(-(-frames // look.chunk)), pool):
        tally += each.of_metric
        errors = tally.effective.min()
        if errors >= tuning.SOME_ERRORS and tuning.USUAL_TRIALS * tally.frames / errors <= affordable:
            return True
    return False


def _plain_is_quicker(prober: Prober, adapted: Adaptation) -> bool:
    """Compare the variances. Plainly, a trial's is at most its most errors over its mean ones."""
    tally = adapted.tally
    if adapted.effective_errors < tuning.SOME_ERRORS:
        return False
    most = prober.job.metric.trials(prober.job.pipeline) / prober.inventory.trials
    plain = most * tally.frames / max(float(tally.scores.min()), 1e-300)
    return plain < _PLAIN_SPEED * adapted.variance


@contextmanager
def _one_thread() -> Iterator[None]:
    """How an operation is split among threads changes its rounding."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
