"""Choose how a point is sampled: look, adapt if that pays, and freeze the result.

Nothing here depends on the workers or on the precision asked for, so a point's frames do not.
"""

import math
import time
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import torch

from torchcoop.arrays import trusted
from torchcoop.part import is_ours
from torchcoop.sampling import Sampling
from torchcoop.sampling.evidence import Evidence, merged
from torchcoop.sampling.fitting import fit
from torchcoop.sampling.proposal import FADES_ONLY, Plain, from_plain, to_plain
from torchcoop.simulation.executors import Pool
from torchcoop.simulation.intervals import SMALLEST
from torchcoop.simulation.job import Job
from torchcoop.simulation.memory import fitted
from torchcoop.simulation.pilot import PilotJob, ScoutJob
from torchcoop.simulation.rounds import (
    ENOUGH,
    FEW,
    SMOOTH,
    SOME,
    USUAL,
    has_paid,
    measured,
    reweighed,
)
from torchcoop.simulation.stopping import Stop
from torchcoop.simulation.tally import Tally

_FEWEST_FRAMES = 32  # a smaller budget gives no estimate, whatever the proposal
_PLAIN_SPEED, _CODED_SPEED = 1.6, 3.5
"""Plain frames in the time of a weighted one, and of a coded one whose noise is moved."""
_HIDDEN, _HIDDEN_IF_POOLED = 1e-8, 1e-4
"""Below these rates, the fixed mixture may hide kinds of error from a short look."""
_COMMON = 2e-5  # above this rate, true noise meets every kind of error once fades are tilted
_UNMOVED = 1.2  # true noise is worth this much more variance, since it takes a third of the time
_POOLING = 5000  # frames in a round where only a symbol or so of each explores the noise
_BRIEF = 3000  # and in the first rounds where each symbol is decided alone
_ROUNDS, _PATIENCE, _MEMORY, _GROWTH = 10, 4, 3, 6


class Tuning(NamedTuple):
    """How a point's frames are drawn."""

    sampling: Sampling
    proposal: Plain | None = None
    provisional: bool = False
    """Whether a budget ended the pilot early."""


class _Look(NamedTuple):
    """What a batch says of its hardest combiner, among those that erred."""

    errors: float
    """The effective number."""
    variance: float
    """Of a frame's score, over its squared mean."""
    plain: float
    """About what that would be for as much time under plain sampling."""
    rate: float
    """The smallest mean score of a frame."""

    @classmethod
    def at(cls, tally: Tally, job: Job) -> "_Look":
        if not (erred := tally.scores > SMALLEST).any():
            return cls(0, math.inf, math.inf, 0)
        errors, variance = measured([tally])
        plain = 2 * tally.frames / float(np.abs(tally.failures[erred]).clip(min=SMALLEST).min())
        rate = float(tally.scores.min()) / tally.frames
        noisy = job.proposal is not None and job.proposal.get("noise 1", True)
        speed = _CODED_SPEED if job.pipeline.code and noisy else _PLAIN_SPEED
        return cls(errors, variance, plain / speed, rate)

    @property
    def plain_is_quicker(self) -> bool:
        return self.errors >= SOME and self.plain <= max(self.variance, 4)


