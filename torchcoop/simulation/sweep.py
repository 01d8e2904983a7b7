"""A sweep: a grid over one or two keys other than the SNR."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from torchcoop.core.checks import SettingError, as_list, grid, is_list, whole
from torchcoop.core.modules import copied
from torchcoop.core.names import suggestion
from torchcoop.core.part import Part, settings_of
from torchcoop.pipelines import Pipeline
from torchcoop.simulation.row import Swept, SweptValue

_LARGEST = 1e12
_IN_PYTHON = "give run a Study with a Case for each"
_MOST_SETTINGS = 10_000


class Axis(NamedTuple):
    """A swept key, its values in ascending order, and its name in tables and figures."""

    key: str
    values: list[float]
    label: str


def axes_of(sweep: object) -> list[Axis]:
    """Return the axes of the argument ``sweep``, which maps one or two keys to their values."""
    if sweep is None:
        return []
    if not (isinstance(sweep, Mapping) and 0 < len(sweep) <= 2):
        example = "as in {'m': [1, 2]}"
        raise SettingError("sweep", f"must map one parameter or two to their values, {example}")
    if "snr_db" in sweep:
        raise SettingError("sweep", "snr_db is swept by default; give snr_db the values")
    if len({str(key).removeprefix("pipeline.") for key in sweep}) < len(sweep):
        raise SettingError("sweep", f"{' and '.join(sweep)} are the same setting")
    return [
        Axis(str(key), [whole(x) for x in swept_values("sweep", values, _IN_PYTHON)], str(key))
        for key, values in sweep.items()
    ]


def swept_values(key: str, values: object, cure: str) -> list[float]:
    """Return a sweep's numbers in ascending order. Names and parts are refused with ``cure``."""
    try:
        return grid(key, values, -_LARGEST, _LARGEST)
    except SettingError as error:
        if is_list(values) and any(isinstance(x, str | bool | Part) for x in as_list(values)):
            raise SettingError(key, f"{error.problem}. To compare choices, {cure}") from None
        raise


def names_of(axes: Sequence[Axis]) -> Swept:
    """Return a study's ``swept``."""
    return (axes[0].label, axes[1].label) if axes[1:] else axes[0].label if axes else ""


def settings_along(axes: Sequence[Axis]) -> Iterator[tuple[SweptValue, dict[str, float]]]:
    """Yield each case's ``swept_value``, and its values by key. Without axes there is one case."""
    settings = list(product(*(axis.values for axis in axes)))
    if len(settings) > _MOST_SETTINGS:
        raise SettingError("sweep", f"has {len(settings)} settings; the most is {_MOST_SETTINGS}")
    for values in settings:
        swept = (values[0], values[1]) if values[1:] else values[0] if values else None
        yield swept, {axis.key: value for axis, value in zip(axes, values, strict=True)}


def changed(pipeline: Pipeline, changes: Mapping[str, float]) -> Pipeline:
    """Return a copy of a pipeline with other settings, such as ``power`` or ``gain_db.sr``.

    A key may start with ``pipeline.``, as on the command line.
    """
    pipeline = copied(pipeline) if changes else pipeline
    for key, value in changes.items():
        _with(pipeline, key.removeprefix("pipeline.").split("."), value)
    return pipeline


def _with(node: Any, path: list[str], value: float) -> Any:
    """Return a part, a list or a dict in which the setting at ``path`` has a new value."""
    if not path:
        return value
    name, *rest = path
    if isinstance(node, Mapping):
        return {**node, name: _with(node.get(name), rest, value)}
    if isinstance(node, Part):
        known = settings_of(node)
        if name not in known:
            problem = f"{type(node).__name__} has no setting {name}; it has {', '.join(known)}"
            raise SettingError("sweep", problem + suggestion(name, known))
        if known[name] is None and rest and name != "gain_db":
            raise SettingError("sweep", f"{type(node).__name__} has no {name}; give it one first")
        setattr(node, name, _with({} if known[name] is None else known[name], rest, value))
        return node
    items = list(node) if hasattr(node, "__len__") and not isinstance(node, str) else []
    if not (name.isdecimal() and int(name) < len(items)):
        raise SettingError("sweep", f"there is no {name} in {node!r}")
    items[int(name)] = _with(items[int(name)], rest, value)
    return items
