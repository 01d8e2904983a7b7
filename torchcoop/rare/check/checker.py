"""The check of a fitted proposal: look for errors that it seldom draws, and measure their rate.

A count cannot notice such errors. It almost never meets them, so its interval is narrow and too
low. Their *share* is their rate divided by the error rate that the fit has estimated.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchcoop.engine.stopping import NEGLIGIBLE
from torchcoop.rare import tuning
from torchcoop.rare.fit.cross_entropy import fit
from torchcoop.rare.fit.defensive import with_exploration, with_tails
from torchcoop.rare.fit.initial import initial_proposal, with_births
from torchcoop.rare.proposal.by_frame import FrameSampler
from torchcoop.rare.proposal.errors import Errors
from torchcoop.rare.proposal.mixture import Proposal
from torchcoop.rare.search.probe import DECADES, Probe, Reference
from torchcoop.rare.search.prober import Prober
from torchcoop.rare.search.search import Search
from torchcoop.rare.search.symmetries import on_other_branches, on_other_hops, on_other_links


class Suspects(NamedTuple):
    """Errors that the checked proposal seldom draws: their measurement, and a way to draw them."""

    probe: Probe
    """The probe run that measured the rate of the seldom-drawn errors."""
    proposal: Proposal
    """A proposal that often draws the errors which the checked proposal seldom draws."""


class Checker:
    """Searches for the errors that one proposal seldom draws, and measures their share.

    Args:
        prober: Does the point's probe runs.
        fitted: The proposal without the heavy-tailed copies of its states.
        reference: The whole proposal, and the score above which an error is seldom drawn.
        tolerance: The largest share of seldom-drawn errors that passes the check.
    """

    def __init__(
        self, prober: Prober, fitted: Proposal, reference: Reference, tolerance: float
    ) -> None:
        self._fitted, links = fitted, int(prober.draw_list.hops.sum())
        self._slack = min(
            tuning.SLACK_PER_LINK ** max(0, links - tuning.USUAL_LINKS), tuning.MOST_SLACK
        )
        self._prober, self._reference, self._tolerance = prober, reference, tolerance

    def share(self, probe: Probe) -> Tensor:
        """Return each curve's share of seldom-drawn errors, as ``probe`` has measured it."""
        return probe.by_decade.sum(1) / probe.tally.frames / self._reference.mean

    def bound(self, probe: Probe) -> Tensor:
        """Return an upper confidence bound on each curve's share of seldom-drawn errors."""
        return self.share(probe) * _margin(probe)

    def least(self, probe: Probe) -> Tensor:
        """Return a lower confidence bound on each curve's share of seldom-drawn errors."""
        return self.share(probe) / _margin(probe) ** 2

    def matters(self, probe: Probe) -> bool:
        """Say whether the share of seldom-drawn errors may exceed the tolerance on any curve."""
        return bool(self.bound(probe).max() > self._tolerance)

    def search(self, earlier: Sequence[Search], rounds: int, plain: Errors | None = None) -> Search:
        """Run a new search for the errors that the proposal seldom draws, and return it.

        The search starts from random candidates and from the best ones of ``earlier`` searches. It
        also mutates the errors of ``plain`` frames if any are given, and otherwise the proposal's
        own draws, often on one path only: in a large network, that is the quickest way to have all
        the other paths fail too.

        Errors that are drawn often lead the way, in a search of their own. The returned one has
        only the others, so that none of those is lost to a fitter error of its kind.
        """
        prober, reference, count = self._prober, self._reference, self._prober.candidates
        search, seldom, generator = prober.new_search(), prober.new_search(), prober.generator()
        mutator = search.mutator
        for turn in range(1, rounds + 1):
            if plain is None:
                drawn = FrameSampler(
                    prober.draw_list, count // 6 + 1, reference.proposal, generator
                )
                usual = drawn.as_candidates()
                leads = [mutator.with_new_path(usual), mutator.mutated(usual)]
                mirrored = on_other_hops if turn % 2 else on_other_branches
                leads.append(mirrored(mutator, usual.at(slice(count // 12 + 1))))
                if prober.draw_list.is_impaired_network:
                    leads.append(on_other_links(mutator, usual))
            else:
                leads = [mutator.mutated(mutator.pinned(plain, count // 4))]
            sources, retried = (earlier, 3 * count // 5) if turn == 1 else ([seldom], count // 5)
            for each in sources:
                found = each.promising(retried // len(sources))
                if found:
                    leads.append(mutator.anywhere(found, 0.3))
            asked, probe = prober.search_round(search, leads, reference._replace(graded=not plain))
            seldom.tell(asked, probe.seldom_errors)
        return seldom

    def _suspects(self, search: Search, first: Search) -> tuple[Proposal | None, float]:
        """Return a proposal for the errors that ``search`` found, and a guess at their share.

        There is no proposal if they are negligible. ``first`` is the search that the checked
        proposal was fitted to.
        """
        if search.best is None:
            return None, 0
        # Fitness mostly overrates a candidate's share, since candidates overlap. In a large network
        # it is too low, so it is also compared with the first search's highest fitness.
        mean = self._reference.mean.log()
        fittest = first.best.fitness.amax(1).clamp(min=-400) if first.best else mean
        guesses = search.best.fitness - mean.minimum(fittest)[:, None]
        least = tuning.SUSPECT / self._slack if first.best else NEGLIGIBLE[1]
        if guesses.logsumexp(1).max() < math.log(least):
            return None, 0
        # The guess takes the larger of the two rates, since it can prolong the measurement.
        guess = (search.best.fitness.amax(1) - mean.maximum(fittest)).max().clamp(max=0).exp()
        return initial_proposal(self._prober.draw_list, search.best, guesses.amax(0)), float(guess)

    def measure(self, search: Search, first: Search, known: Suspects | None) -> Suspects | None:
        """Measure the share of seldom-drawn errors, by importance sampling that aims at them.

        The sampling covers the best candidates of ``search``, the tails of the checked proposal,
        and the errors ``known`` from an earlier check, which a fit can lose again. ``first`` is the
        search that the proposal was fitted to. Return None if there is nothing to measure.
        """
        draw_list = self._prober.draw_list
        found, guess = self._suspects(search, first)
        if known is not None:
            again = with_tails(draw_list, known.proposal, tuning.BOLDNESS)
            found = again if found is None else found.joined(again, 0.5, draw_list)
        smooth = self._reference.seldom < tuning.SELDOM * tuning.USUAL_TRIALS * (1 + tuning.SMOOTH)
        if found is None and smooth:
            return None
        suspects = with_tails(draw_list, self._fitted, tuning.BOLDNESS)
        if found is not None:
            suspects = with_exploration(
                suspects.joined(found, tuning.SUSPECTS_SHARE, draw_list), tuning.BOLDNESS
            )
        return self._measured(suspects, guess)

    def _measured(self, suspects: Proposal, guess: float) -> Suspects:
        """Draw from ``suspects`` and fit it in turn, until the share is known or clearly small.

        A share that rests on few errors may be far too low. So it is small only if the search's
        ``guess`` is too, which each round halves.
        """
        prober, draw_list, probes = self._prober, self._prober.draw_list, list[Probe]()
        # This large mixture is slow to evaluate at every position of a frame.
        trials = (
            min(prober.trials, 2 * tuning.TRIALS[0]) if draw_list.positions > 1 else prober.trials
        )
        for turn in itertools.count(1):
            probe = prober.sample(suspects, trials, self._reference)
            probes.append(probe)
            share = self.share(probe)
            measured = probe.tally.effective[int(share.argmax())] >= tuning.SOME_ERRORS
            most = tuning.UNDERRATED * self._slack ** (1 / (turn + 1)) * float(share.max())
            small = not most or max(most, guess / 2**turn) < NEGLIGIBLE[1]
            if (measured or small) and not self.matters(self._credible(probes)):
                break
            rounds = tuning.LATE_MEASUREMENTS if prober.is_late else tuning.MEASUREMENTS
            last = bool(measured or share.max() > 1 or turn >= rounds)
            errors = Errors.joined([each.errors for each in probes])
            suspects = fit(draw_list, suspects, errors, share + 1e-9, sure=last)
            if not measured:
                suspects = with_births(draw_list, suspects, errors)
            if last:
                break
            if turn > 1 and share.max() > tuning.SUSPECT:
                trials = int(tuning.GROWTH * trials)
        return Suspects(self._credible(probes), suspects)

    def _credible(self, probes: Sequence[Probe]) -> Probe:
        """Return the last probe run, unless an earlier one found a significantly larger share."""
        excess = torch.stack([(self.least(each) - self.bound(probes[-1])).max() for each in probes])
        return probes[int(excess.argmax()) if excess.max() > 0 else -1]

    def missed(self, probes: Sequence[Probe]) -> list[list[list[float]]]:
        """Return upper bounds on the share of seldom-drawn errors, for ``CheckResult.missed``.

        Each curve gets a pair for each decade of the errors' scores: the frames that a count needs
        to meet these errors often, and the largest bound on their share from any of the ``probes``.
        """
        _, mean, seldom, _ = self._reference
        shares = mean.new_zeros(len(mean), DECADES)
        for probe in probes:
            scale = _margin(probe) / mean / probe.tally.frames
            shares = shares.maximum(probe.by_decade * scale[:, None])
        first = seldom / tuning.SELDOM / self._prober.draw_list.trials
        frames = [first * 10.0**decade for decade in range(DECADES - 1)] + [1e30]
        pairs = (zip(frames, each, strict=True) for each in shares.tolist())
        return [
            [[float(f"{x:.3g}") for x in pair] for pair in each if pair[1] > 1e-5] for each in pairs
        ]


def _margin(probe: Probe) -> Tensor:
    """Return 1 + 2 / √(effective sample size), the factor from an estimate to its upper bound."""
    return torch.from_numpy(1 + 2 / np.sqrt(np.maximum(probe.tally.effective, 1)))
