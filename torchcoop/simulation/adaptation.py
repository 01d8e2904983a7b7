"""Adapt a proposal to a point: search for errors, fit them, and check the fit.

Nothing here depends on the workers or on the precision asked for, so a point's frames do not.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchcoop.sampling import stream, tuning
from torchcoop.sampling.by_frame import FrameSampler
from torchcoop.sampling.errors import Errors
from torchcoop.sampling.fitting import fit, with_strays
from torchcoop.sampling.initial import initial_proposal
from torchcoop.sampling.inventory import Inventory
from torchcoop.sampling.proposal import Proposal
from torchcoop.sampling.sampler import Candidates
from torchcoop.sampling.search import Finds, Search
from torchcoop.simulation.check import floor_frames
from torchcoop.simulation.executors import Pool
from torchcoop.simulation.intervals import SMALLEST, tail_shape
from torchcoop.simulation.job import Job
from torchcoop.simulation.probe import DECADES, OutOfTime, Probe, ProbeJob, results
from torchcoop.simulation.tally import Tally

_TRACE: Any = lambda *a: None


class Deadlines(NamedTuple):
    """The times by which each step must end, on the clock of ``time.perf_counter``."""

    fit: float
    check: float
    floor: float


class Adaptation:
    """The state of one point's adaptation. Call :meth:`run`, and read the attributes.

    Args:
        job: The point, with its inventory.
        pool: Where the probe runs go.
        deadlines: When to give up.
        most_floor: The most plain frames that may be spent on the floor, or 0 if it is not needed.
        effort: How many times the usual trials the search gets.
    """

    def __init__(
        self, job: Job, pool: Pool, deadlines: Deadlines, most_floor: float, effort: int
    ) -> None:
        assert job.inventory is not None
        self._job, self._pool, self._deadlines, self._most_floor = job, pool, deadlines, most_floor
        self._inventory: Inventory = job.inventory
        self._search = Search(self._inventory, stream(*job.name, "search"))
        self._names, self._effort = count(), effort
        least, most = tuning.TRIALS
        in_chunk = job.chunk * self._inventory.trials
        self._trials = min(max(in_chunk // 3, min(least, max(8 * in_chunk, least // 6))), most)
        self._recent: list[Errors] = []
        self._needs = torch.ones(len(job.combiners), dtype=torch.float64)
        self._floor_chunks: list[int] | None = None
        self.trials_per_frame = self._inventory.trials
        self.proposal: Proposal | None = None
        """The best so far, or None if no error was found."""
        self.tally = Tally.empty(len(job.combiners))
        """Of the latest round, by trials."""
        self.missed: list[list[list[float]]] = []
        """As in a ``Check``."""
        self.unlearnt = False
        """Whether plain frames met many errors that no proposal could be made to draw."""
        self.complete = False
        """Whether the proposal has been checked in full."""

    def run(self) -> None:
        """Adapt until the check is passed, or has failed too often, or time is up."""
        with suppress(OutOfTime):
            self._explore()
            if (finds := self._search.finds) is not None:
                self.proposal = initial_proposal(self._inventory, finds, finds.standing)
                self._fit()
                self._check()
            else:
                self.complete = True

    def _explore(self) -> None:
        """Search for longer, the rarer the errors turn out to be."""
        least, most = tuning.SEARCH_ROUNDS
        for turn in range(most + self._effort):
            self._search_round()
            wanted = max(least, tuning.ROUNDS_PER_DECADE * self._search.decades)
            if turn >= wanted + self._effort - 2 or self._late():
                break

    def _search_round(self) -> None:
        candidates = self._search.ask(self._whole(self._effort * self._trials))
        self._search.tell(self._try(candidates).errors)
        _TRACE("search", self)

    def _late(self) -> bool:
        return time.perf_counter() > self._deadlines.fit

    def _fit(self) -> None:
        """Draw and fit in turn, until the variance is known, and is low or has stopped falling."""
        trials, spent, before = self._trials, 0, math.inf
        for _ in range(tuning.FIT_ROUNDS):
            assert self.proposal is not None
            probe = self._probe(trials, proposal=self.proposal.to_plain())
            self.tally, spent = probe.tally, spent + probe.tally.frames
            self._recent = [*self._recent, probe.errors][-tuning.MEMORY :]
            # The point waits for the combiner with the fewest effective errors.
            needs = self._needs / torch.from_numpy(self.tally.effective + tuning.SOME_ERRORS).sqrt()
            self._needs = (needs / needs.max()).clamp(min=0.08)
            fitted = fit(self._inventory, self.proposal, Errors.joined(self._recent), self._needs, self.effective_errors >= tuning.ENOUGH_ERRORS / 2)
            self.proposal = Proposal.from_plain(fitted.to_plain())
            errors, variance = self.effective_errors, self.variance
            _TRACE("fit", self)
            cheap = tuning.USUAL_TRIALS * variance <= tuning.CHEAP * spent
            settled = tuning.PROGRESS * variance > before
            if (errors >= tuning.ENOUGH_ERRORS and (cheap or settled)) or self._late():
                return
            before = variance if errors >= tuning.ENOUGH_ERRORS / 2 else math.inf
            if errors < 2 * tuning.ENOUGH_ERRORS:
                trials = int(min(tuning.GROWTH * trials, tuning.MOST_GROWTH * self._trials))

    @property
    def effective_errors(self) -> float:
        """Those of the latest round's hardest combiner, among the ones that erred."""
        erred = self.tally.scores > SMALLEST
        return float(self.tally.effective[erred].min()) if erred.any() else 0.0

    @property
    def variance(self) -> float:
        """The relative variance of that combiner's score in a trial."""
        errors = self.effective_errors
        return self.tally.frames / errors - 1 if errors else math.inf

    def _check(self) -> None:
        """Look for errors that the proposal seldom draws, and adapt again if they matter."""
        floor_passed, earlier = not self._most_floor, [self._search]
        for turn in range(1, tuning.CHECKS + 1):
            earlier = [self._search, self._hunt(earlier)]
            suspects, searched = self._measured(earlier[1].finds)
            plain, last = None, turn == tuning.CHECKS or self._late()
            if self._most_floor and (suspects is None or last):
                plain, floor_passed = self._floor()
            self.missed = self._missed([each for each in (searched, plain) if each])
            self.unlearnt = plain is not None and self._share(plain).max() > tuning.UNLEARNT
            _TRACE("check", self, searched, plain)
            if last or self._late():
                break
            if plain and self._matters(plain):
                earlier = [self._search, self._hunt([], plain.errors)]
                suspects, searched = self._measured(earlier[1].finds)
            if suspects is None or searched is None:
                break
            assert self.proposal is not None
            share = float(self._share(searched).max())
            self.proposal = self.proposal.joined(suspects, min(max(share / (1 + share), 0.3), 0.6), self._inventory)
            self._recent = []
            self._fit()
        self.complete = floor_passed

    @property
    def _mean(self) -> Tensor:
        """Each combiner's mean score in a trial."""
        return torch.from_numpy(self.tally.scores / self.tally.frames).clamp(min=SMALLEST)

    @property
    def _seldom(self) -> float:
        """The score, over the mean one, from which an error is seldom drawn."""
        return tuning.SELDOM * tuning.USUAL_TRIALS * (1 + min(self.variance, tuning.WORST_VARIANCE))

    @property
    def _reference(self) -> tuple[Proposal, Tensor]:
        assert self.proposal is not None
        return self.proposal, self._seldom * self._mean

    def _share(self, probe: Probe) -> Tensor:
        """Return the rate of a probe's errors over each combiner's whole rate."""
        return probe.by_decade.sum(1) / probe.tally.frames / self._mean

    def _matters(self, probe: Probe) -> bool:
        return bool((self._share(probe) * _margin(probe)).max() > tuning.NEGLIGIBLE)

    def _hunt(self, earlier: list[Search], plain: Errors | None = None) -> Search:
        """Search anew, and keep only the errors that the proposal seldom draws."""
        assert self.proposal is not None
        generator = stream(*self._job.name, "check", next(self._names))
        hunt, count = Search(self._inventory, generator), self._whole(self._effort * self._trials)
        mutator, (least, most) = hunt.mutator, tuning.CHECK_ROUNDS
        rounds = min(max(least, round(tuning.CHECK_ROUNDS_PER_DECADE * self._search.decades)), most)
        for turn in range(2 * most if plain else rounds):
            leads = []
            if plain:
                leads.append(mutator.mutated(mutator.pinned(plain, count // (4 if turn else 2))))
            else:
                drawn = FrameSampler(self._inventory, count // 5 + 1, self.proposal, generator)
                leads += [each(drawn.as_candidates()) for each in (mutator.with_new_path, mutator.mutated)]
            for search in earlier if turn == 0 else ():
                if found := search.promising(count // 2 // len(earlier)):
                    leads.append(mutator.anywhere(found, 0.5))
            hunt.tell(self._try(hunt.ask(count, leads), reference=self._reference).errors)
        return hunt

    def _measured(self, finds: Finds | None) -> tuple[Proposal | None, Probe | None]:
        """Measure the seldom-drawn errors that finds point to.

        Return a proposal for them if they matter, and the measurement if one was needed.
        """
        if finds is None or self.proposal is None:
            return None, None
        # Finds overlap and have been lucky, so this overrates them, and only picks the suspects.
        guesses = finds.fitness - self._mean.log()[:, None]
        _TRACE("guess", self, guesses.logsumexp(1).max().exp())
        if guesses.logsumexp(1).max() < math.log(tuning.NEGLIGIBLE * tuning.SUSPECT):
            return None, None
        suspects = initial_proposal(self._inventory, finds, guesses.amax(0))
        suspects = with_strays(self.proposal.joined(suspects, 0.7, self._inventory), 4)
        for _ in range(3):
            probe = self._probe(self._trials, proposal=suspects.to_plain(), reference=self._reference)
            share, errors = self._share(probe), probe.tally.effective
            known = errors[int(share.argmax())] >= tuning.SOME_ERRORS
            if share.max() < tuning.NEGLIGIBLE / 30 or (known and not self._matters(probe)):
                return None, probe
            suspects = fit(self._inventory, suspects, probe.errors, share, bool(known))
            if known:
                break
        return suspects if self._matters(probe) else None, probe

    def _floor(self) -> tuple[Probe | None, bool]:
        """Run plain frames. Return their seldom-drawn errors, and whether the frames were enough.

        Later calls repeat only the chunks that had such errors.
        """
        job, inventory = self._job, self._inventory
        trials = job.metric.trials(job.pipeline)
        wanted = float(floor_frames(float(self._mean.min()) * inventory.trials / trials))
        plain = ProbeJob.of(job, name=(*job.name, "floor"), proposal=None, reference=self._reference)
        frames, probes, began = math.ceil(min(wanted, self._most_floor)), [], time.perf_counter()
        with suppress(OutOfTime):
            for probe in results(plain, frames, self._pool, self._deadlines.floor):
                probes.append(probe)
                spent = time.perf_counter() - began
                end = began + spent * frames / (len(probes) * plain.chunk)
                if spent > tuning.FLOOR_SECONDS and end > self._deadlines.floor + spent:
                    break
        return Probe.joined(probes) if probes else None, len(probes) * plain.chunk >= wanted

    def _missed(self, probes: list[Probe]) -> list[list[list[float]]]:
        """Return upper bounds on the share of seldom-drawn errors, by the frames that they need."""
        shares = torch.zeros(len(self._mean), DECADES, dtype=torch.float64)
        for probe in probes:
            scale = _margin(probe) / self._mean / probe.tally.frames
            shares = shares.maximum(probe.by_decade * scale[:, None])
        first = self._seldom / tuning.SELDOM / self._inventory.trials
        frames = [first * 10.0**decade for decade in range(DECADES - 1)] + [1e30]
        return [
            [[float(f"{x:.3g}") for x in pair] for pair in zip(frames, each, strict=True) if pair[1] > 1e-4]
            for each in shares.tolist()
        ]

    def _chunk(self, trials: int) -> tuple[int, int]:
        """Return the frames in a chunk, and the chunks, that give about so many trials."""
        frames = -(-trials // self._inventory.trials)
        chunks = -(-frames // self._job.chunk)
        return -(-frames // chunks), chunks

    def _whole(self, trials: int) -> int:
        """Round candidates up to whole chunks, unless one frame has room for them all."""
        return trials if trials < self._inventory.trials else math.prod(self._chunk(trials)) * self._inventory.trials

    def _try(self, candidates: Candidates, **settings: Any) -> Probe:
        return self._probe(candidates.places.shape[1], candidates=candidates, **settings)

    def _probe(self, trials: int, **settings: Any) -> Probe:
        chunk, chunks = self._chunk(trials)
        name = *self._job.name, "probe", next(self._names)
        job = ProbeJob.of(self._job, name=name, chunk=chunk, **settings)
        return Probe.joined(list(results(job, chunk * chunks, self._pool, self._deadlines.check)))


def _margin(probe: Probe) -> Tensor:
    """Return the factors that turn a probe's estimates into upper bounds."""
    return torch.from_numpy(1 + 2.5 / np.sqrt(np.maximum(probe.tally.effective, 1)))
