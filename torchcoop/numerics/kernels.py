"""The limiter, and a tabulated function, in one pass over their arrays."""

from typing import Any

import numpy as np

from torchcoop.lane_math import exp, f4, inner, kernel, polynomial
from torchcoop.numerics.table import CELL_BITS, DEGREE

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


@kernel("void(f8[:, ::1], f8[::1], f8[::1], f8[::1])")
def interpolate(table: Any, points: Any, values: Any, slopes: Any) -> None:
    """Evaluate a table of ``tabulate``, and its slope if there is room. Past its end it is flat."""
    for index in range(len(points)):
        place = np.float64(points[index] + 1)
        cell = (place.view(np.int64) - _ONE) >> _WITHIN
        inside = 0 <= cell < len(table)
        row = table[np.uint64(cell if inside else len(table) - 1)]
        offset = points[index] - row[0] if inside else 0.0
        value, slope = row[1], 0.0
        for power in range(2, DEGREE + 2):
            value, slope = value * offset + row[power], slope * offset + value
        values[index] = value
        if len(slopes):
            slopes[index] = slope
