"""Estimates the noise variance from received samples whose symbols are unknown.

The estimate is by maximum likelihood, or by moments for noncoherent BFSK. Samples are
``(frames, links, symbols, tones)``, and each link gets one variance N0, ``(1, links, 1)``. N0 is
twice the noise variance of real samples. Samples of exactly 0 are erasures, and are left out.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from torchcoop.files.recordings.pilots import Pilots
from torchcoop.links import lmmse
from torchcoop.modulation import BFSK, Modulation

# A link gets about _BUDGET likelihoods for each trial variance, but is allowed _LEAST samples.
_BUDGET, _LEAST = 2**17, 4096
_RANGE = 1e-12  # the smallest variance that is tried, as a fraction of the samples' power
_GRIDS, _ROUNDS = (17, 7, 7, 7, 7), 16  # the points of each search grid; the iterations of EM
_LONG = 16  # the fewest symbols with which a frame's data are used to refine its gain estimate


class _Data(NamedTuple):
    """The samples that the estimate uses, and the constellation that they were drawn from."""

    samples: Tensor
    kept: Tensor
    """1 for a sample that is not erased, ``(frames, links, symbols)``."""
    points: Tensor
    """The constellation, ``(points, tones)``."""
    share: float
    """The complex dimensions in one sample: 1, or 1/2 for real samples."""

    def total(self, values: Tensor) -> Tensor:
        """Sum over each link's frames and symbols, without the erasures."""
        return (values * self.kept).sum((0, 2), keepdim=True)

    @property
    def size(self) -> Tensor:
        """How many complex dimensions of noise each link has."""
        tones = self.samples.shape[-1]
        return self.kept.sum((0, 2), keepdim=True).clamp(min=1) * tones * self.share

    @property
    def power(self) -> Tensor:
        """Each link's mean power of signal plus noise, for one complex dimension."""
        return (self.total(self.samples.abs().square().sum(-1)) / self.size).clamp(min=1e-200)

    def distances(self, gain: Tensor) -> Tensor:
        """Return |y − gain · x|² for every point x, on a new first axis."""
        sent = gain.unsqueeze(-1) * self.points[:, None, None, None]
        return (self.samples - sent).abs().square().sum(-1)


@torch.no_grad()
def noise_level(samples: Tensor, known: Tensor | Pilots, modulation: Modulation) -> Tensor:
    """Return each link's variance, given its gains, ``(frames, links, 1 or symbols)``, or pilots.

    A long recording is cut down to the first symbols of evenly spaced frames: thousands of samples.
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
        energy = known.energy[::step] if known.energy.ndim else known.energy
        pilots = known._replace(
            mean=known.mean[::step], scatter=known.scatter[::step], energy=energy
        )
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
    """Return the variance when the gains are estimated from pilots.

    The likelihood treats the channel estimation error as more Gaussian noise. If the frames are few
    and long, expectation-maximisation (EM) then refines the gains and the variance from the data.
    """
    energies = data.points.abs().square().sum(-1).view(-1, 1, 1, 1)
    scatter = pilots.scatter.sum(0, keepdim=True)
    size = data.size + data.share * pilots.spare * len(pilots.scatter)

    def prior(variance: Tensor, least: Tensor | float) -> tuple[Tensor, Tensor]:
        """Return the LMMSE gain estimate, and its error variance over N0, for an SNR ≥ least."""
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
    start, first = prior(variance, 1.0)  # assume 0 dB at least: EM never leaves gains of 0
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

    S is the signal's power, and N is the noise variance, which is returned. The equations hold
    under any fading, so noncoherent BFSK needs no gain for them.
    """
    product = 2 * data.total(data.samples.abs().square().prod(-1)) / data.size
    larger = data.power + (data.power.square() - product).clamp(min=0).sqrt()
    return (product / larger).clamp(_RANGE * data.power, data.power)
