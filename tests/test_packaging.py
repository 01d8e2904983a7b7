"""The wheel holds everything, and its commands run away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import BRIEF_TRAINING, ROOT, read_csv
from torchcoop.reporting.version import source_hash

SOURCES = ("pyproject.toml", "README.md", "LICENSE", "torchcoop", "conf")


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in found if "__pycache__" not in path.parts}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Build the wheel from a copy of the sources, and install it alone in a folder."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--no-compile"
    pip = [sys.executable, "-m", "pip", "install", *offline, "--target", target, source]
    subprocess.run(pip, check=True, capture_output=True)
    return target


def run(installed, folder, script, *arguments):
    environment = os.environ | {"PYTHONPATH": str(installed), "PYTHONPROFILEIMPORTTIME": "1"}
    command = [sys.executable, installed / "bin" / script, *arguments, "out=run"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_the_wheel_holds_every_file(installed):
    configs = {Path("conf", path) for path in files(ROOT / "conf")}
    assert files(installed / "torchcoop") == files(ROOT / "torchcoop") | configs


def test_evaluate_runs_the_shipped_weights_without_lightning(installed, tmp_path):
    arguments = "combiner=[learned,learned_blind]", "snr_db=5", "stop.max_bits=1e4"
    _, imported = run(installed, tmp_path, "torchcoop-evaluate", *arguments)
    assert len(read_csv(tmp_path / "run/results.csv")) == 2
    versions = json.loads((tmp_path / "run/run.json").read_text())["versions"]
    assert versions["torchcoop_source"] == source_hash(ROOT / "torchcoop")
    assert "hydra" in imported
    assert "lightning" not in imported
    run(installed, tmp_path, "torchcoop-report", "run", "formats=mat")
    assert "torchcoop" in (tmp_path / "run/references.bib").read_text()


def test_train_runs(installed, tmp_path):
    out, _ = run(installed, tmp_path, "torchcoop-train", *BRIEF_TRAINING)
    assert "Evaluate:    torchcoop-evaluate" in out
