"""HDF5 files, which MATLAB's ``-v7.3`` files are."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from torchcoop.files.tables.table import MAX_ROWS, TraceProblem, check_size
from torchcoop.files.tables.variables import Variable, described

_NUMBERS = ("double", "single", "int", "uint")


def hdf5_variables(file: h5py.File) -> Iterator[Variable]:
    """Yield a file's datasets. Links to other files are not followed."""
    names: list[str] = []
    file.visit(names.append)
    for name in names:
        # MATLAB keeps the contents of cells and objects under #refs# and #subsystem#.
        if not name.startswith("#") and isinstance(dataset := file[name], h5py.Dataset):
            unit = _text(dataset, "units") or _text(dataset, "unit")
            for variable in _variables(tuple(name.split("/")), dataset):
                yield variable._replace(unit=unit)


def _variables(path: tuple[str, ...], dataset: h5py.Dataset) -> Iterator[Variable]:
    kind, shape = _text(dataset, "MATLAB_class"), dataset.shape or ()
    if dataset.external or dataset.is_virtual:
        yield Variable(path, (), "a link to another file")
    elif "MATLAB_empty" in dataset.attrs or dataset.shape is None:
        yield Variable(path, (0,), lambda: np.empty(0))
    elif h5py.check_ref_dtype(dataset.dtype):
        yield Variable(path, (dataset.size,), partial(_gathered, path, dataset))
    elif kind and not kind.startswith(_NUMBERS):
        yield Variable(path, (), f"a MATLAB {kind}")
    elif kind:  # MATLAB stores the axes in reverse
        yield from described(path, shape[::-1], dataset.dtype, lambda: np.asarray(dataset).T)
    else:
        yield from described(path, shape, dataset.dtype, lambda: np.asarray(dataset))


def _gathered(path: tuple[str, ...], references: h5py.Dataset) -> NDArray[Any]:
    """Stack the elements of a cell array, or of one field of an array of structs."""
    name, arrays, size = ".".join(path), [], 0
    check_size(name, 8 * references.size)
    for reference in np.asarray(references).T.flat:
        item = references.file[reference]
        plain = isinstance(item, h5py.Dataset) and not h5py.check_ref_dtype(item.dtype)
        if not plain or not callable(load := next(_variables(path, item)).load):
            raise TraceProblem(f"{name} must hold numbers, not other objects")
        if (size := size + item.size) > MAX_ROWS:
            raise TraceProblem(f"{name} has more than the limit of {MAX_ROWS:,} rows")
        array = load().squeeze()
        arrays.append(array if array.size else np.asarray(math.nan))
    if len({array.shape for array in arrays}) > 1:
        raise TraceProblem(f"{name} must hold numbers, not arrays of unequal sizes")
    return np.stack(arrays)


def _text(dataset: h5py.Dataset, attribute: str) -> str:
    value = dataset.attrs.get(attribute, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
