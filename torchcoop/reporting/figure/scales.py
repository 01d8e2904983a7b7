"""The axes of a panel: their names, limits and ticks."""

import math
from collections.abc import Sequence
from itertools import pairwise

from torchcoop.engine.intervals import Interval
from torchcoop.reporting.estimates import quantity
from torchcoop.reporting.figure.layout import FigureLayout, Limits
from torchcoop.reporting.figure.scene import Scale
from torchcoop.reporting.wording import wording_of
from torchcoop.simulation.row import Row

_RATIO_STEPS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
_MOST_TICKS = 7


def snr_name(row: Row) -> str:
    """Return the SNR of a row's unit, in TeX."""
    return wording_of(row).snr_name(row.snr_unit).tex


def x_scale(rows: Sequence[Row], label: str | None, given: Limits) -> Scale:
    """Return the x axis: the SNR, or the swept key."""
    xs = sorted({row.x for row in rows})
    if rows[0].swept:
        return swept_scale(xs, rows[0].swept if label is None else label, given)
    margin = 0.025 * (xs[-1] - xs[0]) or 1
    limits = _within(given, xs[0] - margin, xs[-1] + margin, False)
    if label is None:
        return Scale(f"{snr_name(rows[0])} (dB)", limits, False, math=True)
    return Scale(label, limits, False)


