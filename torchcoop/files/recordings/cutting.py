"""Cuts long bursts into frames, after the front end has processed each of them whole."""

from torch import Tensor

from torchcoop.core.arrays import doubt
from torchcoop.core.checks import SettingError
from torchcoop.observation import Observation

_FEW, _LONG = 10, 200  # so few frames give no useful interval, and such long ones can be cut
_USUAL, _ENOUGH = 100, 20  # the symbols of a frame that are advised, and the fewest frames


def cut(values: Tensor, pieces: int, length: int) -> Tensor:
    """Turn each row into ``pieces`` rows, each with ``length`` elements of the last axis.

    A last axis of size 1 is a constant, which every piece gets. Elements left over are dropped.
    """
    if values.shape[-1] == 1:
        return values.repeat_interleave(pieces, 0)
    whole = values[..., : pieces * length].reshape(*values.shape[:-1], pieces, length)
    return whole.movedim(-2, 1).flatten(0, 1)


def cut_observation(seen: Observation, length: int) -> Observation:
    """Return the observation in frames of ``length`` symbols, which share their burst's CSI."""
    bursts, _, symbols = seen.direct.shape

    def each(_: str, values: Tensor) -> Tensor:
        is_shared = values.ndim < 3 or len(values) != bursts
        return values if is_shared else cut(values, symbols // length, length)

    return seen._mapped(each)


def check_cut(frames: int, symbols: int, length: int | None, longest: int) -> None:
    """Say how to cut a recording that needs it, and what a given ``length`` leaves out."""
    if length is None and (symbols > longest or (frames < _FEW and symbols >= _LONG)):
        held = f"{'one frame' if frames == 1 else f'{frames} frames'} of {symbols} symbols"
        advised = min(_USUAL, frames * symbols // _ENOUGH)
        cure = (
            f"Cut {'it' if frames == 1 else 'them'} with pipeline.frame_length={advised}, or more "
            "if a fade or a burst of errors lasts longer"
        )
        if symbols > longest:
            raise SettingError("direct", f"is {held}, and {longest} are the most. {cure}")
        doubt("direct", f"is {held}. The interval is over frames, so it will say little. {cure}")
    elif length is not None and length > symbols:
        raise SettingError("frame_length", f"must be at most the {symbols} symbols of a row")
    elif length is not None and symbols % length:
        left = f"the last {symbols % length} of the {symbols} symbols"
        doubt("frame_length", f"leaves {left} of each row unscored")
