"""The check in rounds: find errors that the proposal seldom draws, add them, and look again.

The *share* of such errors is their rate divided by the error rate that the fit has estimated.
"""

import math
from contextlib import AbstractContextManager, nullcontext

import torch

from torchcoop.rare import tuning
from torchcoop.rare.check.checker import Checker, Suspects
from torchcoop.rare.check.plain import PlainCheck
from torchcoop.rare.fit.rounds import Fit
from torchcoop.rare.search.probe import Probe
from torchcoop.rare.search.prober import Prober
from torchcoop.rare.search.search import Search
from torchcoop.rare.splitting.search import SplittingSearch


class Check:
    """The check of one point's fitted proposal. Call :meth:`run`, and then read the attributes.

    Args:
        prober: Does the point's probe runs.
        fit: Holds the proposal, which the check extends by the errors that it seldom draws.
        search: The search that the proposal was fitted to.
        splitting: The search by splitting, if the system supports one.
        plain_check: The plain Monte Carlo frames that a user's code must also pass.
        tolerance: The largest share of seldom-drawn errors that passes the check.
    """

    def __init__(
        self,
        prober: Prober,
        fit: Fit,
        search: Search,
        splitting: SplittingSearch | None,
        plain_check: PlainCheck | None,
        tolerance: float,
    ) -> None:
        self._prober, self._fit, self._search, self._splitting = prober, fit, search, splitting
        self._plain_check, self._tolerance, self._refitted = plain_check, tolerance, False
        self.missed: list[list[list[float]]] = []
        """For each curve, the errors that are still seldom drawn. Each entry is the frames that a
        count needs to meet them often, and an upper bound on their share."""
        self.needs_plain = False
        """Whether plain frames met a large share of errors that the proposal still seldom draws."""
        self.least_rates = torch.zeros(len(prober.job.system.curves), dtype=torch.float64)
        """For each curve, a lower bound on a frame's mean score from seldom-drawn errors alone."""
        self.needs_splitting = False
        """Whether splitting met such a share, even after the proposal was fitted to them."""

    @property
    def is_complete(self) -> bool:
        """Whether the plain check has run enough frames, or the point needs no plain check."""
        return self._plain_check is None or self._plain_check.reached

    @property
    def plain_frames(self) -> int:
        """The frames that the plain check has run."""
        return self._plain_check.frames if self._plain_check else 0

    def beside(self) -> AbstractContextManager[None]:
        """Return a context in which a spare worker begins the plain check, if there is one."""
        return self._plain_check.beside() if self._plain_check else nullcontext()

    def run(self) -> bool:
        """Check and extend the proposal until it passes, or the rounds or the time run out.

        Return whether a count can be trusted: any search by splitting ended in time, and the errors
        that the proposal seldom draws have a share below 1.
        """
        if self._fit.fitted is not None:
            self._check_and_refit()
        return unmet_share(self.missed) < 1 and (self._splitting is None or self._splitting.in_time)

    def _rounds(self) -> int:
        """Return the number of rounds in each search for seldom-drawn errors."""
        draw_list = self._prober.draw_list
        rounds = tuning.EASY_CHECK_ROUNDS
        if (
            self._search.best
            or self._fit.tally.scores.min() < tuning.EASY_RATE * self._fit.tally.frames
        ):
            ends = tuning.CODED_CHECK_ROUNDS if draw_list.coded else tuning.CHECK_ROUNDS
            rounds = self._search.rounds(tuning.CHECK_ROUNDS_PER_DECADE, ends)
        has_pilots = any(call.kind == "pilots" for call in draw_list.calls)
        return rounds + self._prober.effort - 1 + has_pilots * (rounds // 2)

    def _check_and_refit(self) -> None:
        """Search, measure and extend the proposal in turn, at most ``tuning.CHECKS`` times."""
        rounds, searches, suspects = self._rounds(), [self._search], None
        odds, final = math.inf, False
        for turn in range(1, tuning.CHECKS + 1):
            assert self._fit.fitted is not None
            checker = Checker(
                self._prober, self._fit.fitted, self._fit.reference(), self._tolerance
            )
            # Search again only if the last check found a large share. Otherwise just measure.
            if odds > tuning.MINOR / 2 and not final:
                searches = [self._search, checker.search(searches, rounds)]
            final = final or turn == tuning.CHECKS
            suspects = self._check(checker, searches, suspects, final)
            if final or suspects is None or not suspects.probe.tally.scores.any():
                return
            odds = float(checker.share(suspects.probe).max())
            final = self._prober.is_late and odds <= 1
            self._fit.include(suspects.proposal, odds, suspects.probe.tally)

    def _check(
        self, checker: Checker, searches: list[Search], known: Suspects | None, final: bool
    ) -> Suspects | None:
        """Measure the seldom-drawn errors once, and record their share in ``missed``.

        Return the errors that the proposal should add, or None if it passes or splitting is to take
        over. Errors that the plain check meets start a new search, which replaces the last of
        ``searches``. With ``final``, no further fit or search is begun.
        """
        suspects = checker.measure(searches[-1], self._search, known)
        passed = suspects is None or not checker.matters(suspects.probe)
        measured = [suspects.probe] if suspects else []
        split = (
            self._splitting.errors(self._prober, self._fit.reference()) if self._splitting else []
        )
        worst = max(split, key=lambda probe: float(checker.bound(probe).max()), default=None)
        if (
            worst
            and checker.matters(worst)
            and not (final or self._prober.is_late or self._refitted)
        ):
            self._refitted = True
            self.missed = checker.missed([*measured, *split])
            return Suspects(worst, self._fit.fitted_to(worst.errors))
        self._note(checker, measured)
        if (
            split
            and unmet_share(checker.missed(split), self._fit.variance)
            > tuning.SPLIT_ABOVE * self._tolerance
        ):
            self.needs_splitting, self.missed = True, checker.missed([*measured, *split])
            return None
        plain = (
            self._plain_check.run(self._fit.reference(), self._fit.unit_seconds)
            if self._plain_check and (passed or final)
            else None
        )
        self.missed = checker.missed([*measured, *split, *([plain] if plain else [])])
        self._note(checker, [plain] if plain else [])
        if plain is not None:
            unlearnt = checker.share(plain).numpy() > tuning.UNLEARNT
            self.needs_plain = bool((unlearnt & (plain.tally.frame_errors > 1)).any())
        if plain and checker.matters(plain) and not final and not self._prober.is_late:
            searches[-1] = checker.search([], tuning.LEAD_ROUNDS, plain.errors)
            return checker.measure(searches[-1], self._search, known)
        return None if passed else suspects

    def _note(self, checker: Checker, probes: list[Probe]) -> None:
        """Raise ``least_rates`` to what some measurements of seldom-drawn errors show."""
        unit = self._fit.reference().mean * self._prober.draw_list.trials
        for probe in probes:
            self.least_rates = self.least_rates.maximum(checker.least(probe) * unit)


def unmet_share(missed: list[list[list[float]]], variance: float | None = None) -> float:
    """Return the largest share of any curve's errors that are seldom drawn.

    Given the ``variance`` of a frame, leave out those that a count soon meets often.
    """
    frames = 0 if variance is None else tuning.SOON_MET * tuning.USUAL_TRIALS * (1 + variance)
    return max((sum(share for due, share in each if due > frames) for each in missed), default=0)
