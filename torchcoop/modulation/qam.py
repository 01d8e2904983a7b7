"""Gray-labelled square QAM."""

import math
import sys
from functools import reduce

import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn.functional import softshrink

from torchcoop.core.arrays import as_axes, for_axes, from_axes, interleaved, is_trusted
from torchcoop.core.checks import SettingError, choice, count
from torchcoop.core.numerics import q_function
from torchcoop.core.part import keeps
from torchcoop.core.words import Fact, Settings
from torchcoop.modulation.arguments import takes_arrays
from torchcoop.modulation.base import Modulation, gray, gray_in_words, label_bits
from torchcoop.modulation.demapping import log_likelihoods


class _Axis(Modulation):
    """One axis of a square QAM: equally spaced levels with mean energy 1/2.

    From the highest level down, the labels are the Gray code XOR the bit mask ``inverted``.
    """

    def __init__(self, levels: int, inverted: int = 0) -> None:
        self._top, self._inverted = levels - 1, inverted
        self._unit = math.sqrt(1.5 / (levels**2 - 1))
        position = (gray(torch.arange(levels)) ^ inverted).argsort()
        super().__init__((self._top - 2 * position.double()) * self._unit)

    def detect(self, samples: Tensor, gain: Tensor) -> Tensor:
        if self.binary:
            return torch.copysign(self.points[0], samples.detach())
        cell = samples.detach() * (0.5 / (gain.detach() * self._unit).clamp(min=1e-30))
        cell = cell.floor_().clamp_(-(self._top + 1) / 2, (self._top - 1) / 2)
        return cell.add_(0.5).mul_(2 * self._unit)

    def demap(self, matched: Tensor, energy: Tensor, max_log: bool = False) -> Tensor:
        if self.binary:
            return matched * (-4 * self._unit)
        if not max_log:
            return super().demap(matched, energy)
        # With levels at the odd numbers, the sign's max-log LLR is piecewise linear, with a knee at
        # each even one. Folding the axis about its middle then leaves the next bit as a sign.
        energy = energy.clamp(min=1e-20) * self._unit
        level, levels, llrs = matched / energy, self._top + 1, []
        for place in reversed(range(self.bits_per_symbol)):
            slope = energy * (4 * self._unit * (1 if self._inverted >> place & 1 else -1))
            knees = [softshrink(level, knee) for knee in range(2, levels, 2)]
            llrs.append(reduce(Tensor.add_, [*knees, level]).mul_(slope))
            if place:
                level = level.abs().sub_(levels := levels // 2)
        return interleaved(llrs)

    def metrics(self, matched: Tensor, energy: Tensor) -> Tensor:
        # A last axis of a few levels is slow, so in memory they come first.
        levels = self.points.to(matched.device).view(-1, *[1] * max(matched.ndim, energy.ndim))
        return log_likelihoods(matched, energy, levels).movedim(0, -1)

    def transitions(self, gain: Tensor) -> Tensor:
        level = (self.points / self._unit).round().to(gain.dtype)
        steps = ((level - level[:, None]).abs() / 2).long()
        borders = torch.arange(-1, 2 * self._top + 2, 2, dtype=gain.dtype, device=gain.device)
        beyond = q_function(torch.outer(borders * (self._unit * math.sqrt(2)), gain.flatten()))
        near, far = (torch.embedding(beyond, each) for each in (steps, steps + 1))
        chances = near - far * (level.abs() < self._top)[:, None]
        return chances.movedim(-1, 0).contiguous().view(*gain.shape, *steps.shape)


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

    symbolwise = has_theory = True
    _split: Tensor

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

    @property
    def axis(self) -> Modulation | None:
        separable = keeps(self, QAM, "detect", "transitions", "metrics", "demap")
        return self._axis if separable else None

    def from_axis_llrs(self, llr: Tensor) -> Tensor:
        if not self._interleaved:
            return llr
        return torch.unflatten(llr, -1, (-1, 2, self._axis.bits_per_symbol)).mT.flatten(-3)

    def forward(self, bits: Tensor | ArrayLike) -> Tensor:
        if isinstance(bits, Tensor) and bits.dtype is torch.bool:
            bits = bits.view(torch.uint8)
        if not (is_trusted() and isinstance(bits, Tensor) and bits.dtype is torch.uint8):
            return super().forward(bits)
        if self.order == 4:
            unit = self._axis._unit
            return from_axes(bits.to(self.coordinates.dtype).mul_(-2 * unit).add_(unit))
        if self.order == 16 and _fills_words(bits):
            # A label's four bytes are one word, and a product gathers their bits in its top byte.
            return self._at((bits.view(torch.int32) * 0x08040201).bitwise_right_shift_(24))
        return super().forward(bits)

    @takes_arrays
    def detect(self, samples: Tensor, gain: Tensor) -> Tensor:
        shape = torch.broadcast_shapes(samples.shape, gain.shape)
        return from_axes(self._axis.detect(as_axes(samples.expand(shape)), for_axes(gain))).view(
            shape
        )

    @takes_arrays
    def transitions(self, gain: Tensor) -> Tensor:
        axis = self._axis.transitions(gain)
        both = axis[..., :, None, :, None] * axis[..., None, :, None, :]
        both = both.reshape(*gain.shape, self.order, self.order)
        return both[..., self._split[:, None], self._split] if self._interleaved else both

    @takes_arrays
    def demap(self, matched: Tensor, energy: Tensor, max_log: bool = False) -> Tensor:
        axes = as_axes(matched.expand(torch.broadcast_shapes(matched.shape, energy.shape)))
        return self.from_axis_llrs(self._axis.demap(axes, for_axes(energy), max_log))

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        return gray_in_words("QAM", settings)


def _fills_words(bits: Tensor) -> bool:
    """Say whether the bytes can be read as 32-bit words, with the first of each lowest."""
    whole = bits.ndim > 0 and bits.shape[-1] % 4 == 0 and bits.storage_offset() % 4 == 0
    return whole and bits.is_contiguous() and sys.byteorder == "little"


def _real_bits_first(order: int) -> Tensor:
    """Return each label with its even bits moved before its odd ones."""
    bits = label_bits(order.bit_length() - 1)
    powers = 2 ** torch.arange(bits.shape[1]).flip(0)
    return (torch.cat([bits[:, ::2], bits[:, 1::2]], 1) * powers).sum(1)
