"""A run says which code produced it."""

import json
import tomllib
from importlib import metadata

import yaml

import torchcoop as tc
from tests.support import ROOT, measure
from torchcoop.reporting.export.report import report
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.state import read_state
from torchcoop.reporting.version import source_hash


def test_a_run_records_the_checkout_and_not_a_stale_install(quick, monkeypatch, tmp_path):
    monkeypatch.setattr(metadata, "version", lambda _: "0.0.1")
    measure(tc.RelayPipeline(), tc.MRC(), 0, max_bits=200, out=tmp_path)
    saved = json.loads((tmp_path / "run.json").read_text())["versions"]
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"]
    assert saved["torchcoop"] == declared == cited
    assert saved["torchcoop_source"] == source_hash(ROOT / "torchcoop")
    files = report([("", read_state(tmp_path))], FigureLayout(), [], None, None).files
    assert saved["torchcoop_source"] in files["methods.txt"]


def test_the_hash_follows_the_modules_and_nothing_else(tmp_path):
    def hashed(folder, files):
        for name, text in files.items():
            (tmp_path / folder / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / folder / name).write_bytes(text)
        return source_hash(tmp_path / folder)

    code = {"a.py": b"x = 1\n", "inner/b.py": b"y = 2\n"}
    first = hashed("checkout", code)
    assert hashed("windows", code | {"a.py": b"x = 1\r\n"}) == first
    assert hashed("wheel", code | {"conf/__init__.py": b"", "__pycache__/a.pyc": b"0"}) == first
    assert hashed("editor", code | {".ipynb_checkpoints/a.py": b"", ".#a.py": b""}) == first
    assert hashed("edited", code | {"inner/b.py": b"y = 3\n"}) != first
    assert hashed("moved", {"a.py": code["a.py"], "b.py": code["inner/b.py"]}) != first
