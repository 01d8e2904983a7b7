"""The config keys that conf/ defines, and suggestions for a mistyped key."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from torchcoop.core.names import config_node, config_text, group_options, likeness

TEXT_KEY = re.compile(
    r"\+{0,2}(out|title|figure\.(title|[xyc]label|labels\..+)|[\w.]+\.(path|checkpoint|address)"
    r"|figure\.styles\..+\.(\w*color|c|mfc|mec|marker|label|linestyle|ls))"
)
"""The keys whose value is a path or a label, whatever it looks like."""

_CLOSE = 0.7


def top_keys(config_name: str) -> list[str]:
    """Return the top-level keys of a command's config, including its config groups."""
    node = config_node(config_name)
    keys = [key for key in node if key not in ("defaults", "hydra")]
    for entry in node.get("defaults", []):
        if isinstance(entry, dict):
            keys += [key for key in entry if group_options(key)]
        elif entry != "_self_":
            keys += top_keys(entry)
    return list(dict.fromkeys(keys))


def dotted(node: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """Yield the full key of every branch and leaf of a config."""
    for name, value in node.items():
        if name not in ("_target_", "defaults", "hydra"):
            yield f"{prefix}{name}"
            if isinstance(value, dict):
                yield from dotted(value, f"{prefix}{name}.")


def offered_keys(config_name: str) -> dict[str, str]:
    """Map each key that an option brings to the first such option, as in ``channel=rician``."""
    found: dict[str, str] = {}
    for group in (key for key in top_keys(config_name) if key != "experiment"):
        for name in group_options(group):
            is_global = "@package _global_" in config_text(f"{group}/{name}")
            for key in dotted(config_node(f"{group}/{name}"), "" if is_global else f"{group}."):
                found.setdefault(key, f"{group}={name}")
    return found


def _score(typed: str, key: str) -> float:
    """Score how well a typed key matches a real one. ``relays`` matches ``pipeline.relays``."""
    (parent, _, leaf), (owner, _, name) = typed.rpartition("."), key.rpartition(".")
    joined = key.replace(".", ""), key.partition(".")[2].replace(".", "")
    flat = max(likeness(typed, each) for each in joined)  # as for gain_db_sr
    if not parent:
        return max(flat, likeness(leaf, name)) - 0.01 * key.count(".")
    return likeness(leaf, name) * (0.8 + 0.2 * likeness(parent, owner))


def key_suggestion(typed: str, present: Iterable[str], config_name: str) -> str:
    """Return ``". Did you mean KEY?"``, or an empty string if no key is similar.

    For a key that is not ``present`` in the config, it also names the option that brings it.
    """
    needs = offered_keys(config_name) | dict.fromkeys([*top_keys(config_name), *present], "")
    if needs.get(typed):
        return f". It goes with {needs[typed]}"
    # A key that needs another option is a worse guess, and one that needs a model is worse still.
    costs = {key: 0.05 * bool(x) + 0.02 * x.startswith("model=") for key, x in needs.items()}
    scores = {key: _score(typed, key) - cost for key, cost in costs.items() if key != typed}
    best = max(scores, key=scores.__getitem__)
    if scores[best] < _CLOSE:
        return ""
    return f". Did you mean {best}{f', with {needs[best]}' if needs[best] else ''}?"
