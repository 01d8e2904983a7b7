"""A config group's choice as people spell it: ``modulation=QPSK``, ``combiner=[C-MRC,ML]``."""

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
    """Spell a combiner's name in a key, such as ``combiner.MRC.scale``, as its file does."""
    head, *rest = key.split(".")
    if head == "combiner" and rest:
        rest[0] = respelt(rest[0], options(head, folders))
    return ".".join([head, *rest])


def respell(override: str, folders: Sequence[str]) -> str:
    """Spell the choices in an override as their files do."""
    if not (found := re.fullmatch(r"([+~]*)([^=]+)=(.*)", override)):
        return override
    sign, key, value = found.groups()
    if key in groups():
        names = options(key, folders)
        value = re.sub(r"""[^\s,()\[\]'"]+""", lambda word: respelt(word[0], names), value)
    return f"{sign}{respell_key(key, folders)}={value}"