def tune(job: Job, unaided: Sampling, auto: bool, pool: Pool, stop: Stop) -> Tuning:
    """Return the sampling of a point.

    Args:
        job: The point, with the sampling that its weights may use.
        unaided: The sampling to take if no pilot can tell.
        auto: Whether it may go plain.
        pool: Where the pilot runs.
        stop: The pilot takes at most half of the time, and does not run for a few frames.
    """
    if job.sampling is Sampling.PLAIN:
        return Tuning(Sampling.PLAIN)
    if stop.max_frames(job.pipeline.bits_per_frame) < _FEWEST_FRAMES:
        return Tuning(unaided, provisional=True)
    deadline = time.perf_counter() + (stop.max_seconds or math.inf) / 2
    size = min(max(job.chunk, 1024 if job.pipeline.code else 1536), 8192, 8 * job.chunk)
    scout = _as(ScoutJob, job, name=(*job.name, "look"), chunk=min(job.chunk, -(-size // 6)))
    (glance,) = _run(scout, scout.chunk, pool)
    look = _Look.at(glance.tally, job)
    easy = (6 * job.chunk + 10 * size) / USUAL
    trials = job.metric.trials(job.pipeline)
    if auto and look.plain_is_quicker and look.plain <= easy and look.rate > 0:
        return Tuning(Sampling.PLAIN)
    hidden = _HIDDEN_IF_POOLED if _may_pool(job) else _HIDDEN
    if look.errors >= SOME and look.variance <= SMOOTH and look.rate > hidden * trials:
        true_noise = common = look.rate > _COMMON * trials
        if job.sampling is Sampling.SYMBOL:
            true_noise = glance.unmoved <= _UNMOVED * (1 + common)
        moved = not (true_noise and job.pipeline.channel.tiltable)
        return Tuning(job.sampling, None if moved else FADES_ONLY)
    proposal, look, finished = _adapt(job, size, pool, deadline, unaided is Sampling.PLAIN)
    if proposal is None or (look.errors < SOME and unaided is Sampling.PLAIN):
        return Tuning(unaided, provisional=not finished)
    if auto and look.plain_is_quicker:
        return Tuning(Sampling.PLAIN, provisional=not finished)
    return Tuning(job.sampling, proposal, not finished)


def _may_pool(job: Job) -> bool:
    """Say whether a decision may rest on many symbols, so that errors can be of many kinds."""
    if job.sampling is Sampling.SYMBOL:
        return False
    parts = (type(each) for each in job.pipeline.modules())
    apart = all(each.symbolwise for each in job.combiners.values()) and all(map(is_ours, parts))
    return job.pipeline.code is not None or not apart


def _adapt(
    job: Job, size: int, pool: Pool, deadline: float, may_give_up: bool
) -> tuple[Plain | None, _Look, bool]:
    """Try and fit proposals in turn. Return the last, a late trial, and whether time lasted."""
    least = size if _may_pool(job) else min(size, _BRIEF)
    first = _as(PilotJob, job, chunk=min(job.chunk, -(-least // 2)), proposal={})
    chunk = fitted(first, pool.device_type).chunk
    if _may_pool(job) and job.pipeline.code is None:
        least = size = max(size, min(_POOLING, 8 * job.chunk))
    proposal: Plain = {}
    recent: list[dict[str, list[Evidence]]] = []
    tallies: list[Tally] = []
    look, chunks = _Look(0, math.inf, math.inf, 0), -(-least // chunk)
    most, needs = _GROWTH * -(-size // chunk), np.ones(len(job.combiners))
    for turn in range(_ROUNDS):
        trial = replace(first, name=(*job.name, "pilot", turn), chunk=chunk, proposal=proposal)
        if not (findings := _run(trial, chunks * chunk, pool, deadline)):
            return proposal or None, look, False
        tally = reduce(Tally.__add__, (each.tally for each in findings))
        before, look, needs = look, _Look.at(tally, trial), reweighed(needs, tally)
        tallies.append(tally)
        names = findings[0].sites
        recent.append({name: [each.sites[name] for each in findings] for name in names})
        del recent[1:-_MEMORY]  # the first round explored the most
        if not names or (turn and not look.errors and not before.errors):
            return None, look, True
        useless = all(each.plain <= each.variance or each.errors < 3 for each in (before, look))
        if may_give_up and useless and turn >= _PATIENCE:
            return None, look, True
        last = turn == _ROUNDS - 1 or has_paid(tallies)
        current = from_plain(proposal)
        with _one_thread(), torch.no_grad(), trusted():
            evidence = {n: merged([part for each in recent for part in each[n]]) for n in names}
            refit = partial(fit, needs=needs.tolist(), sure=measured(tallies)[0] >= FEW, last=last)
            proposal = proposal | to_plain({n: refit(evidence[n], current.get(n)) for n in names})
        if last:
            break
        if look.errors < (2 * ENOUGH if turn else SOME * (least < size)):
            chunks = min(-(-3 * chunks // 2), most)
    # One heavy frame can make a round look no better than plain sampling.
    return proposal, before if look.plain_is_quicker and before.errors >= SOME else look, True


def _as(kind: type[Job], job: Job, **changes: Any) -> Job:
    return kind(**{each.name: getattr(job, each.name) for each in fields(job)} | changes)


def _run(job: Job, frames: int, pool: Pool, deadline: float = math.inf) -> list[Any]:
    """Return the result of each chunk in order, or nothing if time runs out."""
    if time.perf_counter() > deadline:
        return []
    submit = pool.load(job)
    futures = [submit(start, start + job.chunk) for start in range(0, frames, job.chunk)]
    try:
        while wait(futures, 0.25).not_done:  # on Windows an endless wait is deaf to Ctrl-C
            if time.perf_counter() > deadline:
                return []
        return [future.result()[0] for future in futures]
    finally:
        for future in futures:
            future.cancel()


@contextmanager
def _one_thread() -> Iterator[None]:
    """How an operation is split among threads changes its rounding."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
