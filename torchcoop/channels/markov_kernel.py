"""The first-order recursion, one step after another."""

from typing import Any

from torchcoop.lane_math import kernel

_FLOOR = 1e-30  # keeps a decay away from denormals, which are slow


@kernel("void(f8[::1], f8[::1], f4[:, ::1], f4[:, :, ::1], f4[:, :, ::1])")
def first_order(kept: Any, fresh: Any, state: Any, innovations: Any, out: Any) -> None:
    """Run h = kept · h + fresh · v in float64. Two paths go at once, since each step waits."""
    rows, paths, steps = out.shape
    for row in range(rows):
        a, b = kept[row], fresh[row]
        for one in range(0, paths, 2):
            other = min(one + 1, paths - 1)
            x, y = state[row, one] + 0.0, state[row, other] + 0.0
            for step in range(steps):
                x = a * x + (b * innovations[row, one, step] + _FLOOR)
                y = a * y + (b * innovations[row, other, step] + _FLOOR)
                out[row, one, step], out[row, other, step] = x, y
