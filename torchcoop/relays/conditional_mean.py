"""The conditional mean of a symbol in Gaussian noise, and its mean square error at any gain."""

import math
from functools import lru_cache

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchcoop.core.arrays import as_axes, for_axes, from_axes
from torchcoop.modulation import Modulation
from torchcoop.modulation.demapping import log_likelihoods

LEAST_GAIN = 1e-4
"""A lower gain is taken for this one, so that single precision holds the conditional mean."""
_FARTHEST, _REACH = 5.5, 7.0  # of the nearest decision boundary and of the noise, in the table
_GAINS, _CELLS = 64, 4096  # at which the error is integrated, and to which it is interpolated
_ASKEW = 0.5536  # an angle at which neither points nor decision boundaries tend to lie
_WORK = 2**19  # likelihoods at each gain, unless the noise would then have too few nodes


def conditional_mean(samples: Tensor, gain: Tensor, modulation: Modulation) -> Tensor:
    """Return E[x | y] for samples y = gain · x + CN(0, 1), and equally likely points x.

    >>> import torchcoop as tc
    >>> conditional_mean(torch.tensor([0.25]), torch.tensor([2.0]), tc.BPSK())  # tanh(1)
    tensor([0.7616])
    """
    if modulation.axis is not None:
        return from_axes(conditional_mean(as_axes(samples), for_axes(gain), modulation.axis))
    points = modulation.points.to(samples)
    if modulation._antipodal:
        return points[0] * (samples * (2 * points[0] * gain)).tanh()
    # Labels go first, so that the sums run over long contiguous rows.
    points = points.view(-1, *[1] * samples.ndim)
    if not points.is_complex():
        return (log_likelihoods(gain * samples, gain * gain, points).softmax(0) * points).sum(0)
    chances = modulation.metrics(gain * samples, gain * gain).movedim(-1, 0).softmax(0)
    return torch.complex((chances * points.real).sum(0), (chances * points.imag).sum(0))


def mmse(gain: Tensor, modulation: Modulation) -> Tensor:
    """Return E|x − E[x | y]|² / E|x|² at each gain, in float64.

    >>> import torchcoop as tc
    >>> mmse(torch.tensor([0.1, 1.0]), tc.BPSK()).round(decimals=3)
    tensor([0.9800, 0.2310], dtype=torch.float64)
    """
    alike = modulation.axis or modulation
    real = alike.coordinates.ndim == 1
    excess, top, decay = _table(alike._places, real, alike.symmetry, gain.device)
    gain = gain.double().clamp(min=LEAST_GAIN)
    level = gain.log()
    place = ((level - math.log(LEAST_GAIN)) * (_CELLS / math.log(top / LEAST_GAIN))).clamp(
        0, _CELLS
    )
    cell = place.detach().nan_to_num().long().clamp(max=_CELLS - 1)
    odds = excess[cell].lerp(excess[cell + 1], place - cell) + 2 * level + decay * gain * gain
    return (-odds.clamp(max=80)).sigmoid()


@lru_cache(maxsize=32)
@torch.inference_mode(False)
def _table(
    places: tuple[complex, ...], real: bool, symmetry: int, device: torch.device
) -> tuple[Tensor, float, float]:
    """Tabulate ln((1 − mmse) / mmse) − ln γ − decay · γ, which is almost flat at both ends.

    Return it at gains that are even in their logarithm, with the highest of them, and the decay.
    Of the points that the ``symmetry`` turns into each other, only one is sent.
    """
    from scipy.interpolate import CubicSpline  # it is slow to import

    points = np.array(places)
    distances = abs(points - points[:, None])
    decay = float(distances[distances > 0].min() ** 2 / 4)
    top, is_origin = _FARTHEST / math.sqrt(decay), abs(points) < 1e-6
    in_sector = (np.angle(points) - _ASKEW) % math.tau < math.tau / symmetry
    shares = np.where(is_origin, 1, symmetry * in_sector)
    sent, shares = points[shares > 0], shares[shares > 0]
    noise, weight = _noise_nodes(real, _WORK // (len(sent) * len(points)))
    # Where the gain is low the table is flat, and few nodes will do.
    levels = math.log(top) + math.log(LEAST_GAIN / top) * np.linspace(1, 0, _GAINS) ** 1.5
    odds = []
    for gain in np.exp(levels):
        kept, lost = shares @ [_moments(x, points, gain, noise) @ weight for x in sent]
        odds.append(math.log(kept / lost / gain**2) - decay * gain**2)
    fine = CubicSpline(levels, odds)(np.linspace(levels[0], levels[-1], _CELLS + 1))
    return torch.from_numpy(fine).to(device), top, decay


def _moments(
    sent: complex, points: NDArray[np.complex128], gain: float, noise: NDArray[np.complex128]
) -> NDArray[np.float64]:
    """Return the square of the conditional mean, and the conditional variance, at each noise."""
    steps = (points - sent)[gain * abs(points - sent) < 2.5 * _REACH]
    along = np.outer(steps.real, noise.real) + np.outer(steps.imag, noise.imag)
    chances = np.exp((2 * gain * along - abs(gain * steps[:, None]) ** 2).clip(min=-600))
    x, y, square = np.stack([steps.real, steps.imag, abs(steps) ** 2]) @ chances / chances.sum(0)
    return np.stack([abs(sent + x + 1j * y) ** 2, square - x * x - y * y])


def _noise_nodes(real: bool, count: int) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """Return the trapezoidal rule for CN(0, 1) or its real part, of about ``count`` nodes.

    A square grid is turned, so that its rows do not run along a decision boundary.
    """
    side = np.linspace(-_REACH, _REACH, 561 if real else min(max(math.isqrt(count), 29), 141))
    noise = side + 0j if real else (side + 1j * side[:, None]).ravel() * np.exp(1j * _ASKEW)
    noise = noise[abs(noise) <= _REACH]
    weight = np.exp(-(abs(noise) ** 2))
    return noise, weight / weight.sum()
