"""Resuming a training run that the first release began, with its network and its defaults."""

from contextlib import suppress
from copy import deepcopy
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml

from torchcoop.checks import SettingError
from torchcoop.cli.train.build import CHECKPOINT, build_data, build_module
from torchcoop.combiners.learned.weights import read_weights
from torchcoop.learning import LambdaTraining
from torchcoop.learning.data import GEOMETRIES

_DEFAULTS = {
    "snr_db": "0:5:30",
    "data.geometries": [list(each) for each in GEOMETRIES],
    "data.variety": False,
    "data.batches": 600,
}
"""Those of that release that have changed since."""


def as_begun(
    folder: Path, settings: dict[str, Any], module: LambdaTraining
) -> tuple[dict[str, Any], LambdaTraining]:
    """Return the settings and the module to go on with: those given, or what they once meant."""
    with suppress(SettingError):  # claiming the folder says what is wrong with it
        saved = read_weights(folder / CHECKPOINT)
        if saved.first_network and saved.training.get("recipe") != module.notes["recipe"]:
            then = _with_released_defaults(settings)
            earlier = build_module(then, build_data(then), module.notes["command"], released=True)
            if saved.training.get("recipe") == earlier.notes["recipe"]:
                print("The first release began this run. It keeps that network and its defaults.")
                return then, earlier
    return settings, module


def _with_released_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    today = yaml.safe_load((files("torchcoop.conf") / "train.yaml").read_text("utf-8"))
    then = deepcopy(settings)
    for key, value in _DEFAULTS.items():
        group, _, name = key.rpartition(".")
        node, usual = (each[group] if group else each for each in (then, today))
        if node.get(name) == usual[name]:
            node[name] = value
    return then
