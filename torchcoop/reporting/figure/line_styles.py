"""Sizes of text, lines and markers, and styles in matplotlib's terms."""

from typing import Any

from matplotlib import rcParamsDefault
from matplotlib.colors import LogNorm, Normalize, to_hex, to_rgb

from torchcoop.reporting.figure.scene import MARKERS, Mark, Scale, Style

_LINE_POINTS, _MARKER_POINTS, BAND_OPACITY = 0.9, 4.4, 0.2
"""Line width and marker size in print, in points. On a screen both are larger by a third."""
_PALE = 0.45
_ORDER = {
    "band": 1.5,
    "asymptote": 2.0,
    "union": 2.0,
    "theory": 2.1,
    "bar": 2.1,
    "slash": 2.1,
    "contradicted": 2.4,
}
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
    settings = {
        "color": style.colour,
        "linestyle": (0, style.dashes) if style.dashes else "-",
        "linewidth": _LINE_POINTS * zoom * style.width,
        "marker": marker,
        "markersize": _MARKER_POINTS * zoom * (1 if "marker" in style.keywords else scale),
        "markeredgewidth": 0.8 * _LINE_POINTS * zoom * style.width,
        "markeredgecolor": style.colour,
        "markerfacecolor": _tint(style.colour, style.fill) if style.fill else "none",
    }
    if "fillstyle" in style.keywords:
        settings["markerfacecolor"] = style.colour
    settings |= {
        name: x for name, x in style.keywords.items() if name not in ("label", "markevery")
    }
    for name in ("markeredgecolor", "markerfacecolor", "color"):
        if str(settings[name]) == "auto":
            settings[name] = style.colour
        if style.pale and str(settings[name]).lower() != "none":
            settings[name] = _tint(settings[name], _PALE)
    return settings | ({"linestyle": "none"} if style.dashes is None else {})


def z_order(mark: Mark) -> float:
    """Return how far in front a mark lies. A formula's lone value lies before the curves."""
    usual = 2.3 if mark.style.marker in _ORDER else _ORDER.get(mark.role, 2.2)
    return float(mark.style.keywords.get("zorder", usual)) - 0.05 * mark.style.pale


def colour_norm(scale: Scale) -> Normalize:
    """Return the function from a map's values to their place in the palette."""
    return (LogNorm if scale.log else Normalize)(*scale.limits)


def _tint(colour: Any, share: float) -> str:
    """Return a colour mixed with white. It is opaque, since EPS has no transparency."""
    red, green, blue = (1 - share * (1 - part) for part in to_rgb(colour))
    return to_hex((red, green, blue)).upper()
