"""A Numba kernel that evaluates an odd function from a table of ``table.tabulate``."""

import math
from typing import Any

import numpy as np

from torchcoop.core.lane_math import inner, kernel
from torchcoop.core.numerics.table import CELL_BITS, DEGREE, SINGLE_DEGREE

_ONE = int(np.float64(1).view(np.int64))
_WITHIN = 52 - CELL_BITS  # the low bits of a float64, which vary within one cell of the table


@inner
def _fill(table: Any, degree: int, quadratic: Any, given: Any, out: Any, work: Any) -> None:
    """Give ±(table(|x|) + quadratic · x²). From its last cell on, the table is taken as constant.

    The look-up has a loop of its own, so that the loops before and after it compile to SIMD.
    """
    top = table[len(table) - 1, 0]
    for start in range(0, len(given), len(work)):
        block, result = given[start : start + len(work)], out[start : start + len(work)]
        for index in range(len(block)):
            size = abs(np.float64(block[index]))
            work[index] = size if size < top else top
        for index in range(len(block)):
            row = table[np.uint64((np.float64(work[index] + 1).view(np.int64) - _ONE) >> _WITHIN)]
            offset, value = work[index] - row[0], row[1]
            for power in range(2, degree + 2):
                value = value * offset + row[power]
            work[index] = value
        for index in range(len(block)):
            x = np.float64(block[index])
            result[index] = math.copysign(work[index] + quadratic * x * x, x)


@kernel("void(f8[:, ::1], f8, f8[::1], f8[::1], f8[::1])")
def in_double(table: Any, quadratic: Any, given: Any, out: Any, work: Any) -> None:
    """Fill ``out`` from float64 arguments. ``work`` is room for a block of them."""
    _fill(table, DEGREE, quadratic, given, out, work)


@kernel("void(f8[:, ::1], f8, f4[::1], f4[::1], f8[::1])")
def in_single(table: Any, quadratic: Any, given: Any, out: Any, work: Any) -> None:
    """Fill ``out`` from float32 arguments."""
    _fill(table, SINGLE_DEGREE, quadratic, given, out, work)
