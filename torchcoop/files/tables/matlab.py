"""MATLAB's files up to ``-v7``, which SciPy reads."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, whosmat

from torchcoop.files.tables.table import MAX_BYTES, MAX_ROWS, check_size
from torchcoop.files.tables.variables import Variable, unpacked

_HEADER, _COMPRESSED = 128, 15
_NUMBERS = ("double", "single", "int", "uint")
_OBJECT = "a table or other MATLAB object; save table2struct(T, 'ToScalar', true) instead"


def mat_variables(data: bytes) -> Iterator[Variable]:
    """Yield a file's arrays and the fields of its structs."""
    for piece in _pieces(data) if data.startswith(b"MATLAB") else [data]:
        try:
            found = whosmat(io.BytesIO(piece))
        except TypeError:  # SciPy cannot list an object, such as a table, a string or a datetime
            yield Variable((f"({_OBJECT})",), (), _OBJECT)
            continue
        for name, shape, kind in found:
            if kind.startswith(_NUMBERS) and name != "__function_workspace__":
                yield Variable((name,), shape, partial(_array, piece, name))
            elif kind in ("struct", "cell"):
                yield from _fields(piece, name, shape)
            elif not name.startswith("__"):
                yield Variable((name,), (), _OBJECT if kind == "opaque" else f"a {kind}")


def _pieces(data: bytes) -> Iterator[bytes]:
    """Yield a file for each variable, so that one which SciPy cannot read spoils no other."""
    order, start = "<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">", _HEADER
    while start < len(data):
        stop = start + 8 + struct.unpack_from(f"{order}I", data, start + 4)[0]
        if stop > len(data):
            raise ValueError("it is cut short")
        yield data[:_HEADER] + data[start:stop]
        start = stop


def _load(piece: bytes, name: str) -> Any:
    if piece.startswith(b"MATLAB") and _COMPRESSED in (piece[_HEADER], piece[_HEADER + 3]):
        check_size(name, len(zlib.decompressobj().decompress(piece[_HEADER + 8 :], MAX_BYTES + 1)))
    with warnings.catch_warnings(action="ignore"):
        return loadmat(io.BytesIO(piece), variable_names=[name], simplify_cells=True)[name]


def _array(piece: bytes, name: str) -> NDArray[Any]:
    return np.asarray(_load(piece, name))


def _fields(piece: bytes, name: str, shape: tuple[int, ...]) -> list[Variable]:
    if math.prod(shape) > MAX_ROWS:
        return [Variable((name,), (), f"more than the limit of {MAX_ROWS:,} elements")]
    try:
        return list(unpacked((name,), _load(piece, name)))
    except Exception as error:  # it may be beside the gains, and of no concern
        return [Variable((f"{name} ({error})",), (), "what cannot be read")]
