"""Reads a recording with known bits, whose arrays are named like the arguments of observe."""

from collections.abc import Iterator, Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from torchcoop.core.arrays import as_tensor
from torchcoop.core.checks import SettingError
from torchcoop.files.recordings.layout import fits
from torchcoop.files.recordings.names import NAMES, named_arrays, values_of
from torchcoop.files.tables.arrays import given_arrays
from torchcoop.files.tables.file import opened
from torchcoop.files.tables.table import Array, Column, TraceProblem

_BY_HAND = (
    ". RecordedPipeline(data) takes arrays that you have read yourself. For raw samples, as GNU "
    'Radio and SigMF store them, follow "Score a raw capture" in docs/recipes.md'
)
_LINKS = "direct", "relayed"
_PER_LINK = ("_gain", "noise_variance", "_snr_db", "_error_rate")


class Recording(NamedTuple):
    """The arrays of a recording: ``bits`` and the arguments of ``observe``."""

    arrays: dict[str, Array]
    digest: str
    """A hash of their names and values, which saved runs hold."""


def read_recording(path: Path, tones: bool) -> Recording:
    """Read a file, and warn of its other arrays. With ``tones``, samples end in BFSK's tones."""
    is_open = False
    try:
        with opened(path, None) as table:
            is_open = True
            paths = {each.path for each in table.columns}  # a matrix H also gives H.0, H.1, …
            whole = [each for each in table.columns if ".".join(each.location[:-1]) not in paths]
            return _recording(named_arrays(whole, f"path: {path}"), tones, exact=False)
    except SettingError as error:
        cure = _BY_HAND * (path.is_file() and not is_open)
        raise SettingError(error.key, error.problem + cure) from None


def given_recording(data: object, tones: bool) -> Recording:
    """Do the same for a dict of arrays or tensors, of any size."""
    if not isinstance(data, dict):
        wanted = 'a dict such as {"bits": bits, "direct": y, "direct_gain": h}'
        cure = ". Pass dict(data)" * hasattr(data, "keys")
        raise SettingError("data", f"must be {wanted}, not {type(data).__name__}{cure}")
    columns = [each for item in data.items() if item[1] is not None for each in _given(*item)]
    try:
        return _recording(named_arrays(columns, "data"), tones, exact=True)
    except TraceProblem as problem:
        raise SettingError("data", str(problem)) from None


def _given(name: Any, value: Any) -> Iterator[Column]:
    """Yield the array of a name of ours, converted as by ``observe``, or else its fields."""
    if name not in NAMES or isinstance(value, Mapping) or _has_fields(value):
        yield from given_arrays({name: value})
        return
    tensor = as_tensor(f"data[{name!r}]", value)
    array = (tensor.float() if "bfloat" in str(tensor.dtype) else tensor).numpy(force=True)
    yield Column((name,), array.shape, array.view)


def _has_fields(value: object) -> bool:
    return bool(getattr(getattr(value, "dtype", None), "names", None))


def _recording(known: dict[str, Column], tones: bool, *, exact: bool) -> Recording:
    """Load the arrays without their axes of size 1, which MATLAB adds to every vector.

    Such an axis is kept where it stands for frames of one symbol, or where an array fits its link
    only with it. With ``exact``, it is kept wherever the array fits with it, as for ``observe``.
    """
    arrays = {name: values_of(column) for name, column in known.items()}
    links = {x: known[x].shape[: len(known[x].shape) - tones] for x in _LINKS if x in known}
    one_symbol = _has_one_symbol(links, arrays)
    for name, column in known.items():
        link = links.get("relayed" if "relay" in name else "direct")
        if link is not None and name.endswith(_PER_LINK) and arrays[name].ndim:
            arrays[name] = _fitted(arrays[name], column.shape, link, one_symbol, exact)
    sent, heard = known.get("pilot_symbols"), np.shape(arrays.get("direct_pilots", ()))
    if sent and len(heard) == 2 and sent.shape == (heard[0], 1) and (exact or heard[0] != heard[1]):
        arrays["pilot_symbols"] = arrays["pilot_symbols"][:, None]  # one symbol for each frame
    digest = sha256()
    for name, values in sorted(arrays.items()):
        digest.update(f"{name}{values.shape}".encode() + np.ascontiguousarray(values).tobytes())
    for name in links if one_symbol else ():
        arrays[name] = np.expand_dims(arrays[name], -1 - tones)
    return Recording(arrays, digest.hexdigest()[:24])


def _fitted(
    values: Array, stored: tuple[int, ...], link: tuple[int, ...], one_symbol: bool, exact: bool
) -> Array:
    """Return an array that lacks only those axes of size 1 that its link's samples lose too."""
    read = tuple(size for size in link if size != 1) + (1,) * one_symbol
    if not fits(stored, link):
        return values
    padded = zip((*stored, 1), link, strict=False)
    shape = tuple(size for size, whole in padded if whole != 1) + (1,) * one_symbol
    is_same = shape[: values.ndim] == values.shape
    return values if fits(values.shape, read) and (is_same or not exact) else values.reshape(shape)


def _has_one_symbol(links: dict[str, tuple[int, ...]], arrays: dict[str, Array]) -> bool:
    """Say whether ``direct`` is a column of frames, for each of which the others have a row."""
    stored, relayed = links["direct"], links.get("relayed", ())
    if len(stored) != 2 or not stored[0] > stored[1] == 1:
        return False
    if len(relayed) == 3 and relayed[0] == stored[0] and relayed[1] > relayed[2]:
        return True
    framed = (each for name, each in arrays.items() if name != "pilot_symbols" and each.ndim)
    return all(len(each) == stored[0] for each in framed)
