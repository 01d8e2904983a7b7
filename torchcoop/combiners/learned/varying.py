"""The part of ``learned_blind`` for frames within which the gains change."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchcoop.combiners.learned.limited import Limited, with_amplitudes
from torchcoop.combiners.learned.network import Perceptron, TrustNetwork
from torchcoop.observation import Observation

_WINDOWS = (1, 3, 8)  # symbols on each side
_WIDTH = 16


def _gain_variation(direct: Tensor) -> Tensor:
    """Return a score from 0 to 1 of how clearly a link's gain changes, ``(frames, 1, 1)``.

    Under a constant gain, |y| has a variance of at most 1/2. The score is 0 unless the frame's
    sample variance exceeds that by five standard deviations.
    """
    size, symbols = direct.detach().abs(), direct.shape[-1]
    spread = (size - size.mean(-1, keepdim=True)).square().mean(-1, keepdim=True)
    usual = (1 + 5 * math.sqrt(2 / symbols) + 10 / symbols) / 2
    return (4 * (spread / usual - 1)).clamp(0, 1)


class VaryingNetwork(nn.Module):
    """Estimates each symbol's gain from nearby magnitudes, and then limits each branch's LLR.

    Args:
        width: Units in each hidden layer of the perceptron that estimates the relays' reliability.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.gain = Perceptron(3 + 2 * len(_WINDOWS), _WIDTH, 1)
        self.trust = TrustNetwork(3, width)

    def taking_over(self, steady: Limited, seen: Observation) -> Limited:
        """Blend this network's LLRs into ``steady`` in the frames whose direct gain changes."""
        direct, branches = seen.direct.expand(len(seen.branches), -1, -1), seen.branches
        share, frames = _gain_variation(direct), torch.arange(len(direct), device=direct.device)
        if direct.is_cpu and not torch.compiler.is_compiling():  # on a GPU this would synchronise
            frames = frames[share.flatten() > 0]
            if not len(frames) and not torch.is_grad_enabled():
                return steady
        some = Observation(
            modulation=seen.modulation, direct=direct[frames], branches=branches[frames]
        )
        share = share[frames]
        return Limited._make(
            old.index_copy(0, frames, ((1 - share) * old[frames] + share * new).to(old.dtype))
            for old, new in zip(steady, self(some), strict=True)
        )

    def forward(self, seen: Observation) -> Limited:
        size = torch.cat([seen.direct, seen.branches], 1).abs()
        own, mean = size.log1p(), size.mean(-1, keepdim=True)
        steps = (size - pad(size, (1, 0), mode="replicate")[..., :-1]).abs()
        rough = (steps.mean(-1, keepdim=True) / (mean + 1)).mean(1, keepdim=True)
        features = [
            own.clamp(max=4) - 1,
            (mean.log1p().clamp(max=5) - 2).expand_as(own),
            (4 * rough - 1).expand_as(own),
            *((each - own).clamp(-4, 4) for each in _neighbours(own)),
        ]
        # A rough Rayleigh gain from one sample y. With the slope 1/4, its LLR grows as y².
        first = 0.7 + size / 4
        gains = first * self.gain(torch.stack(features, -1)).squeeze(-1).clamp(-4, 4).exp()
        estimated = with_amplitudes(seen, gains[:, :1], gains[:, 1:])
        return Limited.of(self.trust, estimated, [4 * rough.expand(-1, size.shape[1] - 1, 1) - 1])


def _neighbours(values: Tensor) -> list[Tensor]:
    """Return the mean of each window before each symbol, and after it. The ends are repeated."""
    reach, symbols = max(_WINDOWS), values.shape[-1]
    padded, means = pad(values, (reach, reach), mode="replicate"), []
    for side in (-1, 1):
        total = torch.zeros_like(values)
        for step in range(1, reach + 1):
            total = total + padded.narrow(-1, reach + side * step, symbols)
            means += [total / step] * (step in _WINDOWS)
    return means
