"""Checking ``figure.styles``: the keywords of matplotlib's ``Line2D``, by curve."""

from collections.abc import Mapping
from typing import Any

from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import to_hex, to_rgba
from matplotlib.lines import Line2D

from torchcoop.core.checks import SettingError, is_list
from torchcoop.core.names import suggestion

_USUAL = (
    "color", "alpha", "label", "linestyle", "linewidth", "marker", "markersize", "markerfacecolor",
    "markeredgecolor", "markeredgewidth", "markevery",
)  # fmt: skip
_OTHERS = (
    "antialiased", "dash_capstyle", "dash_joinstyle", "dashes", "drawstyle", "fillstyle",
    "gapcolor", "markerfacecoloralt", "path_effects", "rasterized", "solid_capstyle",
    "solid_joinstyle", "zorder",
)  # fmt: skip


def checked_keywords(key: str, given: object) -> dict[str, Any]:
    """Return one curve's keywords under their full names, having tried each on a line.

    >>> checked_keywords("figure.styles.ml", {"c": "red", "ls": "--"})
    {'color': '#FF0000', 'linestyle': '--'}
    """
    if not isinstance(given, Mapping):
        problem = f"must hold matplotlib's keywords, as {{color:red,marker:s}}, not {given!r}"
        raise SettingError(key, problem)
    found: dict[str, Any] = {}
    for typed, value in given.items():
        (name,) = normalize_kwargs({str(typed): None}, Line2D)
        if name not in _USUAL + _OTHERS:
            problem = f"is no keyword of a line; the usual ones are {', '.join(_USUAL)}"
            raise SettingError(f"{key}.{typed}", problem + suggestion(typed, _USUAL + _OTHERS))
        if value is not None:
            try:
                found |= _tried(name, value)
            except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
                problem = f"cannot be {value!r}: {str(error).strip().splitlines()[0]}"
                raise SettingError(f"{key}.{typed}", problem) from None
    return found


def _tried(name: str, value: Any) -> dict[str, Any]:
    """Draw a line with one keyword, and return that in the form in which the figure uses it."""
    if name == "dashes":
        name, value = "linestyle", (0, value) if len(value) else "-"
    if name == "markevery":
        return {name: _checked_places(value)}
    value = _tuples(value)  # YAML has none
    if name in ("linewidth", "markersize", "markeredgewidth") and not 0 <= float(value) <= 100:
        raise ValueError("it must be from 0 to 100 points")
    if name == "zorder":
        value = float(value)
    line = Line2D([0, 1], [0, 1], marker="o")
    line.set(**{name: value})
    line.draw(RendererAgg(4, 4, 72))  # type: ignore[no-untyped-call]
    if name == "color":
        opacity = to_rgba(value)[3]
        return {name: to_hex(value).upper()} | ({"alpha": opacity} if opacity < 1 else {})
    return {name: value}


def _checked_places(value: Any) -> Any:
    """Return a ``markevery`` that counts points, as pgfplots can too."""
    parts = list(value) if is_list(value) else [value]
    if isinstance(value, tuple | int) and (len(parts) > 2 or parts[-1] < 1 or parts[0] < 0):
        parts = [None]
    if not all(type(each) is int for each in parts):
        raise ValueError("here it takes a step, (start, step), or a list of indices")
    return value if isinstance(value, tuple | int) else parts


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if is_list(value) else value
