"""Looking up a built-in combiner by its name in ``conf/combiner/``."""

from functools import cache
from pkgutil import resolve_name
from typing import Any

from torchcoop.combiners.base import Combiner
from torchcoop.combiners.declarations import Description
from torchcoop.combiners.learned.seeding import seeded
from torchcoop.core.checks import choice
from torchcoop.core.names import config_node, group_options


def by_name(name: str) -> Combiner:
    """Return the combiner that ``combiner=NAME`` selects.

    >>> by_name("C-MRC")
    CooperativeMRC()
    """
    name = choice("combiner", name, group_options("combiner"))
    kind, settings = _chosen(name)
    with seeded("network", 0):  # for one that has no shipped weights
        return kind(**settings)


@cache
def description_of(name: str) -> Description:
    """Return a combiner's label, style and citations. A user's combiner has only its name."""
    declared = vars(_chosen(name)[0]) if name in group_options("combiner") else {}
    return declared.get("description") or Description(name)


def _chosen(name: str) -> tuple[type[Combiner], dict[str, Any]]:
    (settings,) = config_node(f"combiner/{name}").values()
    return resolve_name(settings.pop("_target_")), settings
