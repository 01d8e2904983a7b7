"""Numbers for people to read, with no digits that their intervals make meaningless."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context

from torchcoop.engine.intervals import Interval
from torchcoop.reporting.estimates import estimate, quantity
from torchcoop.simulation.row import Row


def rounded(value: float, digits: int, how: str = ROUND_HALF_EVEN) -> float:
    """Return a value with so many significant digits. ``how`` is a rounding mode of ``decimal``."""
    return float(Context(digits, how).create_decimal(f"{value:.12g}"))


def written(value: float, digits: int, plain: bool = False) -> str:
    """Return a number with so many digits. A ``plain`` one has an exponent only if it needs one.

    >>> written(0.04567, 3), written(0.04567, 3, plain=True), written(456.7, 1, plain=True)
    ('4.57e-02', '0.0457', '500')
    """
    value = rounded(value, digits)
    if plain and 1e-3 <= value < 1e5:
        return f"{value:.{max(0, digits - 1 - math.floor(math.log10(value)))}f}"
    return f"{value:.{digits - 1}e}" if value else "0"


def digits_of(interval: Interval, converged: bool = False) -> int:
    """Return the digits to show: 4 of a converged estimate, and else 3 to 1 by its interval.

    It is 1 if the ends are a factor of 2 apart or more. Such an estimate is *rough*.
    """
    _, low, high = interval
    return 1 if high >= 2 * low else 4 if converged else 3 if high < 1.25 * low else 2


def ends(interval: Interval, digits: int) -> tuple[float, float]:
    """Return an interval's ends, rounded outwards."""
    return rounded(interval.low, digits, ROUND_FLOOR), rounded(interval.high, digits, ROUND_CEILING)


def _marked(interval: Interval, digits: int, plain: bool) -> str:
    """Return a value. A rough one gets ``~``, and two digits if one would leave its interval."""
    low, high = ends(interval, 2)
    is_outside = digits == 1 and not low <= rounded(interval.value, 1) <= high
    return "~" * (digits == 1) + written(interval.value, digits + is_outside, plain)


def value_text(row: Row, plain: bool = False, most: int = 4) -> str:
    """Return a row's estimate. A rough one is marked ``~``."""
    interval = estimate(row)
    if not interval.value:
        return f"no {quantity(row).events}"
    return _marked(interval, min(most, digits_of(interval, row.converged)), plain)


def interval_text(row: Row, plain: bool = False) -> str:
    """Return a row's 95% interval, or its one end if the other says nothing."""
    interval = estimate(row)
    digits = 3 if digits_of(interval, row.converged) > 2 else 2
    digits += plain and interval.high < 1.02 * interval.low
    low, high = ends(interval, digits)
    if math.isinf(high):
        return f"above {written(low, digits, plain)}" if low else "no bound"
    if not low:
        return f"below {written(high, digits, plain)}"
    return f"{written(low, digits, plain)} – {written(high, digits, plain)}"


def plus_minus(interval: Interval) -> str:
    """Return a value in dB ± its half-width, rounded up. The baseline's own gain is ``0``.

    >>> plus_minus(Interval(12.3456, 12.2345, 12.4567)), plus_minus(Interval(12.34, 9.12, 15.56))
    ('12.35 ± 0.12', '12.3 ± 3.3')
    """
    half = interval.high - interval.value
    decimals = 2 if half < 1 else 1
    half = math.ceil(half * 10**decimals) / 10**decimals
    return (
        f"{interval.value:z.{decimals}f} ± {half:.{decimals}f}" if half or interval.value else "0"
    )


def ratio_text(ratio: Interval) -> str:
    """Return a ratio with its interval, or a dash if too few errors were counted for one.

    >>> ratio_text(Interval(0.5321, 0.5, 0.56)), ratio_text(Interval(0.5321, 0.0123, 23.4))
    ('0.532 (0.500 – 0.560)', '~0.5 (0.012 – 24)')
    """
    if not (ratio.low > 0 and math.isfinite(ratio.value + ratio.high)):
        return "–"
    digits = digits_of(ratio)
    digits += digits == 3 and 1 <= ratio.value < 10
    low, high = (written(end, max(digits, 2), True) for end in ends(ratio, max(digits, 2)))
    return f"{_marked(ratio, digits, True)} ({low} – {high})"
