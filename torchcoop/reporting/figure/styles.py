"""A curve's style. No two curves of a panel share a colour or a marker."""

import zlib
from collections.abc import Sequence

from torchcoop.reporting.figure.colours import SPARE_COLOURS, free_colour, is_free
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.figure.scene import COLOURS, MARKERS, SHAPES, Dashes, Keywords, Style
from torchcoop.reporting.series import Series
from torchcoop.simulation.record import MODEL

DASHES: tuple[Dashes, ...] = (
    (), (4.5, 2), (1, 1.6), (6, 1.6, 1, 1.6), (9, 2.5), (5, 1.5, 1, 1.5, 1, 1.5), (2.2, 2.2),
)  # fmt: skip
_SPARE_MARKERS = ("diamond", "star5", "left", "right", "cross")


def curve_styles(shown: Sequence[Series], layout: FigureLayout) -> list[Style]:
    """Return the colour and marker of each curve. With ``split``, the panels repeat theirs.

    A curve gets what ``figure.styles`` sets, or else its usual look unless an earlier curve has
    that, or else the first that is free. Once the shapes run out, they return with another fill.
    """
    curves: dict[object, tuple[Series, Keywords]] = {}
    keys = []
    for each in shown:
        given = _given(each, layout)
        keys.append((each.combiner, given if layout.split else each.group))
        curves.setdefault(keys[-1], (each, given))
    usual = {key: _usual(each) for key, (each, _) in curves.items()}
    colours = {key: given["color"] for key, (_, given) in curves.items() if "color" in given}
    markers = {key: _shape(given) for key, (_, given) in curves.items() if "marker" in given}
    for key in sorted(curves, key=lambda key: not curves[key][0].receiver.marker):
        if key not in colours and is_free(usual[key].colour, colours.values()):
            colours[key] = usual[key].colour
        if key not in markers and usual[key].marker not in markers.values():
            markers[key] = usual[key].marker
    styles: dict[object, Style] = {}
    for key, (_, given) in curves.items():
        if key not in colours:
            colours[key] = free_colour(colours.values())
        if key not in markers:
            markers[key] = min(SHAPES, key=list(markers.values()).count)
        fills = usual[key].fill, 1 - usual[key].fill, 0.5
        earlier = sum(each.marker == markers[key] for each in styles.values())
        fill = fills[0 if "marker" in given else earlier % len(fills)]
        styles[key] = Style(colours[key], markers[key], fill=fill, keywords=given)
    return [styles[key] for key in keys]


def _usual(series: Series) -> Style:
    """Return the look that a curve keeps from figure to figure, as far as the others allow.

    A model's curves take the palette in their order. A user's combiner is placed by its name.
    """
    if series.receiver.marker:
        return Style(series.receiver.colour, series.receiver.marker)
    row, _, column = series.points[0]
    if row.knowledge == MODEL:
        return Style(COLOURS[column % len(COLOURS)], SHAPES[column % len(SHAPES)], fill=1)
    turn = zlib.crc32(series.combiner.encode(errors="replace"))
    marker = _SPARE_MARKERS[turn % len(_SPARE_MARKERS)]
    return Style(SPARE_COLOURS[turn % len(SPARE_COLOURS)], marker, fill=1)


def _given(series: Series, layout: FigureLayout) -> Keywords:
    """Return a user's keywords. The combiner's outrank the case's, and the pair's outrank both."""
    cases = (series.points[0].row.case, *series.group)
    names = (*cases, series.combiner, *(f"{case}, {series.combiner}" for case in cases))
    return Keywords(item for name in names for item in layout.styles.get(name, {}).items())


def _shape(given: Keywords) -> str:
    """Return our name of a user's marker, so that no other curve takes it."""
    named = {MARKERS[name][0]: name for name in SHAPES if isinstance(MARKERS[name][0], str)}
    return (
        named.get(given["marker"], SHAPES[-1]) if isinstance(given["marker"], str) else SHAPES[-1]
    )
