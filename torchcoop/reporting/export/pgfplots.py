"""A chart as a pgfplots figure, which takes the document's own font."""

import math
import re
import zlib
from collections.abc import Iterator
from itertools import cycle, pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgba
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from torchcoop.reporting.export.prose import escaped
from torchcoop.reporting.figure.line_styles import BAND_OPACITY, colour_norm, line_settings, z_order
from torchcoop.reporting.figure.scales import in_tex, log_ticks
from torchcoop.reporting.figure.scene import Cells, Chart, Mark, Panel, Scale, Style

# In inches: the room for the labels beside and below a panel, and between panels that share them.
_LEFT, _BELOW, _GAP = 0.56, 0.4, 0.14
_BAR, _BAR_ROOM = 0.1, 0.75  # a colour bar, and the room that it takes with its labels
_SHADES = 64
_CHAR_INCHES, _HANDLE_INCHES = 0.062, 0.5
_REACH = 10  # in heights of the axis
_VERBS: dict[Any, str] = {Path.MOVETO: "moveto", Path.LINETO: "lineto", Path.CURVE4: "curveto"}
_DASHES: dict[Any, Any] = {"-": (), "--": (3.7, 1.6), "-.": (6.4, 1.6, 1, 1.6), ":": (1, 1.65)}
_STEPS = {"steps-post": "const plot", "steps-mid": "const plot mark mid"}
_STEPS |= dict.fromkeys(("steps", "steps-pre"), "const plot mark right")
_MAP = "grid=none, axis on top"
_LOOK = (
    r"scale only axis, anchor=north west, font=\fontsize{8}{9.5}\selectfont, grid=major, "
    r"major grid style={black!15, line width=0.3pt}, tick style={black}, clip marker paths=true, "
    r"scaled ticks=false, label shift=-3pt, title style={yshift=-6pt}"
)


def tikz(chart: Chart, corner: str | None) -> str:
    """Return the picture. The legend goes in a corner of the first panel, or else below all."""
    styles = [mark.style for panel in chart.panels for mark in panel.marks]
    styles += [entry.style for entry in chart.legend]
    outlines = dict(_outline(style) for style in dict.fromkeys(styles) if style.marker)
    lines = [f"\\pgfdeclareplotmark{{{name}}}{{{path}}}" for name, path in outlines.items()]
    for index, panel in enumerate(chart.panels):
        lines.append(f"\\begin{{axis}}[{_LOOK},\n  " + ",\n  ".join(_axis(panel, chart)) + "]")
        if index == 0 and chart.legend:  # first, since entries are matched to plots in order
            lines += _legend(chart, corner)
        if panel.cells:
            lines += _cells(panel.cells)
        lines += (_plot(mark, panel.y) for mark in sorted(panel.marks, key=z_order))
        lines.append(r"\end{axis}")
        if chart.colour_bar(panel):
            lines += _colour_bar(panel, chart)
    if chart.title:
        place = r"[above, font=\fontsize{8}{9.5}\selectfont] at (current bounding box.north)"
        lines.append(f"\\node{place} {{{escaped(chart.title)}}};")
    codes = dict.fromkeys(re.findall("=tc([0-9A-F]{6})", "".join(lines)))
    colours = (f"\\definecolor{{tc{code}}}{{HTML}}{{{code}}}" for code in codes)
    return "\n".join([r"\begin{tikzpicture}", *colours, *lines, r"\end{tikzpicture}"])


def _colour(colour: Any) -> str:
    return f"tc{to_hex(colour)[1:].upper()}"


def _outline(style: Style) -> tuple[str, str]:
    """Return the name and the path of a marker. It is matplotlib's, so both figures look alike."""
    line = line_settings(style, "column")
    drawn, size = MarkerStyle(line["marker"], line.get("fillstyle")), line["markersize"]
    halves: list[tuple[Any, Any, str]] = [(drawn.get_path(), drawn.get_transform(), "fillstroke")]
    if drawn.get_alt_path():
        halves.append((drawn.get_alt_path(), drawn.get_alt_transform(), "stroke"))
    steps = []
    for path, transform, use in halves:
        is_cubic = path.codes is None or Path.CURVE3 not in path.codes
        scaled = path.transformed(transform.frozen() + Affine2D().scale(100 * size))
        for points, code in scaled.iter_segments(simplify=False, curves=is_cubic):
            at = "".join(
                f"{{\\pgfpoint{{{x / 100:.2f}pt}}{{{y / 100:.2f}pt}}}}"
                for x, y in points.reshape(-1, 2)
            )
            steps.append(f"\\pgfpath{_VERBS[code]}{at}" if code in _VERBS else r"\pgfpathclose")
        steps.append(f"\\pgfusepathq{use if drawn.is_filled() else 'stroke'}")
    text = "".join(steps)
    is_own = {"marker", "markersize", "fillstyle"} & set(style.keywords)
    return f"tc{style.marker}" + f"{zlib.crc32(text.encode())}" * bool(is_own), text


