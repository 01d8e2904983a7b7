"""A Numba kernel that evaluates an odd function from a table of ``table.tabulate``."""

import math
from typing import Any

import numpy as np

from torchcoop.core.lane_math import inner, kernel
from torchcoop.core.numerics.table import CELL_BITS, DEGREE

_ONE = int(np.float64(1).view(np.int64))
_WITHIN = 52 - CELL_BITS  # the low bits of a float64, which vary within one cell of the table


@inner
def _fill(table: Any, quadratic: Any, given: Any, out: Any) -> None:
    """Give ±(table(|x|) + quadratic · x²). Past its last cell, the table is taken as constant."""
    for index in range(len(given)):
        size = abs(np.float64(given[index]))
        cell = (np.float64(size + 1).view(np.int64) - _ONE) >> _WITHIN
        inside = cell < len(table)
        row = table[np.uint64(cell if inside else len(table) - 1)]
        offset, value = size - row[0] if inside else 0.0, row[1]
        for power in range(2, DEGREE + 2):
            value = value * offset + row[power]
        out[index] = math.copysign(value + quadratic * size * size, given[index])


@kernel("void(f8[:, ::1], f8, f8[::1], f8[::1])")
def in_double(table: Any, quadratic: Any, given: Any, out: Any) -> None:
    """Fill ``out`` from float64 arguments."""
    _fill(table, quadratic, given, out)


@kernel("void(f8[:, ::1], f8, f4[::1], f4[::1])")
def in_single(table: Any, quadratic: Any, given: Any, out: Any) -> None:
    """Fill ``out`` from float32 arguments."""
    _fill(table, quadratic, given, out)
