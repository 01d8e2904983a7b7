"""A layer's density at each place, for as many places at a time as the cache holds."""

from typing import Any

from torchcoop.lane_math import exp, f4, inner, kernel, log
from torchcoop.sampling.mixture import DEEPEST

_DEEPEST = f4(DEEPEST)


@inner
def _next(factors: Any, after: int) -> tuple[int, Any]:
    """Return the place and value of the next factor that is not zero, or the last place and 0."""
    for place in range(after + 1, len(factors)):
        if factors[place] != 0:
            return place, factors[place]
    return len(factors) - 1, f4(0)


@inner
def _weigh(factors: Any, rows: Any, out: Any) -> None:
    """Set ``out`` to ``factors @ rows``. Most factors are zero; the others go four at a time."""
    (i, a), first = _next(factors, -1), True
    while first or a != 0:
        j, b = _next(factors, i)
        k, c = _next(factors, j)
        m, d = _next(factors, k)
        w, x, y, z = rows[i], rows[j], rows[k], rows[m]
        for at in range(len(out)):
            out[at] = (f4(0) if first else out[at]) + a * w[at] + b * x[at] + c * y[at] + d * z[at]
        (i, a), first = _next(factors, m), False


@inner
def _to_ratios(logs: Any, top: Any, offset: Any) -> None:
    """Exponentiate all rows but the last, less their largest, and sum them in the last."""
    total = logs[len(logs) - 1]
    for at in range(len(top)):
        top[at], total[at] = logs[0, at], 0
    for state in range(1, len(logs) - 1):
        row = logs[state]
        for at in range(len(top)):
            # Without the sum this becomes a masked store, which is slow on AMD's processors.
            top[at] = (row[at] if row[at] > top[at] else top[at]) + f4(0)
    for state in range(len(logs) - 1):
        row = logs[state]
        for at in range(len(top)):
            below = row[at] - top[at]
            row[at] = exp(below if below > _DEEPEST else _DEEPEST)
            total[at] += row[at]
    for at in range(len(top)):
        offset[at] += top[at]


@kernel("void(f4[:, :, ::1], f4[::1], f4[:, :, ::1], f4[:, :, ::1], f4[::1], f4[::1], f4[:, ::1])")
def place_ratios(
    values: Any, sizes: Any, eta: Any, chances: Any, mix: Any, out: Any, work: Any
) -> None:
    """See ``_place_ratios``.

    A last column of ``eta`` multiplies ``sizes``, and one of ``chances`` the sum of all states.
    """
    units, states, terms = eta.shape
    given, ratios = work[:terms], work[terms : terms + states + 1]
    products = work[terms + states + 1 : -2]
    one, offset, width = work[len(work) - 2], work[len(work) - 1], work.shape[1]
    for start in range(0, len(out), width):
        found = out[start : start + width]
        offset[:], products[:] = 0, 1
        for unit in range(units):
            for term in range(terms):
                row, source = given[term], (values[unit, term] if term < terms - 1 else sizes)
                part = source[start : start + width]
                for at in range(len(part)):
                    row[at] = part[at]
            for state in range(states):
                _weigh(eta[unit, state], given, ratios[state])
            _to_ratios(ratios, one, offset)
            for component in range(len(mix)):
                _weigh(chances[unit, component], ratios, one)
                row = products[component]
                for at in range(width):
                    row[at] *= one[at]
        _weigh(mix, products, one)
        for at in range(len(found)):
            found[at] = log(one[at]) + offset[at]
