"""Accepting other spellings of a config option: ``modulation=QPSK``, ``combiner=[C-MRC,ML]``."""

import re
from collections.abc import Sequence
from pathlib import Path

from torchcoop.core.names import group_options, groups, respelt

SUFFIXES = (".yaml", ".yml")


def options(group: str, folders: Sequence[str]) -> list[str]:
    """Return the names in a group: the package's, and those in the user's config folders."""
    paths = [path for folder in folders for path in Path(folder, group).glob("*")]
    return sorted({*group_options(group), *(p.stem for p in paths if p.suffix in SUFFIXES)})


def respell_key(key: str, folders: Sequence[str]) -> str:
    """Return a key such as ``combiner.MRC.scale`` with the combiner spelt as its file is named."""
    head, *rest = key.split(".")
    if head in ("combiner", "impairment") and rest:
        rest[0] = respelt(rest[0], options(head, folders))
    return ".".join([head, *rest])


def respell(override: str, folders: Sequence[str]) -> str:
    """Return a ``key=value`` override with each option spelt as its YAML file is named."""
    if not (found := re.fullmatch(r"([+~]*)([^=]+)=(.*)", override)):
        return override
    sign, key, value = found.groups()
    if key in groups():
        names = options(key, folders)
        value = re.sub(r"""[^\s,()\[\]'"]+""", lambda word: respelt(word[0], names), value)
    return f"{sign}{respell_key(key, folders)}={value}"
