"""The lines, markers and bands that show one curve."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from torchcoop.reporting.figure.scene import Dashes, Keywords, Mark, Style
from torchcoop.reporting.figure.traces import Sample, Trace
from torchcoop.simulation.smoothing import smooth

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


def marks(trace: Trace, style: Style, log: bool, log_x: bool) -> Iterator[Mark]:
    """Yield the bands, lines and markers that draw one curve on log or linear axes.

    Estimates that a theory's line passes through are not joined, unless the user styles the line.
    """
    ends = {each.x: end_mark(each, style.colour, log) for each in trace.samples}
    seen = [each for each in trace.samples if not ends[each.x]]
    formulas = {
        role: {x: y for x, y in known.items() if y > 0 or not log}
        for role, known in trace.formulas.items()
    }
    theory = formulas.get("theory", {})
    is_own_line = str(style.keywords.get("linestyle", "")).strip().lower() not in ("", "none")
    if len(theory) > 1 and all(each.x in theory for each in seen) and not is_own_line:
        style = style._replace(dashes=None)
    for role, known in formulas.items():
        if len(known) > 1:
            shared = ("alpha", "linewidth") if role == "theory" else ("alpha",)
            keywords = Keywords(item for item in style.keywords.items() if item[0] in shared)
            dashes, width = _LINES[role]
            is_pale = is_own_line and role == "theory"
            look = Style(style.colour, "", dashes, width=width, pale=is_pale, keywords=keywords)
            line = smooth({math.log(x) if log_x else x: y for x, y in known.items()}, log)
            xs, ys = zip(*line, strict=True)
            yield Mark(role, look, [math.exp(x) for x in xs] if log_x else xs, ys)
        elif known:
            yield Mark(role, _LONE[role], list(known), list(known.values()))
    for is_gap, part in groupby(trace.samples, key=lambda each: math.isnan(each.estimate.value)):
        if not is_gap:
            yield from _estimates([each for each in part if not ends[each.x]], style, log)
    for each in trace.samples:
        if each.contradicted and (each.estimate.value or not log):
            yield Mark("curve", style._replace(dashes=None), (each.x,), (each.estimate.value,))
        elif each.contradicted:
            yield from filter(
                None, [end_mark(each._replace(contradicted=False), style.colour, log)]
            )
    yield from (mark for mark in ends.values() if mark and mark.x)


def end_mark(sample: Sample, colour: str, log: bool) -> Mark | None:
    """Return the mark of a sample that cannot lie on its curve's line, or None if it can."""
    x, (value, low, high) = sample.x, sample.estimate
    if sample.contradicted:
        return Mark("contradicted", _RING, (x,), (value or high * log,))
    if log and not value:
        return Mark("bound", Style(colour, "bound", fill=1), (x,), (high,))
    if not math.isnan(value):
        return None
    if math.isinf(low) and math.isfinite(high):
        return Mark("under", Style(colour, "under"), (x,), (high,))
    if math.isinf(high) and math.isfinite(low):
        return Mark("over", Style(colour, "over"), (x,), (low,))
    known = [end for end in (low, high) if math.isfinite(end)]
    return Mark("span", Style(colour, "cap", (1, 1.5), width=0.7), [x] * len(known), known)


def _estimates(seen: Sequence[Sample], style: Style, log: bool) -> Iterator[Mark]:
    """Yield converged points with their band, and the others pale and with error bars."""
    x, value = [each.x for each in seen], [each.estimate.value for each in seen]
    low = [max(each.estimate.low, 1e-300) if log else each.estimate.low for each in seen]
    high = [each.estimate.high for each in seen]
    high = [_OFF_THE_AXIS * max(value) if math.isinf(end) else end for end in high]
    marked = _marked(len(seen), style.keywords.get("markevery"))
    for converged, group in groupby(range(len(seen)), key=lambda index: seen[index].converged):
        run = list(group)
        own = slice(run[0], run[-1] + 1)
        if converged:
            # A band with straight edges would stray from a curved theory, so it is cut into bars.
            for part in [slice(n, n + 1) for n in run] if style.dashes is None else [own]:
                yield Mark("band", Style(style.colour), x[part], low[part], high[part])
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
