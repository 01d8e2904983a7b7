"""The decision regions of any constellation, and the chance that a sample falls into each.

Along a ray from the sent point, each region is one stretch, from a distance r₀ to r₁. Circular
noise ends there with the chance exp(−γ r₀²) − exp(−γ r₁²), which is averaged over the rays.
"""

import math
from functools import lru_cache

import torch
from torch import Tensor

_RAYS, _NODES = 720, 256
# The table's gains times the least distance. Past the last, no error has a chance in float64.
_KNEE, _TOP = 0.05, 56.0
_TINY = 1e-300


def binary_transitions(log_odds: Tensor) -> Tensor:
    """Return the 2 × 2 transition matrix of a binary symmetric channel."""
    stacked = torch.stack([log_odds, -log_odds, -log_odds, log_odds], -1)
    return stacked.sigmoid().view(*log_odds.shape, 2, 2)


@lru_cache(maxsize=32)  # a model may make its modulation anew in each call
def geometry(
    places: tuple[float | complex, ...], dtype: torch.dtype
) -> tuple[int, float, bool, float, float]:
    """Return the label, α, roundness, mean energy and peak that a ``Modulation`` keeps.

    The label is the first that has a neighbour at the least distance.
    """
    points = torch.tensor(places, dtype=dtype, device="cpu")
    distances = (points[:, None] - points).abs()
    nearest = distances.where(distances > 0, math.inf).amin(1)
    label = int((nearest <= nearest.min() * (1 + 1e-5)).int().argmax())  # whatever the rounding
    # Wang's α: a nearest neighbour is mistaken with probability Q(√(α γ)).
    alpha, size = float(nearest[label] ** 2 / 2), points.abs()
    is_round = points.is_complex() and bool((size - 1).abs().max() < 1e-6)
    return label, alpha, is_round, round(float(size.square().mean()), 9), float(size.max())


def nearest_point_transitions(points: tuple[complex, ...], gain: Tensor) -> Tensor:
    """Return P(nearest point | sent point), ``(*gain.shape, sent, detected)``.

    Its logarithm is nearly linear in the SNR, so it is interpolated in that.
    """
    snrs, table = (each.to(gain.device) for each in _table(points))
    snr = gain.double().square().clamp(max=snrs[-1]).contiguous()
    above = torch.searchsorted(snrs, snr.detach()).clamp(1, _NODES - 1)
    share = (snr - snrs[above - 1]) / (snrs[above] - snrs[above - 1])
    return table[above - 1].lerp(table[above], share[..., None, None]).softmax(-1).to(gain.dtype)


@lru_cache(maxsize=4)
@torch.inference_mode(False)
def _table(points: tuple[complex, ...]) -> tuple[Tensor, Tensor]:
    """Return a grid of SNRs, and the logarithms of the chances at each."""
    places = torch.tensor(points, dtype=torch.complex128, device="cpu")
    distances = (places[:, None] - places).abs()
    steps = torch.linspace(0, math.asinh(_TOP / _KNEE), _NODES, dtype=torch.float64, device="cpu")
    snrs = (_KNEE * steps.sinh() / distances[distances > 0].min()).square()
    chances = torch.stack([_chances(places - sent, snrs) for sent in places], 1)
    return snrs, chances.clamp(min=_TINY).log()


def _chances(places: Tensor, snrs: Tensor) -> Tensor:
    """Follow every ray from the origin, and return each region's chance, ``(snrs, places)``."""
    angles = (torch.arange(_RAYS, dtype=snrs.dtype, device=snrs.device) + 0.5) * math.tau / _RAYS
    # At a distance r along a ray, the nearest point has the largest slope · r − cost.
    slope = 2 * (places * torch.exp(-1j * angles)[:, None]).real
    cost = places.abs().square()
    chances = snrs.new_zeros(len(snrs), len(places))
    region, beyond = cost.argmin().expand(_RAYS), snrs.new_ones(len(snrs), _RAYS)
    while len(region):
        rise = slope - slope.gather(1, region[:, None])
        border, ahead = ((cost - cost[region, None]) / rise).where(rise > 0, math.inf).min(1)
        goes_on = border.isfinite()
        further = (-snrs[:, None] * border.square()).clamp(min=-700).exp().where(goes_on, 0)
        chances.index_add_(1, region, (beyond - further).clamp(min=0) / _RAYS)
        slope, region, beyond = slope[goes_on], ahead[goes_on], further[:, goes_on]
    return chances
