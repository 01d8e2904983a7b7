"""Checks that a hand-built observation has the axes and dtypes that combiners assume.

Broadcasting would turn most mistakes here into LLRs of the wrong frames. No value is read.
"""

from torch import Tensor

from torchcoop.core.arrays import KindError
from torchcoop.core.checks import SettingError
from torchcoop.observation import Observation

_HINT = "torchcoop.observe makes an observation from samples and channel estimates"


def check_layout(seen: Observation) -> None:
    """Raise an error unless the shapes and dtypes are those that :class:`Observation` documents."""
    direct, branches = seen.direct, seen.branches
    if direct.ndim != 3 or direct.shape[1] != 1:
        raise _misshapen("direct", direct, "(frames, 1, symbols)")
    if branches.ndim != 3 or not _agree(branches.shape[::2], direct.shape[::2]):
        raise _misshapen("branches", branches, f"({len(direct)}, branches, {direct.shape[2]})")
    for key, samples in (("direct", direct), ("branches", branches)):
        if samples.is_complex() and seen.modulation.binary:
            raise KindError(key, f"must be real for a binary modulation, with no phase. {_HINT}")
        if not (samples.is_complex() or samples.is_floating_point()):
            raise KindError(key, f"must hold received samples, not {samples.dtype}. {_HINT}")
    named = zip(("direct", "relayed", "own"), seen._gains or (), strict=False)
    for (name, gain), samples in zip(named, (direct, branches, branches), strict=False):
        if gain is not None:
            _check_gain(f"gains.{name}", gain, samples)
    for key, quality in (("average", seen._average), ("instant", seen._instant)):
        if quality is not None and not (
            quality.gain.ndim == 4
            and _agree([quality.gain.shape[axis] for axis in (0, 1, 3)], branches.shape)
        ):
            wanted = "(1 or frames, branches, hops − 1, 1 or symbols)"
            raise _misshapen(f"{key}.gain", quality.gain, wanted)


def _check_gain(key: str, gain: Tensor, samples: Tensor) -> None:
    if gain.is_complex():
        raise KindError(key, f"must be the real amplitude |h|, with the phase removed. {_HINT}")
    frames, links, symbols = samples.shape
    sizes = (1, 1, 1, *gain.shape)[-3:]
    if gain.ndim > 3 or sizes[1] not in (1, links) or not _agree(sizes, samples.shape):
        raise _misshapen(key, gain, f"(1 or {frames}, {links}, 1 or {symbols})")


def _agree(first: list[int] | tuple[int, ...], second: tuple[int, ...]) -> bool:
    return all(a == b or 1 in (a, b) for a, b in zip(first, second, strict=True))


def _misshapen(key: str, values: Tensor, wanted: str) -> SettingError:
    return SettingError(key, f"must be shaped {wanted}, not {tuple(values.shape)}. {_HINT}")
