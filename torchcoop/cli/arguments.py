"""Rewriting the command line for Hydra: spelling of options, quoting of paths, order of flags."""

import os
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString

from torchcoop.cli.choices import SUFFIXES, options, respell
from torchcoop.cli.keys import TEXT_KEY
from torchcoop.cli.user_files import store_experiment
from torchcoop.core.names import group_options, groups

_FOLDER_FLAGS = ("--config-dir", "-cd")
_UNLISTED = (
    "figure.labels.",
    "figure.styles.",
    "modulation.trainable=",
    *(f"{part}.checkpoint=" for part in ("modulation", "relay", "model")),
)


def config_folders(arguments: Sequence[str]) -> list[str]:
    """Return the folders that ``--config-dir`` names."""
    pairs = pairwise(arguments)
    joined = (argument.partition("=")[::2] for argument in arguments)
    return [value for flag, value in (*pairs, *joined) if flag in _FOLDER_FLAGS and value]


def for_hydra(arguments: Sequence[str]) -> list[str]:
    """Return the overrides, respelt and quoted, followed by the flags.

    Hydra's argument parser cannot read overrides that have a flag between them.
    """
    multirun, folders = bool({"-m", "--multirun"} & set(arguments)), config_folders(arguments)
    overrides, flags = [], []
    for previous, argument in pairwise(["", *arguments]):
        is_override = ("=" in argument or argument[:1] == "~") and argument[:1] != "-"
        if is_override and previous not in _FOLDER_FLAGS:
            overrides.append(_as_typed(_with_files(respell(argument, folders), folders), multirun))
        else:
            flags.append(argument)
    return [*(_for_sweep(overrides) if multirun else overrides), *flags]


def _for_sweep(overrides: list[str]) -> list[str]:
    """Let keys be set that only the options of a swept group have. Each job checks its own.

    Hydra first composes the config without the sweep, and would refuse them there.
    """
    pairs = [each.partition("=")[::2] for each in overrides]
    if not any(
        key in groups() and re.search("[,(]", re.sub(r"\[.*?\]", "", x)) for key, x in pairs
    ):
        return overrides
    heads = tuple(f"{group}." for group in groups())
    return [f"++{each}" if each.startswith(heads) else each for each in overrides]


def _with_files(override: str, folders: Sequence[str]) -> str:
    """Replace the path in ``experiment=PATH`` by a name that Hydra knows."""
    key, _, value = override.partition("=")
    if key.lstrip("+") != "experiment" or not value.lower().endswith(SUFFIXES):
        return override
    name = value.rpartition(".")[0]
    if name in options("experiment", folders) and not Path(value).exists():
        return f"{key}={name}"
    return f"{key}={store_experiment(value, folders)}"


def _as_typed(argument: str, multirun: bool) -> str:
    """Quote a path or title, so that Hydra keeps ``~``, brackets, ``$`` and any alphabet."""
    own = re.match(r"combiner\.([^.=]+)\.checkpoint=", argument)
    if argument.startswith(_UNLISTED) or (own and own[1] not in group_options("combiner")):
        argument = f"++{argument}"  # no config file need list such a key, so Hydra must add it
    key, equals, value = argument.partition("=")
    if not (equals and TEXT_KEY.fullmatch(key)) or value == "null" or value[:1] in "'\"":
        return argument
    if key == "out" and multirun:
        key, value = "hydra.sweep.dir", os.path.expanduser(value)
    elif multirun:  # a comma separates the values to sweep
        return f"{key}={','.join(map(_quoted, value.split(',')))}"
    return f"{key}={_quoted(value)}"


def _quoted(text: str) -> str:
    return str(QuotedString(text.replace("${", "\\${"), Quote.single).with_quotes())
