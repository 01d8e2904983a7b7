"""Sizes of text, lines and markers, and styles in matplotlib's terms."""

from typing import Any

from matplotlib import rcParamsDefault
from matplotlib.colors import to_rgb

from torchcoop.reporting.figure.scene import MARKERS, Mark, Style

_LINE_POINTS, _MARKER_POINTS, BAND_OPACITY = 0.9, 4.4, 0.2
"""Line width and marker size in print, in points. On a screen both are larger by a third."""
_MOST_MARKERS = 21
_OWN = ("axes.", "font.", "grid.", "legend.", "lines.", "mathtext.", "savefig.", "xtick.", "ytick.")


def rc_settings(size: str) -> dict[Any, Any]:
    """Return the ``rcParams`` of a figure. In print all text is 8 pt, in a face like Times."""
    settings: dict[Any, Any] = {
        "pdf.fonttype": 42,  # publishers refuse Type 3
        "ps.fonttype": 42,
        "pdf.use14corefonts": False,
        "svg.fonttype": "none",
        "text.usetex": False,
        "savefig.bbox": None,
        "legend.fontsize": 8.5,
        "axes.titlesize": 11,
        "savefig.dpi": 170,
    }
    if size == "screen":
        return settings
    defaults = {key: value for key, value in rcParamsDefault.items() if key.startswith(_OWN)}
    ticks = {"direction": "in", "major.size": 2.8, "minor.size": 1.4, "major.pad": 2.5}
    ticks |= {"major.width": 0.5, "minor.width": 0.4}
    return (
        defaults
        | settings
        | {f"{axis}tick.{key}": value for axis in "xy" for key, value in ticks.items()}
        | dict.fromkeys(("font.size", "legend.fontsize", "axes.titlesize", "figure.titlesize"), 8)
        | {
            # Both ship with matplotlib. The generic family serves a reader of the SVG.
            "font.family": ["STIXGeneral", "serif"],
            "font.serif": ["Times New Roman", "Liberation Serif", "DejaVu Serif"],
            "mathtext.fontset": "stix",
            "axes.linewidth": 0.5,
            "axes.labelpad": 2.5,
            "axes.titlepad": 3.5,
            "savefig.dpi": 600 if size == "column" else 300,
        }
    )


def line_settings(style: Style, size: str) -> dict[str, Any]:
    """Return the keywords of a ``Line2D`` in this style."""
    zoom = 4 / 3 if size == "screen" else 1
    marker, scale = MARKERS.get(style.marker, ("", 1))
    tint = tuple(1 - style.fill * (1 - part) for part in to_rgb(style.colour))
    return {
        "color": style.colour,
        "linestyle": "none" if style.dashes is None else (0, style.dashes) if style.dashes else "-",
        "linewidth": _LINE_POINTS * zoom * style.width,
        "marker": marker,
        "markersize": _MARKER_POINTS * zoom * scale,
        "markeredgewidth": 0.8 * _LINE_POINTS * zoom * style.width,
        "markerfacecolor": tint if style.fill else "none",
    }


def marker_step(mark: Mark) -> int:
    """Return how many points lie from one marker to the next, so that they do not merge."""
    return 1 if mark.role in ("bound", "contradicted") else -(-len(mark.x) // _MOST_MARKERS)
