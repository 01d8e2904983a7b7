"""How a part is put into words, for legends and for the methods paragraph of a report.

A class of ours does that in its static method ``in_words(settings)``. It is given the settings that
a run saved, and not an instance, since the run may have swept one of them. A pipeline removes the
settings that it has worded, and the report lists the rest.
"""

from pathlib import PureWindowsPath
from typing import Any, NamedTuple

Settings = dict[str, Any]
"""A part's constructor arguments as plain values, with the name of its class under ``class``."""
SWEPT = "(swept)"
"""Stands for a setting that differs along the sweep."""
UNSAID = frozenset(
    {"class", "kind", "label", "backend", "shortcut", "bits_per_symbol", "path", "checkpoint"}
)
"""The settings that no sentence lists."""


class Fact(NamedTuple):
    """One aspect of what was simulated."""

    tag: str
    """A few words for a legend."""
    clause: str
    """A clause for the methods paragraph."""
    usual: bool = False
    """Whether it is the default, and can go unsaid in a legend."""


def as_text(value: object) -> str:
    """Return a setting's value as it is printed.

    >>> as_text([1.0, -2.5, True])
    '[1, −2.5, true]'
    """
    if isinstance(value, list):
        return f"[{', '.join(map(as_text, value))}]"
    if isinstance(value, dict):
        return f"({listed(value) or value.get('class', '')})"
    if isinstance(value, float | int) and not isinstance(value, bool):
        return f"{value:.8g}".replace("-", "−", value < 0)
    return "x" if value == SWEPT else str(value).lower() if isinstance(value, bool) else str(value)


def listed(settings: Settings) -> str:
    """Return the settings that are switched on, as ``key = value``."""
    given = (k for k, v in settings.items() if k not in UNSAID and v is not None and v is not False)
    return ", ".join(f"{key.replace('_', ' ')} = {as_text(settings[key])}" for key in given)


def others(settings: Settings) -> str:
    """Return :func:`listed` in brackets after a space, or nothing."""
    return f" ({text})" if (text := listed(settings)) else ""


def some(count: object, noun: str) -> str:
    """Return ``one relay`` or ``2 relays``."""
    return f"one {noun}" if count == 1 else f"{as_text(count)} {noun}s"


def file_name(path: object) -> str:
    """Return a path's last part, whichever system wrote it."""
    return PureWindowsPath(str(path)).name
