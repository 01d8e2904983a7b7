"""Defaults of the training config that depend on the network or on the data."""

import sys
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from torchcoop.cli.launch import is_multirun
from torchcoop.combiners import LearnedRobust
from torchcoop.core.cores import usable_cores
from torchcoop.core.names import config_node
from torchcoop.learning import accelerator
from torchcoop.simulation.released.training import FIRST_DEFAULTS

_ROBUST = {
    "data.symbols": 9600,
    "data.validation_symbols": 200_000,
    # With an impairment the errors hang on the prior of the relay, which far geometries blur.
    "data.geometries": [[0, 0, 0]] * 6 + [[0, 15, 0], [0, 0, 15]],
    "data.spread_db": 2,
    "data.candidates": 24,
    "model.learning_rate": 0.007,
    "trainer.max_epochs": 7,
    "trainer.gradient_clip_val": 10.0,  # a low one would drop the rare frames of large weight
}
_RELEASED_WIDTH = 24
_RECORDED = {
    "data.symbols": 9600,
    "data.batches": 20,
    "trainer.max_epochs": 50,
    "model.learning_rate": 0.003,
}


def suited(settings: dict[str, Any], typed: list[str]) -> dict[str, Any]:
    """Return the settings with the defaults of ``learned_robust``, or of a recording.

    The keys in the ``typed`` overrides keep their values.
    """
    keys = {each.partition("=")[0].lstrip("+~") for each in typed}
    recorded = is_recorded(settings)
    if recorded and not any(key.startswith("combiner") for key in keys):
        settings = settings | {"combiner": config_node("combiner/learned_robust")}
    if not (recorded or "learned_robust" in (settings.get("combiner") or {})):
        return settings
    wanted = _RECORDED if recorded else _ROBUST | {"data.workers": int(_has_idle_core(settings))}
    return with_defaults(settings, {k: v for k, v in wanted.items() if k not in keys})


def as_released(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings with the defaults that their network had when it was first released."""
    node = settings["combiner"].get("learned_robust")
    if node is None:
        return with_defaults(settings, FIRST_DEFAULTS)
    if node.get("checkpoint") is not None:
        return settings
    if is_recorded(settings):  # it went on from the weights that were shipped then
        shipped = node | {"checkpoint": LearnedRobust._first_release}
        return settings | {"combiner": {"learned_robust": shipped}}
    return with_defaults(settings, {"model.width": _RELEASED_WIDTH})


def _has_idle_core(settings: Mapping[str, Any]) -> bool:
    """Say whether a forked process could simulate on a second core, beside training on the CPU."""
    trainer = settings["trainer"] if isinstance(settings["trainer"], dict) else {}
    kind = trainer.get("accelerator")
    alone = trainer.get("devices") == settings["threads"] == 1 and not is_multirun()
    on_cpu = alone and (kind == "cpu" or (kind == "auto" and accelerator() == "cpu"))
    return on_cpu and sys.platform == "linux" and usable_cores() > 1


def is_recorded(settings: Mapping[str, Any]) -> bool:
    """Say whether the config chooses ``pipeline=recorded``."""
    node = settings["pipeline"]
    return isinstance(node, dict) and node.get("_target_") == "torchcoop.RecordedPipeline"


def with_defaults(settings: dict[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings with other values for those keys that are as in ``train.yaml``."""
    usual, changed = config_node("train"), deepcopy(settings)
    for key, value in defaults.items():
        group, _, name = key.rpartition(".")
        node, default = (each[group] if group else each for each in (changed, usual))
        if isinstance(node, dict) and node.get(name) == default[name]:
            node[name] = value
    return changed
