"""Hydra's and YAML's errors, reworded to name the key and what is allowed."""

import re
from contextlib import suppress
from importlib.resources import files
from typing import Any

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from yaml import YAMLError

NO_HEADER = (
    "an experiment's file must have '# @package _global_' as its first line, with no "
    "byte-order mark or '---' before it"
)


def group_options(group: str) -> list[str]:
    """Return the names that the package offers in a config group."""
    folder = files("torchcoop.conf") / group
    names = [entry.name for entry in folder.iterdir()] if group and folder.is_dir() else []
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))


def explain(error: Exception, config_name: str, arguments: list[str]) -> str:
    """Return one line about a config that could not be put together."""
    text = str(error)
    if isinstance(error, MissingConfigException) and "/" in (error.missing_cfg_file or ""):
        group, _, name = str(error.missing_cfg_file).partition("/")
        options = ", ".join(error.options or group_options(group))
        return f"{group}: must be one of {options}, not {name!r}"
    if isinstance(error, OverrideParseException):
        return f"{error.override}: cannot be read; write key=value, and a list as key=[a,b]"
    if re.search(r"Could not override '\w+@experiment\.", text):
        return f"experiment: {NO_HEADER}"
    if found := re.match(r"Could not override '([^']+)'", text):
        return _unknown_key(found[1], config_name, arguments)
    if found := re.match(r"Ambiguous value for argument '(([^=]+)=(.*))'", text):
        return f"{found[2]}: write {found[2]}=[{found[3]}] for a list, or add -m for separate runs"
    if isinstance(error, YAMLError):
        return f"a config file is not valid YAML: {' '.join(text.split())}"
    lines = [line for line in text.splitlines() if line.strip()]
    key = getattr(error, "full_key", None)
    return f"{key}: {lines[0]}" if key else " ".join(lines[:2])


def explain_group(arguments: list[str]) -> str:
    """Return one line about a config group that was given a number or null for a name."""
    for argument in _group_choices(arguments):
        group, _, name = argument.partition("=")
        if name not in group_options(group) and not name.startswith("["):
            return f"{group}: must be one of {', '.join(group_options(group))}, not {name!r}"
    return "a config group takes the name of an option; --help lists them"


def _group_choices(arguments: list[str]) -> list[str]:
    return [each for each in arguments if "=" in each and group_options(each.partition("=")[0])]


def _unknown_key(key: str, config_name: str, arguments: list[str]) -> str:
    *parents, _ = key.split(".")
    with suppress(HydraException):
        GlobalHydra.instance().clear()
        with initialize_config_module("torchcoop.conf", version_base="1.3"):
            node: Any = OmegaConf.to_container(compose(config_name, _group_choices(arguments)))
        path = []
        while parents and isinstance(node.get(parents[0]), dict):
            path.append(parents.pop(0))
            node = node[path[-1]]
        if path == ["combiner"]:
            return f"{key}: that combiner is not selected; this run has {', '.join(node)}"
        allowed = ", ".join(name for name in node if name != "_target_") or "no keys"
        owner = f"the chosen {'.'.join(path)} takes" if path else "the keys are"
        return f"{key}: no such key; {owner} {allowed}"
    return f"{key}: no such key; --cfg job shows the keys"
