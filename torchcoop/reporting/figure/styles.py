"""A curve's style. Colour and marker identify the combiner; dashes and fill identify the case."""

import zlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from torchcoop.reporting.series import Series

# Okabe and Ito's colour-blind-safe palette without its pale yellow, and two of Paul Tol's.
COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9", "#882255",
    "#999933",
)  # fmt: skip
_SPARE_COLOURS = ("#CC3311", "#7B2D9E", "#EE3377", "#009988", "#004488", "#8C510A")
_BOX = ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1))
_TWISTED = ((-1, -1), (1, -1), (-1, 1), (1, 1), (-1, -1))

MARKERS: dict[str, tuple[Any, float]] = {
    # A matplotlib marker, and the scale that makes it look as large as the others.
    "circle": ("o", 1.05), "square": ("s", 0.8), "diamond": ("D", 0.85), "rhombus": ("d", 1),
    "up": ("^", 1.05), "left": ("<", 1.05), "right": (">", 1.05), "pentagon": ("p", 1.1),
    "hexagon": ("h", 1.1), "cross": ("X", 1.1), "plus": ("P", 1.15), "star5": ("*", 1.45),
    "star4": ((4, 1, 0), 1.4), "star4turned": ((4, 1, 45), 1.35), "star3": ((3, 1, 0), 1.35),
    "star3down": ((3, 1, 180), 1.35),
    "wide": ([(x, y / 2) for x, y in _BOX], 1.15), "tall": ([(x / 2, y) for x, y in _BOX], 1.15),
    "hourglass": (list(_TWISTED), 0.9), "bowtie": ([(y, x) for x, y in _TWISTED], 0.9),
    "trapezium": ([(x * (3 - y) / 4, y) for x, y in _BOX], 1),
    "trapeziumdown": ([(x * (3 + y) / 4, y) for x, y in _BOX], 1),
    "slant": ([((2 * x + y) / 3, y / 1.5) for x, y in _BOX], 1.2),
    "x": ("x", 1), "asterisk": ((6, 2, 0), 1.25), "star6": ((6, 1, 0), 1.3), "y": ("1", 1.4),
    "yup": ("2", 1.4), "bound": ("v", 0.9), "theory": ("+", 0.7), "ring": ("o", 2.3),
}  # fmt: skip
_SPARE_MARKERS = ("x", "asterisk", "star6", "y", "yup")
_RESERVED = ("bound", "theory", "ring")
Dashes = tuple[float, ...]
"""Lengths on and off, in line widths. A solid line has none."""
DASHES: tuple[Dashes, ...] = (
    (), (4.5, 2), (1, 1.6), (6, 1.6, 1, 1.6), (9, 2.5), (5, 1.5, 1, 1.5, 1, 1.5), (2.2, 2.2),
)  # fmt: skip
_FILLS = (0.0, 1.0, 0.35)
_FEW_CASES = 4


class Style(NamedTuple):
    """How a line and its markers are drawn. Widths are relative to the figure's usual one."""

    colour: str
    marker: str = ""
    dashes: Dashes | None = None
    """None draws no line."""
    fill: float = 0.0
    """How much of the colour fills the marker; at 0 it is open."""
    width: float = 1.0


def combiner_styles(shown: Sequence[Series]) -> dict[str, Style]:
    """Return each combiner's colour and marker.

    A combiner that declares none gets them from a hash of its name, so they stay the same from
    figure to figure unless another curve has taken them.
    """
    known = {s.combiner: s.receiver for s in shown if s.receiver.marker}
    styles = {name: Style(each.colour, each.marker) for name, each in known.items()}
    others = [name for name in MARKERS if name not in _SPARE_MARKERS + _RESERVED]
    for name in sorted({series.combiner for series in shown} - styles.keys()):
        turn = zlib.crc32(name.encode(errors="replace"))
        colour = _free(_SPARE_COLOURS, COLOURS, turn, (each.colour for each in styles.values()))
        marker = _free(_SPARE_MARKERS, others, turn, (each.marker for each in styles.values()))
        styles[name] = Style(colour, marker)
    return styles


def _free(spare: Sequence[str], others: Sequence[str], turn: int, used: Iterable[str]) -> str:
    """Return the first unused choice, trying ``spare`` from index ``turn`` and then ``others``."""
    start, taken = turn % len(spare), set(used)
    offered = (*spare[start:], *spare[:start], *others)
    return next((each for each in offered if each not in taken), offered[0])


def in_case(style: Style, index: int, cases: int) -> Style:
    """Return a combiner's style in case ``index``. With over four cases, colour shows the case."""
    colour = COLOURS[index % len(COLOURS)] if cases > _FEW_CASES else style.colour
    dashes, fill = DASHES[index % len(DASHES)], _FILLS[index % len(_FILLS)]
    return style._replace(colour=colour, dashes=dashes, fill=fill)
