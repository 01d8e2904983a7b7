"""Carrier tracking: each sample's phase, from the pilots and from all other samples of its fade.

The phase is a hidden Markov chain on a grid. It advances by an unknown offset and by Gaussian
steps, and the forward-backward algorithm averages over both. For a constellation of more than two
points, a decision-directed smoother then refines the phase beyond the grid.
"""

import math

import torch
from torch import Tensor

from torchcoop.core.arrays import acts_as
from torchcoop.core.arrays.kernels import kernel_for
from torchcoop.core.numerics import exp_
from torchcoop.modulation import Modulation

MAX_OFFSET = 0.25
"""The largest offset that can be searched for, in cycles a symbol."""

_STEP_DEGREES = 4.0  # the rms phase step that is assumed; it serves from 0° to 6°
_OFFSET_SPACING = 0.005  # between the offsets that are tried, in cycles a symbol
_GRID = 32, 256  # the fewest and the most phases
OUTLIER = 1e-5  # no sample, such as an impulse, counts against a phase by more than this factor
NEGLIGIBLE = 1e-14  # keeps the recursions clear of slow denormal numbers
_MEMORIES = (0.3, 0.6, 0.8, 0.92, 0.98)  # by which the smoother's weights fall with each symbol
_ROOM = {"cpu": 2**23, "cuda": 2**27}  # probabilities that are held at once
_BATCH = (
    2**16
)  # samples that go to the kernel at once, so that the smoother finds them in the cache
_KERNEL = "torchcoop.links.tracking_kernel"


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
    chain = Chain(modulation, largest, time, samples.device)
    room = _ROOM[acts_as(samples.device)]
    fits = chain.cost <= room // 4  # the kernel holds the probabilities of 16 rows
    kernel = kernel_for(_KERNEL, "compiled", torch.float32, gains, rows.real) if fits else None
    size, parts = max(256, _BATCH // time) if kernel else max(1, room // chain.cost), []
    for part, amplitude in zip(rows.split(size), gains.split(size), strict=True):
        others, whole = (kernel or Chain.phasors)(chain, chain.features(part, amplitude), pilots)
        if not modulation.binary:
            sureness = others.abs() if modulation._round else 1
            others = _refined(part, amplitude, pilots, modulation, whole) * sureness
        parts.append(others)
    return torch.cat(parts).conj_physical().view(samples.shape).to(samples.dtype)


def _phasor(angle: Tensor) -> Tensor:
    return torch.complex(angle.cos(), angle.sin())


class Chain:
    """The phase's Markov chain for each offset that is tried, and what a sample says of it.

    Attributes:
        grid: The phasors of its states.
        terms: For pilots and for data, what :meth:`features` are multiplied by, and summed with, to
            give log-likelihoods: ``(points, phases, 3)``. Those repeat along the rest of the grid.
        taps: The chances of a random step of 0, 1, 2 … phases in either direction.
        shifts: By how many phases each offset moves at each step, ``(time − 1, offsets)``.
        largest_shift: A bound on their size.
        cost: How many probabilities a row takes.
    """

    def __init__(
        self, modulation: Modulation, largest: float, time: int, device: torch.device
    ) -> None:
        spacing = math.sqrt(2 / modulation.fade_scale * 2) / modulation._peak  # of the points
        size = min(max(2 ** math.ceil(math.log2(4 * math.tau / spacing)), _GRID[0]), _GRID[1])
        index = torch.arange(size, device="cpu")
        count = 2 * round(largest / _OFFSET_SPACING) + 1
        tried, times = (torch.arange(each, device="cpu") for each in (count, time))
        offset = (2 * tried.double() + 1 - count) * (largest / count)
        # An offset moves the phase by whole steps of the grid: `least`, or now and then one more.
        moves = (offset * size * times[:, None]).round().diff(dim=0).long()
        least = (offset * size).floor().long()
        more = (moves - least).clamp(0, 1)
        self.shifts, self.largest_shift = least + more, math.floor(largest * size) + 1
        spectrum = (_STEP_DEGREES * size / 360) ** 2 * (
            (index.double() * math.tau / size).cos() - 1
        )
        step = torch.fft.ifft(spectrum.exp()).real.float()
        step = step * (step > 1e-7)
        self.taps = step[: (int(step.count_nonzero()) + 1) // 2]
        shifts = torch.cat([least, least + 1])[:, None, None]
        self._matrices = step[(index - index[:, None] - shifts) % size].to(device)
        self._which = (more * count + tried).to(device)
        self.grid = grid = _phasor(index * (math.tau / size)).to(device)
        period = size // math.gcd(modulation.symmetry, size)
        self.terms = [
            torch.stack([2 * points.real, 2 * points.imag, -points.abs().square()], -1)
            for points in (grid[None], modulation.points.to(grid)[:, None] * grid[:period])
        ]
        self.cost, self._peak, self._is_binary = (
            time * size * count,
            modulation._peak,
            modulation.binary,
        )

    def features(self, samples: Tensor, gain: Tensor) -> Tensor:
        """Return both axes of the matched filter's output, and its energy: ``(3, rows, time)``."""
        # The distance to the nearest phase of the grid counts as more noise.
        weight = gain / (1 + (gain * (self._peak * math.pi / len(self.grid))).square())
        return torch.stack([samples.real, samples.imag, gain]).mul_(weight)

    def phasors(self, features: Tensor, pilots: int) -> tuple[Tensor, Tensor]:
        """Return the mean of exp(jθ) given the other samples, and given all: ``(rows, time)``.

        A binary modulation has no use for the second, and gets the first in its place.
        """
        likelihoods = self._likelihoods(features, pilots)
        chances = self._given_others(likelihoods)
        others = self._mean_phasor(chances)
        return others, others if self._is_binary else self._mean_phasor(chances.mul_(likelihoods))

    def _likelihoods(self, features: Tensor, pilots: int) -> Tensor:
        """Return P(sample | phase) over its largest value, ``(time, rows, phases)``."""
        rows, phases, features = features.shape[1], len(self.grid), features.mT.flatten(1)
        found = features.new_empty(features.shape[1], phases)
        room = _ROOM[acts_as(found.device)] // 32  # stays in the cache
        spans = slice(pilots * rows), slice(pilots * rows, None)
        for when, terms in zip(spans, self.terms, strict=True):
            points, period, _ = terms.shape
            size = max(1, room // (points * period))
            parts = zip(features[:, when].split(size, 1), found[when].split(size), strict=True)
            for part, out in parts:
                logs = terms.flatten(0, 1) @ part
                each = exp_(logs.sub_(logs.amax(0)).clamp_(min=-30)).view(points, period, len(out))
                summed = each.sum(0).add_(OUTLIER).T.contiguous()
                torch.cat([summed] * (phases // period), 1, out=out)
        return found.view(-1, rows, phases)

    def _given_others(self, likelihoods: Tensor) -> Tensor:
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

    def _mean_phasor(self, chances: Tensor) -> Tensor:
        """Return the mean of exp(jθ), ``(rows, time)``."""
        axes = torch.stack([self.grid.real, self.grid.imag, torch.ones_like(self.grid.real)])
        real, imaginary, total = axes @ chances.flatten(0, 1).T
        return torch.complex(real / total, imaginary / total).view(len(chances), -1).T


def _rescaled(chances: Tensor, now: int) -> Tensor:
    """Keep the recursion's numbers in range. Every other step is enough."""
    if now % 2:
        return chances
    return chances.mul_(chances.sum(0).sum(1, True).reciprocal_()).clamp_(min=NEGLIGIBLE)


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
