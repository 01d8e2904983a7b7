"""The BER figure."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from torchcoop.reporting.curves import Curve, axis_label, curves
from torchcoop.simulation.record import Row

# Okabe and Ito's colour-blind-safe palette without its pale yellow, and two of Paul Tol's.
COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9", "#882255",
    "#999933",
)  # fmt: skip
_MARKERS = "osD^PX<>*phdH8"
_GREY = "#555555"


def new_figure(rows: Sequence[Row], title: str) -> Figure:
    """Return the figure, made without pyplot so that no window or global state is involved."""
    figure = Figure(layout="constrained")
    draw(figure.add_subplot(), rows, title, resize=True)
    return figure


def draw(axes: Axes, rows: Sequence[Row], title: str, *, resize: bool) -> None:
    """Draw markers with interval bands, theory as lines, and error-free points as bounds."""
    drawn = curves(rows)
    handles: list[Artist] = []
    for curve, style in zip(drawn, _styles(drawn), strict=True):
        _draw_curve(axes, curve, style)
        handles.append(Line2D([], [], linestyle="none", **style))
    labels = [fill(curve.label, 44) for curve in drawn]
    for label, handle in _key(rows).items():
        handles.append(handle)
        labels.append(label)
    axes.set_yscale("log")
    shown = [max(row.ber_low, row.ber / 3) if row.ber else row.ber_high / 2 for row in rows]
    axes.set_ylim(min(shown) / 1.5, min(1, 1.5 * max(row.ber_high for row in rows)))
    swept = [row.x for row in rows if row.swept]
    if swept and min(swept) > 0 and max(swept) >= 1000 * min(swept):
        axes.set_xscale("log")
    axes.set_xlabel(axis_label(rows[0]), parse_math=False)
    axes.set_ylabel("Bit error rate")
    axes.set_title(fill(title, 64), parse_math=False, fontsize=11)
    axes.grid(which="major", color="0.85", linewidth=0.7)
    axes.grid(which="minor", axis="y", color="0.94", linewidth=0.5)
    axes.set_axisbelow(True)
    beside = len(handles) > 8 or max(map(len, labels)) > 32
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if beside else {}
    # Labels are set afterwards: matplotlib would drop one that starts with an underscore.
    legend = axes.legend(handles, ["-"] * len(handles), fontsize=8.5, frameon=not beside, **place)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    if resize and (figure := axes.get_figure(root=True)):
        width = 6.4 + beside * (0.6 + 0.066 * min(44, max(map(len, labels))))
        lines = sum(1 + label.count("\n") for label in labels)
        figure.set_size_inches(width, max(4.8, 0.8 + 0.19 * lines))


def _styles(drawn: list[Curve]) -> list[dict[str, Any]]:
    """Colour tells the combiner and marker the case; where only one varies, both tell that."""
    cases = list(dict.fromkeys(curve.case for curve in drawn))
    names = list(dict.fromkeys(curve.combiner for curve in drawn))
    styles = []
    for index, curve in enumerate(drawn):
        colour, marker = names.index(curve.combiner), cases.index(curve.case)
        size = 8.5 - 1.7 * (colour % 4)  # so that curves that coincide both show
        if len(drawn) in (len(cases), len(names)):
            colour, marker, size = index, index, 5.5
        styles.append(
            {
                "color": COLOURS[colour % len(COLOURS)],
                "marker": _MARKERS[marker % len(_MARKERS)],
                "markersize": size,
                "markeredgewidth": 1.1,
                "markerfacecolor": "none",
            }
        )
    return styles


def _draw_curve(axes: Axes, curve: Curve, style: dict[str, Any]) -> None:
    colour = style["color"]
    seen = [row for row in curve.rows if row.ber > 0]
    x = [row.x for row in seen]
    low, high = [row.ber_low for row in seen], [row.ber_high for row in seen]
    if len(seen) > 1:
        axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    else:
        axes.vlines(x, low, high, color=colour, linewidth=1)
    axes.plot(x, [row.ber for row in seen], linestyle=":", linewidth=1, **style)
    if theory := [(row.x, row.theory) for row in curve.rows if row.theory]:
        axes.plot(*zip(*theory, strict=True), color=colour, linewidth=1.2, marker="_")
    if limit := [(row.x, row.asymptote) for row in curve.rows if row.asymptote]:
        axes.plot(*zip(*limit, strict=True), color=colour, linewidth=0.9, linestyle="--")
    if bounds := [(row.x, row.ber_high) for row in curve.rows if row.ber == 0]:
        axes.plot(*zip(*bounds, strict=True), color=colour, linestyle="none", marker="v")


def _key(rows: Sequence[Row]) -> dict[str, Artist]:
    key: dict[str, Artist] = {}
    if any(row.ber for row in rows):
        key["95% interval"] = Line2D([], [], color=_GREY, alpha=0.25, linewidth=6)
    if any(row.theory for row in rows):
        key["theory"] = Line2D([], [], color=_GREY, linewidth=1.2)
    if any(row.asymptote for row in rows):
        key["high-SNR asymptote"] = Line2D([], [], color=_GREY, linewidth=0.9, linestyle="--")
    if any(row.ber == 0 for row in rows):
        key["no errors: upper bound"] = Line2D([], [], color=_GREY, linestyle="none", marker="v")
    return key
