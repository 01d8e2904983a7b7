"""Helpers that the tests share."""

import csv
import importlib
import math
import os
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml

import torchcoop as tc
from torchcoop.cli.build import build_combiners
from torchcoop.cli.messages import group_options

ROOT = Path(__file__).parent.parent
COMBINERS = group_options("combiner")
SIGMAS = 4  # one false alarm in 16,000 comparisons
WIDEST = 1 / 3  # the largest tolerance of a statistical comparison, over the value compared
BRIEF_TRAINING = [
    "trainer.accelerator=cpu",
    "trainer.max_epochs=1",
    "data.batches=3",
    "data.symbols=1",
    "data.validation_db=5",
    "data.validation_symbols=100",
    "stop.max_bits=100",
]


def optional(name):
    """Import an optional package, or skip the test. CI installs them all, so there it fails."""
    return importlib.import_module(name) if os.environ.get("CI") else pytest.importorskip(name)


def combiner(name):
    """The combiner that `combiner=NAME` selects."""
    config = yaml.safe_load((ROOT / "conf" / "combiner" / f"{name}.yaml").read_text())
    return build_combiners(config)[name]


def applicable(scenario):
    """Every combiner in conf/ that accepts the scenario. There must be one."""
    found = [each for each in map(combiner, COMBINERS) if not each.refusal(scenario)]
    assert found, scenario
    return found


def read_csv(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def reference(name, *keys):
    """Group a reference table as {values of keys: {combiner: ber}}."""
    groups = defaultdict(dict)
    for row in read_csv(ROOT / "tests" / "reference" / f"{name}.csv"):
        place = tuple(row[key] if row[key].isalpha() else float(row[key]) for key in keys)
        groups[place][row["combiner"]] = float(row["ber"])
    return dict(groups)


def measure(pipeline, combiners, snr_db, *, rel_error=0.04, max_bits=None, **settings):
    """Rows of a seeded run that no clock can cut short."""
    stop = tc.Stop(rel_error=rel_error, max_seconds=None, max_bits=max_bits)
    rows = tc.compare(pipeline, combiners, snr_db, stop=stop, **{"workers": 1} | settings).rows
    assert rows
    return rows


def sigma(row):
    return (row.ber_high - row.ber_low) / (2 * 1.96)


def assert_within(found, expected, tolerance, context="", *, widest=WIDEST, reason=None):
    """Compare two numbers, and refuse a tolerance above ``widest`` times the expected one.

    So wide a tolerance would let a fault pass. Simulate more frames, or choose an easier point.
    Where neither can be done, give a larger ``widest`` and the ``reason``.
    """
    assert widest <= WIDEST or reason, "a wider bound needs a reason"
    assert tolerance <= widest * abs(expected), (
        f"a tolerance of {tolerance:.3g} on {expected:.3g} is too wide to catch a fault. {context}"
    )
    assert abs(found - expected) <= tolerance, (found, expected, tolerance, context)


def assert_matches(row, truth, accuracy=0.002, **bound):
    """The BER is within four standard errors of the truth, plus the truth's own accuracy."""
    assert_within(row.ber, truth, SIGMAS * sigma(row) + accuracy * truth, row, **bound)


def assert_agree(one, other, **bound):
    """Two independent estimates of a BER are within four standard errors of each other."""
    tolerance = SIGMAS * math.hypot(sigma(one), sigma(other))
    assert_within(*sorted([one.ber, other.ber], reverse=True), tolerance, (one, other), **bound)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def run_command(main, arguments, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["command", *map(str, arguments)])
    monkeypatch.setattr(sys, "path", list(sys.path))
    try:
        main()
        status = 0
    except SystemExit as end:
        status = end.code
    return Outcome(status, *capsys.readouterr())
