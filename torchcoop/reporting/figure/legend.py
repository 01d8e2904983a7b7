"""Placing the legend: in a corner that no curve crosses, or else below the panels."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path

from torchcoop.reporting.figure.line_styles import BAND_OPACITY, line_settings
from torchcoop.reporting.figure.scene import Chart, Panel

CORNERS = ("lower left", "upper right", "lower right", "upper left")
_CLEARANCE_INCHES = 0.04
_LOOK: dict[str, Any] = {"fancybox": False, "framealpha": 1, "edgecolor": "0.7"}
_LOOK |= {"labelspacing": 0.25, "handletextpad": 0.5, "columnspacing": 1.2, "borderpad": 0.35}


def add_legend(axes: Sequence[Axes], chart: Chart, figure: Figure | None) -> str | None:
    """Add the legend to the first panel, and return the corner that it takes, if any.

    It can go below the panels only if ``figure`` is given, since the figure must then be resized.
    """
    if not chart.legend:
        return None
    engine = figure.get_layout_engine() if figure else None
    if figure is None or not isinstance(engine, ConstrainedLayoutEngine):
        _legend(axes[0], chart, loc="best")
        return None
    if chart.layout.legend != "below":
        engine.execute(figure)
        for corner in CORNERS:
            if _is_clear(_legend(axes[0], chart, loc=corner), axes[0], chart.panels[0], figure.dpi):
                return corner
    if chart.layout.legend == "inside":
        _legend(axes[0], chart, loc="best")
        return CORNERS[0]
    below = {"loc": "lower center", "bbox_to_anchor": (0.5, 0), "frameon": False}
    for columns in range(min(len(chart.legend), 6), 0, -1):
        legend = _legend(axes[0], chart, **below, bbox_transform=figure.transFigure, ncols=columns)
        if legend.get_window_extent().width < 0.98 * figure.bbox.width:
            break
    room = legend.get_window_extent().height / figure.dpi + _CLEARANCE_INCHES
    height = figure.get_figheight() + (0 if chart.layout.height else room)
    figure.set_figheight(height)
    share = min(room / height, 0.6)
    engine.set(rect=(0, share, 1, 1 - share))
    return None


def _legend(axes: Axes, chart: Chart, **place: Any) -> Legend:
    size, entries = chart.layout.size, [entry for entry in chart.legend if not entry.is_title]
    handles = [
        Patch(facecolor=entry.style.colour, alpha=BAND_OPACITY, linewidth=0)
        if entry.is_band
        else Line2D([], [], **line_settings(entry.style, size))
        for entry in entries
    ]
    dashed = any(x.style.dashes or "linestyle" in x.style.keywords for x in entries)
    settings = _LOOK | place | {"handlelength": 3 if dashed else 1.6}
    # Labels are set afterwards: matplotlib would drop one that starts with an underscore.
    legend = axes.legend(handles, ["-"] * len(handles), **settings)
    legend.get_frame().set_linewidth(0.4)
    legend.set_in_layout(False)
    for text, entry in zip(legend.get_texts(), entries, strict=True):
        text.set(text=fill(entry.label, 50), parse_math=False)
    if chart.legend[0].is_title:
        legend.set_title(fill(chart.legend[0].label, 50), legend.prop)
        legend.get_title().set_parse_math(False)
    return legend


def _is_clear(legend: Legend, axes: Axes, panel: Panel, dpi: float) -> bool:
    """Say whether the legend lies within the axes and covers no line, marker or band edge."""
    box = legend.get_window_extent()
    padded = box.padded(_CLEARANCE_INCHES * dpi)
    for mark in panel.marks:
        for y in filter(len, (mark.y, mark.high)):
            line = Path(axes.transData.transform(list(zip(mark.x, y, strict=True))))
            if padded.count_contains(line.vertices) or line.intersects_bbox(padded, filled=False):
                return False
    return all(axes.bbox.contains(*corner) for corner in box.corners())
