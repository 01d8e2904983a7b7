"""Gray-labelled square QAM."""

import math

import torch
from torch import Tensor

from torchcoop.checks import SettingError, count
from torchcoop.modulation.base import Modulation, gray
from torchcoop.numerics import q_function


class _Axis(Modulation):
    """One axis of a square QAM: equally spaced levels with mean energy 1/2."""

    def __init__(self, levels: int) -> None:
        self._top = levels - 1
        self._unit = math.sqrt(1.5 / (levels**2 - 1))
        position = gray(torch.arange(levels)).argsort()
        super().__init__((self._top - 2 * position.double()) * self._unit)

    def detect(self, samples: Tensor, gain: Tensor) -> Tensor:
        level = samples.detach() / (gain.detach() * self._unit).clamp(min=1e-30)
        return (2 * (level / 2).floor() + 1).clamp(-self._top, self._top) * self._unit

    def transitions(self, gain: Tensor) -> Tensor:
        level = (self.points / self._unit).round().to(gain.dtype)
        distance = (level - level[:, None]).abs()
        scale = gain[..., None, None] * (self._unit * math.sqrt(2))
        near, far = q_function((distance - 1) * scale), q_function((distance + 1) * scale)
        return near - far * (level.abs() < self._top)


class QAM(Modulation):
    """Square M-QAM. The first half of a label picks the real level, the second the imaginary.

    >>> round(QAM(order=16).points.abs().square().mean().item(), 6)
    1.0
    """

    def __init__(self, *, order: int = 16) -> None:
        order = count("order", order, 4, 256)
        if order not in (4, 16, 64, 256):
            raise SettingError("order", f"must be 4, 16, 64 or 256, not {order}")
        axis = _Axis(math.isqrt(order))
        level = (axis.points.double() / axis._unit).round() * axis._unit
        super().__init__((level[:, None] + 1j * level).flatten())
        self.order = order
        self._axis = axis

    def detect(self, samples: Tensor, gain: Tensor) -> Tensor:
        axes = self._axis.detect(torch.view_as_real(samples), gain.unsqueeze(-1))
        return torch.view_as_complex(axes)

    def transitions(self, gain: Tensor) -> Tensor:
        axis = self._axis.transitions(gain)
        both = axis[..., :, None, :, None] * axis[..., None, :, None, :]
        return both.reshape(*gain.shape, self.order, self.order)

    def demap(self, matched: Tensor, energy: Tensor, max_log: bool = False) -> Tensor:
        axes = torch.view_as_real(matched.resolve_conj())
        return self._axis.demap(axes, energy.unsqueeze(-1), max_log).flatten(-2)
