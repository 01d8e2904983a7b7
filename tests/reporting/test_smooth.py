"""Formulas between the simulated SNRs, and a user's asymptote."""

import math

import pytest

import torchcoop as tc
from tests.tolerances import approx
from torchcoop.reporting.state import read_state
from torchcoop.simulation import smoothing
from torchcoop.simulation.smoothing import smooth

QUICK = {"metric": tc.Outage(), "stop": tc.Stop(rel_error=0.2, max_seconds=None), "workers": 1}


def fading(draw, snr):
    return snr * draw.exponential()


def outage(snr):
    return -math.expm1(-1 / snr)


def waterfall(snr_db):
    return math.erfc(10 ** (snr_db / 20)) / 2


@pytest.fixture(autouse=True)
def _no_hurry(monkeypatch):
    monkeypatch.setattr(smoothing, "_LEAST_SECONDS", 1e6)


@pytest.mark.parametrize("step", [0.5, 1, 2, 3, 5])
@pytest.mark.parametrize(
    ("truth", "log"),
    [
        (waterfall, True),
        (lambda x: waterfall(x) + 1e-4 / 10 ** (x / 10), True),
        (lambda x: outage(10 ** (x / 10)) ** 3, True),
        (lambda x: (1 - waterfall(x)) ** 100, False),
    ],
)
def test_a_point_that_is_filled_in_lies_on_the_formula(truth, log, step):
    known = {x: truth(x) for x in (step * n - 5 for n in range(int(20 / step) + 1))}
    line = smooth(known, log)
    assert len(line) > len(known) or step > 2
    for x, y in line:
        assert y == (approx(truth(x), rel=0.03, abs=0) if log else approx(truth(x), abs=0.005))


def test_too_few_values_are_joined_straight():
    assert smooth({0: 0.1, 10: 0.01, 20: 1e-5}, True) == [(0, 0.1), (10, 0.01), (20, 1e-5)]
    assert smooth({0: 0.1}, True) == [(0, 0.1)]


def test_an_asymptote_is_saved_and_never_warned_of_and_changes_no_count(tmp_path):
    plain = tc.simulate(fading, [-10, 20], out=tmp_path, **QUICK)
    again = tc.simulate(fading, [-10, 20], asymptote=lambda s: 1 / s, out=tmp_path, **QUICK)
    assert [row.asymptote for row in again.rows] == approx([10, 0.01])
    assert [row._replace(asymptote=None, seconds=0) for row in again.rows] == [
        row._replace(seconds=0) for row in plain.rows
    ]
    with pytest.raises(tc.SettingError, match="asymptote: names 'other'"):
        tc.simulate(fading, asymptote={"other": outage})


def test_a_formula_that_fails_between_the_points_fails_no_run(tmp_path):
    def tabled(snr):
        return {1: outage(1), 100: outage(100)}[round(snr)]

    tc.simulate(fading, [0, 20], theory=tabled, out=tmp_path, **QUICK)
    assert [record.between for record in read_state(tmp_path).finished()] == [[], []]
