"""Gray-labelled square QAM."""

import math
from typing import ClassVar

import torch
from torch import Tensor

from torchcoop.core.checks import SettingError, choice, count
from torchcoop.core.numerics import q_function
from torchcoop.core.words import Fact, Settings
from torchcoop.modulation.arguments import takes_arrays
from torchcoop.modulation.base import Modulation, gray, gray_in_words, label_bits, log_likelihoods


class _Axis(Modulation):
    """One axis of a square QAM: equally spaced levels with mean energy 1/2.

    From the highest level down, the labels are the Gray code XOR the bit mask ``inverted``.
    """

    def __init__(self, levels: int, inverted: int = 0) -> None:
        self._top = levels - 1
        self._unit = math.sqrt(1.5 / (levels**2 - 1))
        position = (gray(torch.arange(levels)) ^ inverted).argsort()
        super().__init__((self._top - 2 * position.double()) * self._unit)

    def detect(self, samples: Tensor, gain: Tensor) -> Tensor:
        level = samples.detach() / (gain.detach() * self._unit).clamp(min=1e-30)
        return (2 * (level / 2).floor() + 1).clamp(-self._top, self._top) * self._unit

    def metrics(self, matched: Tensor, energy: Tensor) -> Tensor:
        # A last axis of a few levels is slow, so in memory they come first.
        levels = self.points.view(-1, *[1] * max(matched.ndim, energy.ndim))
        return log_likelihoods(matched, energy, levels).movedim(0, -1)

    def transitions(self, gain: Tensor) -> Tensor:
        level = (self.points / self._unit).round().to(gain.dtype)
        distance = (level - level[:, None]).abs()
        scale = gain[..., None, None] * (self._unit * math.sqrt(2))
        near, far = q_function((distance - 1) * scale), q_function((distance + 1) * scale)
        return near - far * (level.abs() < self._top)


class QAM(Modulation):
    """Square M-QAM, with Gray labels on each axis.

    Args:
        order: 4, 16, 64 or 256.
        labels: With ``split``, the first half of a label picks the real level and the second the
            imaginary, and zeros are the highest level. ``3gpp`` is the mapping of TS 38.211,
            section 5.1: even bits pick the real level and odd bits the imaginary. For QPSK the
            two are the same.

    >>> QAM(order=16, labels="3gpp")([0, 0, 0, 1]) * 10**0.5
    tensor([1.+3.j])
    >>> round(QAM(order=16).points.abs().square().mean().item(), 6)
    1.0
    """

    symbolwise = True
    _split: Tensor
    _added: ClassVar[dict[str, object]] = {"labels": "split"}

    def __init__(self, *, order: int = 16, labels: str = "split") -> None:
        order = count("order", order, 4, 256)
        if order not in (4, 16, 64, 256):
            raise SettingError("order", f"must be 4, 16, 64 or 256, not {order}")
        labels = choice("labels", labels, ("split", "3gpp"))
        levels, standard = math.isqrt(order), labels == "3gpp"
        # The standard's nested form is the Gray code with every bit but the sign's inverted.
        axis = _Axis(levels, levels // 2 - 1 if standard else 0)
        split = _real_bits_first(order) if standard else torch.arange(order)
        level = (axis.points.double() / axis._unit).round() * axis._unit
        super().__init__((level[:, None] + 1j * level).flatten()[split])
        self.order, self.labels = order, labels
        self._axis, self._interleaved = axis, standard
        self.register_buffer("_split", split, persistent=False)

    @property
    def symmetry(self) -> int:
        return 4

    @takes_arrays
    def detect(self, samples: Tensor, gain: Tensor) -> Tensor:
        axes = self._axis.detect(torch.view_as_real(samples), gain.unsqueeze(-1))
        return torch.view_as_complex(axes)

    @takes_arrays
    def transitions(self, gain: Tensor) -> Tensor:
        axis = self._axis.transitions(gain)
        both = axis[..., :, None, :, None] * axis[..., None, :, None, :]
        both = both.reshape(*gain.shape, self.order, self.order)
        return both[..., self._split[:, None], self._split] if self._interleaved else both

    @takes_arrays
    def demap(self, matched: Tensor, energy: Tensor, max_log: bool = False) -> Tensor:
        axes = torch.view_as_real(matched.resolve_conj())
        # To broadcast over an axis of size 2 is slow, unless the symbols' axis goes with it.
        by_symbol = energy.ndim and energy.shape[-1] > 1
        energy = torch.stack([energy, energy], -1) if by_symbol else energy.unsqueeze(-1)
        llr = self._axis.demap(axes, energy, max_log)
        if self._interleaved:
            llr = llr.unflatten(-1, (2, -1)).mT.flatten(-2)
        return llr.flatten(-2)

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        return gray_in_words("QAM", settings)


def _real_bits_first(order: int) -> Tensor:
    """Return each label with its even bits moved before its odd ones."""
    bits = label_bits(order.bit_length() - 1)
    powers = 2 ** torch.arange(bits.shape[1]).flip(0)
    return (torch.cat([bits[:, ::2], bits[:, 1::2]], 1) * powers).sum(1)
