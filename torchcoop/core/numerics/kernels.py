"""A Numba kernel for the log-odds of a Gaussian tail, ln((1 − Q(z)) / Q(z)), from a table."""

import math
from typing import Any

import numpy as np

from torchcoop.core.lane_math import inner, kernel
from torchcoop.core.numerics.table import CELL_BITS, DEGREE

_ONE = int(np.float64(1).view(np.int64))
_WITHIN = 52 - CELL_BITS  # the low bits of a float64, which vary within one cell of the table


@inner
def _odds_and_slope(table: Any, z: Any) -> tuple[Any, Any]:
    """Return the log-odds L(z) and dL/dz. Past its last cell, the table is taken as constant."""
    size = abs(z)
    cell = (np.float64(size + 1).view(np.int64) - _ONE) >> _WITHIN
    inside = cell < len(table)
    row = table[np.uint64(cell if inside else len(table) - 1)]
    offset = size - row[0] if inside else 0.0
    excess, slope = row[1], 0.0
    for power in range(2, DEGREE + 2):
        excess, slope = excess * offset + row[power], slope * offset + excess
    return math.copysign(excess + 0.5 * z * z, z), slope + size


@kernel("void(f8[:, ::1], f8[::1], f8[::1], f8[::1])")
def gaussian_log_odds(table: Any, z: Any, odds: Any, slopes: Any) -> None:
    """Fill ``odds``, and ``slopes`` unless it is empty, from a table of L(z) − z² / 2."""
    if len(slopes):
        for index in range(len(z)):
            odds[index], slopes[index] = _odds_and_slope(table, z[index])
    else:
        for index in range(len(z)):
            odds[index] = _odds_and_slope(table, z[index])[0]
