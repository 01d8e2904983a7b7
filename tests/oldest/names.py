"""The names that our source takes from torch, and those that the oldest allowed torch has.

`make oldest` runs this module there, which writes the latter to torch_names.json.
"""

import ast
import inspect
import json
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import torch

ROOT = Path(__file__).parents[2]
STORED = Path(__file__).with_name("torch_names.json")
SOURCES = [*ROOT.glob("torchcoop/**/*.py"), *ROOT.glob("examples/**/*.py")]
SOURCES.remove(ROOT / "examples/export_onnx.py")  # its extra asks for a newer torch


def used(tree):
    """Yield the line and the full name, such as ``torch.nn.Linear``, of each use of torch."""
    bound = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                if (start + alias.name).partition(".")[0] == "torch":
                    yield node.lineno, start + alias.name
                    local = alias.asname or alias.name.partition(".")[0]
                    bound[local] = start + (alias.name if alias.asname else local)
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            first, *rest = ast.unparse(node).split(".")
            if first in bound and all(map(str.isidentifier, rest)):
                yield node.lineno, ".".join([bound[first], *rest])


def steps(name):
    """Yield each module or class on the way to a name, and the attribute that is taken from it."""
    path, found = "torch", torch
    for attribute in name.split(".")[1:]:
        if not (inspect.ismodule(found) or inspect.isclass(found)):
            return
        if inspect.ismodule(found) and not hasattr(found, attribute):
            with suppress(ImportError):
                import_module(f"{found.__name__}.{attribute}")
        yield path, found, attribute
        path, found = f"{path}.{attribute}", getattr(found, attribute, None)


def record():
    """Store the public names of the modules and classes that we use, and the private ones used."""
    trees = (ast.parse(path.read_text("utf-8")) for path in SOURCES)
    wanted = {name for tree in trees for _, name in used(tree)}
    wanted |= {f"torch.{each}.any" for each in ("Tensor", "fft", "func", "linalg", "special")}
    names = {}
    for path, holder, attribute in [step for name in sorted(wanted) for step in steps(name)]:
        held = names.setdefault(path, {each for each in dir(holder) if each[0] != "_"})
        held.update([attribute] * hasattr(holder, attribute))
    stored = {path: " ".join(sorted(held)) for path, held in sorted(names.items())}
    version = torch.__version__.partition("+")[0]
    STORED.write_text(json.dumps({"version": version, "names": stored}, indent=0) + "\n")


if __name__ == "__main__":
    record()