def _line_options(style: Style) -> str:
    line = line_settings(style, "column")
    width, dashes = line["linewidth"], line["linestyle"]
    options = [f"color={_colour(line['color'])}", f"line width={float(width):.2f}pt"]
    if isinstance(dashes, str):
        dashes = 0, _DASHES.get(Line2D([], [], **line).get_linestyle())
    if dashes[1] is None or not width:
        options.append("only marks")
    elif dashes[1]:
        lengths = zip(cycle(("on", "off")), dashes[1])
        options.append(
            f"dash pattern={' '.join(f'{x} {n * float(width):.1f}pt' for x, n in lengths)}"
        )
    if "alpha" in line:
        options.append(f"opacity={line['alpha']:.3g}")
    if line.get("drawstyle") in _STEPS:
        options.append(_STEPS[line["drawstyle"]])
    if not style.marker:
        return ", ".join([*options, "mark=none"])
    look = ["solid", "line join=round", f"line width={float(line['markeredgewidth']):.2f}pt"]
    for part, colour in (("draw", line["markeredgecolor"]), ("fill", line["markerfacecolor"])):
        look.append(f"{part}={_colour(colour)}" if to_rgba(colour)[3] else f"{part} opacity=0")
    return ", ".join(
        [*options, f"mark={_outline(style)[0]}", f"mark options={{{', '.join(look)}}}"]
    )


def _plot(mark: Mark, y: Scale) -> str:
    points, colour = list(zip(mark.x, mark.y, strict=True)), _colour(mark.style.colour)
    options, end = _line_options(mark.style), ""
    if mark.every == ():
        options += ", mark=none"
    elif mark.every and len(mark.every) < len(points):
        options += f", mark indices={{{','.join(str(index + 1) for index in mark.every)}}}"
    if mark.role == "band":
        points += reversed(list(zip(mark.x, mark.high, strict=True)))
        options, end = f"draw=none, fill={colour}, fill opacity={BAND_OPACITY}", " -- cycle"
        if len(mark.x) == 1:
            options, end = f"color={colour}, opacity=0.4, line width=2pt", ""
    data = " ".join(f"({x:.10g},{_within_reach(value, y):.5g})" for x, value in points)
    return f"\\addplot[forget plot, {options}] coordinates {{{data}}}{end};"


def _cells(cells: Cells) -> Iterator[str]:
    """Yield a filled rectangle for each cell that has a value."""
    palette, norm = colormaps[cells.palette], colour_norm(cells.scale)
    for (low, high), row in zip(pairwise(cells.y_edges), cells.values, strict=True):
        for (left, right), value in zip(pairwise(cells.x_edges), row, strict=True):
            if not math.isnan(value):
                corners = (
                    f"(axis cs:{left:.8g},{low:.8g}) rectangle (axis cs:{right:.8g},{high:.8g})"
                )
                yield f"\\filldraw[color={_colour(palette(norm(value)))}, very thin] {corners};"


def _colour_bar(panel: Panel, chart: Chart) -> Iterator[str]:
    """Yield a narrow axis beside a map, whose cells run through its colours."""
    assert panel.cells
    width, lefts, tops, heights = _frame(chart)
    scale = panel.cells.scale
    edges = (np.geomspace if scale.log else np.linspace)(*scale.limits, _SHADES + 1).tolist()
    options = [
        f"at={{({lefts[panel.column] + width + _BAR:.2f}in,-{tops[panel.row]:.2f}in)}}",
        f"width={_BAR}in, height={heights[panel.row]:.2f}in, {_MAP}",
        r"xmin=0, xmax=1, xtick=\empty, ytick pos=right, yticklabel pos=right",
        *_scale("y", scale, True),
    ]
    yield f"\\begin{{axis}}[{_LOOK},\n  " + ",\n  ".join(options) + "]"
    shades = [[(low + high) / 2] for low, high in pairwise(edges)]
    yield from _cells(panel.cells._replace(x_edges=[0, 1], y_edges=edges, values=shades))
    yield r"\end{axis}"


def _within_reach(value: float, scale: Scale) -> float:
    """Draw in a value that lies so far off the axis that TeX's lengths would overflow."""
    low, high, at = (math.log(x) if scale.log else x for x in (*scale.limits, value))
    near = min(max(at, low - _REACH * (high - low)), high + _REACH * (high - low))
    return value if near == at else math.exp(near) if scale.log else near


