"""What each case of a run simulated, as plain values, for legends and the methods paragraph.

A part is ``{"class": name, setting: value, ...}``. The name of a user's class includes its module.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from torch import nn

import torchcoop
from torchcoop.combiners import Combiner
from torchcoop.core.checks import as_list, builtin
from torchcoop.core.part import Part
from torchcoop.core.words import SWEPT, SWEPT2, Settings
from torchcoop.metrics import METRICS, Metric, Outage
from torchcoop.simulation.study import Case, Study, system_of
from torchcoop.systems.links import named_settings

Setup = dict[str, Any]
"""One case's parts, under the keys ``pipeline``, ``combiners`` (by name) and maybe ``metric``."""
PARTS = ("modulation", "channel", "relay", "code")
"""The settings of a pipeline that are themselves parts."""
_DEPTH, _LENGTH = 6, 64


def setups_of(study: Study) -> dict[str, Setup]:
    """Return the setup of each case, by label."""
    lines = defaultdict(list)
    for case in study.cases:
        lines[tuple(as_list(case.swept_value)[1:])].append((case.label, _of_case(case)))
    return _gathered((x for line in lines.values() for x in _gathered(line).items()), SWEPT2)


def our_class(name: object) -> type | None:
    """Return the public class that a part's ``class`` names, or None if it is a user's."""
    found = getattr(torchcoop, str(name)) if name in dir(torchcoop) else None
    return found if isinstance(found, type) else None


def part_of(node: object) -> Settings:
    """Return a copy of a saved part's settings, which is empty if there is no such part."""
    return dict(node) if isinstance(node, dict) else {}


def is_noncoherent(setup: Setup) -> bool:
    """Say whether a case has a built-in modulation that is detected without the carrier's phase."""
    modulation = our_class(part_of(setup["pipeline"].get("modulation")).get("class"))
    return not getattr(modulation, "coherent", True)


def metric_of(setup: Setup) -> type[Metric] | None:
    """Return the class of a case's metric, or the built-in one whose name a user's class has."""
    node = part_of(setup.get("metric"))
    if node.get("threshold_db") is not None:  # released runs did not save the name
        return Outage
    saved = our_class(node.get("class", "BitErrorRate"))
    return saved or METRICS.get(str(node.get("kind")))


def updated(saved: dict[str, Setup], now: dict[str, Setup], swept: bool) -> dict[str, Setup]:
    """Merge a folder's saved setups with those of the study that resumes it."""
    merged = dict(saved)
    for label, setup in now.items():
        old = saved.get(label, setup)
        kept = _common(old, setup) if swept else setup
        merged[label] = kept | {"combiners": old["combiners"] | kept["combiners"]}
    return merged


def checked(setups: Any) -> dict[str, Setup]:
    """Return setups read from a file. Malformed ones raise TypeError, ValueError or LookupError."""
    for setup in dict(setups).values():
        parts = setup["pipeline"], setup["combiners"], *dict(setup["combiners"]).values()
        if not all(isinstance(part, dict) for part in parts):
            raise TypeError("a part is not a mapping")
    return dict(setups)


def _of_case(case: Case) -> Setup:
    pipeline = _plain(system_of(case).settings())
    combiners = {name: _of_combiner(each) for name, each in case.combiners.items()}
    metric = _plain(case.metric) | {"kind": case.metric.name}
    return {"pipeline": pipeline, "combiners": combiners, "metric": metric}


def _of_combiner(combiner: object) -> Settings:
    """Describe what makes a curve. One that is only a name has no settings."""
    if not isinstance(combiner, Combiner):
        return {}
    label = vars(combiner).get("label") or vars(type(combiner)).get("label")
    return _with_kind(_plain(combiner)) | ({"label": str(label)} if label else {})


