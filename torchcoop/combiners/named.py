"""Combiners by the names that the command line gives them."""

from pkgutil import resolve_name

from torchcoop.combiners.base import Combiner
from torchcoop.core.checks import choice
from torchcoop.core.names import config_node, group_options


def by_name(name: str) -> Combiner:
    """Return the combiner that ``combiner=NAME`` selects.

    >>> by_name("C-MRC")
    CooperativeMRC()
    """
    name = choice("combiner", name, group_options("combiner"))
    (settings,) = config_node(f"combiner/{name}").values()
    combiner: Combiner = resolve_name(settings.pop("_target_"))(**settings)
    return combiner
