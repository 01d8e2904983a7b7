"""How a part is put into words, for legends and for the methods paragraph of a report.

A built-in class describes itself in its static method ``in_words(settings)``, which returns a
`Fact`. It is given the settings that a run saved, not an instance, since the run may have swept one
of them. A pipeline's method removes the settings that it has described, and the report lists the
rest.
"""

import math
from pathlib import PureWindowsPath
from typing import Any, NamedTuple, SupportsFloat

Settings = dict[str, Any]
"""A part's constructor arguments as plain values, with the name of its class under ``class``."""
SWEPT = "(swept)"
"""Stands for a setting that differs along the sweep."""
SWEPT2 = "(swept 2)"
"""Stands for one that differs only along a second swept key."""
UNSAID = frozenset(
    {"class", "kind", "label", "backend", "shortcut", "bits_per_symbol", "path", "checkpoint"}
)
"""The settings that are left out when settings are listed as ``key = value``."""


class Fact(NamedTuple):
    """One aspect of what was simulated."""

    tag: str
    """A few words for a legend."""
    clause: str
    """A clause for the methods paragraph."""
    usual: bool = False
    """Whether it is the default, which a legend leaves out."""
    sources: tuple[str, ...] = ()
    """The keys, in ``reporting/export/references.bib``, of the works cited after the clause."""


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
    if value in (SWEPT, SWEPT2):
        return "x" if value == SWEPT else "y"
    return str(value).lower() if isinstance(value, bool) else str(value)


def listed(settings: Settings) -> str:
    """Return the settings that are neither None nor False, as ``key = value, ...``."""
    given = (k for k, v in settings.items() if k not in UNSAID and v is not None and v is not False)
    return ", ".join(f"{key.replace('_', ' ')} = {as_text(settings[key])}" for key in given)


def others(settings: Settings) -> str:
    """Return the settings as `` (key = value, ...)``, to follow a name, or else an empty string."""
    return f" ({text})" if (text := listed(settings)) else ""


def some(count: object, noun: str) -> str:
    """Return ``one relay`` or ``2 relays``."""
    return f"one {noun}" if count == 1 else f"{as_text(count)} {noun}s"


def times(ratio: SupportsFloat, exponent: float = 1.0) -> str:
    """Return a ratio of powers in words. An ``exponent`` of 0.5 gives that of the amplitudes.

    >>> times(8.99), times(1.062), times(4, 0.5)
    ('9 times (+9.5 dB)', '1.06 times (+0.3 dB)', '2 times (+6.0 dB)')
    """
    ratio = float(ratio)
    rounded = float(f"{ratio**exponent:.{3 if 0.8 < ratio < 1.25 else 2}g}")
    return f"{rounded:g} times ({10 * math.log10(ratio) if ratio else -math.inf:+.1f} dB)"


def file_name(path: object) -> str:
    """Return the last component of a Windows or POSIX path."""
    return PureWindowsPath(str(path)).name