def _plain(value: object, depth: int = 0) -> Any:
    """Convert a value for JSON. Of a long array or an unknown object, only the type is kept."""
    if isinstance(value, Part):
        value = named_settings(value)
    elif isinstance(value, nn.ModuleList):
        value = list(value)
    elif getattr(value, "ndim", 2) < 2 and sum(value.shape) <= _LENGTH:  # type: ignore[attr-defined]
        value = value.tolist()  # type: ignore[attr-defined]
    if isinstance(value, Mapping) and depth < _DEPTH and len(value) <= _LENGTH:
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple) and depth < _DEPTH and len(value) <= _LENGTH:
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, bool | int | float | str | None):
        return builtin(value)
    return str(value) if isinstance(value, Path | complex) else f"({type(value).__name__})"


def _with_kind(combiner: dict[str, Any]) -> dict[str, Any]:
    """Add ``kind``: the config name of a built-in combiner, such as ``cmrc``, or else None."""
    return combiner | {"kind": getattr(our_class(combiner["class"]), "name", None)}


def _gathered(cases: Iterable[tuple[str, Setup]], mark: str = SWEPT) -> dict[str, Setup]:
    """Merge the setups that share a label, which are the points of one sweep."""
    found: dict[str, Setup] = {}
    for label, setup in cases:
        found[label] = _common(found.get(label, setup), setup, mark)
    return found


def _common(a: Any, b: Any, mark: str = SWEPT) -> Any:
    """Merge two setups of one case. A setting in which they differ becomes ``mark``."""
    if isinstance(a, dict) and isinstance(b, dict):
        same = ("label", "class", "kind")
        return a | {k: v if k in same else _common(a.get(k, v), v, mark) for k, v in b.items()}
    parts = all(isinstance(x, list) and x and isinstance(x[0], dict) for x in (a, b))
    if parts and len(a) == len(b):  # impairments
        return [_common(x, y, mark) for x, y in zip(a, b, strict=True)]
    marked = (each for each in (SWEPT, SWEPT2) if each in (a, b))
    return b if a == b or a is None else next(marked, mark)


def from_config(path: Path) -> dict[str, Setup]:
    """Recover the setups from ``config.yaml``, since format 1 of ``run.json`` did not save them."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        text = path.read_bytes()  # both parsers know the byte-order marks
        with suppress(json.JSONDecodeError):  # the summary of a study in Python is JSON
            cases = json.loads(text)["cases"]
            return checked(_gathered((case["label"], _of_summary(case)) for case in cases))
        with suppress(yaml.YAMLError):
            config = yaml.safe_load(text)
            cases = config.get("resolved_cases") or {"default": config}
            key = config["sweep"]["key"]
            return checked({str(label): _of_config(case, key) for label, case in cases.items()})
    return {}


def _of_summary(case: dict[str, Any]) -> Setup:
    """Return the setup of one case of a study that was run from Python."""

    def part(node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        own = any(key.startswith(f"{node['class']}.") for key in node)
        found = {key: part(item) for key, item in node.items() if "." not in key}
        return found | ({"class": f"own.{node['class']}"} if own else {})

    combiners = {name: _with_kind(part(node)) for name, node in case["combiners"].items()}
    return {"pipeline": part(case["pipeline"]), "combiners": combiners}


def _of_config(case: dict[str, Any], swept_key: str | None) -> Setup:
    """Return the setup of one case of a study that was run from the command line."""

    def part(node: dict[str, Any]) -> Any:
        target = node.pop("_target_")
        if target is None:
            return None
        ours = target.startswith("torchcoop.")
        return _plain({"class": target.rpartition(".")[2] if ours else target} | node)

    if swept_key:
        *path, last = swept_key.split(".")
        node = case
        for step in path:
            node = node[step]
        node[last] = SWEPT
    pipeline = part(case["pipeline"]) | {name: part(case[name]) for name in PARTS}
    combiners = {str(name): _with_kind(part(node)) for name, node in case["combiner"].items()}
    return {"pipeline": pipeline, "combiners": combiners}
