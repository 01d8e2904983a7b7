"""A sweep of two keys as maps: a coloured cell for each setting, with the best one marked."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, product

from torchcoop.reporting.best import Choice
from torchcoop.reporting.curves import second_key
from torchcoop.reporting.figure.layout import FigureLayout, Limits
from torchcoop.reporting.figure.legend_entries import curve_label, group_label
from torchcoop.reporting.figure.marks import end_mark
from torchcoop.reporting.figure.scales import colour_scale, quantity_label, swept_scale
from torchcoop.reporting.figure.scene import Cells, Keywords, Mark, Panel, Scale, Style
from torchcoop.reporting.figure.traces import Sample, Trace, Traced
from torchcoop.reporting.series import Series

Place = tuple[float, float]
_WHITE = Keywords(markerfacecolor="white")
_LOOKS = {
    "tie": Style("#000000", "tie", keywords=_WHITE),
    "best": Style("#000000", "best", keywords=_WHITE),
}
_BLANK = Style("#777777", "blank", width=0.7)
_SLASH = Style("#FFFFFF", dashes=(), width=1.4), Style("#000000", dashes=(), width=0.5)
"""A line that shows on any colour."""


def map_panels(found: Traced, base: str, log: bool, layout: FigureLayout) -> list[Panel]:
    """Return a map for each curve of each case, and then those relative to the baseline ``base``.

    The maps of one SNR share their colours. Their rows and columns are left to be chosen.
    """
    rows = [point.row for each in found.series for point in each.points]
    xs, ys = (sorted({[*row.setting.values()][key] for row in rows}) for key in (0, 1))
    across, x_edges = _axis(xs, rows[0].swept, layout.xlabel, layout.xlim)
    up, y_edges = _axis(ys, rows[0].swept2, layout.ylabel, layout.ylim)
    spans = [dict(zip(xs, pairwise(x_edges), strict=True))]
    spans += [dict(zip(ys, pairwise(y_edges), strict=True))]
    choices = {(each.group, each.series.combiner): each for each in found.choices}
    panels = []
    for is_ratio, traces in found.kinds.items():
        sheets = _sheets(found.series, traces)
        for level in dict.fromkeys(_level(each, layout) for each, _ in sheets):
            own = [(each, sheet) for each, sheet in sheets if _level(each, layout) == level]
            cells = [_values(sheet, log) for _, sheet in own]
            label = quantity_label(rows[0], layout, base if is_ratio else None, level)
            values = [value for sheet in cells for value in sheet.values()]
            scale = colour_scale(values, label, log, is_ratio, layout)
            for (each, sheet), known in zip(own, cells, strict=True):
                rises = each.higher_is_better if layout.y != "snr" else is_ratio
                palette = ("RdBu" if is_ratio else "viridis") + "_r" * (not rises)
                grid = [[known.get((x, y), math.nan) for x in xs] for y in ys]
                choice = None if is_ratio else choices.get((each.group, each.combiner))
                marks = [*_chosen(choice), *_doubts(sheet, spans, scale.log)]
                case = group_label(each._replace(group=each.case_group), layout)
                title, _ = curve_label(each, case, True, layout)
                coloured = Cells(x_edges, y_edges, grid, scale, palette)
                panels.append(Panel(0, 0, title, across, up, marks, False, coloured))
    return panels


def _sheets(
    series: Sequence[Series], traces: Sequence[Trace]
) -> list[tuple[Series, dict[Place, Sample]]]:
    """Gather the curves that differ only in the second key, apart from a baseline's own ratio."""
    found: dict[object, tuple[Series, dict[Place, Sample]]] = {}
    for each, trace in zip(series, traces, strict=True):
        row = each.points[0].row
        whole = each._replace(group=tuple(x for x in each.group if x not in second_key(row)))
        if not trace.is_baseline:
            _, sheet = found.setdefault((whole.group, each.combiner), (whole, {}))
            sheet |= {(sample.x, row.setting[row.swept2]): sample for sample in trace.samples}
    return list(found.values())


def _level(series: Series, layout: FigureLayout) -> str:
    """Return the SNR of a map of the metric, as the end of its label."""
    return "" if layout.y == "snr" else f" at {series.points[0].row.snr_db:g} dB"


def _axis(
    values: Sequence[float], name: str, label: str | None, given: Limits
) -> tuple[Scale, list[float]]:
    """Return a swept key's axis, and the edges of its cells: halfway between the values."""
    scale = swept_scale(values, name if label is None else label, given, all_ticks=True)
    at = [math.log(each) if scale.log else each for each in values]
    ends = (2 * at[0] - at[1], 2 * at[-1] - at[-2]) if at[1:] else (at[0] - 1, at[0] + 1)
    edges = [(a + b) / 2 for a, b in pairwise([ends[0], *at, ends[1]])]
    edges = [math.exp(each) for each in edges] if scale.log else edges
    free = zip(given, scale.limits, (edges[0], edges[-1]), strict=True)
    low, high = (edge if end is None else limit for end, limit, edge in free)
    return scale._replace(limits=(low, high) if low < high else scale.limits), edges


def _values(sheet: Mapping[Place, Sample], log: bool) -> dict[Place, float]:
    """Return the values that get a colour."""
    values = {place: x.estimate.value for place, x in sheet.items() if not x.contradicted}
    return {place: x for place, x in values.items() if (x > 0 if log else math.isfinite(x))}


def _chosen(choice: Choice | None) -> Iterator[Mark]:
    if choice:
        for role, settings in (("tie", choice.best.ties), ("best", [choice.best.setting])):
            if settings:
                yield Mark(role, _LOOKS[role], *zip(*(x.values() for x in settings), strict=True))


def _doubts(
    sheet: Mapping[Place, Sample], spans: Sequence[Mapping[float, Place]], log: bool
) -> Iterator[Mark]:
    """Yield a mark for each cell that has no colour, and a slash through each unconverged one."""
    for x, y in product(*spans):
        sample = sheet.get((x, y))
        mark = sample and end_mark(sample, "#000000", log)
        if sample is None or (mark and mark.role == "span"):
            yield Mark("blank", _BLANK, [x], [y])
        elif mark:
            yield mark._replace(x=[x], y=[y])
        elif not sample.converged:
            yield from (Mark("slash", style, spans[0][x], spans[1][y]) for style in _SLASH)
