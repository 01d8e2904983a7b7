"""From curves and a layout to a `Chart`: which curves show, and in which panels."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from torchcoop.core.checks import SettingError, TorchcoopWarning
from torchcoop.reporting.digits import plus_minus
from torchcoop.reporting.estimates import estimate, quantity
from torchcoop.reporting.figure.checks import check_layout
from torchcoop.reporting.figure.layout import WIDTHS, FigureLayout
from torchcoop.reporting.figure.legend_entries import entries, group_label, meanings
from torchcoop.reporting.figure.maps import map_panels
from torchcoop.reporting.figure.marks import JOINED, marks
from torchcoop.reporting.figure.scales import x_scale, y_scale
from torchcoop.reporting.figure.scene import Chart, Mark, Panel, Scale, Style
from torchcoop.reporting.figure.slices import Slice, slices
from torchcoop.reporting.figure.styles import DASHES, curve_styles
from torchcoop.reporting.figure.traces import NoCrossingError, Trace, Traced, traced
from torchcoop.reporting.series import Series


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


def baseline_label(name: str, everything: Sequence[Series], layout: FigureLayout) -> str:
    """Return what a baseline is called in print, be it a combiner or a case."""
    labels = {each.combiner: each.receiver.label for each in everything} | dict(layout.labels)
    return labels.get(name, name)


def chart(everything: Sequence[Series], layout: FigureLayout, title: str) -> Chart:
    """Lay out the curves. The run's ``title`` is used on screen only: print has a caption."""
    shown = chosen(everything, layout)
    if not shown:
        raise SettingError("figure", "its curves and cases select no finished point")
    row, record, _ = everything[0].points[0]
    snrs = {point.row.snr_db for each in everything for point in each.points}
    check_layout(layout, len(row.setting), snrs, record.is_probability)
    both = slices(everything) if layout.panels == "cuts" and not row.swept2 else None
    if both:
        return _sliced(*both, layout, title)
    if layout.title is not None or layout.size != "screen":
        title = layout.title or ""
    base = baseline_label(layout.baseline or "", everything, layout)
    if not row.swept2 or layout.panels == "cuts":
        return _curves(traced(shown, everything, layout), base, layout, title)
    if layout.y != "snr" and not layout.split:  # of several SNRs the highest, or those named
        levels = {each.points[0].row.snr_db for each in shown}
        levels = {x for x in levels if f"{x:g} dB" in layout.cases} or {max(levels)}
        shown = [each for each in shown if each.points[0].row.snr_db in levels]
    return _maps(traced(shown, everything, layout), base, layout, title)


def chart_of_run(series: Sequence[Series], layout: FigureLayout, title: str) -> Chart:
    """Lay out a run's own figure, even if the run lacks the points that the layout asks for."""
    try:
        return chart(series, layout, title)
    except NoCrossingError as error:
        warnings.warn(f"{error}. The figure shows the metric", TorchcoopWarning, stacklevel=2)
    except SettingError:  # the layout suited the study, so the run was interrupted
        pass
    return chart(series, FigureLayout(size=layout.size), title)


def _is_log(series: Sequence[Series], layout: FigureLayout) -> bool:
    """Say whether the values get a log scale: error rates, and a mean that falls over decades."""
    if layout.yscale or layout.y == "snr":
        return layout.yscale == "log"
    is_map = series[0].points[0].row.swept2 and layout.panels != "cuts"
    if any(end is not None and end <= 0 for end in (layout.clim if is_map else layout.ylim)):
        return series[0].points[0].record.is_probability
    if any(each.higher_is_better for each in series):
        return False
    seen = [
        estimate(point.row).value for each in series for point in each.points if point.row.value
    ]
    return all(x.is_error_rate for x in series) or (bool(seen) and max(seen) > 1e3 * min(seen))


def _curves(found: Traced, base: str, layout: FigureLayout, title: str) -> Chart:
    """Lay out the curves, and beside or below them their comparison with the baseline ``base``."""
    shown, kinds, _ = found
    groups = {each.group: group_label(each, layout) for each in shown}
    cells = [[group] for group in groups] if layout.split else [list(groups)]
    styles = _joined(shown, next(iter(kinds.values())), layout)
    rows = [point.row for each in shown for point in each.points]
    x, log = x_scale(rows, layout.xlabel, layout.xlim), _is_log(shown, layout)
    columns, places = _grid(len(cells), len(kinds), layout.size)
    panels = []
    for level, (is_ratio, traces) in enumerate(kinds.items()):
        every = [each for trace in traces for each in trace.samples]
        inside = [each for each in every if x.limits[0] <= each.x <= x.limits[1]]
        estimates = [each.estimate for each in inside or every]
        y = y_scale(estimates, rows[0], log, base if is_ratio else None, layout)
        for index, cell in enumerate(cells):
            drawn = [
                mark
                for each, trace, style in zip(shown, traces, styles, strict=True)
                if each.group in cell
                for mark in _marks(trace, style, x, y)
            ]
            heading = groups[cell[0]] if len(cells) > 1 and level == 0 else ""
            panels.append(Panel(*places[index][level], heading, x, y, drawn, is_ratio))
    names = [groups[each.group] if len(cells[0]) > 1 else "" for each in shown]
    first = panels[: len(cells)]
    legend = entries(shown, names, styles, [m for panel in first for m in panel.marks], layout)
    return Chart(layout, title, panels, legend, *_size(panels, columns, layout), columns)


def _maps(found: Traced, base: str, layout: FigureLayout, title: str) -> Chart:
    """Lay out the maps of a sweep of two keys. Their legend goes below, where it hides no cell."""
    maps = map_panels(found, base, _is_log(found.series, layout), layout)
    if not maps:
        raise SettingError("figure.panels", "ratio needs a curve other than the baseline")
    columns, places = _grid(len(maps), 1, layout.size)
    panels = [x._replace(row=at[0], column=at[1]) for x, (at,) in zip(maps, places, strict=True)]
    events = quantity(found.series[0].points[0].row).events
    legend = list(meanings([mark for panel in panels for mark in panel.marks], events))
    if layout.y == "snr" and len(found.choices) == 1:
        best = f"Best: {plus_minus(found.choices[0].best.result)} dB"
        legend = [x._replace(label=best) if x.style.marker == "best" else x for x in legend]
    layout = replace(layout, legend="below") if layout.legend == "auto" else layout
    legend *= layout.legend != "none"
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


def _marks(trace: Trace, style: Style, x: Scale, y: Scale) -> list[Mark]:
    if trace.is_baseline:  # it equals itself by definition
        exact = Trace([each._replace(converged=True) for each in trace.samples])
        found = marks(exact, style._replace(dashes=()), y.log, x.log)
        return [mark for mark in found if mark.role == "curve"]
    return list(marks(trace, style, y.log, x.log))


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
