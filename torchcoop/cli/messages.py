"""Hydra's and YAML's errors, reworded to name the key and what is allowed."""

import re
from typing import Any

from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import Container, OmegaConf
from omegaconf.errors import ConfigKeyError
from yaml import YAMLError

from torchcoop.cli.arguments import config_folders
from torchcoop.cli.choices import options
from torchcoop.cli.keys import dotted, key_suggestion, offered_keys
from torchcoop.core.checks import TorchcoopError
from torchcoop.core.names import group_options as group_options
from torchcoop.core.names import suggestion


class ConfigError(TorchcoopError):
    """A config that Hydra could not put together."""


def explain(error: Exception, config_name: str, arguments: list[str]) -> str:
    """Return one line about a config that could not be put together."""
    text = str(error)
    if isinstance(error, MissingConfigException) and "/" in (error.missing_cfg_file or ""):
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        names = list(error.options or options(group, config_folders(arguments)))
        problem = f"{group}: must be one of {', '.join(names)}, not {name!r}"
        if group.startswith("hydra/"):
            return f"{problem}. The extra [sweeps] installs joblib, submitit and optuna"
        return problem + suggestion(name, names)
    if isinstance(error, OverrideParseException):
        return f"{error.override}: cannot be read; write key=value, and a list as key=[a,b]"
    if found := re.match(r"Could not override '([^']+)'", text):
        return _unknown_key(found[1], getattr(error.__cause__, "parent_node", None), config_name)
    if found := re.match(r"Ambiguous value for argument '(([^=]+)=(.*))'", text):
        return f"{found[2]}: write {found[2]}=[{found[3]}] for a list, or add -m for separate runs"
    if isinstance(error, YAMLError):
        return f"a config file is not valid YAML: {' '.join(text.split())}"
    lines = [line for line in text.splitlines() if line.strip()]
    key = getattr(error, "full_key", None)
    return f"{key}: {lines[0]}" if key else " ".join(lines[:2])


def explain_group(config_name: str, arguments: list[str]) -> str:
    """Return one line about a config group that was given a number or null for a name."""
    for group, equals, name in (argument.partition("=") for argument in arguments):
        names = options(group, config_folders(arguments)) if equals and group_options(group) else []
        if names and name not in names and not name.startswith("["):
            problem = f"{group}: must be one of {', '.join(names)}, not {name!r}"
            counts = [key for key in offered_keys(config_name) if key.endswith(f"{group}s")]
            return problem + (f". Did you mean {counts[0]}={name}?" if counts else "")
    return "a config group takes the name of an option; --help lists them"


def _root(node: Container) -> Container:
    try:
        return _root(OmegaConf.select(node, ".."))
    except ConfigKeyError:  # it has no parent
        return node


def _unknown_key(key: str, searched: Container | None, config_name: str) -> str:
    """Return the message for an unknown key. ``searched`` is the node where Hydra looked."""
    if searched is None:
        return f"{key}: is no choice that this command has; --help lists them"
    config: Any = OmegaConf.to_container(_root(searched))
    del config["hydra"]
    (*parents, _), path, node = key.split("."), [], config
    if parents[:1] == ["hydra"]:
        return f"{key}: no such key; --cfg hydra shows the keys"
    while parents and isinstance(node.get(parents[0]), dict):
        path.append(parents.pop(0))
        node = node[path[-1]]
    if path == ["combiner"] and parents and parents[0] in group_options("combiner"):
        return f"{key}: that combiner is not selected; this run has {', '.join(node)}"
    allowed = ", ".join(name for name in node if name != "_target_") or "no keys"
    owner = f"the chosen {'.'.join(path)} takes" if path else "the keys are"
    near = key_suggestion(key, dotted(config), config_name)
    return f"{key}: no such key; {owner} {allowed}{near}"
