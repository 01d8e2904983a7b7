"""Gaussian and exponential random numbers: from Numba kernels on the CPU, else from torch."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchcoop.core.arrays import as_axes, for_axes, from_axes
from torchcoop.core.compiled import Kernel, load_kernel
from torchcoop.streams.generators import random_key
from torchcoop.streams.served import catcher

BLOCK = 512
"""How many numbers the kernel generates at once."""
_WORTHWHILE = 2**15  # a draw of fewer numbers than this is not worth loading Numba for
_SHORTEST_ROW = 16
_KERNELS = "torchcoop.streams.normal_kernel"


def normal(
    shape: Sequence[int],
    generator: torch.Generator | None,
    device: torch.device,
    dtype: torch.dtype = torch.float32,
    deviation: float = 1.0,
) -> Tensor:
    """Return zero-mean Gaussians. ``deviation`` is σ of the real part, and of any imaginary part.

    Large float32 draws on the CPU come from a Numba kernel. The kernel is seeded from
    ``generator``, so ``generator`` always determines the result.

    >>> normal((2, 3), torch.Generator().manual_seed(0), torch.device("cpu")).shape
    torch.Size([2, 3])
    """
    catch = catcher()
    if catch:
        empty = torch.empty(tuple(shape), dtype=dtype, device=device)
        whole = deviation * math.sqrt(1 + dtype.is_complex)
        return catch(Tensor.normal_, empty, 0, whole, generator=generator)
    if dtype.is_complex:
        parts = normal((*shape, 2), generator, device, dtype.to_real(), deviation)
        return torch.view_as_complex(parts)
    fill = _kernel_if_suited(shape, device, dtype)
    if fill:
        return _filled(fill, shape, generator, deviation)
    empty = torch.empty(tuple(shape), dtype=dtype, device=device)
    return empty.normal_(0, deviation, generator=generator)


def with_normal(
    gain: Tensor, symbols: Tensor, generator: torch.Generator | None, deviation: float
) -> Tensor:
    """Return ``gain * symbols`` plus Gaussian noise of standard ``deviation`` on each axis.

    If each row of symbols has a single gain, a kernel can do both in one pass over memory.
    """
    if symbols.is_complex() and not gain.is_complex() and gain.ndim and symbols.ndim:
        symbols = symbols.expand(*symbols.shape[:-1], max(symbols.shape[-1], gain.shape[-1]))
        return from_axes(with_normal(for_axes(gain), as_axes(symbols), generator, deviation))
    signal = torch.broadcast_tensors(symbols, gain)[0]
    by_row = gain.shape == (*symbols.shape[:-1], 1) and symbols.shape[-1] >= _SHORTEST_ROW
    plain = gain.dtype is symbols.dtype and not (gain.requires_grad or symbols.requires_grad)
    fusable = by_row and plain and not catcher()
    fill = _kernel_if_suited(signal.shape, signal.device, signal.dtype) if fusable else None
    if fill:
        parts = gain.flatten(), symbols.reshape(-1, symbols.shape[-1])
        arrays = tuple(each.contiguous().numpy() for each in parts)
        return _filled(fill, signal.shape, generator, deviation, arrays)
    dtype = torch.result_type(gain, symbols)
    return normal(signal.shape, generator, signal.device, dtype, deviation).addcmul_(gain, symbols)


def many_exponentials(shape: Sequence[int], generator: torch.Generator | None) -> Tensor | None:
    """Return float32 exponentials of mean 1 on the CPU, or None if the kernel does not compile."""
    fill = load_kernel(_KERNELS, "exponentials")
    return _filled(fill, shape, generator) if fill else None


def _kernel_if_suited(
    shape: Sequence[int], device: torch.device, dtype: torch.dtype
) -> Kernel | None:
    suits = device.type == "cpu" and dtype is torch.float32 and math.prod(shape) >= _WORTHWHILE
    return _kernel() if suits and not torch.compiler.is_compiling() else None


def _filled(
    fill: Kernel, shape: Sequence[int], generator: torch.Generator | None, *settings: object
) -> Tensor:
    total = math.prod(shape)
    key = random_key(generator)
    out = torch.empty(total + -total % BLOCK, dtype=torch.float32, device="cpu")
    fill(out.numpy(), key.numpy().view(np.uint64), *settings)
    return out[:total].view(*shape)


def has_endless_tails(device_type: str) -> bool:
    """Say whether large Gaussian draws on this device use the kernel, whose tails are not cut off.

    torch's own Gaussians on the CPU are truncated at 5.77σ.
    """
    return device_type == "cpu" and _kernel() is not None


def is_from_kernel(shape: Sequence[int]) -> bool:
    """Say whether a float32 draw of this shape on the CPU has the kernel's speed and its tails."""
    return _kernel_if_suited(shape, torch.device("cpu"), torch.float32) is not None


def _kernel() -> Kernel | None:
    return load_kernel(_KERNELS, "compiled")
