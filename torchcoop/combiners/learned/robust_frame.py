"""What ``learned_robust`` knows of a frame, and the perceptron that reads it.

Tensors of samples are shaped ``(labels, frames, links, time)``, with the direct link first. A
complex one has its two axes in front of those, since ONNX cannot export complex numbers.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchcoop.combiners.learned.network import Perceptron
from torchcoop.observation import Observation

_FACTS = 9  # in Frame.facts
_MAX_ANSWER = 8.0  # the most that a perceptron can move a logarithm


class Frame(NamedTuple):
    """What stays the same in every round."""

    residual: Tensor
    """y − g · x for each symbol x."""
    gain: Tensor
    """g, ``(frames, links, 1 or time)``."""
    points: Tensor
    """The constellation, ``(2, labels)``."""
    facts: Tensor
    """What is known of each link before its samples are read, ``(facts, frames, links, 1)``."""
    pilot_noise: Tensor
    """The variance of the mean of a fade's pilots, or 0 with exact gains."""
    strongest: Tensor
    """The SNR of the strongest link, as that of BPSK with as many errors, ``(frames, 1, 1)``."""

    @classmethod
    def of(cls, seen: Observation) -> Self:
        """Return the frames of an observation, with the direct link first."""
        re, im, gain = seen.side_by_side()
        xy = seen.modulation.coordinates.double()
        points = torch.stack([xy, 0 * xy]) if xy.ndim == 1 else xy.T
        y = torch.stack([re, 0 * re if im is None else im]).unsqueeze(1)
        # In float64, because the two terms of a strong link nearly cancel.
        residual = (y - gain * points[..., None, None, None]).to(re.dtype)
        snr = gain.square() / seen.modulation.fade_scale
        own = level(snr.mean(-1, keepdim=True))
        strongest = frame_mean(snr).amax(1, keepdim=True)
        is_direct = torch.arange(re.shape[1], device=re.device)[:, None] == 0
        variance = seen.estimates.pilot_variance if seen.estimated else 0.0
        pilot_noise = frame_mean(torch.zeros_like(own) + variance).clamp(max=4).to(own.dtype)
        facts = (
            own,
            own[:, :1],
            level(strongest),
            4 * (own - level(snr).mean(-1, keepdim=True)),  # 0 unless the gain varies
            is_direct.to(own.dtype),
            2 * pilot_noise**0.25,
            own.new_full((), im is not None),
            own.new_full((), seen.modulation.bits_per_symbol**-1),
            own.new_full((), 3 / (re.shape[-1] + 1) ** 0.5),
        )
        stacked = torch.stack(torch.broadcast_tensors(*facts))
        return cls(residual, gain, points.to(re.dtype), stacked, pilot_noise, strongest)


class Residuals(NamedTuple):
    """What is left of the samples if each holds the symbol x."""

    value: Tensor
    """The complex residual r."""
    energy: Tensor
    """|r|²."""
    expected: Tensor
    """The expected |r|² of each sample, ``(frames, links, time)``."""
    size: Tensor
    """Its expected ln(1 + |r|²)."""
    typical: Tensor
    """The geometric mean of 1 + |r|² over the frame, which outliers hardly move."""

    @classmethod
    def of(cls, value: Tensor, belief: Tensor) -> Self:
        """Measure residuals under ``belief``, the chance that each sample holds each symbol."""
        energy = dot(value, value)
        size = dot(belief, energy.log1p())
        return cls(value, energy, dot(belief, energy), size, frame_mean(size).exp())

    def weights(self, belief: Tensor, limit: float) -> Tensor:
        """Return ``belief`` without outliers. ``limit`` times the typical energy counts half."""
        ratio = (self.energy / (limit * self.typical)).clamp(max=1e6)
        return belief / (ratio * ratio).add_(1)


class Reader(nn.Module):
    """A perceptron that reads a link's statistics, beside their mean over the links.

    Its answers are 0 at first. They are bounded, so they move the formulas that use them by no more
    than a factor, at any SNR.
    """

    def __init__(self, statistics: int, width: int, answers: int) -> None:
        super().__init__()
        self.layers = Perceptron(_FACTS + 2 * statistics, width, answers)

    def forward(self, frame: Frame, statistics: Tensor) -> Tensor:
        """Turn ``(statistics, frames, links, 1)`` into ``(answers, frames, links, 1)``."""
        shared = statistics.mean(2, keepdim=True).expand_as(statistics)
        inputs = torch.cat([frame.facts, statistics, shared]).movedim(0, -1)
        answers = self.layers(inputs).movedim(-1, 0).contiguous()
        return _MAX_ANSWER * torch.tanh(answers * (2 / _MAX_ANSWER))


def level(power: Tensor) -> Tensor:
    """Return a power on a logarithmic scale that levels off at 50 dB."""
    return (power / (1 + power * 1e-5)).log1p() / 3


def dot(one: Tensor, other: Tensor, axis: int = 0) -> Tensor:
    """Return the sum of products over an axis. Two terms are quicker to add than to reduce."""
    if one.shape[axis] != 2:
        return (one * other).sum(axis)
    (a, b), (c, d) = one.unbind(axis), other.unbind(axis)
    return torch.addcmul(a * c, b, d)


def frame_mean(values: Tensor) -> Tensor:
    """Return the mean over time, and keep that axis."""
    return values.mean(-1, keepdim=True)


def nearby(values: Tensor, reach: int) -> Tensor:
    """Return the sum over the ``reach`` samples on either side, for a power of two."""
    runs, length = pad(values, (reach, reach)), 1
    while length < reach:  # faster than a convolution
        runs, length = runs[..., :-length] + runs[..., length:], 2 * length
    return runs[..., : -reach - 1] + runs[..., reach + 1 :]
