"""Carrier tracking: each sample's phase, from the pilots and from all other samples of its fade.

The phase is a hidden Markov chain on a grid. It advances by an unknown offset and by Gaussian
steps, and the forward-backward algorithm averages over both. For a constellation of more than two
points, a decision-directed smoother then refines the phase beyond the grid.
"""

import math

import torch
from torch import Tensor

from torchcoop.core.arrays import acts_as
from torchcoop.core.numerics import exp_
from torchcoop.modulation import Modulation

MAX_OFFSET = 0.25
"""The largest offset that can be searched for, in cycles a symbol."""

_STEP_DEGREES = 4.0  # the rms phase step that is assumed; it serves from 0° to 6°
_OFFSET_SPACING = 0.005  # between the offsets that are tried, in cycles a symbol
_GRID = 32, 256  # the fewest and the most phases
_OUTLIER = 1e-5  # no sample, such as an impulse, counts against a phase by more than this factor
_NEGLIGIBLE = 1e-14  # keeps the recursions clear of slow denormal numbers
_MEMORIES = (0.3, 0.6, 0.8, 0.92, 0.98)  # by which the smoother's weights fall with each symbol
_ROOM = {"cpu": 2**23, "cuda": 2**27}  # probabilities that are held at once


def pilot_mean(pilots: Tensor, largest: float | None, antennas: int = 1) -> Tensor:
    """Average the last axis of ``(frames, antennas · links, fades, pilots)``.

    If an offset of up to ``largest`` could spoil the mean, the likeliest one is removed first.
    """
    count = pilots.shape[-1]
    if not (side := round(8 * (largest or 0) * count)) or not pilots.numel():
        return pilots.mean(-1)
    ramp = torch.arange(count, dtype=pilots.real.dtype, device=pilots.device) - (count - 1) / 2
    steps = torch.arange(-side, side + 1, dtype=ramp.dtype, device=ramp.device) / side
    turns = _phasor(ramp[:, None] * steps * (-math.tau * (largest or 0)))
    means = torch.unflatten(pilots @ turns / count, 1, (antennas, -1))
    best = means.abs().square().sum(1, keepdim=True).argmax(-1, keepdim=True)
    return means.take_along_dim(best, -1).flatten(1, 2).squeeze(-1)


