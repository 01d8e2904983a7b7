"""Formulas between the simulated SNRs, and a user's asymptote."""

import math
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import torchcoop as tc
from tests.reporting.made import record, results
from tests.support import ROOT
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


def test_a_models_own_parameter_called_asymptote_stays_its_own():
    def saturating(draw, snr, asymptote=1e9):
        return (snr * draw.exponential()).clamp(max=asymptote)

    (row,) = tc.simulate(saturating, 20, asymptote=0.5, **QUICK).rows
    assert (row.value, row.asymptote) == (1, None)


def test_a_formula_that_fails_between_the_points_fails_no_run(tmp_path):
    def tabled(snr):
        return {1: outage(1), 100: outage(100)}[round(snr)]

    tc.simulate(fading, [0, 20], theory=tabled, out=tmp_path, **QUICK)
    assert [each.between for each in read_state(tmp_path).finished()] == [[], []]


def test_a_saved_run_draws_its_theory_smooth_and_its_asymptote_dashed(tmp_path):
    formulas = {"theory": outage, "asymptote": lambda snr: 1 / snr}
    tc.simulate(fading, [-10, 10, 30], out=tmp_path, **formulas, **QUICK)
    axes = tc.load(tmp_path).plot(Figure().subplots())
    lines = {line.get_linestyle(): line for line in axes.lines}
    between = np.linspace(-10, 30, 81)
    for style, formula in zip(("-", "--"), formulas.values(), strict=True):
        x, y = lines[style].get_data()
        truth = [formula(10 ** (each / 10)) for each in between]
        assert np.exp(np.interp(between, x, np.log(y))) == approx(truth, rel=0.03)
    assert lines["None"].get_xdata().tolist() == [-10, 10, 30]


def test_the_command_takes_an_asymptote(evaluate, no_figure):
    own = "--config-dir", ROOT / "examples/own_model", "model=outdated", "model.theory=null"
    status, _, err = evaluate(*own, "+model.asymptote=outdated.asymptote", "snr_db=0", "out=run")
    assert (status, err) == (0, "")
    assert tc.load("run").rows[0].asymptote == approx(2 * 0.19 / 1.19)


def test_a_theory_along_a_log_axis_is_interpolated_along_it():
    points = [
        replace(record({"a": 0.1 / x}, 0, swept_value=x), theory=[0.1 / x])
        for x in 10.0 ** np.arange(5)
    ]
    axes = results(points, "n").plot(Figure().subplots())
    x, y = axes.lines[0].get_data()
    assert (axes.get_xscale(), len(x)) == ("log", 33)
    assert y == approx(0.1 / np.array(x))
