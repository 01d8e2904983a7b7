"""The config groups and options in conf/, and the matching of misspelt names to them."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher
from importlib.resources import files
from typing import Any
from unicodedata import normalize

import yaml

_CLOSE = 0.6  # difflib's own threshold


def groups() -> list[str]:
    """Return the package's config groups."""
    entries = files("torchcoop.conf").iterdir()
    return sorted(entry.name for entry in entries if group_options(entry.name))


def group_options(group: str) -> list[str]:
    """Return the names that the package offers in a config group."""
    folder = files("torchcoop.conf") / group
    found = group.isidentifier() and folder.is_dir()
    names = [entry.name for entry in folder.iterdir()] if found else []
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))


def config_text(name: str) -> str:
    """Return the text of a YAML file in conf/, named as in ``combiner/mrc``."""
    return files("torchcoop.conf").joinpath(f"{name}.yaml").read_text("utf-8")


def config_node(name: str) -> dict[str, Any]:
    """Return the keys and values of a YAML file in conf/, named as in ``combiner/mrc``."""
    return dict(yaml.load(config_text(name), getattr(yaml, "CSafeLoader", yaml.SafeLoader)))


def _folded(name: str) -> str:
    return re.sub(r"[-_‐-– ]", "", normalize("NFKC", name).casefold().replace("λ", "lambda"))


def respelt(name: str, options: Iterable[str]) -> str:
    """Return the one option that differs only in letter case and hyphens, or else ``name``.

    >>> respelt("C-MRC", ["mrc", "cmrc"])
    'cmrc'
    """
    alike = {option for option in options if _folded(option) == _folded(name)}
    return alike.pop() if len(alike) == 1 else name


def likeness(name: str, option: str) -> float:
    """Return a similarity from 0 to 1. Names that differ only in case and hyphens score 1."""
    one, other = _folded(name), _folded(option)
    ratio = SequenceMatcher(None, one, other).ratio()
    if sorted(one) == sorted(other):  # cmcr, qam16
        return max(ratio, 0.95)
    if len(one) >= 3 and one[:3] == other[:3]:  # rice is rician, though nearer to trace
        return max(ratio, _CLOSE + ratio / 4)
    return ratio


def suggestion(name: object, options: Iterable[str]) -> str:
    """Return ``". Did you mean X?"`` with the nearest option, or nothing if none is near."""
    scores = {option: likeness(str(name), option) for option in options}
    best = max(scores, key=scores.__getitem__, default=None)
    return "" if best is None or scores[best] < _CLOSE else f". Did you mean {best}?"
