"""Processing a batch in slices of a few rows, so that intermediate tensors stay in the cache."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchcoop.core.arrays import acts_as
from torchcoop.observation import Observation

_SLICE = {"cpu": 2**20, "cuda": 2**25}  # values held at once


def rows_at_once(cost: int, device: torch.device) -> int:
    """Return how many rows fit in a slice, if each needs memory for ``cost`` numbers."""
    return max(1, _SLICE[acts_as(device)] // max(cost, 1))


def mapped(function: Callable[[Tensor], Tensor], tree: Any) -> Any:
    """Apply ``function`` to each tensor in nested named tuples."""
    if isinstance(tree, tuple):
        return type(tree)(*[mapped(function, each) for each in tree])
    return None if tree is None else function(tree)


def in_slices(function: Callable[..., Tensor], cost: int, *arguments: Any) -> Tensor:
    """Apply ``function`` to a few rows at a time. Each row needs memory for ``cost`` numbers.

    The last argument is a tensor. Every tensor, and the result, has its rows on axis 0.
    """
    if torch.compiler.is_compiling():  # a loop would fix the number of rows
        return function(*arguments)
    rows, device = len(arguments[-1]), arguments[-1].device
    step = rows_at_once(cost, device)
    if rows <= step:
        return function(*arguments)
    takers = (lambda each, at=start: each[at : at + step] for start in range(0, rows, step))
    return torch.cat([function(*[mapped(take, each) for each in arguments]) for take in takers])


def by_frames(function: Callable[[Observation], Tensor], cost: int, seen: Observation) -> Tensor:
    """Apply ``function`` to a few frames at a time. Each branch sample needs ``cost`` numbers."""
    if torch.compiler.is_compiling():
        return function(seen)
    step = rows_at_once(cost * seen.branches.shape[1:].numel(), seen.branches.device)
    if len(seen) <= step:
        return function(seen)
    return torch.cat([function(seen[start : start + step]) for start in range(0, len(seen), step)])
