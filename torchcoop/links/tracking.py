"""Carrier tracking: each sample's phase, from the pilots and from all other samples of its fade.

The phase is a hidden Markov chain on a grid. It advances by an unknown offset and by Gaussian
steps, and the forward-backward algorithm averages over both. For a constellation of more than two
points, a decision-directed smoother then refines the phase beyond the grid.
"""

import math
from collections.abc import Iterator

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
            for now, each in zip(chances, likelihoods, strict=True):
                _weighted(now, each, out=now)
            whole = chain.mean_phasor(chances)
            sureness = others.abs() if modulation._round else 1
            others = _refined(part, amplitude, pilots, modulation, whole) * sureness
        parts.append(others)
    return torch.cat(parts).conj_physical().view(samples.shape).to(samples.dtype)


def _phasor(angle: Tensor) -> Tensor:
    return torch.complex(angle.cos(), angle.sin())


def _likelihoods(
    samples: Tensor, gain: Tensor, pilots: int, modulation: Modulation, grid: Tensor
) -> list[Tensor]:
    """Return P(sample | phase) over its largest value, ``(phases, rows)`` for each time.

    That of a data symbol repeats with the constellation's symmetry, and only one period is given.
    """
    # The distance to the nearest phase of the grid counts as more noise.
    weight = gain / (1 + (gain * (modulation._peak * math.pi / len(grid))).square())
    matched = samples * weight
    features = torch.stack([matched.real.T, matched.imag.T, (gain * weight).T], 1)

    def summed(features: Tensor, points: Tensor) -> Iterator[Tensor]:
        terms = torch.stack([2 * points.real, 2 * points.imag, -points.abs().square()], -1)
        room = _ROOM[acts_as(grid.device)] // 16  # which stays in the cache
        for part in features.split(max(1, room // (points.numel() * len(samples)))):
            logs = torch.bmm(terms.flatten(0, 1).expand(len(part), -1, -1), part)
            each = exp_(logs.sub_(logs.amax(1, keepdim=True)).clamp_(min=-30))
            yield from each.unflatten(1, points.shape).sum(1).add_(_OUTLIER)

    period = len(grid) // math.gcd(modulation.symmetry, len(grid))
    points = modulation.points.to(grid)[:, None] * grid[:period]
    return [*summed(features[:pilots], grid[None]), *summed(features[pilots:], points)]


def _weighted(chances: Tensor, likelihood: Tensor, out: Tensor) -> None:
    """Multiply ``(..., phases, rows)`` by a likelihood, which repeats along the phases."""
    periods = -1, *likelihood.shape
    torch.mul(chances.view(periods), likelihood, out=out.view(periods))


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
        matrices = (kernel * (kernel > 1e-7))[(index[:, None] - index - shifts) % size]
        self._matrices = matrices.to(device)
        self._which = ((moves - least).clamp(0, 1) * len(least) + torch.arange(len(least))).to(
            device
        )
        self.grid = _phasor(index * (math.tau / size)).to(device)
        self.cost = time * size * (count + 2)

    def _move(self, now: int) -> Tensor:
        """Return P(next phase | phase) for each offset."""
        return torch.index_select(self._matrices, 0, self._which[now])

    def given_others(self, likelihoods: list[Tensor]) -> Tensor:
        """Return P(phase | the other samples) times any factor, ``(time, phases, rows)``."""
        time, first = len(likelihoods), likelihoods[0]
        before = first.new_empty(time, self._which.shape[1], len(self.grid), first.shape[1])
        known, after = torch.empty_like(before[0]), torch.ones_like(before[0])

        def step(chances: Tensor, now: int, matrices: Tensor, out: Tensor) -> None:
            if now % 2:
                _weighted(chances, likelihoods[now], known)
            else:  # every other step is enough to keep the numbers in range
                _weighted(chances, likelihoods[now] / chances.flatten(0, 1).sum(0), known)
                known.clamp_(min=_NEGLIGIBLE)
            torch.bmm(matrices, known, out=out)

        before[0] = 1
        for now in range(time - 1):
            step(before[now], now, self._move(now), before[now + 1])
        others = torch.empty_like(before[:, 0])
        for now in reversed(range(time)):
            torch.sum(torch.mul(before[now], after, out=known), 0, out=others[now])
            if now:
                step(after, now, self._move(now - 1).mT, after)
        return others

    def mean_phasor(self, chances: Tensor) -> Tensor:
        """Return the mean of exp(jθ), ``(rows, time)``."""
        axes = torch.stack([self.grid.real, self.grid.imag, torch.ones_like(self.grid.real)])
        real, imaginary, total = torch.bmm(axes.expand(len(chances), -1, -1), chances).unbind(1)
        return torch.complex(real / total, imaginary / total).T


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
