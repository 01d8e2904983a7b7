"""Preparing the drawing helper, so that little is left to do when the results arrive.

This changes matplotlib and fontTools for the whole process, so only the helper may call it.
"""

from functools import cache
from typing import Any

from fontTools import subset
from matplotlib.mathtext import MathTextParser

from torchcoop.reporting.figure.drawing import render
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.figure.scene import COLOURS, Chart, Entry, Mark, Panel, Scale, Style

_SHAPING_TABLES = ("GDEF", "GPOS", "GSUB", "MATH")


def warm_up() -> None:
    """Draw a figure for nobody, which loads the backends and the fonts, and parses the labels."""
    # Each renderer makes a parser of its own, whose cache is empty. Let them all get the same one.
    parser: Any = MathTextParser
    parser.__new__ = staticmethod(cache(lambda kind, output: object.__new__(kind)))
    # A PDF places each glyph itself, and subsetting these tables takes longer than drawing it.
    getattr(subset.Options, "_drop_tables_default", []).extend(_SHAPING_TABLES)
    style, x, y = Style(COLOURS[0], "circle", ()), (0, 30), (0.1, 1e-6)
    axes = Scale("$E_s/N_0$ (dB)", x, log=False, math=True), Scale("BER", (1e-7, 1), log=True)
    panel = Panel(
        0, 0, "", *axes, [Mark("curve", style, x, y), Mark("band", style, x, y, y)], False
    )
    render(Chart(FigureLayout(), "", [panel], [Entry("-", style)], 6, [4], 1), ("png", "pdf"))
