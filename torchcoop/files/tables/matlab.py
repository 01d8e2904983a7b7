"""The arrays in MATLAB's files: up to ``-v7`` through SciPy, and ``-v7.3`` through h5py.

A ``-v7.3`` file is an HDF5 file with some attributes of MATLAB's, so any HDF5 file is read here.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat, whosmat

from torchcoop.files.tables.arrays import loaded, nested_arrays, typed_arrays
from torchcoop.files.tables.table import MAX_BYTES, Array, Column, TraceProblem, check_size

_HEADER, _COMPRESSED = 128, 15  # the bytes before the first variable; the tag of a packed one
_NUMBERS = ("double", "single", "int", "uint")
_OBJECT = "a table or other MATLAB object; save table2struct(T, 'ToScalar', true) instead"


def mat_arrays(data: bytes) -> Iterator[Column]:
    """Yield the arrays of a file up to ``-v7``, and the fields of its structs."""
    for piece in _pieces(data) if data.startswith(b"MATLAB") else [data]:  # -v4 has no header
        try:
            found = whosmat(io.BytesIO(piece))
        except TypeError:  # SciPy cannot list an object, such as a table, a string or a datetime
            found = [(f"({_OBJECT})", (), "opaque")]
        for name, shape, kind in found:
            if kind.startswith(_NUMBERS) and name != "__function_workspace__":
                yield Column((name,), shape, partial(_load, piece, name))
            elif kind in ("struct", "cell"):
                yield from _fields(piece, name, shape)
            elif not name.startswith("__"):
                flags = partial(_load, piece, name) if kind == "logical" else None
                yield Column((name,), (), _OBJECT if kind == "opaque" else f"a {kind}", flags=flags)


def _pieces(data: bytes) -> Iterator[bytes]:
    """Yield a file for each variable, so that one which SciPy cannot read spoils no other."""
    order, start = "<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">", _HEADER
    while start < len(data):  # a variable starts with 4 bytes for its type and 4 for its length
        stop = start + 8 + struct.unpack_from(f"{order}I", data, start + 4)[0]
        if stop > len(data):
            raise ValueError("it is cut short")
        yield data[:_HEADER] + data[start:stop]
        start = stop


def _load(piece: bytes, name: str) -> Any:
    """Load one variable, if it is within the size limit."""
    if piece.startswith(b"MATLAB") and _COMPRESSED in (piece[_HEADER], piece[_HEADER + 3]):
        check_size(name, len(zlib.decompressobj().decompress(piece[_HEADER + 8 :], MAX_BYTES + 1)))
    with warnings.catch_warnings(action="ignore"):
        return loadmat(io.BytesIO(piece), variable_names=[name], simplify_cells=True)[name]


def _fields(piece: bytes, name: str, shape: tuple[int, ...]) -> list[Column]:
    """Return the arrays in a struct or cell array, or one entry that says why it is unreadable."""
    try:
        check_size("", rows=math.prod(shape))
        return list(nested_arrays(_load(piece, name), name))
    except Exception as error:  # no error yet, since the gains may be in another variable
        return [Column((f"{name} ({error})",), (), "what cannot be read")]


def hdf5_arrays(data: bytes, stack: ExitStack) -> Iterator[Column]:
    """Yield the datasets of an HDF5 file, which can be loaded until ``stack`` is closed."""
    file = stack.enter_context(h5py.File(io.BytesIO(data)))
    names: list[str] = []
    file.visit(names.append)  # each object once, and never by a soft link
    firsts = {file["/"]: ""} | {file[name]: name for name in names if not name.startswith("#")}
    for location, item in _members(file, firsts, ()):
        if isinstance(item, str):
            yield Column(location, (), item)
            continue
        first = firsts[item].split("/")
        for column in _dataset(location, item):
            column.unit = _attribute(item, "units") or _attribute(item, "unit")
            if list(location) != first:
                column.same_as = ".".join([*first, *column.location[len(location) :]])
            yield column


def _members(
    group: h5py.Group, firsts: dict[Any, str], location: tuple[str, ...], *, linked: bool = False
) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each dataset under each of its names, or the reason why a link cannot be followed.

    A group that is reached by a link is ``linked``. Its subgroups are left out, which ends cycles.
    """
    for name in sorted(group):
        if not location and name.startswith("#"):  # MATLAB's contents of cells and objects
            continue
        inner, link, item = (*location, name), group.get(name, getlink=True), None
        if not isinstance(link, h5py.ExternalLink):
            with suppress(KeyError, RuntimeError):
                item = group[name]
        if item not in firsts:
            is_soft = isinstance(link, h5py.SoftLink)
            target = f"{link.path}, which is not in this file" if is_soft else "another file"
            yield inner, f"a link to {target}"
        elif isinstance(item, h5py.Dataset):
            yield inner, item
        elif isinstance(item, h5py.Group) and not linked:
            yield from _members(item, firsts, inner, linked=firsts[item] != "/".join(inner))


def _dataset(location: tuple[str, ...], dataset: h5py.Dataset) -> Iterator[Column]:
    kind, shape = _attribute(dataset, "MATLAB_class"), dataset.shape
    if dataset.external or dataset.is_virtual:
        yield Column(location, (), "a link to another file")
    elif "MATLAB_empty" in dataset.attrs or shape is None:
        yield Column(location, (0,), lambda: np.empty(0))
    elif h5py.check_ref_dtype(dataset.dtype):
        yield Column(location, (dataset.size,), partial(_stacked, location, dataset))
    elif kind and not kind.startswith(_NUMBERS):
        flags = (lambda: np.asarray(dataset).T) if kind == "logical" else None
        yield Column(location, shape if flags else (), f"a MATLAB {kind}", flags=flags)
    elif kind:  # MATLAB stores the axes in reverse
        yield from typed_arrays(location, shape[::-1], dataset.dtype, lambda: np.asarray(dataset).T)
    else:
        yield from typed_arrays(location, shape, dataset.dtype, lambda: np.asarray(dataset))


def _stacked(location: tuple[str, ...], references: h5py.Dataset) -> Array:
    """Stack the elements of a cell array, or of one field of an array of structs."""
    name, arrays, size = ".".join(location), [], 0
    for reference in np.asarray(references).T.flat:
        item = references.file[reference]
        if not isinstance(item, h5py.Dataset) or h5py.check_ref_dtype(item.dtype):
            raise TraceProblem(f"{name} must hold numbers, not other objects")
        check_size(name, rows=(size := size + item.size))
        arrays.append(loaded(next(_dataset(location, item))))
    return loaded(next(nested_arrays(arrays, *location)))


def _attribute(dataset: h5py.Dataset, name: str) -> str:
    value = dataset.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
