"""A user's received pilots, and the LMMSE estimates that follow from them."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchcoop.links import lmmse
from torchcoop.observation import Estimates


class Pilots(NamedTuple):
    """Each frame's and link's pilots y = h · s + n, and their statistics, before any scaling."""

    mean: Tensor
    """Σ y s* / ``energy``, the least-squares estimate of h: ``(frames, links, 1)``."""
    scatter: Tensor
    """Σ |y − ``mean`` · s|², shaped alike. It holds noise alone."""
    energy: Tensor
    """Σ |s|², the total energy of the pilot symbols: one number, or ``(frames, 1, 1)``."""
    spare: int
    """The degrees of freedom of ``scatter``: one less than the number of pilots."""
    samples: Tensor
    """y, ``(frames, links, pilots)``."""
    sent: Tensor
    """s, ``(pilots,)``, or ``(frames, 1, pilots)`` if it differs from frame to frame."""

    @classmethod
    def of(cls, samples: Tensor, sent: Tensor) -> "Pilots":
        """Summarise samples, ``(frames, links, pilots)``, of the symbols ``sent``."""
        energy = sent.abs().square().sum(-1, keepdim=sent.ndim > 1)
        mean = (samples * sent.conj()).sum(-1, keepdim=True) / energy
        scatter = (samples - mean * sent).abs().square().sum(-1, keepdim=True)
        return cls(mean, scatter, energy, sent.shape[-1] - 1, samples, sent)

    def estimates(self, variance: Tensor, mean_snr: Tensor) -> Estimates:
        """Return the LMMSE estimates of h / √N0, given N0 and the link's linear mean SNR."""
        mean, error = self.mean * variance.rsqrt(), lmmse.error_variance(mean_snr, self.energy)
        spread = (1 / self.energy).reshape(-1, 1, 1).expand(-1, mean.shape[1], 1)
        return Estimates(mean, spread, mean * (self.energy * error), error.expand(mean.shape))


def signal_power(white: Tensor) -> Tensor:
    """Return each symbol's power above unit noise, whose mean is Es/N0. An erasure has none.

    ``white`` is ``(frames, links, symbols, tones)``, and the result lacks the last axis.
    """
    noise = white.shape[-1] * (1.0 if white.is_complex() else 0.5)
    return (white.abs().square().sum(-1) - noise) * (white != 0).any(-1)


def measured_snr(white: Tensor) -> Tensor:
    """Estimate each link's linear mean SNR from its samples, scaled to unit noise variance.

    ``white`` is ``(frames, links, symbols, tones)``. The result is ``(1, links, 1)``, and is no
    lower than its own standard error.
    """
    heard = (white != 0).any(-1).sum((0, 2), keepdim=True).clamp(min=1).double()
    return (signal_power(white).sum((0, 2), keepdim=True) / heard).clamp(min=heard.rsqrt())


def joined(parts: list[Estimates]) -> Estimates:
    """Concatenate the estimates of the direct and the relayed links, in single precision."""
    pilots, spread, gain, error = (
        torch.cat([part[field] for part in parts], 1)  # type: ignore[misc]
        for field in range(4)
    )
    return Estimates(
        pilots.to(torch.complex64), spread.float(), gain.to(torch.complex64), error.float()
    )