def _frame(chart: Chart) -> tuple[float, list[float], list[float], list[float]]:
    """Return in inches a panel's width, each column's left edge, and each row's top and height."""
    shares_y = not all(chart.labelled(panel)[1] for panel in chart.panels)
    gap = _GAP if shares_y else _LEFT + _GAP / 2
    bars = {panel.column for panel in chart.panels if chart.colour_bar(panel)}
    taken = _LEFT + _GAP + gap * (chart.columns - 1) + _BAR_ROOM * len(bars)
    width = (chart.width - taken) / chart.columns
    lefts = [n * (width + gap) + _BAR_ROOM * sum(x < n for x in bars) for n in range(chart.columns)]
    scale = ((chart.layout.height or sum(chart.heights)) - _BELOW) / sum(chart.heights)
    tops = [scale * sum(chart.heights[:row]) for row in range(len(chart.heights))]
    titled = {panel.row for panel in chart.panels if panel.title}
    labelled = {panel.row for panel in chart.panels if chart.labelled(panel)[0]}
    tops = [
        top + 0.15 * sum(0 < r <= row for r in titled) + _BELOW * sum(r < row for r in labelled)
        for row, top in enumerate(tops)
    ]
    return width, lefts, tops, [scale * height - _GAP for height in chart.heights]


def _axis(panel: Panel, chart: Chart) -> Iterator[str]:
    width, lefts, tops, heights = _frame(chart)
    yield f"at={{({lefts[panel.column]:.2f}in,-{tops[panel.row]:.2f}in)}}"
    yield f"width={width:.2f}in, height={heights[panel.row]:.2f}in"
    yield f"title={{{escaped(panel.title)}}}" + f", {_MAP}" * bool(panel.cells)
    for name, scale, labelled in zip("xy", (panel.x, panel.y), chart.labelled(panel), strict=True):
        yield from _scale(name, scale, labelled)


def _scale(name: str, scale: Scale, labelled: bool) -> Iterator[str]:
    low, high = scale.limits
    yield f"{name}mode={'log' if scale.log else 'normal'}"
    yield f"{name}min={low:.6g}, {name}max={high:.6g}"
    ticks = ",".join(f"{tick:g}" for tick in scale.ticks)
    if ticks:
        yield f"{name}tick={{{ticks}}}"
    if not labelled:
        yield f"{name}ticklabel=\\empty"
        return
    yield f"{name}label={{{scale.label if scale.math else escaped(scale.label)}}}"
    if ticks:
        yield f"{name}ticklabels={{{','.join(f'${tick:g}$' for tick in scale.ticks)}}}"
    elif not scale.log:
        yield f"{name} tick label style={{/pgf/number format/.cd, fixed, precision=4}}"
    elif high < 20 * low:  # it may hold no power of ten
        places = log_ticks(low, high)
        yield f"{name}tick={{{','.join(f'{tick:g}' for tick in places)}}}"
        yield f"{name}ticklabels={{{','.join(f'${in_tex(tick)}$' for tick in places)}}}"
    elif high < 1e10 * low:
        first, last = (int(f"{end:e}".partition("e")[2]) for end in scale.limits)
        yield f"{name}tickten={{{first - 1},...,{last + 1}}}"


def _legend(chart: Chart, corner: str | None) -> Iterator[str]:
    look = r"legend cell align=left, legend style={inner sep=1.5pt, row sep=-2.5pt, "
    if corner:
        upright, sideways = corner.split()
        x, y = (0.02 if sideways == "left" else 0.98), (0.02 if upright == "lower" else 0.98)
        anchor = f"{'south' if y < 0.5 else 'north'} {'west' if x < 0.5 else 'east'}"
        yield f"\\pgfplotsset{{{look}draw=black!30, at={{({x},{y})}}, anchor={anchor}}}}}"
    else:
        width, _, tops, heights = _frame(chart)
        widest = _HANDLE_INCHES + _CHAR_INCHES * max(len(entry.label) for entry in chart.legend)
        x, y = (chart.width / 2 - _LEFT) / width, 1 - (tops[-1] + heights[-1] + _BELOW) / heights[0]
        place = f"draw=none, at={{({x:.3f},{y:.3f})}}, anchor=north, column sep=2pt}}"
        yield f"\\pgfplotsset{{legend columns={max(1, int(chart.width / widest))}, {look}{place}}}"
    for entry in chart.legend:
        band = f"area legend, draw=none, fill={_colour(entry.style.colour)}, opacity={BAND_OPACITY}"
        image = "empty legend" if entry.is_title else _line_options(entry.style)
        yield f"\\addlegendimage{{{band if entry.is_band else image}}}"
        yield f"\\addlegendentry{{{{{escaped(entry.label)}{':' * entry.is_title}}}}}"
