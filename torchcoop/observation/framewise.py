"""Tensor-like behaviour for an observation: indexing by frame, concatenation and moving.

The class is registered as a PyTorch pytree (a nested container of tensors), so that
``torch.compile``, ``torch.export`` and a ``DataLoader`` accept it.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self, overload

import torch
from torch import Tensor
from torch.utils import _pytree as pytree
from torch.utils.data._utils.collate import default_collate_fn_map

from torchcoop.core.checks import SettingError
from torchcoop.observation.trees import Skeleton, from_plain, join, leaf_names, split, to_plain

_QUALITIES = ("average", "instant")
_RANKS = {"gains": 3, "estimates": 3} | dict.fromkeys(_QUALITIES, 4)  # fewer axes broadcast


class Framewise:
    """A pytree whose tensors all have the frames on axis 0. Each subclass is registered as one."""

    direct: Tensor
    _kept_stand_ins: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        pytree.register_pytree_node(
            cls,
            _flatten,
            _unflatten,
            serialized_type_name=f"{cls.__module__}.{cls.__qualname__}",
            to_dumpable_context=to_plain,
            from_dumpable_context=from_plain,
            flatten_with_keys_fn=_flatten_with_keys,
        )
        default_collate_fn_map[cls] = lambda batch, **_: cls.cat(batch)

    def __len__(self) -> int:
        return len(self.direct)

    @overload
    def __getitem__(self, index: str) -> Tensor: ...
    @overload
    def __getitem__(self, index: int | slice | Sequence[int] | Tensor) -> Self: ...
    def __getitem__(self, index: Any) -> Self | Tensor:
        """Select frames, keeping the frame axis. A string selects an entry of :meth:`tensors`."""
        if isinstance(index, str):
            return self.tensors()[index]
        if isinstance(index, tuple) or index is None or getattr(index, "ndim", 0) > 1:
            raise IndexError("an observation is indexed by frame, along one axis")
        single = not isinstance(index, slice | Sequence) and getattr(index, "ndim", 0) == 0

        def select(name: str, values: Tensor) -> Tensor:
            if values.ndim < _rank(name) or values.shape[:1] != (len(self),):
                return values  # all frames share it
            return values[index].unsqueeze(0) if single else values[index]

        return self._mapped(select)

    def to(self, *args: Any, **kwargs: Any) -> Self:
        """Return a copy on another device or in another precision, as ``Tensor.to`` does.

        Complex samples stay complex, and the relays' reliability stays in float64.
        """
        device, dtype, non_blocking, _ = torch._C._nn._parse_to(*args, **kwargs)
        if dtype is not None and not dtype.is_floating_point:
            raise SettingError("dtype", f"must be a real floating type, not {dtype}")

        def move(name: str, values: Tensor) -> Tensor:
            own = values.dtype
            wanted: torch.dtype | None = dtype
            if name.startswith(_QUALITIES) or not (own.is_floating_point or own.is_complex):
                wanted = None
            elif own.is_complex and dtype is not None:
                wanted = torch.promote_types(dtype, torch.complex64)
            return values.to(device=device, dtype=wanted, non_blocking=non_blocking)

        return self._mapped(move)

    @classmethod
    def cat(cls, parts: Iterable[Self]) -> Self:
        """Join the frames of observations that differ in nothing but their values."""
        flat = [_flatten(part) for part in parts]
        shapes = {(skeleton, *(each.shape[1:] for each in leaves)) for leaves, skeleton in flat}
        if len(shapes) != 1:
            same = "the same modulation, links, frame length and knowledge"
            raise SettingError("parts", f"must be one or more observations with {same}")
        leaves = zip(*(leaves for leaves, _ in flat), strict=True)
        joined: Self = _unflatten(map(torch.cat, leaves), flat[0][1])
        return joined

    def tensors(self) -> dict[str, Tensor]:
        """Return the tensors by name. One that all frames share is expanded to a row for each."""
        return _leaves(self)[0]

    def _mapped(self, function: Callable[[str, Tensor], Tensor]) -> Self:
        tensors: dict[str, Tensor] = {}
        skeleton = split(self, tensors)
        mapped: Self = _unflatten([function(*each) for each in tensors.items()], skeleton)
        return mapped


def _rank(name: str) -> int:
    return _RANKS.get(name.partition(".")[0], 0)


def _leaves(whole: Framewise) -> tuple[dict[str, Tensor], Skeleton]:
    tensors: dict[str, Tensor] = {}
    skeleton = split(whole, tensors, stand_ins=whole._kept_stand_ins)
    if not whole._kept_stand_ins and whole.direct.ndim == 3:  # a tree_map may give any shape
        frames = whole.direct.shape[0]
        for name, values in tensors.items():
            if values.ndim < _rank(name):
                values = values[(None,) * (_rank(name) - values.ndim)]
            if _rank(name) and values.shape[0] == 1 and frames != 1:
                values = values.expand(frames, *values.shape[1:])
            tensors[name] = values
    return tensors, skeleton


def _flatten(whole: Framewise) -> tuple[list[Any], Skeleton]:
    tensors, skeleton = _leaves(whole)
    return list(tensors.values()), skeleton


def _flatten_with_keys(whole: Framewise) -> tuple[list[Any], Skeleton]:
    tensors, skeleton = _leaves(whole)
    return [(pytree.MappingKey(name), values) for name, values in tensors.items()], skeleton


def _unflatten(leaves: Iterable[Any], skeleton: Skeleton) -> Any:
    leaves = list(leaves)
    real = all(isinstance(leaf, Tensor) for leaf in leaves)
    whole = join(skeleton, iter(leaves), leaves[0].device if real else None)
    if not real:
        whole._kept_stand_ins = tuple(leaf_names(skeleton))
    return whole
