"""Finds a recording's arrays by their names, and joins those that are stored as I and Q."""

import inspect
import re
from collections import defaultdict
from dataclasses import replace

from torchcoop.core.arrays import doubt
from torchcoop.core.names import likeness
from torchcoop.files.recordings.observing import observe
from torchcoop.files.tables.arrays import loaded
from torchcoop.files.tables.table import Array, Column, TraceProblem, distinct

NAMES = ("bits", *(name for name in inspect.signature(observe).parameters if name != "modulation"))
_MISSPELT, _SHOWN = 0.85, 12
_USUAL = {  # the field's symbols for our names
    "direct": "[yr]_?(sd|0)?|rx|samples|iq",
    "relayed": "[yr]_?(rd?|1)|relay",
    "direct_gain": "[hg]_?(sd|0)?|gain",
    "relayed_gain": "[hg]_?(rd?|1)",
    "direct_pilots": "pilots?(_?sd)?",
    "relayed_pilots": "pilots?_?rd",
    "noise_variance": "n_?[0o]|sigma_?2|noise_?(var|power)",
    "source_relay_snr_db": "(snr|gamma)_?sr(_?db)?",
}
_AXES = ("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"), ("r", "i")
_AXIS = "|".join(sum(_AXES, ()))
_PARTS = rf"(?P<path>.+?)[._]?(?P<axis>{_AXIS})", rf"(?P<axis>{_AXIS})(?:_(?P<path>.+))?"
"""How a part is named: after its array, or else before it or alone."""
_COMPLEX = "direct", "relayed", "_gain", "_pilots"  # how the names end that cannot be left out
_PLUS = " + j "


def named_arrays(columns: list[Column], source: str) -> dict[str, Column]:
    """Return the arrays that have our names, and warn of the others in ``source``.

    An array in a struct or a group goes by the last part of its name.
    """
    whole = _with_complex(_with_complex(columns, _PARTS[0]), _PARTS[1])
    known: dict[str, Column] = {}
    for name in NAMES:
        found = distinct([each for each in whole if each.name == name])
        if len(found) > 1:
            raise TraceProblem(f"holds several arrays called {name}: {_listed(found)}")
        known |= {name: found[0]} if found else {}
    used = {each.origin for each in known.values()}
    used |= {part for origin in used for part in origin.split(_PLUS)}
    others = [each for each in whole if each.origin not in used]
    for name in (each for each in NAMES if each not in known and each.endswith(_COMPLEX)):
        pattern = rf"(.*\.)?{name}(\.[^.]+|_(?i:{_AXIS}))"
        fields = [each for each in others if re.fullmatch(pattern, each.path)]
        if fields:
            pairs = "two called I and Q, re and im, or real and imag"
            raise TraceProblem(f"has {_listed(fields)}, but {name} must be one array, or {pairs}")
    _check_names(source, list(known), [each.name for each in others])
    return known


def values_of(column: Column) -> Array:
    """Load an array without its axes of size 1. Only its bytes are limited, and not its rows."""
    return loaded(replace(column, shape=(), load=column.flags or column.load))


def _with_complex(columns: list[Column], pattern: str) -> list[Column]:
    """Replace each pair such as ``y.I`` and ``y.Q``, or ``re_y`` and ``im_y``, by ``y``.

    A bare ``I`` and ``Q`` are the direct link's samples, if nothing else is.
    """
    parts: dict[str, dict[str, Column]] = defaultdict(dict)
    has_direct = any(each.name == "direct" for each in columns)
    for each in columns:
        part = re.fullmatch(pattern, each.path, re.IGNORECASE)
        if part and (part["path"] or not has_direct):
            parts[part["path"] or "direct"][part["axis"].lower()] = each
    found, paths = list(columns), {each.path for each in columns}
    for path, axes in parts.items():
        for real, imaginary in _AXES:
            if {real, imaginary} == set(axes) and path not in paths:
                found = [each for each in found if each not in axes.values()]
                found.append(_complex(path, axes[real], axes[imaginary]))
    return found


def _complex(path: str, real: Column, imaginary: Column) -> Column:
    def load() -> Array:
        if real.shape != imaginary.shape:
            shapes = f"{real.shape} and {imaginary.shape}"
            raise TraceProblem(f"{real} and {imaginary} differ in shape: {shapes}")
        first, second = values_of(real), values_of(imaginary)
        if "c" in (first.dtype.kind, second.dtype.kind):
            raise TraceProblem(f"{real} and {imaginary} must be real, as the parts of {path}")
        if "u" in (first.dtype.kind, second.dtype.kind):
            raise TraceProblem(
                f"{real} and {imaginary} are unsigned, and the file does not say which number "
                "stands for 0. Subtract it, such as 127.5 or 128 for 8 bits"
            )
        return first + 1j * second

    origin = real.origin + _PLUS + imaginary.origin
    return Column(tuple(path.split(".")), real.shape, load, same_as=origin)


def _listed(columns: list[Column]) -> str:
    return ", ".join(map(str, columns[:_SHOWN]))


def _check_names(source: str, known: list[str], others: list[str]) -> None:
    """Refuse a recording without samples or bits, and warn of every array that is not used."""
    unknown = list(dict.fromkeys(others))
    meant = {name: _meant(name) for name in unknown}
    renamed = [f"{name} to {ours}" for name, ours in meant.items() if ours and ours not in known]
    cure = f". Rename {', '.join(renamed)}?" if renamed else ""
    for needed in ("direct", "bits"):
        if needed not in known:
            held = ", ".join([*known, *unknown][:_SHOWN]) or "none"
            raise TraceProblem(f"has no array called {needed}; it holds {held}{cure}")
    if unknown:
        shown = ", ".join(unknown[:_SHOWN]) + ", …" * (len(unknown) > _SHOWN)
        alone = "" if "relayed" in known else ", and every combiner gets the direct link alone"
        rule = ". The names that are read are bits and the arguments of observe"
        doubt(source, f"holds arrays that are ignored ({shown}){alone}{cure or rule}")


def _meant(name: str) -> str | None:
    """Return the name of ours that this is a misspelling of, or the usual symbol for."""
    nearest = max(NAMES, key=lambda each: likeness(name, each))
    usual = (ours for ours, pattern in _USUAL.items() if re.fullmatch(pattern, name, re.IGNORECASE))
    return nearest if likeness(name, nearest) > _MISSPELT else next(usual, None)