def swept_scale(xs: Sequence[float], label: str, given: Limits, all_ticks: bool = False) -> Scale:
    """Return the axis of ascending swept values, logarithmic if they grow by factors over a decade.

    A few counts, such as of pilots, are their own ticks, and with ``all_ticks`` any few values.
    """
    low, high = xs[0], xs[-1]
    geometric = low > 0 and high >= 10 * low and xs[len(xs) // 2] < (low + high) / 4
    log = geometric and all(end is None or end > 0 for end in given)
    if log:
        low, high = low / (high / low) ** 0.025, high * (high / low) ** 0.025
    else:
        margin = 0.025 * (high - low) or 1
        low, high = low - margin, high + margin
    is_short = all(len(f"{x:g}") <= 5 if all_ticks else x % 1 == 0 and x <= 1000 for x in xs)
    places = [math.log(x) if log else x for x in xs]
    least = (places[-1] - places[0]) / (12 if all_ticks else 20)
    apart = len(xs) <= 10 and all(b - a > least for a, b in pairwise(places))
    return Scale(
        label, _within(given, low, high, log), log, tuple(xs) if is_short and apart else ()
    )


def quantity_label(
    row: Row, layout: FigureLayout, baseline: str | None = None, level: str = ""
) -> tuple[str, bool]:
    """Return the name of what is drawn, or of its ratio to a baseline, and whether that is TeX."""
    names = quantity(row)
    if baseline is not None:
        alone = f"{names.short[0].upper()}{names.short[1:]} ratio"
        ratio = f"{alone if layout.panels == 'ratio' or level else 'Ratio'} to {baseline}{level}"
        return f"Gain over {baseline} (dB)" if layout.y == "snr" else ratio, False
    if layout.y != "snr" or layout.target is None:
        return names.long + level + names.unit, False
    if not names.short.isalnum():  # a user's metric, whose name must stay text
        return f"SNR for {names.short} = {layout.target:g} (dB)", False
    return f"{snr_name(row)} for {names.short} = ${in_tex(layout.target)}$ (dB)", True


def in_tex(value: float) -> str:
    r"""Return a number for TeX's mathematics.

    >>> print(*map(in_tex, (2, 1e-6, 2.5e-4)))
    2 10^{-6} 2.5{\times}10^{-4}
    """
    if 0.01 <= value < 1e5:
        return f"{value:g}"
    digits, _, power = f"{value:.5e}".partition("e")
    return f"{float(digits):g}{{\\times}}" * (float(digits) != 1) + f"10^{{{int(power)}}}"


def y_scale(
    estimates: Sequence[Interval], row: Row, log: bool, baseline: str | None, layout: FigureLayout
) -> Scale:
    """Return the axis of the metric or the SNR, or of their comparison with a ``baseline``."""
    label, is_tex = quantity_label(row, layout, baseline)
    if layout.ylabel is not None and (baseline is None or layout.panels == "ratio"):
        label, is_tex = layout.ylabel, False
    given = layout.ylim if baseline is None else layout.ratio_lim
    if layout.y == "snr":
        ends = [end for each in estimates for end in each if math.isfinite(end)]
        ends += [0.0] * (baseline is not None)
        room = 0.12 if any(math.isnan(each.value) for each in estimates) else 0.05  # for arrows
        margin = room * (max(ends) - min(ends)) or 1
        limits = _within(given, min(ends) - margin, max(ends) + margin, False)
        return Scale(label, limits, False, math=is_tex)
    if baseline is not None:
        return ratio_scale(estimates, label, given)
    estimates = [x._replace(high=2 * x.value) if math.isinf(x.high) else x for x in estimates]
    estimates = estimates or [Interval(1, 0.5, 2)]  # no point may have a value or a bound
    return (value_scale if log else linear_scale)(estimates, label, given)


def colour_scale(
    values: Sequence[float],
    label: tuple[str, bool],
    log: bool,
    is_ratio: bool,
    layout: FigureLayout,
) -> Scale:
    """Return the scale of a map's colours. That of a comparison has no difference in its middle."""
    log = layout.y != "snr" and (log or is_ratio)
    at = [math.log(each) if log else each for each in values if each > 0 or not log] or [0.0]
    if is_ratio:
        at = [sign * max(0.01, *map(abs, at)) for sign in (-1, 1)]
    spread = 0.05 * (1 if log else abs(at[0]) or 1) * (min(at) == max(at))
    low, high = (math.exp(x) if log else x for x in (min(at) - spread, max(at) + spread))
    low, high = limits = _within(layout.ratio_lim if is_ratio else layout.clim, low, high, log)
    if layout.clabel is not None and (not is_ratio or layout.panels == "ratio"):
        label = layout.clabel, False
    ticks = log_ticks(low, high) if is_ratio and log else ()
    return Scale(label[0], limits, log, ticks, label[1])


def value_scale(estimates: Sequence[Interval], label: str, given: Limits) -> Scale:
    """Return a logarithmic axis around the estimates, from decade to decade if they span two."""
    low = min(max(each.low, each.value / 3) if each.value else each.high / 2 for each in estimates)
    high = max(each.high for each in estimates)
    nears_one = max(each.value for each in estimates) > 0.85  # it must not lie on the frame
    top = math.inf if high > 1 else 1.4 if nears_one else 1.0
    if high > 100 * low:
        low = 10.0 ** math.floor(math.log10(low / 1.15))
        high = 10.0 ** math.ceil(math.log10(high * 1.15))
    else:
        low, high = low / 1.3, high * 1.3
    return Scale(label, _within(given, low, min(top, high)), log=True)


def linear_scale(estimates: Sequence[Interval], label: str, given: Limits) -> Scale:
    """Return a linear axis around the estimates, which starts at 0 if they come near that."""
    low = min(each.low for each in estimates)
    high = max(
        min(each.high, 2 * max(x.value for x in estimates) or math.inf) for each in estimates
    )
    margin = 0.05 * (high - low or high or 1)
    return Scale(
        label, _within(given, (low - margin) * (low > high / 2), high + margin, False), False
    )


def ratio_scale(ratios: Sequence[Interval], label: str, given: Limits) -> Scale:
    """Return an axis that includes 1: linear if it spans less than a factor of 3, else log."""
    low = min([1.0] + [max(each.low, each.value / 1.5) for each in ratios])
    high = max([1.0] + [min(each.high, each.value * 1.5) for each in ratios])
    margin = max((high / low) ** 0.06, 1.005)
    low, high = limits = _within(given, low / margin, high * margin)
    if high < 3 * low:
        return Scale(label, limits, log=False)
    return Scale(label, limits, True, log_ticks(low, high) if low > 1e-3 and high < 1e4 else ())


def log_ticks(low: float, high: float) -> tuple[float, ...]:
    """Return a few round numbers for a short log axis, or none for a long one.

    >>> log_ticks(0.4, 30), log_ticks(0.97, 1.03)
    ((0.5, 1.0, 2.0, 5.0, 10.0, 20.0), (0.97, 0.98, 0.99, 1.0, 1.01, 1.02, 1.03))
    """
    if high < 3 * low:
        unit = 10.0 ** math.floor(math.log10((high - low) / _MOST_TICKS))
        counts = range(math.floor(low / unit), math.ceil(high / unit) + 1)
        options = [[n * unit for n in counts if n % step == 0] for step in (1, 2, 5, 10, 20)]
    else:
        decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        options = [[step * 10.0**d for d in decades for step in steps] for steps in _RATIO_STEPS]
    rounded = ((float(f"{tick:.10g}") for tick in each) for each in options)
    inside = (tuple(tick for tick in each if low <= tick <= high) for each in rounded)
    return next((ticks for ticks in inside if len(ticks) <= _MOST_TICKS), ())


def _within(given: Limits, low: float, high: float, log: bool = True) -> tuple[float, float]:
    """Return an axis' limits: those that the user gave, and otherwise ``low`` and ``high``."""
    first, last = low if given[0] is None else given[0], high if given[1] is None else given[1]
    if first < last:
        return first, last
    # The one end that was given lies beyond all the data.
    if given[0] is None:
        return (last / 10 if log else last - (high - low)), last
    return first, (first * 10 if log else first + (high - low))
