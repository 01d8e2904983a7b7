"""The noise variance of received samples whose symbols are unknown, by maximum likelihood.

Samples are ``(frames, links, symbols, tones)``, and each link gets one variance, ``(1, links, 1)``.
It is that of complex noise: twice the variance of real samples. Samples of exactly 0 are erased.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from torchcoop.files.recordings.pilots import Pilots
from torchcoop.links import lmmse
from torchcoop.modulation import BFSK, Modulation

_BUDGET, _LEAST = 2**17, 4096  # likelihoods of a link for each trial variance; and its samples
_RANGE = 1e-12  # of the variance, below the samples' power
_GRIDS, _ROUNDS = (17, 7, 7, 7, 7), 16
_LONG = 16  # symbols, from which a frame's data can refine its gain


class _Data(NamedTuple):
    samples: Tensor
    kept: Tensor
    """1 for a sample that is not erased, ``(frames, links, symbols)``."""
    points: Tensor
    """``(labels, tones)``."""
    share: float
    """Of a complex sample's dimensions: 1, or 1/2 for real samples."""

    def total(self, values: Tensor) -> Tensor:
        return (values * self.kept).sum((0, 2), keepdim=True)

    @property
    def size(self) -> Tensor:
        """How many complex dimensions of noise each link has."""
        tones = self.samples.shape[-1]
        return self.kept.sum((0, 2), keepdim=True).clamp(min=1) * tones * self.share

    @property
    def power(self) -> Tensor:
        return (self.total(self.samples.abs().square().sum(-1)) / self.size).clamp(min=1e-200)

    def distances(self, gain: Tensor) -> Tensor:
        """Return |y − gain · x|² for every point x, on a new first axis."""
        sent = gain.unsqueeze(-1) * self.points[:, None, None, None]
        return (self.samples - sent).abs().square().sum(-1)


@torch.no_grad()
def noise_level(samples: Tensor, known: Tensor | Pilots, modulation: Modulation) -> Tensor:
    """Return each link's variance, given its gains, ``(frames, links, 1 or symbols)``, or pilots.

    Of a long recording it uses the first symbols of evenly spaced frames, 4096 samples or more.
    """
    most = max(_BUDGET >> modulation.bits_per_symbol, _LEAST)
    step = math.ceil(len(samples) / max(1, most // samples.shape[2]))
    samples = samples[::step, :, :most]
    points = torch.eye(2, device=samples.device)
    if not isinstance(modulation, BFSK):
        points = modulation.points.unsqueeze(-1)
    kept = (samples != 0).any(-1).double()
    data = _Data(samples, kept, points, 1 if samples.is_complex() else 0.5)
    if isinstance(known, Pilots):
        pilots = known._replace(mean=known.mean[::step], scatter=known.scatter[::step])
        return _with_pilots(data, pilots)
    if not modulation.coherent:
        return _idle_tone(data)
    distances = data.distances(known[::step, :, :most])

    def fit(variance: Tensor) -> Tensor:
        return data.total((-distances / variance).logsumexp(0)) - data.size * variance.log()

    return _best(fit, data.power)


def _best(fit: Callable[[Tensor], Tensor], power: Tensor) -> Tensor:
    """Return the variance that maximises ``fit``, on a grid that narrows around its best point.

    The grid is even in the root of ln(power / variance): peaks are narrowest at low SNR.
    """
    top, width = 1.25 * power, math.sqrt(-math.log(_RANGE)) / 2
    middle = torch.full_like(power, width)
    for points in _GRIDS:
        offsets = torch.linspace(-width, width, points, dtype=power.dtype, device=power.device)
        trials = middle + offsets.view(-1, 1, 1, 1)
        fits = torch.stack([fit(top * (-trial.square()).exp()) for trial in trials])
        middle, width = trials.gather(0, fits.argmax(0, keepdim=True))[0], 2 * width / (points - 1)
    return top * (-middle.square()).exp()


def _with_pilots(data: _Data, pilots: Pilots) -> Tensor:
    """Count the estimates' error as noise. In a few long frames, then refine both by EM."""
    energies = data.points.abs().square().sum(-1).view(-1, 1, 1, 1)
    scatter = pilots.scatter.sum(0, keepdim=True)
    size = data.size + data.share * pilots.spare * len(pilots.scatter)

    def prior(variance: Tensor, least: Tensor | float) -> tuple[Tensor, Tensor]:
        """Return the LMMSE estimate, and its error over the noise."""
        snr = (data.power / variance - 1).clamp(min=least) * data.samples.shape[-1]
        error = lmmse.error_variance(snr, pilots.energy)
        return pilots.mean * pilots.energy * error, error

    def fit(variance: Tensor) -> Tensor:
        gain, error = prior(variance, data.size.rsqrt())
        wider = 1 + error * energies
        each = -data.distances(gain) / (variance * wider) - data.share * wider.log()
        if data.samples.shape[-1] == 2:  # the idle tone has none of the error
            idle = data.samples.abs().square().flip(-1).movedim(-1, 0)
            each = each - idle / variance * (1 - 1 / wider)
        return data.total(each.logsumexp(0)) - size * variance.log() - scatter / variance

    variance = _best(fit, data.power)
    frames, _, symbols = data.kept.shape
    if symbols < max(frames, _LONG):  # errors average out over frames, and EM would be biased
        return variance
    start, first = prior(variance, 1.0)  # EM never leaves gains of 0, so it starts hopeful
    gain, error = start, first
    for _ in range(_ROUNDS):
        wider = variance * (1 + error * energies)
        chance = (-data.distances(gain) / wider).softmax(0) * data.kept
        soft = (chance.unsqueeze(-1) * data.points.conj()[:, None, None, None]).sum(0)
        energy = (chance * energies).sum((0, 3)).unsqueeze(-1)
        error = 1 / (1 / first + energy)
        gain = error * (start / first + (soft * data.samples).sum((2, 3)).unsqueeze(-1))
        rest = data.total((chance * data.distances(gain)).sum(0)) + scatter
        # Each gain has been fitted to this share of one dimension of the samples' noise.
        fitted = data.share * (error * energy).sum(0, keepdim=True)
        variance = (rest / (size - fitted).clamp(min=0.5)).maximum(_RANGE * data.power)
    return variance


def _idle_tone(data: _Data) -> Tensor:
    """Solve E(a + b) = S + 2N and E(a b) = N (S + N), for the powers a and b of the two tones.

    That holds under any fading, so it needs no gain.
    """
    product = 2 * data.total(data.samples.abs().square().prod(-1)) / data.size
    larger = data.power + (data.power.square() - product).clamp(min=0).sqrt()
    return (product / larger).clamp(_RANGE * data.power, data.power)
