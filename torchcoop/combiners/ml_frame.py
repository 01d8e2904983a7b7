"""The Bayes receiver that learns how reliable its relays are from the frame itself."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchcoop.checks import count
from torchcoop.combiners.base import Combiner
from torchcoop.combiners.likelihood import split_evidence
from torchcoop.modulation.base import label_bits
from torchcoop.observation import Knowledge, Observation, Scenario
from torchcoop.quality import MeanQuality

MAX_BRANCHES = 3
MIN_RATE = 1e-15
"""No hypothesis has a lower error rate, so that a squared reciprocal fits in float32."""

_FINE_NODES = 256
_TOP_ODDS = 10.0  # the last cell holds every relay with higher log-odds than this
_SLICE = {"cpu": 2**20, "cuda": 2**27}  # likelihoods held at once


def leave_one_out(log_posterior: Tensor, likelihood: Tensor, outcomes: Tensor) -> Tensor:
    """Return each symbol's chance of each outcome, given the other symbols, up to a factor.

    Args:
        log_posterior: Of each hypothesis given all symbols, ``(..., hypotheses)``.
        likelihood: Each symbol's factor in that posterior, ``(..., hypotheses, symbols)``.
        outcomes: P(outcome | hypothesis), ``(..., hypotheses, outcomes)``.
    """
    # The floor keeps exp away from denormals, which are slow.
    posterior = log_posterior.log_softmax(-1).clamp(min=-50).exp()
    return (outcomes * posterior.unsqueeze(-1)).mT @ likelihood.reciprocal()


class FrameML(Combiner):
    """The exact LLR when each source-relay fade is unknown but lasts for many symbols.

    A relay's error rate p has a prior from the fading law. Symbol n multiplies it by
    (1 − p) P(samples | relay right) + p P(samples | relay wrong). Each symbol is then combined
    by the ML limiter, with the mean of p given the *other* symbols of its fade. Several relays
    have a joint posterior. With one symbol per fade this is ``ml_average``.

    Args:
        nodes: Cells into which the prior of each relay is divided.

    >>> import torchcoop as tc
    >>> FrameML()(tc.RelayPipeline()(4, 10.0).seen).shape
    torch.Size([4, 100])
    """

    name = "ml_frame"
    knowledge = Knowledge.AVERAGE
    needs_coherent = True
    needs_binary = True
    needs_relay_errors = True

    def __init__(self, *, nodes: int = 16) -> None:
        super().__init__()
        self.nodes = count("nodes", nodes, 2, 64)

    def refusal(self, scenario: Scenario) -> str | None:
        if scenario.branches > MAX_BRANCHES:
            return f"its cost grows {self.nodes}-fold a branch, so it takes at most {MAX_BRANCHES}"
        return super().refusal(scenario)

    def combine(self, seen: Observation) -> Tensor:
        source, relays, shift = split_evidence(seen)
        frames, branches, symbols = relays.shape
        # +1 for a right relay and −1 for a wrong one, shaped (patterns, branches, 1).
        sign = (1 - 2 * label_bits(branches, relays.device)).unsqueeze(-1)
        # Given a pattern, bits 1 and 0 have the log-likelihoods common ± half.
        half = (source + (sign * relays.unsqueeze(1)).sum(2)) / 2
        common = (sign * (shift + torch.zeros_like(relays)).unsqueeze(1)).sum(2) / 2
        fit = common + torch.logaddexp(half, -half)
        fit = fit - fit.amax(1, keepdim=True)
        log_prior, patterns = (
            each.to(fit.dtype).expand(frames, *each.shape[1:])
            for each in self._hypotheses(seen.average)
        )
        block = min(seen.average.coherence or symbols, symbols)
        step = max(1, _SLICE.get(fit.device.type, 2**27) // (log_prior.shape[1] * symbols))
        parts = zip(*(each.split(step) for each in (fit, log_prior, patterns)), strict=True)
        weight = fit + torch.cat([_pattern_chances(block, *part) for part in parts]).log()
        one, zero = (weight + torch.nn.functional.logsigmoid(s * half) for s in (2, -2))
        return one.logsumexp(1) - zero.logsumexp(1)

    def _hypotheses(self, average: MeanQuality) -> tuple[Tensor, Tensor]:
        """Return ln P(h), ``(1 or frames, hypotheses)``, and P(pattern of wrong relays | h)."""
        grid, weight = average.distribution(_FINE_NODES)
        odds = average.modulation.log_odds(grid)
        # Equal steps of ln(1 + L) are about equally easy to tell apart.
        cell = (odds.log1p() * ((self.nodes - 1) / math.log1p(_TOP_ODDS))).clamp(0, self.nodes - 1)
        member = (cell.long()[:, None] == torch.arange(self.nodes, device=grid.device)).double()
        mass = (weight @ member).clamp(min=1e-100)
        rate = ((weight * torch.sigmoid(-odds)) @ member / mass).clamp(min=MIN_RATE)
        log_prior, patterns = mass.new_zeros(len(mass), 1), mass.new_ones(len(mass), 1, 1)
        for chance, wrong in zip(mass.unbind(1), rate.unbind(1), strict=True):
            log_prior = (log_prior.unsqueeze(2) + chance.log().unsqueeze(1)).flatten(1)
            joint = torch.einsum("fhe,fkw->fhkew", patterns, torch.stack([1 - wrong, wrong], -1))
            patterns = joint.flatten(3).flatten(1, 2)
        return log_prior, patterns.clamp(min=MIN_RATE)


def _pattern_chances(block: int, fit: Tensor, log_prior: Tensor, patterns: Tensor) -> Tensor:
    """Pool ``fit``, ``(frames, patterns, symbols)``, over each run of ``block`` symbols."""
    symbols = fit.shape[-1]
    if block == 1:  # there are no other symbols
        return (patterns.mT @ log_prior.exp().unsqueeze(-1)).expand(-1, -1, symbols)
    # A padded symbol fits every pattern alike, so it says nothing.
    evidence = pad(fit.clamp(min=-45), (0, -symbols % block)).exp().unflatten(-1, (-1, block))
    patterns = patterns.unsqueeze(1)
    likelihood = patterns @ evidence.transpose(1, 2)
    log_posterior = log_prior.unsqueeze(1) + likelihood.log().sum(-1)
    chances = leave_one_out(log_posterior, likelihood, patterns)
    return chances.transpose(1, 2).flatten(2)[..., :symbols]
