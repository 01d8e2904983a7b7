"""A chart drawn with matplotlib."""

import io
from collections.abc import Iterable, Sequence
from textwrap import fill
from typing import Any, cast

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from torchcoop.core.checks import SettingError
from torchcoop.reporting.figure.legend import add_legend
from torchcoop.reporting.figure.line_styles import (
    BAND_OPACITY,
    colour_norm,
    line_settings,
    rc_settings,
    z_order,
)
from torchcoop.reporting.figure.scene import Cells, Chart, Panel, Scale

_NO_ENGINE: dict[Any, Any] = {"figure.autolayout": False, "figure.constrained_layout.use": False}


class SizedFigure(Figure):
    """A figure that keeps its size and embeds its fonts, whatever the user's ``rcParams`` say."""

    settings: dict[Any, Any] = {}  # noqa: RUF012 - replaced, never changed

    def draw(self, renderer: Any) -> None:
        with rc_context(self.settings):  # ticks are made only now
            super().draw(renderer)

    def savefig(self, fname: Any, **kwargs: Any) -> None:
        with rc_context(self.settings):
            super().savefig(fname, **kwargs)

    def get_default_bbox_extra_artists(self) -> list[Artist]:
        """Count a legend below the panels, so that a notebook does not crop it."""
        legends = [legend for axes in self.axes if (legend := axes.get_legend())]
        return [*super().get_default_bbox_extra_artists(), *legends]


def render(chart: Chart, kinds: Sequence[str]) -> tuple[dict[str, bytes], str | None]:
    """Return the figure in each file format, and the legend's corner. No window is involved."""
    figure, corner = _laid_out(chart)
    return _images(figure, kinds), corner


def _laid_out(chart: Chart) -> tuple[SizedFigure, str | None]:
    """Return the figure with everything in its final place, and the legend's corner."""
    figure = SizedFigure()
    corner = _fill_figure(figure, chart)
    # Every format gets one layout. With any engine, even "none", each would be drawn twice.
    with rc_context(figure.settings | _NO_ENGINE):
        if corner is None and (engine := figure.get_layout_engine()):
            engine.execute(figure)
        figure.set_layout_engine(None)
    return figure, corner


def _images(figure: SizedFigure, kinds: Sequence[str]) -> dict[str, bytes]:
    """Return the figure in each file format. After EPS it is no longer transparent."""
    found = {}
    for kind in sorted(kinds, key=lambda kind: kind == "eps"):
        if kind == "eps":
            _make_opaque(figure)
        figure.savefig(image := io.BytesIO(), format=kind)
        found[kind] = image.getvalue()
    if "svg" in found:
        from torchcoop.reporting.figure.svg import with_fonts  # slow to load

        found["svg"] = with_fonts(found["svg"])
    return found


def _make_opaque(figure: Figure) -> None:
    """Give each band its colour over white, and put it behind the grid. EPS has no transparency."""
    shapes = (each for axes in figure.axes for each in axes.collections)
    for band in (each for each in shapes if each.get_alpha() is not None):
        faces, edges = (_over_white(x) for x in (band.get_facecolor(), band.get_edgecolor()))
        band.set(alpha=None, facecolor=faces, edgecolor=edges, zorder=0.1)
    for legend in filter(None, [*figure.legends, *(axes.get_legend() for axes in figure.axes)]):
        for patch in (legend.get_frame(), *legend.get_patches()):
            face = _over_white(patch.get_facecolor())[0]
            patch.set(alpha=None, facecolor=face)


def _over_white(colours: Any) -> Any:
    rgba = np.reshape(colours, (-1, 4))
    return 1 - (1 - rgba[:, :3]) * rgba[:, 3:]


def show(chart: Chart, axes: Axes | Iterable[Axes] | None) -> Axes:
    """Draw on the given axes or on a new pyplot figure, and return the first panel's axes."""
    if axes is None:
        from matplotlib import pyplot  # it chooses a backend, which a saved figure does not need

        _fill_figure(figure := cast(SizedFigure, pyplot.figure(FigureClass=SizedFigure)), chart)
        return figure.axes[0]
    given = [axes] if isinstance(axes, Axes) else list(np.ravel(np.array(axes, object)))
    if len(given) != len(chart.panels):
        raise SettingError("axes", f"this figure has {len(chart.panels)} panels; give one for each")
    _draw(given, chart, resize=False)
    add_legend(given, chart, None)
    return given[0]


