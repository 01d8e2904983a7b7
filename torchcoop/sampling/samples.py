"""Reading and writing the samples of some symbols, or of some frames, on every link."""

from functools import reduce

import torch
from torch import Tensor

from torchcoop.sampling.families import ENDS

_STRONGER = 1.15  # than the weakest hop of its path
_REVERSAL = 1.5


class Samples:
    """Some rows of arrays ``(frames, links, symbols)``, as ``(links, rows, 1 or symbols)``.

    Args:
        symbols: The source's, ``(frames, symbols)``.
        rows: Indices of frames, or if ``apart`` of symbols, counted through all frames.
        apart: Whether each symbol is a row.
        fade_scale: The SNR around which errors become likely.
    """

    def __init__(self, symbols: Tensor, rows: Tensor, apart: bool, fade_scale: float) -> None:
        self._rows, self._apart, self._length = rows, apart, symbols.shape[1]
        self._flat: dict[int, Tensor] = {1: rows[None, :, None]}
        self.sent = self.of(symbols.unsqueeze(1))[0]
        self._scale = (self.sent.abs().clamp(min=1e-3) * fade_scale**0.5).reciprocal()

    def _index(self, links: int) -> Tensor:
        if links not in self._flat:
            rows, length = self._rows, self._length
            first = torch.add(rows, rows // length, alpha=(links - 1) * length)
            starts = torch.arange(0, links * length, length, device=rows.device)
            self._flat[links] = (starts[:, None] + first).unsqueeze(-1)
        return self._flat[links]

    def of(self, values: Tensor) -> Tensor:
        """Return a copy of these rows. A last axis of size 1 stands for every symbol."""
        if self._apart:
            return values.expand(-1, -1, self._length).take(self._index(values.shape[1]))
        return values.index_select(0, self._rows).transpose(0, 1)

    def put(self, values: Tensor, part: Tensor) -> None:
        """Replace these rows of ``values``."""
        if self._apart:
            values.put_(self._index(values.shape[1]), part)
        else:
            values.index_copy_(0, self._rows, part.transpose(0, 1))

    def distance(
        self, signal: Tensor, weakest: Tensor | None, others: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Return the g of ``Shifts`` and its band.

        ``weakest`` is m, where that is known. ``others`` is the best path beside a direct link. If
        that is sound, a faded direct link must be reversed to do harm, and takes a band of its own.
        """
        distance = self.of(signal).abs().mul_(self._scale)
        least = distance if weakest is None else self.of(weakest)
        bands = [_above(least, end) for end in ENDS[:-1]]
        band = reduce(torch.add, bands)
        if weakest is not None:
            stronger = _above(distance, _STRONGER * least)
            band = band.lerp(bands[-1] + len(ENDS), stronger)
            distance = distance.lerp_(least * least / distance.clamp(min=1e-9), stronger)
        elif others is not None:
            alone = _above(self.of(others), ENDS[-2]) * (1 - bands[-1])
            band = band.lerp_(band.new_full((), len(ENDS)), alone)
            distance = distance.add_(alone, alpha=_REVERSAL)
        return distance.clamp_(max=ENDS[-1]), band.long()


def _above(values: Tensor, bound: Tensor | float) -> Tensor:
    """Return 1.0 where ``values`` is above ``bound``. Booleans are several times slower."""
    return (values - bound).sign_().relu_()
