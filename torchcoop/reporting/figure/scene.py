"""A figure as plain values: its panels, their marks and the legend.

Nothing here needs torch, so a process that only draws does not load it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from torchcoop.reporting.figure.layout import FigureLayout

# Okabe and Ito's colour-blind-safe palette without its pale yellow, and two of Paul Tol's.
COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9", "#882255",
    "#999933",
)  # fmt: skip
_BOX = ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1))
_TWISTED = ((-1, -1), (1, -1), (-1, 1), (1, 1), (-1, -1))
_KITE = ((0, 1.3), (0.85, -0.45), (0, -1.1), (-0.85, -0.45), (0, 1.3))
_DART = ((0, 1), (0.9, -1), (0, -0.35), (-0.9, -1), (0, 1))
_HOUSE = ((0, 1), (0.7, 0.2), (0.7, -1), (-0.7, -1), (-0.7, 0.2), (0, 1))
_WEDGE = ((-0.7, -0.7), (1.3, -0.7), (-0.7, 1.3), (-0.7, -0.7))
_DOT = [(math.sin(n * math.pi / 8) / 2, math.cos(n * math.pi / 8) / 2) for n in range(25)]
_CAP = ((-0.4, 1), (0.4, 1), (0, 1))


def _turned(outline: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    return [(-x, -y) for x, y in outline]


_SHAPES: dict[str, tuple[Any, float]] = {
    "circle": ("o", 1.05), "square": ("s", 0.8), "up": ("^", 1.05), "diamond": ("D", 0.85),
    "star5": ("*", 1.45), "cross": ("X", 1.1), "left": ("<", 1.05), "pentagon": ("p", 1.1),
    "plus": ("P", 1.15), "right": (">", 1.05), "rhombus": ("d", 1),
    "hourglass": (list(_TWISTED), 0.9), "star4": ((4, 1, 0), 1.4),
    "wide": ([(x, y / 2) for x, y in _BOX], 1.15), "bowtie": ([(y, x) for x, y in _TWISTED], 0.9),
    "tall": ([(x / 2, y) for x, y in _BOX], 1.15), "hexagon": ("h", 1.1), "star6": ((6, 1, 0), 1.3),
    "trapezium": ([(x * (3 - y) / 4, y) for x, y in _BOX], 1),
    "slant": ([((2 * x + y) / 3, y / 1.5) for x, y in _BOX], 1.2),
    "star4turned": ((4, 1, 45), 1.35),
    "trapeziumdown": ([(x * (3 + y) / 4, y) for x, y in _BOX], 1),
    "dart": (list(_DART), 1.1), "wedge": (list(_WEDGE), 1.2), "house": (list(_HOUSE), 1.1),
    "kite": (list(_KITE), 1.3), "dartdown": (_turned(_DART), 1.1),
    "wedgedown": (_turned(_WEDGE), 1.2), "housedown": (_turned(_HOUSE), 1.1),
    "kitedown": (_turned(_KITE), 1.3), "star3": ((3, 1, 0), 1.35), "star3down": ((3, 1, 180), 1.35),
}  # fmt: skip
SHAPES = tuple(_SHAPES)
"""The markers that a curve may have, the plainest first."""
MARKERS = _SHAPES | {
    "bound": ("v", 0.9), "theory": ("+", 0.7), "asymptote": ("x", 0.6), "ring": ("o", 2.3),
    "union": ("_", 2.2), "cap": ("_", 0.8), "barred": ([*_CAP, *_DOT, *_turned(_CAP)[::-1]], 1.7),
    "over": ([(-1, 0), (1, 0), (0, 0), (0, 2), (-0.6, 1.2), (0, 2), (0.6, 1.2), (0, 2)], 2.4),
    "under": ([(-1, 0), (1, 0), (0, 0), (0, -2), (-0.6, -1.2), (0, -2), (0.6, -1.2), (0, -2)], 2.4),
    "blank": ("x", 0.6), "best": ("*", 2.6), "tie": ("o", 1.05), "slashed": ([*_BOX, (1, 1)], 1.4),
}  # fmt: skip
"""For each name a matplotlib marker, and the scale that makes it look as large as the others."""
Dashes = tuple[float, ...]
"""Lengths on and off, in line widths. A solid line has none."""


class Keywords(dict[str, Any]):
    """A user's keywords of a matplotlib line. They are never changed, and so can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))


class Style(NamedTuple):
    """How a line and its markers are drawn. Widths are relative to the figure's usual one."""

    colour: str
    marker: str = ""
    dashes: Dashes | None = None
    """None draws no line."""
    fill: float = 0.0
    """How much of the colour fills the marker; at 0 it is open."""
    width: float = 1.0
    pale: bool = False
    keywords: Keywords = Keywords()
    """What ``figure.styles`` sets, which outranks the rest."""


class Mark(NamedTuple):
    """A line with markers, or, with ``high``, the band from ``y`` up to it."""

    role: str
    """``curve``, or one of the kinds that ``legend_entries`` names."""
    style: Style
    x: Sequence[float]
    y: Sequence[float]
    high: Sequence[float] = ()
    every: tuple[int, ...] | None = None
    """Which points have a marker, if not all."""


class Scale(NamedTuple):
    """One axis."""

    label: str
    limits: tuple[float, float]
    log: bool
    ticks: tuple[float, ...] = ()
    """Ticks to write as plain numbers. With none, the usual ones are drawn."""
    math: bool = False
    """Whether the label is read as TeX. A user's label never is."""


class Entry(NamedTuple):
    """One line of the legend."""

    label: str
    style: Style
    is_band: bool = False
    is_title: bool = False
    """Whether it is only text, and heads the others."""


class Cells(NamedTuple):
    """The coloured cells of a map."""

    x_edges: Sequence[float]
    y_edges: Sequence[float]
    values: Sequence[Sequence[float]]
    """By row from the lowest. A cell whose value is NaN has no colour."""
    scale: Scale
    palette: str
    """The name of matplotlib's colour map."""


class Panel(NamedTuple):
    """One pair of axes, at a row and a column of the figure."""

    row: int
    column: int
    title: str
    x: Scale
    y: Scale
    marks: list[Mark]
    is_ratio: bool
    cells: Cells | None = None


class Chart(NamedTuple):
    """All that a figure shows. Sizes are in inches, and leave out a legend below the panels."""

    layout: FigureLayout
    title: str
    panels: list[Panel]
    legend: list[Entry]
    width: float
    heights: list[float]
    """The height of each row of panels."""
    columns: int

    def labelled(self, panel: Panel) -> tuple[bool, bool]:
        """Say whether a panel's x and y axes need labels, or share those below or to the left."""
        below = (other for other in self.panels if other.row > panel.row)
        above = any(other.column == panel.column and other.x is panel.x for other in below)
        beside = any(other.column < panel.column and other.y is panel.y for other in self.panels)
        return not above, not beside

    def colour_bar(self, panel: Panel) -> Cells | None:
        """Return a map's cells, unless a map to its right has the colour bar of both."""
        right = (x.cells for x in self.panels if x.row == panel.row and x.column > panel.column)
        own = panel.cells
        shares = own and any(x and x.scale is own.scale and x.palette == own.palette for x in right)
        return None if shares else own
