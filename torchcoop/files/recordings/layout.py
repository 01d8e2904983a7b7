"""Checks the types and shapes of the arguments of :func:`observe`, and broadcasts them."""

import math
from typing import Any

import torch
from torch import Tensor

from torchcoop.core.arrays import KindError, as_tensor, doubt, doubt_column, readable, widened
from torchcoop.core.checks import SettingError
from torchcoop.files.recordings.pilots import Pilots

_TRANSPOSE = ". Symbols lie along the last axis: transpose an array that has them in columns"
PAIRS = "I and Q, pass x[..., 0] + 1j * x[..., 1]"
_UNITS = {
    "noise_variance": ". It is linear: for a level in dB, pass 10 ** (db / 10)",
    "snr_db": ". It is in dB: for a linear SNR, pass 10 * log10(snr)",
    "error_rate": ". It is a probability, neither per cent nor dB",
}
_NUMERIC = ("direct_gain", "relayed_gain", "relay_error_rate")  # these may be booleans


def checked(key: str, value: Any, device: torch.device | None) -> Tensor:
    """Return an argument as a finite tensor of double precision."""
    unmask = "Leave them out, or erase samples: pass .filled(0), with a gain of 0 in those places"
    given = as_tensor(key, value, device, unmask=unmask)
    if given.dtype is torch.bool:
        if key not in _NUMERIC:
            cure = "Decisions and flags hold too little: pass the values that they came from"
            raise KindError(key, f"must hold numbers, not booleans. {cure}")
        doubt(key, "is boolean, and is read as 0 and 1. If that is meant, pass 1.0 * it")
    tensor = widened(given).to(device)
    if readable(tensor) and not tensor.isfinite().all():
        raise SettingError(key, "holds NaN or infinity")
    return tensor


def pairs_hint(given: Tensor) -> str:
    """Return a sentence to add to a refusal, if an array may hold I and Q side by side."""
    paired = given.ndim > 1 and given.shape[-1] == 2 and not given.is_complex()
    return f". If its last axis is {PAIRS}" if paired else ""


def fits(shape: tuple[int, ...], samples: tuple[int, ...]) -> bool:
    """Say whether an array broadcasts to a link's samples. It may lack their symbol axis."""
    full = (*shape, 1) if len(shape) < len(samples) else shape
    pairs = zip(full, samples, strict=False)
    return len(full) == len(samples) and all(size in (1, wanted) for size, wanted in pairs)


