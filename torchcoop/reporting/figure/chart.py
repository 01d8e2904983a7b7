"""From curves and a layout to a `Chart`: which curves show, and in which panels."""

from collections.abc import Sequence
from dataclasses import replace

from torchcoop.core.checks import SettingError
from torchcoop.metrics import METRICS, Metric
from torchcoop.reporting.estimates import quantity
from torchcoop.reporting.figure.layout import WIDTHS, FigureLayout
from torchcoop.reporting.figure.legend_entries import entries
from torchcoop.reporting.figure.marks import JOINED, Trace, marks, relative, values
from torchcoop.reporting.figure.scales import mean_scale, ratio_scale, value_scale, x_scale
from torchcoop.reporting.figure.scene import (
    Chart,
    Mark,
    Panel,
    Scale,
    Style,
)
from torchcoop.reporting.figure.slices import Slice, slices
from torchcoop.reporting.figure.styles import DASHES, curve_styles
from torchcoop.reporting.series import Series, baseline_of


def chosen(everything: Sequence[Series], layout: FigureLayout) -> list[Series]:
    """Return the curves that a layout selects, in its order and under its labels."""
    shown = [
        each._replace(receiver=each.receiver._replace(label=layout.labels[each.combiner]))
        if each.combiner in layout.labels
        else each
        for each in everything
        if (not layout.curves or each.combiner in layout.curves) and _place(each, layout) >= 0
    ]
    groups = list(dict.fromkeys(each.group for each in shown))
    return sorted(
        shown,
        key=lambda each: (
            _place(each, layout),
            groups.index(each.group),
            layout.curves.index(each.combiner) if layout.curves else 0,
        ),
    )


def _place(series: Series, layout: FigureLayout) -> int:
    """Return where the layout lists a curve's case or run, or -1 if it leaves it out."""
    names = {*series.group, series.points[0].row.case}
    listed = (index for index, name in enumerate(layout.cases) if name in names)
    return next(listed, -1) if layout.cases else 0


def group_label(series: Series, layout: FigureLayout) -> str:
    """Return the name of a curve's case, which is empty if all share it."""
    parts = dict.fromkeys(layout.labels.get(part, part) for part in series.group)
    return ", ".join(filter(None, parts))


def chart(everything: Sequence[Series], layout: FigureLayout, title: str) -> Chart:
    """Lay out the curves. The run's ``title`` is used on screen only: print has a caption."""
    shown = chosen(everything, layout)
    if not shown:
        raise SettingError("figure", "its curves and cases select no finished point")
    both = slices(everything) if layout.panels == "cuts" else None
    if both:
        return _sliced(*both, layout, title)
    groups = {each.group: group_label(each, layout) for each in shown}
    cells = [[group] for group in groups] if layout.split else [list(groups)]
    overlaid = len(cells[0]) > 1
    kinds = {} if layout.panels == "ratio" else {False: [values(s, layout.theory) for s in shown]}
    if layout.baseline:
        bases = (baseline_of(each, everything, layout.baseline) for each in shown)
        kinds[True] = [
            relative(each, base, layout.theory) if base else Trace([])
            for each, base in zip(shown, bases, strict=True)
        ]
    styles = _joined(shown, next(iter(kinds.values())), layout)
    x = x_scale([p.row for each in shown for p in each.points], layout.xlabel, layout.xlim)
    columns, places = _grid(len(cells), len(kinds), layout.size)
    panels = []
    for level, (is_ratio, traces) in enumerate(kinds.items()):
        y = _y_scale(everything, traces, layout, is_ratio)
        for index, cell in enumerate(cells):
            drawn = [
                mark
                for each, trace, style in zip(shown, traces, styles, strict=True)
                if each.group in cell
                for mark in _marks(trace, style, y, is_ratio and each.combiner == layout.baseline)
            ]
            heading = groups[cell[0]] if len(cells) > 1 and level == 0 else ""
            panels.append(Panel(*places[index][level], heading, x, y, drawn, is_ratio))
    names = [groups[each.group] if overlaid else "" for each in shown]
    first = panels[: len(cells)]
    legend = entries(shown, names, styles, [m for panel in first for m in panel.marks], layout)
    if layout.title is not None or layout.size != "screen":
        title = layout.title or ""
    return Chart(layout, title, panels, legend, *_size(panels, columns, layout), columns)