def _fill_figure(figure: SizedFigure, chart: Chart) -> str | None:
    """Give an empty figure the chart's size and panels, and return the legend's corner."""
    figure.settings = rc_settings(chart.layout.size)
    with rc_context(figure.settings):
        figure.set_facecolor("white")
        figure.set_size_inches(chart.width, chart.layout.height or sum(chart.heights))
        figure.set_layout_engine("constrained", w_pad=0.03, h_pad=0.03, wspace=0.03, hspace=0.02)
        grid = figure.add_gridspec(len(chart.heights), chart.columns, height_ratios=chart.heights)
        axes = [figure.add_subplot(grid[panel.row, panel.column]) for panel in chart.panels]
        _draw(axes, chart, resize=True)
        for each, panel in zip(axes, chart.panels, strict=True):
            for axis, labelled in zip((each.xaxis, each.yaxis), chart.labelled(panel), strict=True):
                if not labelled:
                    axis.set_label_text("")
                    axis.set_tick_params(which="both", label1On=False)
        return add_legend(axes, chart, figure)


def _draw(axes: Sequence[Axes], chart: Chart, *, resize: bool) -> None:
    """Draw each panel on its axes. ``resize`` is False on axes that the user supplied."""
    for each, panel in zip(axes, chart.panels, strict=True):
        _draw_panel(each, panel, chart.layout.size)
        if panel.cells:
            _draw_cells(each, panel.cells, bool(chart.colour_bar(panel)))
    figure, title = axes[0].get_figure(root=True), fill(chart.title, int(chart.width * 12))
    if title and figure and resize and (len(axes) > 1 or chart.panels[0].title):
        figure.suptitle(title, parse_math=False)
    elif title and not chart.panels[0].cells:
        axes[0].set_title(title, parse_math=False)
    if figure and resize:
        figure.align_ylabels()


def _draw_panel(axes: Axes, panel: Panel, size: str) -> None:
    for mark in panel.marks:
        order = z_order(mark)
        if mark.role != "band":
            settings = line_settings(mark.style, size) | {"zorder": order}
            axes.plot(
                mark.x, mark.y, **settings, markevery=None if mark.every is None else [*mark.every]
            )
        elif len(mark.x) > 1:
            look: dict[str, Any] = {"color": mark.style.colour, "alpha": BAND_OPACITY}
            axes.fill_between(mark.x, mark.y, mark.high, **look, linewidth=0, zorder=order)
        else:
            axes.vlines(mark.x, mark.y, mark.high, color=mark.style.colour, alpha=0.4, linewidth=2)
    axes.set_xscale("log" if panel.x.log else "linear")
    axes.set_yscale("log" if panel.y.log else "linear")
    _set_axis(axes.xaxis, panel.x)
    _set_axis(axes.yaxis, panel.y)
    axes.set(xlim=panel.x.limits, ylim=panel.y.limits, axisbelow=True)
    axes.set_title(fill(panel.title, 44), parse_math=False)
    axes.grid(which="major", color="0.85", linewidth=0.5)
    if panel.y.log and not panel.y.ticks:
        axes.grid(which="minor", axis="y", color="0.94", linewidth=0.3)


def _draw_cells(axes: Axes, cells: Cells, has_bar: bool) -> None:
    """Fill a map's cells. Their edges take their colour, or a PDF viewer would show seams."""
    look: dict[str, Any] = {"cmap": cells.palette, "edgecolors": "face", "linewidth": 0.1}
    grid = cells.x_edges, cells.y_edges, np.ma.masked_invalid(cells.values)
    mesh = axes.pcolormesh(*grid, **look, norm=colour_norm(cells.scale), zorder=0.2)
    axes.grid(False, which="both")
    axes.set_axisbelow(False)
    axes.minorticks_off()
    if has_bar and axes.figure:
        bar = axes.figure.colorbar(mesh, ax=axes, pad=0.025, aspect=24)
        _set_axis(bar.ax.yaxis, cells.scale)


def _set_axis(axis: Axis, scale: Scale) -> None:
    axis.set_label_text(scale.label, parse_math=scale.math)
    if scale.ticks:
        axis.set_ticks(scale.ticks, [f"{tick:g}".replace("-", "−") for tick in scale.ticks])
        axis.set_minor_formatter(NullFormatter())
    elif not scale.log:
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