class ArrayLayout:
    """The shape of the direct or of the relayed samples, which their other arguments must fit.

    Attributes:
        shape: The samples' shape as the user passed them, without BFSK's axis of tones.
        frames: The number of frames.
        count: The number of links: 1 for the direct link, or else the number of relays.
        given: The original shape of each argument that :meth:`spread` has broadcast.
    """

    def __init__(self, shape: torch.Size, frames: int, device: torch.device) -> None:
        self.shape, self.frames, self.device = shape, frames, device
        self.count = math.prod(shape[:-1]) // frames
        self.given: dict[str, torch.Size] = {}

    def spread(
        self, key: str, value: Any, low: float | None = None, high: float = math.inf
    ) -> Tensor:
        """Broadcast the argument called ``key`` to ``(frames, links, 1 or symbols)``.

        If ``low`` is given, it must be real and lie from ``low`` to ``high``.
        """
        given = checked(key, value, self.device)
        self.given[key] = given.shape
        if low is not None and (
            given.is_complex() or (readable(given) and ((given < low) | (given > high)).any())
        ):
            allowed = "positive" if high == math.inf else f"from {low:g} to {high:g}"
            unit = next(hint for ending, hint in _UNITS.items() if key.endswith(ending))
            raise SettingError(key, f"must be real and {allowed}{unit}")
        full = given.unsqueeze(-1) if given.ndim < len(self.shape) else given
        if given.ndim and not fits(given.shape, self.shape):
            allowed = f"one number, or shaped {tuple(self.shape[:-1])} or {tuple(self.shape)}"
            hint = _TRANSPOSE if given.shape[0] == self.shape[-1] else ""
            hint = pairs_hint(given) or hint
            raise SettingError(key, f"must be {allowed}, not {tuple(given.shape)}{hint}")
        symbols = full.shape[-1]
        return full.expand(*self.shape[:-1], symbols).reshape(self.frames, self.count, symbols)

    def gain(self, key: str, snr_db: Any) -> Tensor:
        """Turn an SNR in dB into an amplitude gain, ``(frames, links, 1 hop, 1 or symbols)``."""
        return torch.pow(10.0, self.spread(key, snr_db, -300, 300) / 20).unsqueeze(2)

    def steady_gain(self, key: str, snr_db: Any) -> Tensor:
        """Return :meth:`gain` for a mean SNR, which must not change within a frame."""
        gain = self.gain(key, snr_db)
        if gain.shape[-1] != 1:
            raise SettingError(key, "must be the same for a whole frame")
        return gain

    def pilots(self, key: str, value: Any, symbols: Any) -> Pilots:
        """Check received pilots, and return their statistics. ``symbols`` were sent; None is 1."""
        given, rows = checked(key, value, self.device), tuple(self.shape[:-1])
        if given.shape == rows:
            given = given.unsqueeze(-1)
        if given.ndim != len(self.shape) or given.shape[:-1] != rows or not given.shape[-1]:
            wanted = f"({', '.join([*map(str, rows), 'pilots'])})"
            hint = _TRANSPOSE if given.shape[1:] == rows[::-1] else ""
            hint = pairs_hint(given) or hint
            raise SettingError(key, f"must be shaped {wanted}, not {tuple(given.shape)}{hint}")
        count = given.shape[-1]
        sent = checked("pilot_symbols", 1.0 if symbols is None else symbols, self.device)
        if sent.shape in ((), (count,), (1, count)):
            sent = sent.reshape(-1).expand(count)
        elif fits(sent.shape, (self.frames, count)) and (sent.ndim == 2 or count == 1):
            sent = sent.reshape(len(sent), 1, -1).expand(self.frames, 1, count)
        else:
            wanted = (
                f"one number, one for each of the {count} pilots in {key}, or a row for each "
                f"frame, {(self.frames, count)}"
            )
            hint = _TRANSPOSE * (sent.shape == (count, self.frames)) or pairs_hint(sent)
            raise SettingError("pilot_symbols", f"must be {wanted}, not {tuple(sent.shape)}{hint}")
        if readable(sent) and not sent.all():
            raise SettingError("pilot_symbols", "holds a 0. Pass the symbols sent, not their bits")
        return Pilots.of(given.reshape(self.frames, self.count, count), sent)


def layouts(near: Tensor, far: Tensor, tones: bool) -> tuple[ArrayLayout, ArrayLayout]:
    """Check the direct (``near``) and relayed (``far``) samples, and return the layout of each.

    ``tones`` says that they are BFSK samples, whose last axis is the two tones.
    """
    if tones and not near.shape[-1:] == far.shape[-1:] == (2,):
        raise SettingError("direct", "BFSK samples need a last axis of two tones, for bits 0 and 1")
    near_shape, far_shape = (each.shape[: each.ndim - tones] for each in (near, far))
    if len(near_shape) not in (1, 2) or 0 in near_shape:
        problem = f"must be (symbols,) or (frames, symbols), not {tuple(near_shape)}"
        raise SettingError("direct", problem + ("" if tones else pairs_hint(near)))
    if near_shape not in (far_shape, far_shape[:-2] + far_shape[-1:]):
        wanted = f"like direct, {tuple(near_shape)}, or with a relay axis before the symbols"
        hint = _TRANSPOSE if near_shape[-1] in far_shape[:-1] else ""
        hint += "" if tones else pairs_hint(far)
        raise SettingError("relayed", f"must be shaped {wanted}, not {tuple(far_shape)}{hint}")
    doubt_column("direct", near_shape, "frames", "symbol")
    frames = math.prod(near_shape[:-1])
    return ArrayLayout(near_shape, frames, near.device), ArrayLayout(far_shape, frames, near.device)
