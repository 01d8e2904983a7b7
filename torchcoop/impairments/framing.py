"""The order of a frame's samples in time: for each fade, its pilots and then its data."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad


class Framing(NamedTuple):
    """Moves between data symbols, fades and the whole sequence, all on the last axis.

    >>> framing = Framing(symbols=5, fade_length=3, pilots=1)
    >>> framing.joined(torch.zeros(2, 1), torch.ones(5))
    tensor([0., 1., 1., 1., 0., 1., 1.])
    """

    symbols: int
    """The data symbols of a frame."""
    fade_length: int
    """Those of a fade. The last fade may have fewer."""
    pilots: int = 0
    """The pilots before each fade's data."""

    @classmethod
    def of(cls, symbols: int, fade_length: int | None, pilots: int | None = None) -> "Framing":
        """Return the framing for settings in which None means one fade, or no pilots."""
        return cls(symbols, min(fade_length or symbols, symbols), pilots or 0)

    @property
    def fades(self) -> int:
        """How many fades a frame has."""
        return -(-self.symbols // self.fade_length)

    @property
    def length(self) -> int:
        """The pilots and the data symbols of a frame."""
        return self.symbols + self.pilots * self.fades

    @property
    def period(self) -> int:
        """Those of a whole fade."""
        return self.pilots + self.fade_length

    @property
    def without_pilots(self) -> "Framing":
        """The framing of the data alone."""
        return self._replace(pilots=0)

    def by_fade(self, sequence: Tensor) -> Tensor:
        """Cut a sequence into ``(..., fades, period)``, padded with zeros."""
        if spare := self.fades * self.period - self.length:
            sequence = pad(sequence, (0, spare))
        return torch.unflatten(sequence, -1, (self.fades, self.period))

    def in_a_row(self, fades: Tensor) -> Tensor:
        """Undo :meth:`by_fade`."""
        return fades.flatten(-2)[..., : self.length]

    def spread(self, values: Tensor) -> Tensor:
        """Repeat each fade's value for its pilots and data. A single value is left to broadcast."""
        if values.shape[-1] == 1:
            return values
        return self.in_a_row(values.unsqueeze(-1).expand(*values.shape, self.period))

    def joined(self, pilots: Tensor, data: Tensor) -> Tensor:
        """Return the sequence of ``pilots``, ``(..., fades, pilots)``, and ``data``."""
        data = self.without_pilots.by_fade(data)
        return self.in_a_row(torch.cat([pilots.expand(*data.shape[:-1], self.pilots), data], -1))

    def data(self, sequence: Tensor) -> Tensor:
        """Return a sequence without its pilots."""
        if not self.pilots:
            return sequence
        return self.without_pilots.in_a_row(self.by_fade(sequence)[..., self.pilots :])
