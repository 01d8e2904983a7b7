"""Gray-labelled phase-shift keying."""

import math

import numpy as np
import torch
from torch import Tensor

from torchcoop.core.checks import SettingError, count
from torchcoop.core.numerics import log_q_function
from torchcoop.core.words import Fact, Settings
from torchcoop.modulation.arguments import takes_arrays
from torchcoop.modulation.base import Modulation, gray, gray_in_words

_NODES = 64


class PSK(Modulation):
    """M-PSK with the point at angle (2k + 1) π / M labelled ``gray(k)``.

    >>> PSK(order=8).bits_per_symbol
    3
    """

    symbolwise = has_theory = True
    labels: Tensor
    offsets: Tensor
    exponents: Tensor
    weights: Tensor

    def __init__(self, *, order: int = 4) -> None:
        order = count("order", order, 4, 64)
        if order & (order - 1):
            raise SettingError("order", f"must be 4, 8, 16, 32 or 64, not {order}")
        labels = gray(torch.arange(order))
        position = labels.argsort()
        super().__init__(torch.exp(1j * math.pi / order * (2 * position.double() + 1)))
        self.order = order
        # Craig's form of the phase tail: P(θ > ψ) = ∫₀^(π−ψ) exp(−γ sin²ψ / sin²φ) dφ / 2π,
        # at each sector edge ψ. The nodes crowd towards φ = 0, where it turns fast at low SNR.
        nodes, weights = map(torch.from_numpy, np.polynomial.legendre.leggauss(_NODES))
        root = (nodes + 1) / 2
        edge = (2 * torch.arange(order // 2, dtype=torch.float64)[:, None] + 1) * math.pi / order
        span = math.pi - edge
        for name, constant in {
            "labels": labels,
            "offsets": (position - position[:, None] + order // 2) % order - order // 2,
            "exponents": (edge.sin() / (span * root**2).sin()).square(),
            "weights": span * root * weights / (2 * math.pi),
        }.items():
            self.register_buffer(name, constant, persistent=False)

    @property
    def symmetry(self) -> int:
        return self.order

    @takes_arrays
    def detect(self, samples: Tensor, gain: Tensor) -> Tensor:
        sector = (samples.detach().angle() * (self.order / (2 * math.pi))).floor().long()
        return self.points[self.labels][sector % self.order]

    @takes_arrays
    def transitions(self, gain: Tensor) -> Tensor:
        tail = self._phase_tails(gain)
        own, opposite = 1 - 2 * tail[..., :1], 2 * tail[..., -1:]
        sectors = torch.cat([own, (-tail.diff()).clamp(min=0), opposite], -1)
        return sectors[..., self.offsets.abs()].to(gain.dtype)

    def _phase_tails(self, gain: Tensor) -> Tensor:
        """Return P(θ > ψ) of the noisy phase θ, with each sector edge ψ on a new last axis."""
        if self.order == 4:  # its two axes err independently, which needs no quadrature
            axis = log_q_function(gain.double().abs())
            # The floors differ, so that no transition has the probability 0.
            one, both = axis.clamp(min=-699).exp(), (2 * axis).clamp(min=-700).exp()
            return torch.stack([one - both / 2, both / 2], -1)
        snr = gain.square()[..., None, None]
        return ((-snr * self.exponents).clamp(min=-700).exp() * self.weights).sum(-1)

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        return gray_in_words("PSK", settings)
