"""Biased Gaussian distributions for a noise sample, whose true variance is 1/2 on each axis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torchcoop.rare import tuning
from torchcoop.rare.proposal.families.base import Family, is_biased, means

_FARTHEST = 20.0
"""A signal's distance to the decision boundary is capped at this value, which noise never
reaches."""


def inwards(symbols: Tensor) -> Tensor:
    """Return the unit vector from each symbol towards the origin, on a new last axis of size 1."""
    return -symbols.where(symbols != 0, 1).sgn().unsqueeze(-1)


class Geometry(NamedTuple):
    """In which directions, and how far, noise must push a modulation's symbols to cause errors."""

    directions: Callable[[Tensor], Tensor]
    """Maps symbols to the unit vectors that point towards their decision boundaries, on a new last
    axis."""
    fade_scale: float
    """The SNR around which errors become likely."""

    def count(self, symbols: Tensor) -> int:
        """Return the number of directions in which noise can push a symbol towards an error."""
        return self.directions(symbols.flatten()[:1]).shape[-1]

    def distance(self, signal: Tensor, symbols: Tensor) -> Tensor:
        """Return the distance from a noiseless received ``signal`` to the decision boundary.

        The distance is taken to be |signal| / (|symbol| · √``fade_scale``), up to a cap.
        """
        scale = _energy(symbols).clamp_(min=1e-6).mul_(self.fade_scale)
        return _energy(signal).div_(scale).sqrt_().clamp_(max=_FARTHEST)


def _energy(values: Tensor) -> Tensor:
    """Return |x|², several times as fast as ``abs`` does for a complex x."""
    real = values.real.square()
    return real.addcmul_(values.imag, values.imag) if values.is_complex() else real


@dataclass(frozen=True)
class GaussianFamily(Family):
    """Gaussian noise that is shifted by b + a·g towards a decision boundary, and scaled per axis.

    g is the distance from the link's noiseless signal to the boundary, so a = 1 moves the signal
    onto the boundary whatever its fade. A bias is (b, a, s − 1, t − 1), where s and t multiply the
    standard deviation along and across the direction of the shift. With u the noise along that
    direction and v the noise across it, the sufficient statistics are u², u, g·u, g, g², v² and 1.

    Args:
        is_complex: Whether the noise is complex. Real noise has v = 0.
        idle: The probability that :meth:`random` returns the true distribution.
    """

    is_complex: bool
    idle: float
    parameters, statistics_count = 4, 7

    @staticmethod
    def statistics(geometry: Geometry, noise: Tensor, signal: Tensor, symbols: Tensor) -> Tensor:
        """Return the sufficient statistics of each noise sample, ``(7, ..., directions)``.

        They are computed for each direction in which noise can push the symbol towards an error.
        """
        turned = noise.unsqueeze(-1) * geometry.directions(symbols).conj()
        along, distance = turned.real, geometry.distance(signal, symbols)
        found = along.new_empty((7, *along.shape), dtype=torch.float64)
        found[1], found[3], found[6] = along, distance.unsqueeze(-1), 1
        found[5] = turned.imag.square() if turned.is_complex() else 0
        torch.mul(found[1], found[1], out=found[0])
        torch.mul(found[1], found[3], out=found[2])
        torch.mul(found[3], found[3], out=found[4])
        return found

    @staticmethod
    def biased(noise: Tensor, biases: Tensor, distance: Tensor, direction: Tensor) -> Tensor:
        """Scale and shift samples of the true noise, so that they follow ``biases``.

        ``distance`` is each signal's distance to the decision boundary, and ``direction`` is the
        unit vector towards the boundary.
        """
        offset, slope, wider, wider_across = biases.to(distance.dtype).unbind(-1)
        along = noise.real * (1 + wider) + offset + slope * distance
        if noise.is_complex():
            return torch.complex(along, noise.imag * (1 + wider_across)) * direction
        return along * direction

    def natural(self, biases: Tensor) -> Tensor:
        b, a, wider, across = biases.unbind(-1)
        across = across * self.is_complex
        precision = (1 + wider) ** -2
        terms = [
            1 - precision,
            *(precision * each for each in (2 * b, 2 * a, -2 * a * b, -a * a)),
            1 - (1 + across) ** -2,
            -precision * b * b - wider.log1p() - across.log1p(),
        ]
        return torch.stack(terms, -1)

    @staticmethod
    def _with_slope(sums: Tensor, a: Tensor, least: Tensor | float = 1.0) -> Tensor:
        """Fit the offset b and both widths to ``sums``, for noise of mean b + a·g with ``a`` given.

        g is the signal's distance to the decision boundary. The variance towards the boundary is at
        least min(``least``, 1) times the true variance.
        """
        uu, u, gu, g, gg, vv = means(sums)
        b = u - a * g
        along = 2 * (uu - 2 * a * gu + a * a * gg - b * b)
        along = along.maximum((tuning.NOISE_MARGIN**2 * along.clamp(min=0) + least).clamp(max=1))
        return torch.stack([b, a, along.sqrt() - 1, (2 * vv).clamp(min=1).sqrt() - 1], -1)

    def fitted(self, sums: Tensor) -> Tensor:
        _, u, gu, g, gg, _ = means(sums)
        doubt = 1 / sums[..., -1].clamp(min=1e-9)
        return self._with_slope(sums, (gu - g * u) / (gg - g * g + tuning.RIDGE + doubt), 3 * doubt)

    def centred(self, biases: Tensor, sums: Tensor) -> Tensor:
        return self._with_slope(sums, biases[..., 1]) * is_biased(biases).unsqueeze(-1)

    def pinned(self, sums: Tensor) -> Tensor:
        return self._with_slope(sums, torch.zeros_like(sums[..., 0]))

    def random(self, kind: Tensor, size: Tensor) -> Tensor:
        kind = kind / (1 - self.idle)
        cancels, moves, widens = kind < 0.55, (kind >= 0.55) & (kind < 0.8), kind >= 0.8
        offset = (2 * size - 1) * 6 + (2 * size - 1).sign()
        wider = (1 + 5 * size) * widens
        biases = [offset * moves, (0.2 + 1.2 * size) * cancels, wider, wider * self.is_complex]
        return torch.stack(biases, -1) * (kind < 1).unsqueeze(-1)

    def reversing(self, size: Tensor) -> Tensor:
        return size.new_tensor([0.5, 1.05, 0, 0]).expand(*size.shape, -1)

    def widened(self, biases: Tensor) -> Tensor:
        return torch.cat([biases[..., :2], biases[..., 2:].clamp(min=0)], -1)

    def sharpened(self, biases: Tensor, factor: Tensor) -> Tensor:
        wider = biases[..., 2]
        narrow = torch.where(wider == 0, factor.clamp(1, 9).rsqrt() - 1, wider) * is_biased(biases)
        return torch.cat([biases[..., :2], narrow.unsqueeze(-1), biases[..., 3:]], -1)

    def classes(self, biases: Tensor, sums: Tensor) -> tuple[Tensor, Tensor]:
        mean = biases[..., 0] + biases[..., 1] * means(sums)[3]
        spread = ((1 + biases[..., 2:]).square() - 1).sum(-1) / 2
        wide = (spread > mean * mean) & (spread > tuning.WIDE_NOISE / 2)
        way = torch.where(wide, 3, 1 + (mean < 0).long()) * is_biased(biases)
        return way, ((mean * mean + spread).sqrt() / 2).floor().long()
