"""Convert numeric arrays of any dtype, byte order and memory layout to tensors."""

import numpy as np
import torch
from torch import Tensor

from torchcoop.core.checks import SettingError

# torch stores these, but has little arithmetic for them.
_UNSIGNED = (torch.uint16, torch.uint32, torch.uint64)


class KindError(SettingError, TypeError):
    """An argument has the wrong type or dtype, such as complex numbers given as bits."""


def as_tensor(
    key: str,
    value: object,
    device: torch.device | None = None,
    *,
    unmask: str = "Leave them out, or say what they stand for with .filled(value)",
) -> Tensor:
    """Return a tensor as it is, and a NumPy array, list or number as a copy on ``device``.

    The dtype is kept where torch computes in it. Extended precision becomes double, and wide
    unsigned integers become signed. ``key`` is the argument's name, for messages. An array with
    masked entries is refused, and ``unmask`` is the advice in that message.

    >>> as_tensor("x", np.arange(3, dtype=">f4")[::-1])
    tensor([2., 1., 0.])
    """
    if type(value) is not Tensor and _hides_values(value):
        raise SettingError(key, f"has masked entries, which would be read as values. {unmask}")
    if isinstance(value, torch.masked.MaskedTensor):
        value = value.get_data()
    if isinstance(value, Tensor):
        tensor = value if value.layout is torch.strided else value.to_dense()
    else:
        tensor = torch.from_numpy(_native(key, value)).to(device)
    if tensor.dtype not in _UNSIGNED:
        return tensor
    signed = tensor.long()
    overflows = tensor.dtype is torch.uint64 and not tensor.is_meta and (signed < 0).any()
    return tensor.double() if overflows else signed


def as_real(key: str, value: object, device: torch.device | None, meaning: str) -> Tensor:
    """Convert as :func:`as_tensor` does, but refuse complex and boolean values."""
    tensor = as_tensor(key, value, device)
    if tensor.is_complex() or tensor.dtype is torch.bool:
        kind = "complex" if tensor.is_complex() else "boolean"
        raise KindError(key, f"is {kind}, but must be {meaning}")
    return tensor


def widened(values: Tensor) -> Tensor:
    """Return ``values`` in double precision, real or complex as they are."""
    return values.to(torch.complex128 if values.is_complex() else torch.float64)


def _hides_values(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(_hides_values(item) for item in value if not isinstance(item, int | float))
    if isinstance(value, torch.masked.MaskedTensor):
        return not value.get_mask().all()
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))


def _native(key: str, value: object) -> np.ndarray:
    """Return a C-ordered copy in a dtype that torch reads."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):  # ragged
        array = np.empty(0, object)
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind in "biufc":
        dtype = np.dtype(f"{kind}{min(size, 16 if kind == 'c' else 8)}")
    elif np.can_cast(array.dtype, np.float64):  # another library's, such as bfloat16
        dtype = np.dtype(np.float64)
    else:
        held = f" of {value.dtype}" if isinstance(value, np.ndarray) else ""
        raise KindError(key, f"must be an array of numbers, not {type(value).__name__}{held}")
    with np.errstate(over="ignore"):
        return np.array(array, dtype=dtype, order="C").view(dtype)
