"""The source uses no name that the oldest allowed torch lacks. Keywords need `make oldest`."""

import ast
import json

import pytest
import torch

from tests.oldest.names import ROOT, SOURCES, STORED, steps, used
from tests.oldest.pins import oldest

THEN = json.loads(STORED.read_text())
NAMES = {path: set(names.split()) for path, names in THEN["names"].items()}
# A method is told by its name alone, so one that lists have too, such as index, is let pass.
METHODS = {each for each in dir(torch.Tensor) if each[0] != "_"} - NAMES["torch.Tensor"]
METHODS -= set(dir(list))


def newer(text):
    """Return the lines and names that are not known to be in the oldest torch."""
    tree = ast.parse(text)
    found = {
        (line, f"{path}.{attribute}")
        for line, name in used(tree)
        for path, _, attribute in steps(name)
        if attribute not in NAMES.get(path, ())
    }
    methods = (each for each in ast.walk(tree) if isinstance(each, ast.Attribute))
    return found | {(each.lineno, each.attr) for each in methods if each.attr in METHODS}


def test_the_stored_names_are_those_of_the_declared_minimum():
    assert f"{THEN['version']}.".startswith(f"{oldest()['torch']}."), "run make oldest"


def test_the_source_uses_no_newer_name():
    found = [
        f"{path.relative_to(ROOT)}:{line}: {name}"
        for path in SOURCES
        for line, name in sorted(newer(path.read_text("utf-8")))
    ]
    cure = "Use getattr with a fallback. If that torch does have the name, `make oldest` stores it"
    assert not found, f"not known in torch {THEN['version']}: {found}. {cure}"


@pytest.mark.parametrize(
    "text",
    [
        "import torch; torch.compiler.is_exporting()",
        "import torch.nn; torch.compiler.is_exporting()",
        "import torch as t; t.compiler.is_exporting()",
        "import torch.compiler as c; c.is_exporting()",
        "from torch import compiler; compiler.is_exporting()",
        "from torch.compiler import is_exporting as exporting",
    ],
)
def test_a_newer_name_is_caught_however_it_is_imported(text):
    assert newer(text) == {(1, "torch.compiler.is_exporting")}
    assert not newer(text.replace("is_exporting", "is_compiling"))


def test_a_guarded_name_passes():
    assert not newer("import torch; getattr(torch.compiler, 'is_exporting', None)")


@pytest.mark.skipif(not hasattr(torch.Tensor, "hash_tensor"), reason="this torch is too old")
def test_a_newer_method_is_caught():
    assert newer("x.abs().hash_tensor()") == {(1, "hash_tensor")}
