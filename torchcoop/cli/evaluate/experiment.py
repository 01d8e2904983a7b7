"""From a config to a study: an experiment's cases, its sweep and their combiners."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from hydra import compose
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from torchcoop.cli.build import build, build_combiners, build_pipeline
from torchcoop.cli.choices import respell
from torchcoop.cli.evaluate.model import build_model
from torchcoop.cli.launch import plain, user_folders
from torchcoop.combiners import Direct
from torchcoop.combiners.named import by_name
from torchcoop.core.checks import SettingError, check_keys, whole
from torchcoop.core.names import group_options
from torchcoop.metrics import Metric
from torchcoop.observation import Scenario
from torchcoop.simulation.row import SweptValue
from torchcoop.simulation.study import Case, Study
from torchcoop.simulation.sweep import Axis, names_of, settings_along, swept_values

CASE_KEYS = (
    "pipeline",
    "model",
    "modulation",
    "channel",
    "relay",
    "code",
    "impairment",
    "combiner",
    "snr_db",
    "sampling",
    "metric",
)


def build_study(config: DictConfig, overrides: list[str]) -> tuple[Study, dict[str, Any]]:
    """Return the study that a config describes, and the resolved settings of its cases."""
    settings = plain(config)
    axes = _axes(settings["sweep"])
    typed = [_key(override) for override in overrides]
    named = any(key.startswith("combiner") for key in typed) or _experiment_chooses(overrides)
    cases, resolved = [], {}
    for label, changes in _cases(settings["cases"]).items():
        for key in [*map(_key, changes), *(axis.key for axis in axes)]:
            _check_varied(str(key), typed)
        defaults_apply = not named and not any(each.startswith("combiner") for each in changes)
        base = compose("evaluate", [*overrides, *changes]) if changes else config
        resolved[label] = {key: value for key, value in plain(base).items() if key in CASE_KEYS}
        try:
            cases += [
                _case(plain(point), label, value, defaults_apply)
                for value, point in _swept(base, axes)
            ]
        except SettingError as error:
            where = f" (in case {label!r})" if settings["cases"] else ""
            raise SettingError(error.key, error.problem + where) from None
    title, swept = settings["title"] or "", names_of(axes)
    study = Study(cases, settings["seed"], settings["snr_unit"], str(title), swept)
    return study, resolved


def _experiment_chooses(overrides: list[str]) -> bool:
    """Say whether the experiment's file chooses the combiners."""
    if HydraConfig.get().runtime.choices.get("experiment") is None:
        return False  # without reading every chosen file again
    loader = GlobalHydra.instance().config_loader()
    choices = loader.compute_defaults_list("evaluate", overrides, RunMode.RUN).overrides
    source = choices.override_metadata.get("combiner")
    return source is not None and str(source.containing_config_path).startswith("experiment/")


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def _cases(node: object) -> dict[str, list[str]]:
    if not node:
        return {"default": []}
    if isinstance(node, dict):
        cases = {str(label): changes or [] for label, changes in node.items()}
        lists = all(isinstance(changes, list) for changes in cases.values())
        if lists and all(isinstance(c, str) and "=" in c for each in cases.values() for c in each):
            folders = user_folders()
            return {label: [respell(c, folders) for c in each] for label, each in cases.items()}
    example = 'as in {strong: ["pipeline.gain_db.sr=30", "combiner=[mrc,ml]"]}'
    raise SettingError("cases", f"must map each label to a list of key=value overrides, {example}")


def _check_varied(key: str, typed: list[str]) -> None:
    """Refuse a key that cases cannot vary, or that the command line sets as well."""
    if key.split(".")[0] not in CASE_KEYS:
        raise SettingError(key, f"is the same for a whole run; cases vary {', '.join(CASE_KEYS)}")
    if key in typed:
        raise SettingError(key, "is set by the experiment's cases or sweep, so yours would be lost")


def _axes(node: object) -> list[Axis]:
    """Return the swept keys, of which there may be none, one or two."""
    names = [name + suffix for suffix in ("", "2") for name in ("key", "values", "label")]
    sweep, axes = check_keys("sweep", node, names), list[Axis]()
    for suffix in "", "2":
        key, values, label = (sweep.get(name + suffix) for name in ("key", "values", "label"))
        where = f"sweep.key{suffix}"
        if key is None:
            if values is not None or label is not None:
                raise SettingError(where, f"must name the key that takes sweep.values{suffix}")
            continue
        if key == "snr_db":
            raise SettingError(where, "snr_db is swept by default; give snr_db the values")
        if suffix and not axes:
            raise SettingError(where, "is a second key; set sweep.key and sweep.values first")
        if suffix and key == axes[0].key:
            raise SettingError(where, "must differ from sweep.key")
        if suffix and str(label or key) == axes[0].label:
            raise SettingError("sweep.label2", "must differ from sweep.label")
        numbers = swept_values(f"sweep.values{suffix}", values, _as_cases(str(key)))
        axes.append(Axis(str(key), numbers, str(label or key)))
    return axes


def _as_cases(key: str) -> str:
    return f"give each a case, as in \"cases={{a:['{key}=A'],b:['{key}=B']}}\""


def _swept(base: DictConfig, axes: list[Axis]) -> Iterator[tuple[SweptValue, DictConfig]]:
    """Yield each swept value with its config, or ``(None, base)`` if nothing is swept."""
    for axis, where in zip(axes, ("sweep.key", "sweep.key2"), strict=False):
        if OmegaConf.select(base, axis.key, default=NotImplemented) is NotImplemented:
            raise SettingError(where, f"there is no key {axis.key} to sweep")
    for value, changes in settings_along(axes):
        point = deepcopy(base) if changes else base
        for key, each in changes.items():
            OmegaConf.update(point, key, whole(each) if key.startswith("model.") else each)
        yield value, point


def _case(settings: dict[str, Any], label: str, value: SweptValue, defaults_apply: bool) -> Case:
    """Construct one case. ``defaults_apply`` says that the user did not choose the combiners."""
    metric, snr_db = build("metric", settings["metric"], Metric), settings["snr_db"]
    shared = {"label": label, "sampling": settings["sampling"], "swept_value": value}
    if settings.get("model") is not None:
        return Case(
            build_model(settings, not defaults_apply), None, snr_db, metric=metric, **shared
        )
    pipeline, combiners = build_pipeline(settings), build_combiners(settings.get("combiner"))
    scenario = pipeline.scenario
    if defaults_apply:  # default combiners that do not suit this pipeline are dropped
        combiners |= {name: by_name(name) for name in metric.further_combiners}
        fitting = {name: each for name, each in combiners.items() if not each.refusal(scenario)}
        scored = {
            name: each for name, each in fitting.items() if not metric.refusal(pipeline, each)
        }
        combiners = (scored or fitting) if scenario.branches else {Direct.name: Direct()}
    for name, combiner in combiners.items():
        if reason := combiner.refusal(scenario):
            others = ", ".join(_applicable(scenario))
            raise SettingError(
                "combiner", f"{name} does not apply here: {reason}. These do: {others}"
            )
    return Case(pipeline, combiners, snr_db, metric=metric, **shared)


def _applicable(scenario: Scenario) -> list[str]:
    return [name for name in group_options("combiner") if not by_name(name).refusal(scenario)]
