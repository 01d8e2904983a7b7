"""Constructing a model from its config."""

import inspect
from collections.abc import Mapping
from typing import Any

from torch import nn

from torchcoop.cli.build import build_modulation, build_trained, resolved
from torchcoop.combiners.learned.own import seeded
from torchcoop.core.checks import SettingError
from torchcoop.core.names import config_node
from torchcoop.models.model import Model, has_own_asymptote

_IGNORED = {"pipeline": "relay", "channel": "rayleigh", "relay": "df", "code": "none"}


def build_model(settings: Mapping[str, Any], chose_combiners: bool, seed: int = 0) -> Model:
    """Construct the model of a config, whose keys for a pipeline must have their defaults.

    A subclass of ``nn.Module`` is given the parameters when it is made, with weights from ``seed``.
    """
    changed = [x for x, usual in _IGNORED.items() if settings[x] != config_node(f"{x}/{usual}")]
    for key in changed + ["impairment"] * bool(settings.get("impairment")):
        raise SettingError(key, "has no effect on a model, which draws its own links")
    if chose_combiners:
        raise SettingError("combiner", "has no effect on a model; figure.curves chooses its curves")
    node = settings["model"]
    if isinstance(node, dict) and len(node) == 1 and "_target_" not in node:
        (node,) = node.values()  # under its name, as in a combiner's file
    if not isinstance(node, dict) or not isinstance(node.get("_target_"), str):
        raise SettingError("model", "must be one choice that names its function in _target_")
    parameters = dict(node)
    function = resolved("model", parameters.pop("_target_"))
    keys = ["theory"] if has_own_asymptote(function) else ["theory", "asymptote"]
    formulas = {key: _formulas(key, parameters.pop(key, None)) for key in keys}
    slots, modulation = parameters.pop("slots", 1), build_modulation(settings["modulation"])
    is_usual = settings["modulation"] == config_node("modulation/bpsk")
    if isinstance(function, type) and issubclass(function, nn.Module):
        takes = "modulation" in inspect.signature(function).parameters
        if takes and not is_usual and "modulation" not in parameters:
            parameters["modulation"], is_usual = modulation, True
        with seeded("network", seed):
            function = build_trained(
                "model", {"_target_": node["_target_"]} | parameters, nn.Module
            )
        parameters = {}

    def made(**further: Any) -> Model:
        try:
            given = parameters | further
            return Model(function, given, **formulas, slots=slots, modulation=modulation)
        except SettingError as error:
            is_placed = error.key.startswith("model") or error.key in further
            raise SettingError("model." * (not is_placed) + error.key, error.problem) from None

    model = made()
    if is_usual:
        return model
    if not model.called.reader.bits:
        if _has_symbols(settings):
            return model
        raise SettingError("modulation", "has an effect on a model only under metric=ber or ser")
    if "modulation" in model.arguments and "modulation" not in parameters:
        return made(modulation=modulation)
    problem = "has an effect on a whole link only if its function has the keyword modulation"
    raise SettingError("modulation", f"{problem}, and model.modulation is not set")


def _formulas(key: str, names: Any) -> Any:
    """Return the function that is named, or one for each curve, or None."""
    if isinstance(names, dict):
        return {curve: resolved(f"model.{key}", name) for curve, name in names.items()}
    return None if names is None else resolved(f"model.{key}", names)


def _has_symbols(settings: Mapping[str, Any]) -> bool:
    return settings["metric"] in (config_node("metric/ber"), config_node("metric/ser"))
