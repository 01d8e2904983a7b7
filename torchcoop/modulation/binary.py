"""BPSK, and coherent and noncoherent BFSK."""

import math

import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn.functional import softplus

from torchcoop.core.arrays import as_bits
from torchcoop.core.part import keeps
from torchcoop.core.words import Fact, Settings
from torchcoop.modulation.arguments import takes_arrays
from torchcoop.modulation.base import Modulation, power
from torchcoop.modulation.regions import binary_transitions as binary_transitions
from torchcoop.streams import Noise


class Antipodal(Modulation):
    """One real axis: bit 0 is ``+amplitude`` and bit 1 is ``−amplitude``."""

    def __init__(self, amplitude: float) -> None:
        super().__init__(torch.tensor([amplitude, -amplitude], dtype=torch.float64))
        self._amplitude = amplitude

    @property
    def symmetry(self) -> int:
        return 2

    @property
    def _slope(self) -> float:
        return -4 * self._amplitude

    def forward(self, bits: Tensor | ArrayLike) -> Tensor:
        bits = as_bits("bits", bits, self.coordinates.device, soft=True)
        if (
            bits.dtype in (torch.uint8, torch.bool) and self._amplitude == 1
        ):  # a quarter of the memory traffic
            return bits.view(torch.int8).neg().bitwise_or_(1).to(self.points.dtype)
        return torch.rsub(bits.to(self.points.dtype), self._amplitude, alpha=2 * self._amplitude)

    @takes_arrays
    def detect(self, samples: Tensor, gain: Tensor) -> Tensor:
        return torch.copysign(self.points[0], samples.detach())

    @takes_arrays
    def demap(self, matched: Tensor, energy: Tensor, max_log: bool = False) -> Tensor:
        return matched * self._slope

    @takes_arrays
    def llr(self, samples: Tensor, gain: Tensor, max_log: bool = False) -> Tensor:
        if not keeps(self, Antipodal, "demap"):
            return super().llr(samples, gain, max_log)
        if gain.is_complex():
            return (samples * gain.conj()).real * self._slope
        if gain.shape == samples.shape:  # one pass in place of two
            return torch.addcmul(gain.new_zeros(()), samples, gain, value=self._slope)
        return samples * self.demap(gain, gain)  # it is linear, so the samples are read once


class BPSK(Antipodal):
    """Binary phase-shift keying: 0 → +1, 1 → −1.

    >>> BPSK()(torch.tensor([0, 1]))
    tensor([ 1., -1.])
    """

    symbolwise = has_theory = True

    def __init__(self) -> None:
        super().__init__(1.0)

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        return Fact("BPSK", "the modulation is BPSK", usual=True)


class BFSK(Antipodal):
    """Coherent orthogonal BFSK, held as the tone difference (y₀ − y₁) / √2.

    The tones' sum carries half of the unit energy and no information, so it is not simulated.

    >>> import torchcoop as tc
    >>> tc.BFSK()([0, 1])
    tensor([ 0.7071, -0.7071])
    """

    symbolwise = has_theory = True

    def __init__(self) -> None:
        super().__init__(math.sqrt(0.5))

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        return Fact("coherent BFSK", "the modulation is coherent BFSK")


class NoncoherentBFSK(BFSK):
    """Square-law BFSK (Chen and Laneman 2004). A sample is |y₀|² − |y₁|².

    The receiver has no instantaneous CSI, so ``gain`` in :meth:`llr` is the square root of the
    *mean* SNR.

    >>> import torchcoop as tc
    >>> tc.NoncoherentBFSK().llr([2.0, -4.0], 1.0)  # at a mean SNR of 0 dB
    array([-1.,  2.])
    """

    coherent = False
    symbolwise = has_theory = True
    tones = 2

    @property
    def sends_plainly(self) -> bool:
        return keeps(self, NoncoherentBFSK, "transmit")

    @takes_arrays
    def transmit(self, symbols: Tensor, gain: Tensor, noise: Noise) -> Tensor:
        tone = (gain * torch.ones_like(symbols)).to(symbols.dtype.to_complex())
        sent, idle = noise(tone), noise(torch.zeros_like(tone))
        difference = sent.real**2 + sent.imag**2 - idle.real**2 - idle.imag**2
        return symbols.sign() * difference

    def towards_errors(self, symbols: Tensor) -> Tensor:
        return -torch.ones_like(symbols).unsqueeze(-1)

    @takes_arrays
    def llr(self, samples: Tensor, gain: Tensor, max_log: bool = False) -> Tensor:
        """Return the LLR under Rayleigh fading (Chen and Laneman 2004, eq. 2)."""
        snr = power(gain)
        return samples * (-snr / (1 + snr))

    @takes_arrays
    def log_odds(self, gain: Tensor) -> Tensor:
        """Return the log-odds of the error rate exp(−γ/2) / 2."""
        half = gain * gain.abs() / 2
        return half + half.sign() * (-torch.expm1(-half.abs())).log1p()

    @takes_arrays
    def equivalent_gain(self, log_odds: Tensor) -> Tensor:
        snr = 2 * (softplus(log_odds.abs(), threshold=40) - math.log(2))
        return log_odds.sign() * snr.clamp(min=1e-30).sqrt()

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        return Fact("noncoherent BFSK", "the modulation is noncoherent BFSK")
