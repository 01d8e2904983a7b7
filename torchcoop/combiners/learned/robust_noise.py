"""The step of ``learned_robust`` that infers the law of a link's noise, and scores its samples."""

from typing import NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from torchcoop.combiners.learned.robust_frame import (
    Frame,
    Reader,
    Residuals,
    dot,
    frame_mean,
    level,
    nearby,
)

_BURST_REACH = 2  # the samples on either side that show a burst
_LEAST_RATE = 0.005  # of outliers, in a frame that shows none


class NoiseFit(nn.Module):
    """Scores each residual under a law of two parts: a Gaussian core and a heavy tail.

    The law's parameters are estimated by the frame's moments, and a perceptron corrects them. It
    also says how far to trust the link, and has ``further`` answers for the caller.
    """

    def __init__(self, width: int, further: int) -> None:
        super().__init__()
        self.reader = Reader(statistics=13, width=width, answers=9 + further)

    def forward(self, frame: Frame, residuals: Residuals, belief: Tensor) -> tuple[Tensor, Tensor]:
        """Return ln p(y | x) for each sample and symbol, and the further answers."""
        moments = _Moments.of(residuals, belief)
        answers = self.reader(frame, _statistics(residuals, moments, belief))
        core = _core(residuals, moments, answers[:4])
        tail = _tail(residuals, moments, answers[4:8])
        trust = (answers[8] + 3).sigmoid()
        return trust * (tail + _log_one_plus_exp(core - tail)), answers[9:]


class _Moments(NamedTuple):
    """What the residuals r of a link say of its ordinary noise, and of its outliers."""

    ordinary: Tensor
    """The share of the samples that are no outliers."""
    power: Tensor
    """Their mean |r|²."""
    doubled: Tensor
    """r² for each symbol. Its angle is twice that of the axis of r, whatever the sign of r."""
    shape: Tensor
    """Each sample's expected r² over ``power``, and 0 for an outlier."""
    oval: Tensor
    """The mean of ``shape``: of size 0 for round noise, and 1 for noise on one axis."""
    outlier: Tensor
    """Near 1 for each sample that is an outlier, and near 0 for the others."""
    crowding: Tensor
    """Half the number of outliers beside each sample."""
    rate: Tensor
    """The share of outliers."""
    excess: Tensor
    """The mean energy that they add to a sample."""
    impulse: Tensor
    """The mean energy of an outlier, over all links."""

    @classmethod
    def of(cls, residuals: Residuals, belief: Tensor) -> Self:
        weight = residuals.weights(belief, limit=4)
        kept = weight.sum(0)
        ordinary = frame_mean(kept) + 0.01
        power = frame_mean(dot(weight, residuals.energy)) / ordinary + 0.01
        re, im = residuals.value
        doubled = torch.stack([(re - im) * (re + im), 2 * re * im])
        shape = dot(weight[None], doubled, 1) / (power * ordinary)
        outlier = (1 - kept).square().square()  # a power, so that plain noise hardly counts
        crowding = nearby(outlier, _BURST_REACH) / 2
        rate, excess = frame_mean(outlier) + 1e-3, frame_mean(outlier * residuals.expected) + 0.1
        impulse = excess.mean(1, keepdim=True) / rate.mean(1, keepdim=True)
        oval = frame_mean(shape)
        return cls(ordinary, power, doubled, shape, oval, outlier, crowding, rate, excess, impulse)


def _statistics(residuals: Residuals, moments: _Moments, belief: Tensor) -> Tensor:
    """Return what the perceptron reads of each link, scaled to be about 1."""
    size, rate = residuals.size, moments.rate
    statistics = [
        level(residuals.typical),
        level(moments.power),
        level(frame_mean(residuals.energy).mean(0)),  # which grows with the fitted gain
        level(moments.excess / rate),
        level(moments.impulse).expand_as(rate),
        level(frame_mean(residuals.expected)),
        4 * (1 - moments.ordinary),
        (rate + _LEAST_RATE).log() + 4,
        frame_mean(moments.outlier * moments.crowding) / (rate + 0.01),  # high in bursts
        (frame_mean((size - frame_mean(size)).square()) + 0.1).log(),  # low on a ring
        2 * moments.oval.square().sum(0),
        moments.oval[0],
        4 * (1 - frame_mean(dot(belief, belief))),  # how unsure the beliefs are
    ]
    return torch.stack(statistics)


def _core(residuals: Residuals, moments: _Moments, answers: Tensor) -> Tensor:
    """Return ln p(r) for Gaussian noise around ±m on the main axis of the other samples.

    That is the noise beside a binary interferer. Without a main axis it is a ring, as beside a PSK
    interferer, and with m = 0 it is plain noise.
    """
    roundness, offset, wide, narrow = answers
    energy, power, doubt = residuals.energy, moments.power, (roundness - 3).exp()
    others = moments.oval - moments.shape / energy.shape[-1]
    axis = others * (dot(others, others) + doubt).rsqrt()
    along = dot(moments.doubled, axis.unsqueeze(1)).add_(energy).div_(2).clamp(min=1e-4)
    # What the two axes have beyond the thermal noise goes to m² and to their variances.
    squared = moments.oval.square().sum(0)
    tilt = squared * (squared + doubt).rsqrt()
    on, off = ((power * (1 + side) - 1).relu() + 0.02 * power for side in (tilt, -tilt))
    m, distance = (on * offset.sigmoid() / 2).sqrt(), along.sqrt()
    v_along, v_across = 1 + on * (-offset).sigmoid() * wide.exp(), 1 + off * narrow.exp()
    nearer: Tensor = (along - energy) / v_across - (distance - m).square() / v_along
    farther = _log_one_plus_exp(distance * (-4 * m / v_along))
    return nearer + farther - torch.log(v_along * v_across) / 2


def _tail(residuals: Residuals, moments: _Moments, answers: Tensor) -> Tensor:
    """Return ln p(r) for an outlier: (rate / s) · (1 + |r|² / αs)^−α, and more in a burst."""
    chance, scale, steep, burst = answers
    alpha = 2 + (steep / 2 + 2).exp()
    s = (moments.impulse + residuals.typical) * (scale / 2).exp()
    height: Tensor = ((moments.rate + _LEAST_RATE) / s).log() + chance + burst * moments.crowding
    return height - torch.log1p(residuals.energy / (alpha * s)).mul(alpha)


def _log_one_plus_exp(logs: Tensor) -> Tensor:
    return softplus(logs.clamp(min=-30))  # the floor keeps slow denormal numbers away
