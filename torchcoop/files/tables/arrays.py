"""Tables made of named arrays, as NumPy, JSON, MATLAB and HDF5 files hold them.

An array is loaded only if it is wanted, and its size is checked first. Nothing is unpickled.
"""

import json
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from torch import Tensor

from torchcoop.files.tables.table import Array, Column, Table, TraceProblem, Values, check_size

_NUMERIC = "iufc"  # NumPy's kinds of dtype
_MOST_COLUMNS = 4096
_ABSENT = object()  # in place of a field that a record does not have


def npy_arrays(file: IO[bytes], *location: str) -> Iterable[Column]:
    """Return the array of a .npy file, or one for each field of its records."""

    def load() -> Array:
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)

    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        return [Column(location, shape, "Python objects, which would have to be unpickled")]
    return typed_arrays(location, shape, dtype, load)


def json_arrays(text: str) -> Iterator[Column]:
    """Yield the arrays of a JSON document, or of a text with one JSON record on each line."""

    def listed(pairs: dict[str, Any]) -> Any:  # pandas keys a column's values by their rows
        return list(pairs.values()) if pairs and all(map(str.isdecimal, pairs)) else pairs

    if re.match(r"\s*\{.*\}\s*[\r\n]\s*\{", text):
        text = f"[{','.join(filter(str.strip, text.splitlines()))}]"
    return nested_arrays(json.loads(text, object_hook=listed))


def typed_arrays(
    location: tuple[str, ...], shape: tuple[int, ...], dtype: Any, load: Callable[[], Array]
) -> Iterator[Column]:
    """Yield an array that is not yet loaded, or one for each field if its dtype is a record."""

    def checked(field: str = "") -> Array:
        check_size(".".join(location), math.prod(shape) * dtype.itemsize)
        return load()[field] if field else load()

    if dtype.names == ("real", "imag"):  # MATLAB's complex numbers
        yield Column(location, shape, lambda: (both := checked())["real"] + 1j * both["imag"])
    elif dtype.names:
        for name in dtype.names:
            kind, field = dtype[name], partial(checked, name)
            yield from typed_arrays((*location, name), shape + kind.shape, kind.base, field)
    else:
        numbers = checked if dtype.kind in _NUMERIC else f"the type {dtype}"
        yield Column(location, shape, numbers, flags=checked if dtype.kind == "b" else None)


def nested_arrays(value: Any, *location: str) -> Iterator[Column]:
    """Yield the arrays in nested dicts and lists. A list of records gives one for each field."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    value = _fields(value)
    if isinstance(value, list) and (records := _by_field(list(map(_fields, value)))):
        value = records
    if isinstance(value, dict):
        for name, item in value.items():
            yield from nested_arrays(item, *location, str(name))
        return
    absent = None
    if isinstance(value, list):
        absent = np.array([each is _ABSENT for each in value])
        value = [math.nan if _is_missing(each) else each for each in value]
        with suppress(ValueError):
            value = [float(each) if isinstance(each, str) else each for each in value]
    try:
        array = np.asarray(value)
    except ValueError:
        yield Column(location, (), "arrays of unequal sizes")
    else:
        numeric = array.dtype.kind in _NUMERIC
        load = array.view if numeric else "text or other objects"
        yield Column(location, array.shape, load, absent=absent if array.ndim == 1 else None)


def _is_missing(value: Any) -> bool:
    """JSON's null and MATLAB's [] are missing values."""
    return value is None or value is _ABSENT or getattr(value, "size", 1) == 0


def _fields(value: Any) -> Any:
    """Return a MATLAB struct that SciPy has left as an object as a dict, and all else as it is."""
    names = getattr(value, "_fieldnames", None)
    return value if names is None else {name: getattr(value, name) for name in names}


def _by_field(items: list[Any]) -> dict[str, list[Any]] | None:
    """Turn records, among which some may be missing, into a list for each field of any of them."""
    if not all(isinstance(each, dict) or _is_missing(each) for each in items):
        return None
    names = dict.fromkeys(name for each in items if isinstance(each, dict) for name in each)
    check_size("its table of records", 8 * len(names) * len(items))
    return {
        x: [each.get(x, _ABSENT) if isinstance(each, dict) else each for each in items]
        for x in names
    }


def given_arrays(data: Any) -> Iterator[Column]:
    """Yield the columns of a DataFrame, the arrays in a mapping, or one array or tensor."""
    if hasattr(data, "keys") and getattr(data, "ndim", 2) == 2:
        for name in data.keys():  # noqa: SIM118 - a DataFrame or an .npz file is no dict
            for column in given_arrays(data[name]):
                yield replace(column, location=(str(name), *column.location))
        return
    array = np.asarray(data.numpy(force=True) if isinstance(data, Tensor) else data)
    if np.ma.isMaskedArray(data):
        array = np.where(np.ma.getmaskarray(data), np.nan, array)
    if array.dtype.kind in "OU":
        yield from nested_arrays([None if repr(x) == "<NA>" else x for x in array.tolist()])
    else:
        yield from typed_arrays((), array.shape, array.dtype, array.view)


def array_table(variables: Iterable[Column]) -> Table:
    """Return a table of each array whole, and of each column of a matrix ``H`` as ``H.0``, ...

    A number in the setting ``columns`` selects a column of the only matrix. If there is no matrix,
    it selects one of the vectors.
    """
    found, columns = list(variables), []
    numeric = [each for each in found if callable(each.load) and not each.same_as]
    arrays = [each for each in numeric if math.prod(each.shape) > 1] or numeric
    matrices = sum(sum(size > 1 for size in each.shape) > 1 for each in arrays)
    for each in found:
        shape, alone = tuple(size for size in each.shape if size != 1), arrays == [each]
        each.number = arrays.index(each) if each in arrays and not matrices else None
        each.candidate = each in arrays and not (alone and len(shape) > 1)
        columns.append(each)
        if len(shape) > 1 and callable(each.load):
            axis = 0 if len(shape) == 2 and shape[0] <= 3 and shape[1] >= 8 else len(shape) - 1
            rest, matrix = shape[:axis] + shape[axis + 1 :], cache(each.load)
            for n in range(min(shape[axis], _MOST_COLUMNS)):
                number = n if matrices == 1 and not each.same_as else None
                load = partial(_slice, matrix, n, axis)
                columns.append(Column((each.path, str(n)), rest, load, each.unit, number, alone))
    return Table(columns, _read)


def _slice(matrix: Callable[[], Array], index: int, axis: int) -> Array:
    return np.asarray(np.squeeze(matrix()).take(index, axis))


def loaded(column: Column) -> Array:
    """Load an array without its axes of size 1, if it holds numbers and not too many."""
    if isinstance(column.load, str):
        raise TraceProblem(f"{column} must hold numbers, not {column.load}")
    check_size(str(column), rows=math.prod(column.shape))
    return np.squeeze(column.load())


def _read(columns: list[Column]) -> Values:
    """Load some arrays, which must have one shape, and flatten each to ``(rows,)``."""
    arrays = {column: loaded(column) for column in columns}
    shapes = {str(column): array.shape for column, array in arrays.items()}
    if len(set(shapes.values())) > 1:
        raise TraceProblem(f"its columns differ in length or shape: {shapes}")
    masks = [each.absent for each in columns if each.absent is not None]
    others = (
        np.all(masks, 0) if len(masks) == len(columns) else np.zeros(0, bool)
    )  # other kinds of record
    rows = ~others if others.any() else slice(None)
    kept = {column: array.ravel()[rows] for column, array in arrays.items()}
    return Values(kept, skipped=int(others.sum()), gaps=bool(others.any()))
