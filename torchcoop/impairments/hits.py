"""Impulses under plain sampling on a CPU, where only the samples that are hit draw any numbers.

The runs of clean samples and of hits have geometric lengths, so the hits are found by adding those
up. A sampler needs numbers for every sample, and a GPU would have to report how many were hit.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchcoop.impairments.law import NoiseLaw
from torchcoop.streams import Noise
from torchcoop.streams.gammas import are_many
from torchcoop.streams.generators import numpy_stream

_MOST = 0.25  # if a larger share is hit, numbers for every sample cost less


def has_few_hits(law: NoiseLaw, noise: Noise, shape: Sequence[int], device: torch.device) -> bool:
    """Say whether :func:`add_impulses_` may serve samples of this shape, and is worth it."""
    return type(noise) is Noise and law.probability <= _MOST and are_many(shape, device)


def add_impulses_(samples: Tensor, law: NoiseLaw, generator: torch.Generator | None) -> Tensor:
    """Add impulses to contiguous samples, with time on the last axis. Real ones get one axis."""
    random, axes = numpy_stream(generator), 1 + samples.is_complex()
    hit = _hits(law, math.prod(samples.shape[:-1]), samples.shape[-1], random)
    impulses = torch.from_numpy(random.normal(0, (law.impulse_power / 2) ** 0.5, (len(hit), axes)))
    impulses = torch.view_as_complex(impulses) if samples.is_complex() else impulses[:, 0]
    samples.view(-1).index_add_(0, torch.from_numpy(hit), impulses.to(samples.dtype))
    return samples


class NoiseWithImpulses(Noise):
    """Thermal noise and the impulses of ``law``, for a link whose raw samples nobody reads.

    Both are circular, so they can be added after the carrier's phase is removed.
    """

    def __init__(self, thermal: Noise, law: NoiseLaw) -> None:
        super().__init__(thermal.generator)
        self._thermal, self._law = thermal, law

    def __call__(self, signal: Tensor) -> Tensor:
        return add_impulses_(self._thermal(signal), self._law, self.generator)

    def scaled(self, gain: Tensor, symbols: Tensor) -> Tensor:
        return add_impulses_(self._thermal.scaled(gain, symbols), self._law, self.generator)


def _hits(law: NoiseLaw, rows: int, length: int, random: np.random.Generator) -> Any:
    """Return the flat indices of the hits in independent rows."""
    if law.burst is None:  # without memory, all rows are one
        ends = _run_ends([law.probability], np.zeros(1), rows * length, random)[0]
        return ends[ends <= rows * length].astype(np.int64) - 1
    # A row begins in the chain's stationary state, and so within a burst or before one.
    is_clean = random.random(rows) >= law.probability
    first = np.where(is_clean, _run_lengths(law.switching[:1], (rows,), random)[:, 0], 0)
    edges = np.c_[first, _run_ends(law.switching[::-1], first, length, random)[:, :-1]]
    edges = edges.clip(max=length).astype(np.int64) + length * np.arange(rows)[:, None]
    starts, stops = edges.reshape(-1, 2).T
    sizes = stops - starts
    return np.arange(sizes.sum()) + np.repeat(stops - sizes.cumsum(), sizes)


def _run_ends(
    chances: Sequence[float], start: NDArray[np.float64], length: int, random: np.random.Generator
) -> NDArray[np.float64]:
    """Lay runs that end with these chances in turn after each row's ``start``, up to ``length``."""
    expected = length * min(chances)
    shape = len(start), math.ceil(1 + expected + 2 * expected**0.5)
    ends: list[NDArray[np.float64]] = []
    while not ends or start.min() < length:
        runs = _run_lengths(chances, shape, random).reshape(len(start), -1)
        ends.append(start[:, None] + runs.cumsum(1))
        start = ends[-1][:, -1]
    return np.concatenate(ends, 1)


def _run_lengths(
    chances: Sequence[float], shape: Sequence[int], random: np.random.Generator
) -> NDArray[np.float64]:
    """Return geometric lengths from 1 up, with one for each chance on a new last axis."""
    with np.errstate(divide="ignore", over="ignore"):  # a run of chance 0 never ends
        rates = np.abs(np.log1p(-np.array(chances)))
        times = random.standard_exponential((*shape, len(chances)))
        times /= rates
    return np.floor(times) + 1
