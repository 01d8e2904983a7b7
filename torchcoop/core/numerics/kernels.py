"""The limiter and the Gaussian log-odds, each in one pass over their arrays."""

import math
from typing import Any

import numpy as np

from torchcoop.core.lane_math import exp, f4, inner, kernel, polynomial
from torchcoop.core.numerics.table import CELL_BITS, DEGREE

_FAR = f4(40)
_ARTANH_SERIES = tuple(f4(2 / power) for power in range(13, 0, -2))
_ONE = int(np.float64(1).view(np.int64))
_WITHIN = 52 - CELL_BITS  # bits of a float64 that lie within a cell


@inner
def _limited(llr: Any, log_odds: Any) -> Any:
    """ln((1 + a) / (1 + b)) is 2 artanh((a − b) / (2 + a + b)). Each choice lets NaN through."""
    one, other = abs(llr), abs(log_odds)
    far, near = one + other, abs(one - other)
    a, b = exp(-(_FAR if far > _FAR else far)), exp(-(_FAR if near > _FAR else near))
    ratio = (a - b) / (f4(2) + a + b)
    square = ratio * ratio if abs(ratio) > f4(1e-9) else f4(0)  # denormals are slow
    size = (one if one < other else other) + ratio * polynomial(_ARTANH_SERIES, square)
    return -size if (llr < 0) != (log_odds < 0) else size


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def limiter(llr: Any, log_odds: Any, out: Any) -> None:
    """Limit rows of LLRs. ``log_odds`` has one column, or one for each."""
    for row in range(len(llr)):
        given, odds, found = llr[row], log_odds[row], out[row]
        if len(odds) == 1:
            found[:] = odds[0]
            for index in range(len(found)):
                found[index] = _limited(given[index], found[index])
        else:
            for index in range(len(found)):
                found[index] = _limited(given[index], odds[index])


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
