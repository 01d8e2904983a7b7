"""What a program or a config may rely on, as plain values."""

import dataclasses
import enum
import importlib
import inspect
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import yaml

MODULES = ("torchcoop", "torchcoop.theory", "torchcoop.cdma", "torchcoop.learning")


def signature(function):
    """Each parameter's name, kind and default."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("torchcoop")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    found = {name: getattr(kind, name) for name in sorted(names)}
    with suppress(TypeError, ValueError):  # it needs arguments
        found |= {name: None for name in vars(kind()) if not name.startswith("_")}
    called = inspect.isfunction, inspect.ismethod
    return {n: signature(m) if any(f(m) for f in called) else None for n, m in found.items()}


def _describe(value):
    if inspect.isfunction(value):
        return {"call": signature(value)}
    if not inspect.isclass(value):
        return {}
    made = not issubclass(value, enum.Enum | Warning) and value.__name__ != "TorchcoopError"
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    return {
        "call": signature(value.__init__ if fields else value) if made else [],
        "members": _members(value),
        "abstract": sorted(getattr(value, "__abstractmethods__", ())),
        "bases": [base.__name__ for base in value.__mro__ if base.__name__[0].isupper()],
    }


def api():
    """Every public name, with its signature and its members."""
    modules = map(importlib.import_module, MODULES)
    return {f"{m.__name__}.{n}": _describe(getattr(m, n)) for m in modules for n in m.__all__}


def _flat(node, prefix=""):
    for name, value in node.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif name != "defaults":
            yield f"{prefix}{name}", value


def configs():
    """The keys and values of every config file. Of an experiment, only the name counts."""
    root, found = Path(str(files("torchcoop.conf"))), {}
    for path in sorted(root.rglob("*.yaml")):
        node = {} if path.parent.name == "experiment" else yaml.safe_load(path.read_text("utf-8"))
        node.pop("hydra", None)
        found[path.relative_to(root).as_posix()] = dict(_flat(node))
    return found
