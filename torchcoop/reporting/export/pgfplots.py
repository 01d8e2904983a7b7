"""A chart as a pgfplots figure, which takes the document's own font."""

from collections.abc import Iterator

from matplotlib.markers import MarkerStyle
from matplotlib.path import Path

from torchcoop.reporting.export.prose import escaped
from torchcoop.reporting.figure.line_styles import BAND_OPACITY, line_settings, marker_step
from torchcoop.reporting.figure.scene import Chart, Mark, Panel, Scale, Style

# In inches: the room for the labels beside and below a panel, and between panels that share them.
_LEFT, _BELOW, _GAP = 0.56, 0.4, 0.14
_CHAR_INCHES, _HANDLE_INCHES = 0.062, 0.5
_LOOK = (
    r"scale only axis, anchor=north west, font=\fontsize{8}{9.5}\selectfont, grid=major, "
    r"major grid style={black!15, line width=0.3pt}, tick style={black}, clip marker paths=true, "
    r"scaled ticks=false, label shift=-3pt, title style={yshift=-6pt}"
)


def tikz(chart: Chart, corner: str | None) -> str:
    """Return the picture. The legend goes in a corner of the first panel, or else below all."""
    styles = [mark.style for panel in chart.panels for mark in panel.marks]
    styles += [entry.style for entry in chart.legend]
    lines = [r"\begin{tikzpicture}"]
    for colour in dict.fromkeys(style.colour for style in styles):
        lines.append(f"\\definecolor{{{_colour(colour)}}}{{HTML}}{{{colour[1:]}}}")
    lines += map(_declared, dict.fromkeys(style.marker for style in styles if style.marker))
    for index, panel in enumerate(chart.panels):
        lines.append(f"\\begin{{axis}}[{_LOOK},\n  " + ",\n  ".join(_axis(panel, chart)) + "]")
        if index == 0 and chart.legend:  # first, since entries are matched to plots in order
            lines += _legend(chart, corner)
        lines += map(_plot, sorted(panel.marks, key=lambda mark: mark.role != "band"))
        lines.append(r"\end{axis}")
    if chart.title:
        place = r"[above, font=\fontsize{8}{9.5}\selectfont] at (current bounding box.north)"
        lines.append(f"\\node{place} {{{escaped(chart.title)}}};")
    return "\n".join([*lines, r"\end{tikzpicture}"])


def _colour(code: str) -> str:
    return f"tc{code[1:]}"


def _declared(marker: str) -> str:
    """Declare a pgfplots marker with the outline of matplotlib's, so both figures look alike."""
    line = line_settings(Style("black", marker), "column")
    drawn, size = MarkerStyle(line["marker"]), line["markersize"]
    path, steps = drawn.get_path().transformed(drawn.get_transform()), []
    for points, code in path.iter_segments(simplify=False):
        at = "".join(
            f"{{\\pgfpoint{{{x * size:.2f}pt}}{{{y * size:.2f}pt}}}}"
            for x, y in points.reshape(-1, 2)
        )
        verb = {Path.MOVETO: "moveto", Path.LINETO: "lineto", Path.CURVE4: "curveto"}.get(code)
        steps.append(f"\\pgfpath{verb}{at}" if verb else r"\pgfpathclose")
    return f"\\pgfdeclareplotmark{{tc{marker}}}{{{''.join(steps)}\\pgfusepathqfillstroke}}"


def _line_options(style: Style) -> str:
    line = line_settings(style, "column")
    colour, width = _colour(style.colour), line["linewidth"]
    options = [f"color={colour}", f"line width={width:.2f}pt"]
    if style.dashes is None:
        options.append("only marks")
    elif style.dashes:
        pairs = zip(style.dashes[::2], style.dashes[1::2], strict=True)
        dashes = " ".join(f"on {a * width:.1f}pt off {b * width:.1f}pt" for a, b in pairs)
        options.append(f"dash pattern={dashes}")
    if not style.marker:
        return ", ".join([*options, "mark=none"])
    fill = f"fill={colour}!{100 * style.fill:.0f}" if style.fill else "fill opacity=0"
    look = f"solid, line join=round, line width={line['markeredgewidth']:.2f}pt, {fill}"
    return ", ".join([*options, f"mark=tc{style.marker}", f"mark options={{{look}}}"])


def _plot(mark: Mark) -> str:
    points, colour = list(zip(mark.x, mark.y, strict=True)), _colour(mark.style.colour)
    options, end = f"{_line_options(mark.style)}, mark repeat={marker_step(mark)}", ""
    if mark.role == "band":
        points += reversed(list(zip(mark.x, mark.high, strict=True)))
        options, end = f"draw=none, fill={colour}, fill opacity={BAND_OPACITY}", " -- cycle"
        if len(mark.x) == 1:
            options, end = f"color={colour}, opacity=0.4, line width=2pt", ""
    data = " ".join(f"({x:.10g},{y:.5g})" for x, y in points)
    return f"\\addplot[forget plot, {options}] coordinates {{{data}}}{end};"


def _frame(chart: Chart) -> tuple[float, float, list[float], list[float]]:
    """Return in inches a panel's width, the column spacing, and each row's top and height."""
    shares_y = not all(chart.labelled(panel)[1] for panel in chart.panels)
    gap = _GAP if shares_y else _LEFT + _GAP / 2
    width = (chart.width - _LEFT - _GAP - gap * (chart.columns - 1)) / chart.columns
    scale = ((chart.layout.height or sum(chart.heights)) - _BELOW) / sum(chart.heights)
    tops = [scale * sum(chart.heights[:row]) for row in range(len(chart.heights))]
    titled = {panel.row for panel in chart.panels if panel.title}
    labelled = {panel.row for panel in chart.panels if chart.labelled(panel)[0]}
    tops = [
        top + 0.15 * sum(0 < r <= row for r in titled) + _BELOW * sum(r < row for r in labelled)
        for row, top in enumerate(tops)
    ]
    return width, width + gap, tops, [scale * height - _GAP for height in chart.heights]


def _axis(panel: Panel, chart: Chart) -> Iterator[str]:
    width, step, tops, heights = _frame(chart)
    yield f"at={{({panel.column * step:.2f}in,-{tops[panel.row]:.2f}in)}}"
    yield f"width={width:.2f}in, height={heights[panel.row]:.2f}in"
    yield f"title={{{escaped(panel.title)}}}"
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
        yield f"\\addlegendimage{{{band if entry.is_band else _line_options(entry.style)}}}"
        yield f"\\addlegendentry{{{{{escaped(entry.label)}}}}}"
