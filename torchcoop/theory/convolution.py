"""P(sum < 0) for independent terms weight · (±signal + noise), with noise N(0, 1/2).

This is the error probability of a linear combiner, with a term for each link. Each term's
distribution function is tabulated, and the terms are added by numerical convolution.

The terms span twenty decades and the result may be 1e-200. So only positive numbers are added, and
distribution functions are interpolated in the logarithm.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray

from torchcoop.theory.grids import TINY, Array, afford
from torchcoop.theory.time_limit import check_time

Index = NDArray[np.int32]
_BLOCK = 16_384  # numbers that stay in the cache
_LIFT = 1e150  # keeps products of two small probabilities away from slow denormals
_REACH = 30.0  # erfc has underflowed by here


class Axis:
    """A grid with edges knee · sinh(step · k) out to ±``top``: linear near 0, then logarithmic."""

    def __init__(self, knee: float, top: float, step: float) -> None:
        self.knee, self.step = knee, step
        self.half = math.ceil(math.asinh(top / knee) / step)
        self.places = np.arange(-self.half, self.half + 1) * step

    def term(self, signal: Array, weight: Array, right: Array, wrong: Array) -> Array:
        """Return the distribution function of one term at the edges.

        ``signal`` is ``(gains,)``. ``weight`` is ``(rows, gains)``, and so are ``right`` and
        ``wrong``, the probabilities of each weight with a positive and with a negative signal. The
        term is a scale times a factor of order 1 whose distribution depends on the signal alone. On
        a logarithmic grid that product is a convolution.
        """
        step, norm = self.step, np.hypot(signal, 1)
        edges = np.log(self.knee * np.sinh(self.places[self.half + 1 :]))
        start = edges[0] - 2
        levels = math.ceil((edges[-1] - start) / step) + 2
        place = ((np.log((weight * norm).clip(min=TINY)) - start) / step).clip(1, levels - 2)
        first = int(place.min()) - 1
        size = int(place.max()) - first + 3
        afford(size * max(levels, 2 * len(signal)))
        place += np.arange(len(signal)) * size - first
        sizes = spline_spread(place, (right, wrong), size * len(signal))
        sizes = np.where(sizes > TINY, sizes * _LIFT, 0).reshape(-1, size)

        low, high = math.floor(math.log(step**2 / 50) / step), math.ceil(math.log(_REACH) / step)
        ratio = np.r_[0, np.exp(np.arange(low + 1, high + 1) * step)]
        afford(len(ratio) * max(size, 2 * len(signal)))
        offset = np.arange(levels) - np.arange(first, first + size)[:, None]
        index = offset.clip(low, high) - low + np.arange(size)[:, None] * len(ratio)
        mean, scale = np.r_[signal, -signal][:, None], np.r_[norm, norm][:, None]
        live = sizes.any(1)
        sizes, mean, scale = sizes[live], mean[live], scale[live]
        # A factor narrower than a step is widened to half of one, so that its error is regular.
        width = np.sqrt(1 + step**2 / 2 * abs(mean) * scale * ratio)
        sides = []
        for sign in (-1, 1):
            check_time()
            distance = (mean - sign * scale * ratio) / np.where(sign * mean > 0, width, 1)
            tail = torch.from_numpy(distance).clamp_(max=26.2).erfc_().mul_(_LIFT / 2)
            check_time()
            table = (torch.from_numpy(sizes).T @ tail).numpy()  # NumPy's own threads would spin
            check_time()
            cdf = table.take(index).sum(0) / _LIFT**2
            sides.append(_Curve(cdf)(*_cells((edges - start) / step, len(cdf))))
        return np.asarray(np.r_[sides[0][::-1], table[:, 0].sum() / _LIFT**2, sides[1]])

    def below_zero(self, cdf: Array, others: Sequence[Array]) -> float:
        """Return P(sum < 0), given each term's distribution function at the edges."""
        *inner, last = (np.diff(other).clip(min=0) for other in others)
        centres = np.sinh(self.places[1:] - self.step / 2)

        def differences(edges: Array) -> tuple[Index, Array]:
            check_time()
            return _cells(np.arcsinh(edges[:, None] - centres) / self.step + self.half, len(cdf))

        if inner:
            afford(len(cdf) ** 2 * max(1, len(inner) / 25))
            parts = np.array_split(np.sinh(self.places), len(cdf) ** 2 // _BLOCK + 1)
            blocks = [differences(edges) for edges in parts]
        for chance in inner:
            check_time()
            live = slice(*np.flatnonzero(chance > TINY)[[0, -1]] + (0, 1))
            curve, lifted = _Curve(cdf), chance[live] * _LIFT**2
            rows = [curve(cell[:, live], rest[:, live]) @ lifted for cell, rest in blocks]
            cdf = np.concatenate(rows) / _LIFT**2
        return float(_Curve(cdf)(*differences(np.zeros(1)))[0] @ last)


def spline_spread(place: Array, chances: Sequence[Array], size: int) -> Array:
    """Spread probabilities at the fractional indices ``place`` over ``size`` grid nodes.

    Quadratic B-splines add the same variance wherever a point lies, so extrapolation removes it.
    """
    nearest = (place.ravel() + 0.5).astype(np.intp)
    rest = place.ravel() - nearest
    total = np.zeros((len(chances), size))
    for shift, share in enumerate(((0.5 - rest) ** 2 / 2, 0.75 - rest**2, (0.5 + rest) ** 2 / 2)):
        for row, chance in zip(total, chances, strict=True):
            check_time()
            row += np.bincount(nearest + (shift - 1), chance.ravel() * share, size)
    return total


def _cells(places: Array, size: int) -> tuple[Index, Array]:
    """Split fractional indices into their integer and fractional parts."""
    places = places.clip(0, size - 1)
    cell = places.astype(np.int32)
    return cell, places - cell


class _Curve:
    """Monotone cubics through the logarithms of evenly spaced values.

    SciPy's splines would search for the cells again in every convolution, at thrice the cost.
    """

    def __init__(self, values: Array) -> None:
        log = np.log(values.clip(min=TINY))
        rise = np.diff(log, prepend=log[0], append=log[-1])
        # Slopes of fourth order, limited to three times the secants so that nothing overshoots.
        slope = (rise[1:] + rise[:-1]) / 2
        slope[1:-1] -= np.diff(slope, 2) / 6
        limit = 3 * np.minimum(abs(rise[1:]), abs(rise[:-1]))
        slope = slope.clip(-limit, limit)
        cubic = slope + np.r_[slope[1:], 0] - 2 * rise[1:]
        self._powers = cubic, rise[1:] - slope - cubic, slope, log

    def __call__(self, cell: Index, rest: Array) -> Array:
        index = cell.astype(np.intp)
        total: Array = self._powers[0][index]
        for power in self._powers[1:]:
            total *= rest
            total += power[index]
        return np.exp(total, out=total)
