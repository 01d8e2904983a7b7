"""A Numba kernel for the log-odds of a Gaussian tail, ln((1 − Q(z)) / Q(z)), from a table."""

import math
from typing import Any

import numpy as np

from torchcoop.core.lane_math import inner, kernel
from torchcoop.core.numerics.table import CELL_BITS, DEGREE

_ONE = int(np.float64(1).view(np.int64))
_WITHIN = 52 - CELL_BITS  # bits of a float64 that lie within a cell


@inner
def _odds_and_slope(table: Any, z: Any) -> tuple[Any, Any]:
    """Add z² / 2 to the table, which is taken as flat past its end."""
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
    """Fill ``odds`` from a table of their excess over z² / 2, and ``slopes`` unless it is empty."""
    if len(slopes):
        for index in range(len(z)):
            odds[index], slopes[index] = _odds_and_slope(table, z[index])
    else:
        for index in range(len(z)):
            odds[index] = _odds_and_slope(table, z[index])[0]
