"""Reads a recording with known bits, whose arrays are named like the arguments of observe."""

import inspect
from pathlib import Path
from typing import Any

from torchcoop.core.arrays import doubt
from torchcoop.core.checks import SettingError
from torchcoop.core.names import likeness
from torchcoop.files.recordings.observing import observe
from torchcoop.files.tables.file import read_arrays

_NAMES = ("bits", *(name for name in inspect.signature(observe).parameters if name != "modulation"))
_MISSPELT = 0.85


def read_recording(path: Path) -> dict[str, Any]:
    """Return ``bits`` and the arguments of ``observe``. Other arrays are ignored."""
    arrays, names = read_arrays(path, _NAMES)
    for needed in ("direct", "bits"):
        if needed not in arrays:
            held = ", ".join(names[:12]) or "none"
            raise SettingError("path", f"{path} has no array called {needed}; it holds {held}")
    for name in set(names) - set(_NAMES):
        near = max(_NAMES, key=lambda each: likeness(name, each))
        if near not in arrays and likeness(name, near) > _MISSPELT:
            doubt("path", f"the array {name} of {path} is ignored. Did you mean {near}?")
    return arrays
