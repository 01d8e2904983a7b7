"""A point that has not converged shows few digits, and is told the one thing that helps it."""

import re
from dataclasses import replace

import numpy as np
import pytest

import torchcoop as tc
from tests.reporting.made import record, results
from torchcoop.engine.check_result import CheckResult
from torchcoop.reporting.export.report import report
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.state import RunState
from torchcoop.simulation.saved import ended_by


def short(values, snr_db, error, why="seconds", **settings):
    made = record(values, snr_db, error=error, **settings)
    return replace(made, converged=[False] * len(values), ended_by=why)


def documents(records):
    settings = {"seed": 0, "snr_unit": "esn0", "device_type": "cpu", "title": "", "swept": ""}
    state = RunState(**settings, records={each.key: each for each in records})
    return report([("", state)], FigureLayout(), ["tex"], None, None).files


@pytest.mark.parametrize(
    ("error", "shown"), [(0.03, "1.37e-04"), (0.1, "1.4e-04"), (0.5, "~1e-04"), (2, "~1e-04")]
)
def test_the_digits_follow_the_interval(error, shown):
    records = [record({"a": 0.012346}, 0, error=0.01), short({"a": 1.3712e-4}, 10, error)]
    run, files = results(records), documents(records)
    assert re.search(rf"1\.235e-02.*\n +10 +{shown} ", str(run))
    assert f">{shown}<" in run._repr_html_()
    for percent in re.findall(r"([\d.]+)\\?%", files["tables.tex"] + files["methods.txt"]):
        assert float(percent) <= 95
    assert ("$ to $" in files["tables.tex"]) == ("~" in shown)
    assert ("span a factor of 2" in " ".join(files["methods.txt"].split())) == ("~" in shown)
    low, high = map(float, re.findall(r"(\S+) – (\S+)", str(run))[1])
    assert low <= run.rows[1].ber_low < run.rows[1].ber_high <= high


def test_each_budget_is_named_only_where_it_ended_the_point():
    point, cut = replace(record({"a": 0.1}, 0), seconds=5), {"provisional": True}
    for changes, stop, recorded, why in [
        ({}, {"max_seconds": 5, "max_bits": 1e9}, None, "seconds"),
        ({}, {"max_seconds": 30, "max_bits": 1e6}, None, "bits"),
        ({}, {"max_seconds": 5}, 10**6, "frames"),
        ({}, {"max_seconds": 5}, 10**7, "seconds"),
        ({}, {"max_seconds": 30}, None, "rule"),
        (cut, {"max_seconds": 30}, None, "seconds"),
        (cut, {"max_seconds": None, "max_bits": 1e9}, None, "bits"),
    ]:
        assert ended_by(replace(point, **changes), tc.Stop(**stop), recorded) == why


def test_a_budget_of_bits_is_not_told_to_take_more_time():
    run = tc.compare(tc.RelayPipeline(), "mrc", 0, stop=tc.Stop(max_bits=300), workers=1)
    assert "raise stop.max_bits" in str(run)
    assert "max_seconds" not in str(run)


def test_points_with_different_causes_get_their_own_advice():
    endless = replace(
        short({"a": 3.0}, 20, 0.1, metric="mean"), check_result=CheckResult(largest=[None])
    )
    seldom = replace(short({"a": 2.0}, 10, 0.1, "rule", metric="mean"), sampling="importance")
    text = " ".join(
        str(results([short({"a": 1.0}, 0, 0.1, metric="mean"), seldom, endless])).split()
    )
    assert "at 0 dB, since its time ran out; raise stop.max_seconds." in text
    assert re.search("at 10 dB, since the sampler [^.]*; try sampling=splitting.", text)
    assert re.search("at 20 dB, since the tail [^.]*; no budget helps.", text)


@pytest.mark.usefixtures("no_figure")
def test_a_recording_needs_more_frames(evaluate, tmp_path):
    generator = np.random.default_rng(0)
    bits = generator.integers(0, 2, (40, 50))
    noise = generator.normal(size=(2, 40, 50)) * 0.5**0.5
    samples = {"direct": 1 - 2.0 * bits + noise[0] + 1j * noise[1], "direct_gain": np.ones(40)}
    np.savez(tmp_path / "a.npz", bits=bits, noise_variance=1.0, **samples)
    status, out, err = evaluate(
        "pipeline=recorded", "pipeline.path=a.npz", "target=0.01", "out=run"
    )
    assert status == 0, err
    older = tc.load("run")
    for key, (point, column) in older._counts.items():
        older._counts[key] = replace(point, ended_by=None), column
    for text in out, str(older):
        assert "only more frames help" in " ".join(text.split())
        assert not re.search(r"stop\.|higher SNRs", text)
    assert "a recording has one SNR" in out


def test_only_a_converged_curve_is_told_to_tighten_its_precision():
    values = {0: 1e-2, 10: 1.02e-4, 20: 0.98e-4}
    for make, advice, wrong in (
        (record, "lower stop.rel_error", "max_"),
        (short, "raise stop.max_seconds", "rel_"),
    ):
        with pytest.raises(tc.SettingError, match=advice) as refusal:
            results(make({"a": v}, x, error=0.025) for x, v in values.items()).snr_at(1e-4)
        assert wrong not in str(refusal.value)


@pytest.mark.parametrize(
    ("metric", "values", "target", "advice"),
    [
        ("ber", [1e-1, 1e-2, 1.1e-3, 1e-3], 1e-5, "levelled off"),
        ("ber", [1e-1, 1e-2, 1e-3, 1e-4], 1e-15, "add higher SNRs"),
        ("throughput", [0.03, 0.4, 0.49, 0.499], 0.6, "levelled off"),
        ("capacity", [0.86, 2.9, 5.9, 9.1], 40, "add higher SNRs"),
        ("capacity", [0.86, 2.9, 5.9, 9.1], 0.5, "add lower SNRs"),
    ],
)
def test_more_snr_is_advised_only_where_it_can_help(metric, values, target, advice):
    run = results(record({"a": v}, 10 * i, metric=metric) for i, v in enumerate(values))
    with pytest.raises(tc.SettingError, match=advice):
        run.snr_at(target)
