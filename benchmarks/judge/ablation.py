"""Switches that turn one mechanism of the sampler off, to measure what it is worth."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

from torchcoop.rare import tuning
from torchcoop.rare.check import checker
from torchcoop.rare.fit import cross_entropy
from torchcoop.rare.search import search
from torchcoop.rare.search.mutation import Mutator
from torchcoop.rare.splitting.search import SplittingSearch

_Change = tuple[object, str, Any]

SWITCHES: dict[str, list[_Change]] = {
    "isolation": [(tuning, "ISOLATING", 0)],
    "symmetries": [
        (module, f"on_other_{name}", Mutator.mutated)
        for module in (search, checker)
        for name in ("branches", "hops", "links")
    ],
    "pruning": [(cross_entropy, "pruned", lambda _, proposal, *__: proposal)],
    "births": [(tuning, "HEAVY_ERROR", 2)],
    "tails": [(tuning, "LARGE", 0)],
    "centres": [(SplittingSearch, "centres", lambda _: [])],
    "effort": [(tuning, "OWN_PART_EFFORT", 1)],
    "restarts": [(tuning, "RESTARTS", 0)],
    "undoing": [(tuning, "UNDOING", 0)],
    "widening": [(tuning, "SHARPENING", (1, 4, 16))],
    "pilots": [(tuning, "MILD_PILOTS", 0.0)],
}
"""For each mechanism, the attributes to replace, and their replacements."""


@contextmanager
def without(names: Iterable[str]) -> Iterator[None]:
    """Turn the named mechanisms off."""
    with ExitStack() as stack:
        for change in (change for name in names for change in SWITCHES[name]):
            stack.enter_context(mock.patch.object(*change))
        yield
