"""The part of ``learned`` that tracks a relay's reliability when the gains change within a frame.

Evidence about the relay is then summed over nearby symbols, with exponential forgetting, in place
of the whole frame.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid, pad

from torchcoop.combiners.joint.fits import Fits, below_top, log_sum
from torchcoop.combiners.joint.pooling import likelihoods
from torchcoop.combiners.learned.prior import HYPOTHESES

_REACH = 64  # symbols on each side


def gain_change(gains: Tensor) -> Tensor:
    """Return the largest relative change of a gain before each symbol, ``(rows, symbols)``."""
    before, after = gains[..., :-1].abs(), gains[..., 1:].abs()
    return pad(((after - before).abs() / (after + before + 1e-9)).amax(1), (1, 0))


class Drift(nn.Module):
    """Assumes that a source-relay link changes when, and as fast as, the destination's links do.

    Each symbol's log-likelihoods are passed to its neighbours, and decay at a learned rate where
    the gains change. Each relay is compared with the source's signal alone. The result is mixed
    with that for a constant channel, according to how well each of the two predicts the samples.
    """

    def __init__(self) -> None:
        super().__init__()
        self.forgetting = nn.Parameter(torch.tensor([2.5, 0.7, -0.2]))
        self.correction = nn.Parameter(torch.zeros(HYPOTHESES))
        self.preference = nn.Parameter(torch.zeros(()))

    def forward(
        self,
        steady: Tensor,
        fits: Fits,
        transitions: Tensor,
        log_prior: Tensor,
        logits: Tensor,
        change: Tensor,
    ) -> Tensor:
        """Return the log-posterior of the source's symbols, ``(x, rows, symbols)``.

        Args:
            steady: That log-posterior if each relay's error rate is constant over the frame.
            fits: The likelihoods of the frames' samples.
            transitions: P(x̂ | x) under each of k hypotheses, ``(k, x, x̂)``.
            log_prior: The prior of a relay whose error rate is constant, ``(rows, branches, k)``.
            logits: The prior of one whose rate varies, before the learned correction,
                ``(rows, 1, k)``.
            change: The result of :func:`gain_change`.
        """
        mean = change.mean(-1, keepdim=True)
        scale, own, overall = self.forgetting.to(change.dtype).unbind(0)
        rate = change * (scale + own * (change + 1e-3).log() + overall * (mean + 1e-3).log()).exp()
        kept = (-rate.clamp(max=20)).exp().unsqueeze(1)
        scores = likelihoods(fits.source.unsqueeze(2), fits.heard, transitions).log()
        prior = (logits + 3 * self.correction.to(logits.dtype)).permute(2, 0, 1).unsqueeze(-1)
        past = prior + _before(scores, kept)
        ahead = _before(scores.flip(-1), pad(kept[..., 1:], (0, 1)).flip(-1)).flip(-1)

        weight = below_top(past + ahead).exp()
        chances = transitions.flatten(1).T @ weight.flatten(1)
        chances = chances.view(*transitions.shape[1:], *weight.shape[1:])
        local = fits.source + (chances * fits.heard).sum(1).log().sum(2)
        local = local - local.detach().amax(0)

        predicted = (log_sum(past + scores, 0) - log_sum(past, 0)).sum(-1)
        whole = log_sum(log_prior.permute(2, 0, 1) + scores.sum(-1), 0)
        lead = (predicted - whole).sum(1, keepdim=True)
        lead = lead + self.preference.to(lead.dtype) + ((mean + 1e-30) / (mean + 1e-3)).log()
        both = [steady + logsigmoid(-lead), local - log_sum(local, 0) + logsigmoid(lead)]
        return log_sum(torch.stack(both), 0)


def _before(scores: Tensor, kept: Tensor) -> Tensor:
    """Return fₙ = keptₙ · (fₙ₋₁ + scoresₙ₋₁) over ``_REACH`` symbols, by a parallel scan."""

    def delayed(values: Tensor, steps: int) -> Tensor:
        return pad(values[..., :-steps], (steps, 0))

    total, steps = kept * delayed(scores, 1), 1
    while steps < min(_REACH, scores.shape[-1]):
        total = total + kept * delayed(total, steps)
        kept, steps = (kept * delayed(kept, steps)).clamp(min=1e-12), 2 * steps
    return total
