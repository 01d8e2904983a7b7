"""The lines, markers and bands that show one curve."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from torchcoop.engine.intervals import Interval
from torchcoop.reporting.estimates import estimate, is_contradicted
from torchcoop.reporting.figure.scene import Dashes, Keywords, Mark, Style
from torchcoop.reporting.series import Series, ratios
from torchcoop.simulation.smoothing import FORMULAS, smooth

GREY = "#555555"
JOINED: Dashes = (2.6, 1.5)
"""The dashes that join simulated points in a figure whose solid lines are theory."""
_LINES: dict[str, tuple[Dashes, float]] = {
    "theory": ((), 1),
    "union": ((1, 1.5), 1),
    "asymptote": ((9, 4), 0.7),
}
"""The dashes and the width of each kind of formula."""
_LONE = {
    "theory": Style("#000000", "theory", width=0.6),
    "union": Style("#000000", "union", width=0.9),
    "asymptote": Style("#000000", "asymptote", width=0.6),
}
"""The mark of a formula that has only one value."""
_RING = Style("#000000", "ring", width=0.8)
_OFF_THE_AXIS = 1e4  # an interval without an upper end is drawn up to so many times the estimates
_MOST_MARKERS = 21


class Sample(NamedTuple):
    """A curve's estimate at one x."""

    x: float
    estimate: Interval
    converged: bool = True
    contradicted: bool = False
    """Whether the estimate contradicts its theory. It is then ringed, and kept off the line."""


class Trace(NamedTuple):
    """All that is drawn of one curve."""

    samples: list[Sample]
    formulas: Mapping[str, Mapping[float, float]] = {}
    """The values by x of its ``theory``, its ``asymptote`` and a code's ``union`` bound."""


def values(series: Series, theory: bool) -> Trace:
    """Return a curve's estimates, with or without its formulas."""
    samples, formulas = [], {role: dict[float, float]() for role in _LINES}
    is_bound = any(point.row.theory_is_bound for point in series.points)
    for row, record, _ in series.points:
        if row.value or math.isfinite(estimate(row).high):  # a mean may have no upper bound
            samples.append(Sample(row.x, estimate(row), row.converged, is_contradicted(row)))
        known = [(row.combiner, kind, row.x, getattr(row, kind)) for kind in FORMULAS]
        for curve, kind, x, value in [*known, *record.between] if theory else ():
            if curve == row.combiner and value and value > 0 and kind in formulas:
                formulas["union" if is_bound and kind == "theory" else kind][x] = value
    return Trace(samples, formulas)


def relative(series: Series, baseline: Series, theory: bool) -> Trace:
    """Return a curve's ratios to a baseline, where both have seen errors."""
    samples = [
        Sample(top.row.x, ratio, top.row.converged and bottom.row.converged)
        for top, bottom, ratio in ratios(series, baseline)
        if ratio.low > 0
    ]
    above, below = (values(each, theory).formulas["theory"] for each in (series, baseline))
    lacking = {point.row.x for point in series.points} - {each.x for each in samples}
    inside = (x for x in above if samples and samples[0].x <= x <= samples[-1].x)
    both = (x for x in inside if x in below and x not in lacking)
    return Trace(samples, {"theory": {x: above[x] / below[x] for x in both}})


def marks(trace: Trace, style: Style, log: bool) -> Iterator[Mark]:
    """Yield the bands, lines and markers that draw one curve on a log or a linear axis.

    Estimates that a theory's line passes through are not joined, unless the user styles the line.
    """
    plain = Style(style.colour)
    zeros = [each for each in trace.samples if log and not each.estimate.value]
    seen = [each for each in trace.samples if each not in zeros and not each.contradicted]
    theory = trace.formulas.get("theory", {})
    is_own_line = str(style.keywords.get("linestyle", "")).strip().lower() not in ("", "none")
    if len(theory) > 1 and all(each.x in theory for each in seen) and not is_own_line:
        style = style._replace(dashes=None)
    for role, known in trace.formulas.items():
        if len(known) > 1:
            shared = ("alpha", "linewidth") if role == "theory" else ("alpha",)
            keywords = Keywords(item for item in style.keywords.items() if item[0] in shared)
            dashes, width = _LINES[role]
            look = plain._replace(dashes=dashes, width=width, keywords=keywords)
            line = zip(*smooth(known, log), strict=True)
            yield Mark(role, look._replace(pale=is_own_line and role == "theory"), *line)
        elif known:
            yield Mark(role, _LONE[role], list(known), list(known.values()))
    yield from _estimates(seen, style)
    if zeros:
        bounds = zip(*((each.x, each.estimate.high) for each in zeros), strict=True)
        yield Mark("bound", plain._replace(marker="bound", fill=1), *bounds)
    apart = [(each.x, each.estimate) for each in trace.samples if each.contradicted]
    points = [(at, each.value) for at, each in apart if each.value]
    if points:
        yield Mark("curve", style._replace(dashes=None), *zip(*points, strict=True))
    points = [(at, each.value or each.high) for at, each in apart]
    if points:
        yield Mark("contradicted", _RING, *zip(*points, strict=True))


def _estimates(seen: Sequence[Sample], style: Style) -> Iterator[Mark]:
    """Yield converged points with their band, and the others pale and with error bars."""
    x, value = [each.x for each in seen], [each.estimate.value for each in seen]
    low = [max(each.estimate.low, 1e-300) for each in seen]
    high = [each.estimate.high for each in seen]
    high = [_OFF_THE_AXIS * max(value) if math.isinf(end) else end for end in high]
    marked = _marked(len(seen), style.keywords.get("markevery"))
    for converged, group in groupby(range(len(seen)), key=lambda index: seen[index].converged):
        run = list(group)
        own = slice(run[0], run[-1] + 1)
        if converged:
            yield Mark("band", Style(style.colour), x[own], low[own], high[own])
            every = tuple(index - run[0] for index in run if index in marked)
            yield Mark("curve", style, x[own], value[own], every=every)
            continue
        bar = Style(style.colour, "cap", (), width=0.7)
        yield from (Mark("bar", bar, [x[index]] * 2, [low[index], high[index]]) for index in run)
        start = max(run[0] - 1, 0)  # the pale line runs on to the neighbours
        wide, every = slice(start, run[-1] + 2), tuple(index - start for index in run)
        yield Mark("curve", style._replace(pale=True), x[wide], value[wide], every=every)


def _marked(count: int, given: object) -> Sequence[int]:
    """Return which points get a marker: as ``markevery`` says, or so few that they do not merge."""
    if isinstance(given, list):
        return [index if index >= 0 else count + index for index in given]
    start, step = given if isinstance(given, tuple) else (0, given)
    return range(start, count, step or -(-count // _MOST_MARKERS) or 1)
