"""Tables made of a binary file's arrays."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchcoop.files.tables.table import (
    MAX_ROWS,
    Column,
    Table,
    TraceProblem,
    Values,
    check_size,
)

NUMERIC = "iufc"
_MOST_COLUMNS = 4096
Load = Callable[[], NDArray[Any]]


class Variable(NamedTuple):
    """An array whose shape is known before it is unpacked."""

    path: tuple[str, ...]
    shape: tuple[int, ...]
    load: Load | str
    """Reads it; or says what it holds in place of numbers."""
    unit: str = ""


def described(
    path: tuple[str, ...], shape: tuple[int, ...], dtype: np.dtype[Any], load: Load
) -> Iterator[Variable]:
    """Yield an array as a variable, or as one for each field of its records."""

    def limited() -> NDArray[Any]:
        check_size(".".join(path), math.prod(shape) * dtype.itemsize)
        return load()

    def field(name: str) -> NDArray[Any]:
        return limited()[name]

    if dtype.names == ("real", "imag"):  # MATLAB's complex numbers
        yield Variable(path, shape, lambda: _complex(limited()))
    elif dtype.names:
        for name in dtype.names:
            kind = dtype[name]
            yield from described((*path, name), shape + kind.shape, kind.base, partial(field, name))
    else:
        yield Variable(path, shape, limited if dtype.kind in NUMERIC else f"the type {dtype}")


def _complex(parts: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(parts["real"] + 1j * parts["imag"])


def unpacked(path: tuple[str, ...], value: Any) -> Iterator[Variable]:
    """Yield the arrays in nested dicts and lists. A list of records gives one for each field."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        value = {name: [each.get(name) for each in value] for name in value[0]}
    if isinstance(value, dict):
        for name, item in value.items():
            yield from unpacked((*path, str(name)), item)
        return
    if isinstance(value, list):  # JSON's null and MATLAB's [] are blanks
        value = [math.nan if _is_blank(each) else each for each in value]
        with suppress(ValueError):
            value = [float(each) if isinstance(each, str) else each for each in value]
    try:
        array = np.asarray(value)
    except ValueError:
        yield Variable(path, (), "arrays of unequal sizes")
    else:
        yield Variable(path, array.shape, array.view if array.dtype.kind in NUMERIC else "objects")


def _is_blank(value: object) -> bool:
    return value is None or (isinstance(value, np.ndarray) and not value.size)


def array_table(variables: Iterable[Variable]) -> Table:
    """Offer each variable whole, and each column of a matrix ``H`` as ``H.0``, ``H.1``, ..."""
    found = list(variables)
    numeric = [each for each in found if callable(each.load)]
    arrays = [each for each in numeric if math.prod(each.shape) > 1] or numeric
    # A number selects a column of the only matrix, or else one of the vectors.
    matrices = sum(sum(size > 1 for size in each.shape) > 1 for each in arrays)
    loads: dict[Column, tuple[tuple[int, ...], Load | str]] = {}
    for each in found:
        shape, load = tuple(size for size in each.shape if size != 1), each.load
        path, alone = each.path or ("",), len(arrays) == 1 and each is arrays[0]
        place = next((n for n, array in enumerate(arrays) if array is each), None)
        table = len(shape) > 1 and callable(load)
        whole = Column(path[-1], ".".join(path[:-1]), None if matrices else place, each.unit)
        loads[whole._replace(candidate=place is not None and not (alone and table))] = shape, load
        if table and callable(load):
            axis = 0 if len(shape) == 2 and shape[0] <= 3 and shape[1] >= 8 else len(shape) - 1
            matrix = cache(load)
            for index in range(min(shape[axis], _MOST_COLUMNS)):
                column = Column(
                    str(index), whole.path, index if matrices == 1 else None, each.unit, alone
                )
                part = partial(_column, matrix, index, axis)
                loads[column] = shape[:axis] + shape[axis + 1 :], part
    return Table(list(loads), lambda chosen: _read({each: loads[each] for each in chosen}, chosen))


def _column(matrix: Load, index: int, axis: int) -> NDArray[Any]:
    return np.asarray(matrix().squeeze().take(index, axis))


def _read(loads: dict[Column, tuple[tuple[int, ...], Load | str]], chosen: list[Column]) -> Values:
    arrays = {}
    for column, (shape, load) in loads.items():
        if isinstance(load, str):
            raise TraceProblem(f"{column} must hold numbers, not {load}".lstrip())
        if math.prod(shape) > MAX_ROWS:
            raise TraceProblem(f"{column} has more than the limit of {MAX_ROWS:,} rows")
        arrays[column] = load().squeeze()
    shapes = {str(column): array.shape for column, array in arrays.items()}
    if len(set(shapes.values())) > 1:
        raise TraceProblem(f"its columns differ in length or shape: {shapes}")
    return Values([arrays[column].ravel() for column in chosen], [""] * len(chosen))
