"""Aperiodic correlation, exact for integer chips."""

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from torchcoop.core.arrays import as_tensor, doubt_bits, doubt_column, trusted
from torchcoop.core.checks import SettingError


def aperiodic_correlation(
    first: Tensor | ArrayLike, second: Tensor | ArrayLike | None = None
) -> Tensor:
    """Return C(τ) = Σₙ first[n + τ] · second[n]* for τ from 1 − N to N − 1.

    Sequences lie along the last axis, and the other axes broadcast. Integers give ``int64``.
    Without ``second`` it is the autocorrelation.

    >>> aperiodic_correlation(torch.tensor([1, 1, 1, -1])).tolist()
    [-1, 0, 1, 4, 1, 0, -1]
    """
    first = _sequences("first", first, second.device if isinstance(second, Tensor) else None)
    second = first if second is None else _sequences("second", second, first.device)
    if min(first.ndim, second.ndim) == 0 or not 0 < first.shape[-1] == second.shape[-1]:
        shapes = f"{tuple(first.shape)} and {tuple(second.shape)}"
        raise SettingError("second", f"sequences must have one length, not the shapes {shapes}")
    length = first.shape[-1]
    first = first.to(torch.promote_types(first.dtype, torch.int64))
    padded = torch.nn.functional.pad(first, (length - 1, length - 1))
    shifted = padded.unfold(-1, length, 1).unbind(-2)
    return torch.stack([(each * second.conj()).sum(-1) for each in shifted], -1)


def correlation_sums(codes: Tensor | ArrayLike) -> Tensor:
    """Return the correlation of every two codes, summed over the bands.

    ``codes`` is ``(codes, bands, N)`` and the result ``(codes, codes, 2N − 1)``.

    >>> from torchcoop.cdma import complementary_codes
    >>> correlation_sums(complementary_codes(2, 2))[0].tolist()
    [[0, 4, 0], [0, 0, 0]]
    """
    codes = _sequences("codes", codes, None)
    if codes.ndim != 3:
        raise SettingError("codes", f"must be (codes, bands, length), not {tuple(codes.shape)}")
    with trusted():
        return torch.stack([aperiodic_correlation(code, codes).sum(-2) for code in codes])


def _sequences(key: str, value: object, device: torch.device | None) -> Tensor:
    chips = as_tensor(key, value, device)
    doubt_bits(key, chips)
    doubt_column(key, chips.shape, "sequences", "chip")
    return chips
