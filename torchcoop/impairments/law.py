"""The law of the noise that impairments add, for the matched receiver and for the theory."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

_INTERFERER_LEVELS = -6.0, 2.4, 11  # ln of its power over its mean: from, to, and how many


class NoiseLaw(NamedTuple):
    """All noise on a link of gain g, as a Gaussian whose variance is itself random.

    That variance is 1 + ``distortion`` · g² + the interferer's power in this fade, and
    ``impulse_power`` more during an impulse. Powers are linear, and over the thermal noise.

    >>> import torchcoop as tc
    >>> tc.ImpulsiveNoise(probability=0.1).added_to(tc.NoiseLaw(), 1).impulses()
    [(0.0, 0.9), (100.0, 0.1)]
    """

    probability: float = 0.0
    """The share of the samples that an impulse hits."""
    impulse_power: float = 0.0
    burst: float | None = None
    """The mean length of a run of hits, or None if samples are hit independently."""
    interference: float = 0.0
    """The mean power of a Rayleigh-faded interferer."""
    distortion: float = 0.0
    """The square of the sender's error vector magnitude."""

    @property
    def switching(self) -> tuple[float, float]:
        """The chances that a burst begins at a clean sample, and that it ends at a hit one."""
        if self.burst is None:
            return self.probability, 1 - self.probability
        return self.probability / (1 - self.probability) / self.burst, 1 / self.burst

    def variance(self, snr: Any, fade: Any) -> Any:
        """Return the variance between impulses, given the SNR and the interferer's |h|²."""
        return 1 + self.distortion * snr + self.interference * fade

    def impulses(self) -> list[tuple[float, float]]:
        """Return each power that impulses may add to a sample, with its probability."""
        states = (0.0, 1 - self.probability), (self.impulse_power, self.probability)
        return [state for state in states if state[1]]

    def interferer(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """Return a grid of the interferer's |h|² in a fade, and the probability of each."""
        if not self.interference:
            return like.new_zeros(1), like.new_ones(1)
        level = torch.linspace(*_INTERFERER_LEVELS, dtype=like.dtype, device=like.device)
        return level.exp(), (level - level.exp()).softmax(0)

    def mixture(self, gain: Tensor) -> tuple[Tensor, Tensor]:
        """Return the variances that one sample may have, and the probability of each.

        They lie on the last axis, on which ``gain`` has size 1. Averaged over its fade, an
        interferer of constant amplitude is Gaussian noise.
        """
        power, chance = gain.new_tensor(self.impulses()).unbind(1)
        return self.variance(gain.square(), 1) + power, chance


class AddedNoise(NamedTuple):
    """The noise of a network, by the kind of node that receives it."""

    relays: NoiseLaw = NoiseLaw()
    destination: NoiseLaw = NoiseLaw()
