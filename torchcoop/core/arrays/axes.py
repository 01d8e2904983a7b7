"""Complex samples as rows of real numbers, with the two axes of each sample side by side.

torch makes a real factor complex before it multiplies, which takes several times as long.
"""

from collections.abc import Sequence

import torch
from torch import Tensor


def as_axes(samples: Tensor) -> Tensor:
    """View complex ``(..., symbols)`` as real ``(..., 2 · symbols)``."""
    axes = torch.view_as_real(samples.resolve_conj())
    return axes.flatten(-2) if samples.ndim else axes


def from_axes(axes: Tensor) -> Tensor:
    """Undo :func:`as_axes`."""
    samples = torch.view_as_complex(axes.contiguous().unflatten(-1, (-1, 2)))
    # torch.export cannot take an input that it knows to be a complex view of flat real numbers.
    return samples if samples.requires_grad else samples.detach()


def for_axes(values: Tensor) -> Tensor:
    """Repeat each symbol's value for its two axes. One that all symbols share stays as it is."""
    if not values.ndim or values.shape[-1] == 1:
        return values
    return interleaved([values, values])


def interleaved(parts: Sequence[Tensor]) -> Tensor:
    """Merge real tensors of one shape along their last axis, an entry of each in turn."""
    first = parts[0]
    if torch.compiler.is_compiling() or any(each.requires_grad for each in parts):
        return torch.stack(list(parts), -1).flatten(-2)
    # On a CPU, each of these is six times as fast as a stack.
    if len(parts) == 2 and first.dtype is torch.float32:
        return as_axes(torch.complex(*parts))
    merged = first.new_empty(*first.shape, len(parts))
    for place, each in enumerate(parts):
        merged[..., place] = each
    return merged.flatten(-2)