@torch.no_grad()
def tracked(
    samples: Tensor, gain: Tensor, pilots: int, modulation: Modulation, largest: float
) -> Tensor:
    """Return what to multiply samples by, to remove their carrier's phase.

    For PSK its size is below 1 where the phase is in doubt, so that the LLRs shrink there.

    Args:
        samples: gain · exp(jθ) · x + CN(0, 1), with the time within one fade on the last axis.
        gain: The real amplitude. It broadcasts with ``samples``.
        pilots: How many of the first samples are of the symbol 1.
        modulation: That of the other samples.
        largest: The largest offset to search for, in cycles a symbol.
    """
    if not samples.numel():
        return torch.ones_like(samples)
    time = samples.shape[-1]
    rows = samples.reshape(-1, time).to(torch.complex64)
    gains = gain.expand(samples.shape).reshape(-1, time).float()
    chain = _Chain(modulation, largest, time, samples.device)
    size = max(1, _ROOM[acts_as(samples.device)] // chain.cost)
    parts = []
    for part, amplitude in zip(rows.split(size), gains.split(size), strict=True):
        likelihoods = _likelihoods(part, amplitude, pilots, modulation, chain.grid)
        chances = chain.given_others(likelihoods)
        others = chain.mean_phasor(chances)
        if not modulation.binary:
            whole = chain.mean_phasor(chances.mul_(likelihoods))
            sureness = others.abs() if modulation._round else 1
            others = _refined(part, amplitude, pilots, modulation, whole) * sureness
        parts.append(others)
    return torch.cat(parts).conj_physical().view(samples.shape).to(samples.dtype)


def _phasor(angle: Tensor) -> Tensor:
    return torch.complex(angle.cos(), angle.sin())


def _likelihoods(
    samples: Tensor, gain: Tensor, pilots: int, modulation: Modulation, grid: Tensor
) -> Tensor:
    """Return P(sample | phase) over its largest value, ``(time, rows, phases)``."""
    # The distance to the nearest phase of the grid counts as more noise.
    weight = gain / (1 + (gain * (modulation._peak * math.pi / len(grid))).square())
    matched = samples * weight
    features = torch.stack([matched.real.T, matched.imag.T, (gain * weight).T]).flatten(1)
    found = features.new_empty(features.shape[1], len(grid))

    def fill(when: slice, points: Tensor) -> None:
        """Sum over the points, ``(symbols, phases)``, and repeat their phases along the grid."""
        terms = torch.stack([2 * points.real, 2 * points.imag, -points.abs().square()], -1)
        size = max(1, _ROOM[acts_as(grid.device)] // 32 // points.numel())  # stays in the cache
        parts = zip(features[:, when].split(size, 1), found[when].split(size), strict=True)
        for part, out in parts:
            logs = terms.flatten(0, 1) @ part
            each = exp_(logs.sub_(logs.amax(0)).clamp_(min=-30)).view(*points.shape, len(out))
            period = each.sum(0).add_(_OUTLIER).T.contiguous()
            torch.cat([period] * (len(grid) // len(points.T)), 1, out=out)

    turns, sounded = math.gcd(modulation.symmetry, len(grid)), pilots * len(samples)
    fill(slice(sounded), grid[None])
    fill(slice(sounded, None), modulation.points.to(grid)[:, None] * grid[: len(grid) // turns])
    return found.view(-1, len(samples), len(grid))


class _Chain:
    """The phase's Markov chain, for each offset that is tried."""

    def __init__(
        self, modulation: Modulation, largest: float, time: int, device: torch.device
    ) -> None:
        spacing = math.sqrt(2 / modulation.fade_scale * 2) / modulation._peak  # of the points
        size = min(max(2 ** math.ceil(math.log2(4 * math.tau / spacing)), _GRID[0]), _GRID[1])
        index = torch.arange(size)
        count = 2 * round(largest / _OFFSET_SPACING) + 1
        offset = (2 * torch.arange(count, dtype=torch.float64) + 1 - count) * (largest / count)
        # An offset moves the phase by whole steps of the grid: `least`, or now and then one more.
        moves = (offset * size * torch.arange(time)[:, None]).round().diff(dim=0).long()
        least = (offset * size).floor().long()
        spectrum = (_STEP_DEGREES * size / 360) ** 2 * (
            (index.double() * math.tau / size).cos() - 1
        )
        kernel = torch.fft.ifft(spectrum.exp()).real.float()
        shifts = torch.cat([least, least + 1])[:, None, None]
        matrices = (kernel * (kernel > 1e-7))[(index - index[:, None] - shifts) % size]
        self._matrices = matrices.to(device)
        self._which = ((moves - least).clamp(0, 1) * len(least) + torch.arange(len(least))).to(
            device
        )
        self.grid = _phasor(index * (math.tau / size)).to(device)
        self.cost = time * size * count

    def given_others(self, likelihoods: Tensor) -> Tensor:
        """Return P(phase | the other samples) times any factor, ``(time, rows, phases)``."""
        time, rows, size = likelihoods.shape
        before = likelihoods.new_empty(time, self._which.shape[1], rows, size)
        alpha, each, moves = before.unbind(), likelihoods.unbind(), self._which.unbind()
        alpha[0].fill_(1)
        for now in range(time - 1):
            known = _rescaled(alpha[now] * each[now], now)
            torch.bmm(known, self._matrices.index_select(0, moves[now]), out=alpha[now + 1])
        beta = torch.ones_like(alpha[0])
        for now in reversed(range(time - 1)):
            known = _rescaled(beta.mul_(each[now + 1]), now)
            beta = torch.bmm(known, self._matrices.index_select(0, moves[now]).mT)
            alpha[now].mul_(beta)
        return before.sum(1)

    def mean_phasor(self, chances: Tensor) -> Tensor:
        """Return the mean of exp(jθ), ``(rows, time)``."""
        axes = torch.stack([self.grid.real, self.grid.imag, torch.ones_like(self.grid.real)])
        real, imaginary, total = axes @ chances.flatten(0, 1).T
        return torch.complex(real / total, imaginary / total).view(len(chances), -1).T


def _rescaled(chances: Tensor, now: int) -> Tensor:
    """Keep the recursion's numbers in range. Every other step is enough."""
    if now % 2:
        return chances
    return chances.mul_(chances.sum(0).sum(1, True).reciprocal_()).clamp_(min=_NEGLIGIBLE)


def _refined(
    samples: Tensor, gain: Tensor, pilots: int, modulation: Modulation, phasor: Tensor
) -> Tensor:
    """Decide the symbols at these phases, take them out, and smooth the carrier that is left.

    A sample has no part in its own phase. Each row gets the smoother that predicts it best.
    """
    time = samples.shape[-1]
    symbols = modulation.detect(samples * phasor.sgn().conj(), gain)
    symbols[:, :pilots] = 1
    index = torch.arange(time, device=samples.device)
    offset = (phasor[:, 1:] * phasor[:, :-1].conj()).sum(-1, keepdim=True).angle()
    ramp = _phasor(offset * index)
    carrier = samples * (gain * symbols * ramp).conj()
    lag = torch.cat([index, time - index])
    windows = gain.new_tensor(_MEMORIES)[:, None, None] ** lag * (lag > 0)
    spectrum = torch.fft.fft(carrier, 2 * time) * torch.fft.fft(windows)
    smooth: Tensor = torch.fft.ifft(spectrum)[..., :time].sgn()
    best = (carrier * smooth.conj()).real.sum(-1, keepdim=True).argmax(0, keepdim=True)
    return smooth.take_along_dim(best, 0)[0] * ramp