def _sliced(along_snr: Slice, along_sweep: Slice, layout: FigureLayout, title: str) -> Chart:
    """Lay out ``panels=cuts``: error rates against the SNR, and ratios against the swept key."""
    each = replace(layout, split=False)
    first = chart(along_snr.series, replace(each, panels="both", baseline=None), title)
    free = replace(each, panels="ratio", xlim=(None, None), xlabel=None, ylabel=None)
    ratio = chart(along_sweep.series, free, title).panels[0]
    columns, ((_, (row, column)),) = _grid(1, 2, layout.size)
    panels = [
        first.panels[0]._replace(title=along_snr.heading),
        ratio._replace(row=row, column=column, title=along_sweep.heading),
    ]
    width, heights = _size(panels, columns, layout)
    return Chart(layout, first.title, panels, first.legend, width, heights, columns)


def _joined(shown: Sequence[Series], traces: Sequence[Trace], layout: FigureLayout) -> list[Style]:
    """Return each curve's style, with the dashes that join its points.

    Solid lines are kept for theory. Where no formula is drawn, dashes may group a case's curves.
    """
    lines = {role for each in traces for role, known in each.formulas.items() if len(known) > 1}
    groups = list(dict.fromkeys(each.group for each in shown))
    by_case = not (lines or layout.split) and len(groups) < len(shown)
    usual = JOINED if "theory" in lines else ()
    return [
        style._replace(dashes=DASHES[groups.index(each.group) % len(DASHES)] if by_case else usual)
        for each, style in zip(shown, curve_styles(shown, layout), strict=True)
    ]


def _marks(trace: Trace, style: Style, y: Scale, is_baseline: bool) -> list[Mark]:
    if is_baseline:  # its ratio is 1 by definition
        exact = Trace([each._replace(converged=True) for each in trace.samples])
        found = marks(exact, style._replace(dashes=()), y.log)
        return [mark for mark in found if mark.role == "curve"]
    return list(marks(trace, style, y.log))


def _y_scale(
    everything: Sequence[Series], traces: list[Trace], layout: FigureLayout, is_ratio: bool
) -> Scale:
    low, high = layout.xlim
    every = [each for trace in traces for each in trace.samples]
    inside = [s for s in every if (low is None or s.x >= low) and (high is None or s.x <= high)]
    estimates = [each.estimate for each in inside or every]
    names = quantity(everything[0].points[0].row)
    if not is_ratio:
        label = names.long + names.unit if layout.ylabel is None else layout.ylabel
        if not METRICS.get(everything[0].points[0].row.metric, Metric).is_probability:
            return mean_scale(estimates, label, layout.ylim, linear=bool(names.unit))
        return value_scale(estimates, label, layout.ylim)
    base = next((s.receiver.label for s in everything if s.combiner == layout.baseline), "baseline")
    label = f"Ratio to {layout.labels.get(str(layout.baseline), base)}"
    if layout.panels == "ratio":
        label = layout.ylabel or f"{names.short[0].upper()}{names.short[1:]} r{label[1:]}"
    return ratio_scale(estimates, label, layout.ratio_lim)


def _grid(cells: int, levels: int, size: str) -> tuple[int, list[list[tuple[int, int]]]]:
    """Return the number of columns, and the row and column of each panel of each cell."""
    if cells == 1 and size != "column":
        return levels, [[(0, level) for level in range(levels)]]
    columns = 1 if size == "column" else 2 if cells == 4 else min(cells, 3)
    return columns, [
        [(cell // columns * levels + level, cell % columns) for level in range(levels)]
        for cell in range(cells)
    ]


def _size(panels: list[Panel], columns: int, layout: FigureLayout) -> tuple[float, list[float]]:
    """Return the figure's width and the height of each row of panels, in inches."""
    screen = layout.size == "screen"
    width = 1.6 + 4.8 * columns if screen else WIDTHS[layout.size]
    rows = {panel.row: panel.is_ratio for panel in reversed(panels)}
    full = 4.8 if screen else 4.2 if layout.size == "page" and columns == 1 else 2.75
    full *= 0.85 if len(rows) > 1 else 1
    heights = [full * (0.6 if rows[row] and not rows[0] else 1) for row in sorted(rows)]
    return width, heights
