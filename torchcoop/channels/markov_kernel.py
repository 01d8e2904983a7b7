"""Numba kernels for first-order Gauss-Markov fading. Both change ``parts`` in place."""

from typing import Any

from torchcoop.core.lane_math import kernel

_NEGLIGIBLE = 1e-15  # a correlation; smaller ones would end as denormals, which are slow


@kernel("void(f4[:, :, ::1], f8[::1], f8[::1], f4[:, ::1])")
def first_order(parts: Any, kept: Any, fresh: Any, state: Any) -> None:
    """Run h = kept · h + fresh · v in float64, on two paths at once to hide the latency."""
    rows, paths, steps = parts.shape
    for row in range(rows):
        a, b = kept[row], fresh[row]
        for first in range(0, paths, 2):
            second = min(first + 1, paths - 1)
            one, other = parts[row, first], parts[row, second]
            x, y = state[row, first] + 0.0, state[row, second] + 0.0
            for step in range(steps):
                x, y = a * x + b * one[step], a * y + b * other[step]
                one[step], other[step] = x, y


@kernel("void(f4[:, :, ::1], f8[::1], i8[::1], f4[:, ::1], f4[::1])")
def pull(parts: Any, kept: Any, origin: Any, shift: Any, correlation: Any) -> None:
    """Add each path's ``shift`` times kept^|step − origin|. ``correlation`` is scratch space."""
    rows, paths, steps = parts.shape
    for row in range(rows):
        if shift[row, 0] == 0 and shift[row, paths - 1] == 0:
            continue
        at, power = origin[row], 1.0
        for lag in range(max(at + 1, steps - at)):
            correlation[at - lag if lag <= at else at + lag] = power
            correlation[at + lag if at + lag < steps else at - lag] = power
            power = power * kept[row] if abs(power) > _NEGLIGIBLE else 0.0
        for path in range(paths):
            values, size = parts[row, path], shift[row, path]
            for step in range(steps):
                values[step] += size * correlation[step]
