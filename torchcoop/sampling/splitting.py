"""Multilevel splitting: reach rare errors through a ladder of easier problems.

A trial is a vector of standard Gaussians, and its score is that of the metric. On the first rung
the SNR is lowered until errors are common. On each further rung it is raised a little: trials that
no longer err are dropped, the others are copied, and Markov chains move the copies apart (Del
Moral, Doucet and Jasra 2006). No proposal is needed, so errors of any shape are reached.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchcoop.sampling import tuning

Score = Callable[[Tensor, float], Tensor]
"""Maps latent numbers, ``(trials, width)``, and an offset of the SNR in dB to the scores."""


class Rung(NamedTuple):
    """One of the easier problems."""

    offset_db: float
    weight: float
    """What each trial on it stands for. It is about the mean score at this offset."""
    step: float
    """The size of the Markov chains' steps."""


class Population:
    """Trials whose law is the true one times their score, on the present rung.

    Args:
        score: The metric.
        latent: Trials from the true law, the *roots*.
        draws: The draw that each latent number belongs to.
        random: Gives standard Gaussians like ``latent``, for so many trials.
        generator: The source of other randomness.
    """

    def __init__(
        self,
        score: Score,
        latent: Tensor,
        draws: Tensor,
        random: Callable[[int], Tensor],
        generator: torch.Generator,
    ) -> None:
        self._score, self._draws, self._random, self._generator = score, draws, random, generator
        self.latent, self.roots = latent, torch.arange(len(latent), device=latent.device)
        self.scores, self.weight = torch.ones_like(latent[:, 0]), 1.0
        self.stray = 0.0
        """The share of the errors that a climb loses, as they do not err on the rung below."""

    def climb(self, is_late: Callable[[], bool]) -> list[Rung] | None:
        """Choose each rung from the trials on the last one. Return None if they do not get up."""
        count, ladder = len(self.latent), list[Rung]()
        offset, rise, step = -3.0, 3.0, 0.5
        while _usable(scores := self._score(self.latent, offset)) < tuning.SURVIVORS[0]:
            if (offset := 2 * offset) < tuning.LOWEST_RUNG_DB:
                return None
        while len(ladder) < tuning.MOST_RUNGS and not is_late():
            weight = self.weight * float((scores / self.scores).sum()) / count
            if weight < 1e-140:
                return None
            self._copy(scores, weight)
            for _ in range(tuning.CHAIN_STEPS):
                accepted = self._move(offset, step)
                step = min(1.0, step * math.exp(3 * (accepted - tuning.ACCEPTED)))
            if ladder:
                self.stray += float((self._score(self.latent, ladder[-1][0]) == 0).double().mean())
            ladder.append(Rung(offset, weight, step))
            if offset == 0:
                return ladder
            for _ in range(12):
                usable = _usable(
                    (scores := self._score(self.latent, min(0, offset + rise))) / self.scores
                )
                if usable >= tuning.SURVIVORS[0]:
                    break
                rise /= 2
            else:
                rise *= 2  # a jump that no smaller rise avoids
            offset = min(0, offset + rise)
            rise *= 1.5 if usable > tuning.SURVIVORS[1] else 1
        return None

    def follow(self, ladder: Sequence[Rung]) -> None:
        """Go up a given ladder. The roots stay independent, and their offspring's weight unbiased.

        That needs every trial that errs on a rung to err on those below it.
        """
        for offset, weight, step in ladder:
            if len(self.latent):
                self._copy(self._score(self.latent, offset), weight)
            for _ in range(tuning.COUNTING_STEPS if len(self.latent) and offset else 0):
                self._move(offset, step)

    def _uniform(self) -> Tensor:
        like = self.scores
        return torch.rand(
            len(like), generator=self._generator, dtype=like.dtype, device=like.device
        )

    def _copy(self, scores: Tensor, weight: float) -> None:
        """Replace each trial by as many of the new weight as it is worth on average."""
        copies = (scores / self.scores * (self.weight / weight) + self._uniform()).long()
        index = torch.repeat_interleave(copies)
        self.latent, self.roots, self.scores = self.latent[index], self.roots[index], scores[index]
        self.weight = weight

    def _move(self, offset_db: float, step: float) -> float:
        """Take a Metropolis step, and return how often a move of all draws was accepted.

        Some trials move just one draw, on any scale: a fade may be free while another is pinned.
        """
        count = int(self._draws[-1]) + 1
        alone = self._uniform() < min(0.5, tuning.LONE_MOVES / count)
        moved = (self._uniform() * count).long()[:, None] == self._draws
        size = torch.where(alone, step ** self._uniform(), step * (2 * self._uniform() - 1).exp())
        size = size.clamp(max=1)[:, None] * (moved | ~alone[:, None])
        # This step leaves a standard Gaussian law as it is, so only the scores decide.
        tried = self._random(len(size)).mul_(size).addcmul_(self.latent, (1 - size * size).sqrt_())
        scores = self._score(tried, offset_db)
        taken = self._uniform() * self.scores < scores
        self.latent = tried.where(taken[:, None], self.latent)
        self.scores = scores.where(taken, self.scores)
        return float((taken & ~alone).sum() / (~alone).sum().clamp(min=1))


def _usable(weights: Tensor) -> float:
    """Return the effective sample size of some weights, as a share of their number."""
    if not len(weights) or not (largest := weights.max()) > 0:
        return 0.0
    return float((weights / largest).mean() ** 2 / (weights / largest).square().mean())
