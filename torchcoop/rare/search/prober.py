"""Doing the probe runs of one SNR point on the workers, in chunks and within deadlines."""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, wait
from itertools import count
from typing import Any, NamedTuple

import torch

from torchcoop.engine.executors import Pool
from torchcoop.engine.job import Job
from torchcoop.rare import tuning
from torchcoop.rare.count import RareJob
from torchcoop.rare.proposal.draw_list import DrawList
from torchcoop.rare.proposal.mixture import Proposal
from torchcoop.rare.proposal.sampler import Candidates
from torchcoop.rare.search.probe import DrawListJob, Probe, ProbeJob, Reference
from torchcoop.rare.search.search import Search
from torchcoop.streams import stream


class PastDeadline(Exception):
    """Raised when a probe run or a search by splitting passes its deadline."""


class Deadlines(NamedTuple):
    """The times at which the steps before a count must end, on the clock ``time.perf_counter``."""

    fit: float
    """The time at which searching and fitting wind up, which leaves time for a last check."""
    probes: float
    """The time at which any probe run of the search, the fit or the check is broken off."""
    plain_check: float
    """The time at which the plain Monte Carlo frames of the check are broken off."""


def results(
    job: Job, chunks: Iterable[int], pool: Pool, deadline: float = math.inf
) -> Iterator[Any]:
    """Run the numbered ``chunks`` of a job on the workers, and yield their results in order.

    Raise :class:`PastDeadline` once ``deadline`` has passed.
    """
    submit, starts = pool.load(job), deque(index * job.chunk for index in chunks)
    pending: deque[Future[list[Any]]] = deque()
    try:
        while starts or pending:
            if time.perf_counter() > deadline:
                raise PastDeadline
            workers = pool.workers()  # this call also notices a cluster that has stalled
            while starts and len(pending) < workers:
                start = starts.popleft()
                pending.append(submit(start, start + job.chunk))
            if wait([pending[0]], 0.25).done:  # on Windows an endless wait is deaf to Ctrl-C
                yield pending.popleft().result()[0]
    finally:
        for future in pending:
            future.cancel()


def list_draws(job: RareJob, pool: Pool) -> DrawList | None:
    """Run a frame or two to list the draws that can be biased. Return None if there are none."""
    dry = DrawListJob.of(job, chunk=min(job.chunk, 2), proposal=None)
    draw_list: DrawList | None = next(results(dry, [0], pool))
    return draw_list


class Prober:
    """Does the probe runs of one SNR point, each with a random stream of its own.

    Args:
        job: The point, with its list of draws.
        pool: The workers.
        deadlines: When the search, the fit and the check must end.
        effort: The factor by which a round of the search is larger than usual. It is raised for a
            user's code and for an impairment.
        affordable: The plain frames that the whole time budget would allow.
        fewest: The fewest trials in a round, if the budget allows them.
    """

    def __init__(
        self,
        job: RareJob,
        pool: Pool,
        deadlines: Deadlines,
        effort: int,
        affordable: float,
        fewest: int = 0,
    ) -> None:
        assert job.draw_list is not None
        self.job, self.pool, self.draw_list, self.effort = job, pool, job.draw_list, effort
        self.deadlines, self._numbers = deadlines, count()
        (least, most), in_chunk = tuning.TRIALS, job.chunk * job.draw_list.trials
        least = min(least, max(8 * in_chunk, least // 6))  # very long frames get fewer trials
        self.trials = min(max(in_chunk // tuning.ROUNDS_IN_CHUNK, least, fewest), most)
        affordable *= job.draw_list.trials
        self._most = int(min(max(tuning.LONGEST_ROUND * affordable, least // 3), 1e9))
        self.trials = min(self.trials, self._most)
        """The usual number of trials in one round of the search, the fit or the check."""
        size = min(max(1, int(self.draw_list.hops.sum()) / tuning.USUAL_LINKS), tuning.MOST_SEARCH)
        self._usual = min(size * self.trials, most)
        if self.draw_list.is_impaired:
            self.effort *= tuning.OWN_PART_EFFORT
        elif job.check_result.plain_check:
            allowed = tuning.EXTRA_ROUND * affordable / self._usual
            self.effort *= int(min(max(allowed, 1), tuning.OWN_PART_EFFORT))

    @property
    def candidates(self) -> int:
        """The number of candidates, at one trial each, that a round of the search tries.

        It grows with the links and the effort. Beyond one frame, it is rounded up to whole chunks.
        """
        wanted, each = int(min(self.effort * self._usual, 2 * self._most)), self.draw_list.trials
        return wanted if wanted < each else math.prod(self._chunks(wanted)) * each

    @property
    def is_late(self) -> bool:
        """Whether the time for searching and fitting is up."""
        return time.perf_counter() > self.deadlines.fit

    def generator(self) -> torch.Generator:
        """Return a new random stream on the CPU."""
        return stream(*self.job.name, "search", next(self._numbers))

    def new_search(self) -> Search:
        """Return an empty search for errors, with a random stream of its own."""
        return Search(self.draw_list, self.generator(), isolating=self.job.check_result.plain_check)

    def explore(self, search: Search, briefly: bool = False) -> bool:
        """Run rounds of ``search``, and return whether all were done before the deadline.

        Rarer errors and a higher effort get more rounds. With ``briefly``, one round is enough.
        """
        for turn in count(3 - 2 * self.effort):
            self.search_round(search)
            wanted = search.rounds(tuning.ROUNDS_PER_DECADE, tuning.SEARCH_ROUNDS)
            if turn >= wanted or briefly or self.is_late:
                break
        return turn >= wanted or briefly

    def search_round(
        self, search: Search, leads: Iterable[Candidates] = (), reference: Reference | None = None
    ) -> tuple[Candidates, Probe]:
        """Do one round of ``search``: simulate its next candidates, and report their errors to it.

        ``leads`` are candidates to include. A ``reference`` directs the round to the errors that
        its proposal seldom draws. Return the candidates, and what they caused.
        """
        candidates = search.ask(self.candidates, list(leads))
        probe = self._run(self.candidates, candidates=candidates, reference=reference)
        search.tell(candidates, probe.errors)
        return candidates, probe

    def sample(self, proposal: Proposal, trials: int, reference: Reference | None = None) -> Probe:
        """Do a probe run of about ``trials`` trials from ``proposal``.

        With a ``reference``, the run reports the errors that the reference's proposal seldom draws.
        """
        return self._run(trials, proposal=proposal.to_plain(), reference=reference)

    def repeat(self, job: RareJob, chunk: int) -> Probe:
        """Simulate chunk number ``chunk`` of the count ``job`` again, to collect its errors."""
        probe: Probe = next(results(ProbeJob.of(job), [chunk], self.pool, self.deadlines.probes))
        return probe

    def _chunks(self, trials: int) -> tuple[int, int]:
        """Return a chunk's frames and the number of chunks that give at least ``trials`` trials."""
        frames = -(-trials // self.draw_list.trials)
        chunks = -(-frames // self.job.chunk)
        return -(-frames // chunks), chunks

    def _run(self, trials: int, **settings: Any) -> Probe:
        chunk, chunks = self._chunks(trials)
        name = *self.job.name, "probe", next(self._numbers)
        job = ProbeJob.of(self.job, name=name, chunk=chunk, **settings)
        return Probe.joined(list(results(job, range(chunks), self.pool, self.deadlines.probes)))
