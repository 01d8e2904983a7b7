"""An estimate that contradicts its theory is marked and warned of, and nothing rests on it."""

import math
import warnings
from dataclasses import replace

import pytest

import torchcoop as tc
from tests.reporting import made
from tests.support import ROOT, measure, read_csv, run_command
from tests.tolerances import approx
from torchcoop.cli.objective import objective
from torchcoop.cli.report import main
from torchcoop.reporting.figure.chart import chart
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.results import series_of

WRONG = ROOT / "tests/release/f96e2ea/wrong"


def load(name):
    with pytest.warns(tc.TorchcoopWarning) as caught:
        results = tc.load(WRONG / name)
    (warning,) = caught
    return results, str(warning.message)


def spoilt(at, factor=0.1):
    """Curves of slope 1 that lie 10 dB apart. One estimate of ``ml`` is off by a factor."""
    records = []
    for snr in range(0, 31, 5):
        theory = [10 ** (-1 - snr / 10), 10 ** (-2 - snr / 10)]
        values = {"mrc": theory[0], "ml": theory[1] * (factor if snr == at else 1)}
        records.append(replace(made.record(values, snr, error=0.01), theory=theory))
    return made.results(records)


def test_loading_a_released_folder_warns_and_withdraws_converged():
    (saved,) = read_csv(WRONG / "fast_fading/results.csv")
    results, warning = load("fast_fading")
    (row,) = results.rows
    assert (saved["converged"], row.converged) == ("True", False)
    assert row.ber == approx(float(saved["ber"]), rel=1e-9, abs=0)
    for words in ("'default'", "mrc at 60 dB", "2.52e-13", "6.44e-12", "same out"):
        assert words in warning
    assert "!: the estimate contradicts" in repr(results)
    assert "budget" not in repr(results)
    with pytest.raises(tc.TorchcoopError, match="contradicts its theory"):
        results.snr_at(1e-12)


def test_a_point_without_a_theory_contradicts_nothing():
    with warnings.catch_warnings(action="error"):
        tc.load(WRONG / "pilots")


def test_a_released_curve_loses_its_wrong_diversity_order_and_crossing():
    results, warning = load("curve")
    assert "45 dB" in warning
    assert not results.diversity()  # only the point at 25 dB is both precise and sound
    with pytest.raises(tc.TorchcoopError, match="contradicts its theory at 45 dB"):
        results.snr_at(1e-12)


@pytest.mark.parametrize("factor", [0.1, 10])
@pytest.mark.parametrize("at", [10, 15, 25, 30])
def test_the_other_points_give_the_true_answers(at, factor):
    results = spoilt(at, factor)
    assert [(row.combiner, row.snr_db) for row in results.rows if not row.converged] == [("ml", at)]
    assert results.diversity()["default", "ml"].order.value == approx(1)
    assert results.snr_at(5e-4)["default", "ml"].value == approx(10 * math.log10(20))
    assert results.gain_db("ml", "mrc", at=5e-4)["default"].value == approx(10)
    for names, truth in ((("ml", "mrc"), 0.1), (("mrc", "ml"), 10)):
        with pytest.warns(tc.TorchcoopWarning, match=f"no ratio for .* ml at {at} dB"):
            ratios = results.ratio(*names)
        assert [ratio.value for ratio in ratios.values()] == approx([truth] * 6)


@pytest.mark.parametrize("factor", [0.1, 0])
@pytest.mark.parametrize("theory", [True, False])
def test_the_figure_rings_the_point_and_keeps_it_off_lines_and_ratios(theory, factor):
    layout = FigureLayout.of({"baseline": "mrc", "curves": ["ml"], "theory": theory})
    figure = chart(series_of({"": spoilt(15, factor)}), layout, "")
    values, ratios = figure.panels
    assert [mark.x for mark in values.marks if mark.role == "contradicted"] == [(15,)]
    lines = [mark for mark in values.marks if mark.role in ("curve", "band") and len(mark.x) > 1]
    assert len(lines) == (1 if theory else 2)
    assert not any(15 in mark.x for mark in lines + ratios.marks if mark.role != "theory")
    assert "Contradicts theory" in [entry.label for entry in figure.legend]


def test_a_sweeper_gains_nothing_from_missed_errors():
    results, _ = load("fast_fading")
    assert objective(results) == approx(6.44e-12, rel=0.001, abs=0)


def test_a_run_warns_and_writes_the_point_as_not_converged(quick, monkeypatch, tmp_path):
    monkeypatch.setattr("torchcoop.systems.links.error_rate", lambda *_: 1e-9)
    with pytest.warns(tc.TorchcoopWarning, match="mrc at 0 dB.* the theory is 1.00e-09"):
        measure(tc.RelayPipeline(), tc.MRC(), 0, rel_error=0.5, max_bits=1e5, out=tmp_path)
    assert [row["converged"] for row in read_csv(tmp_path / "results.csv")] == ["False"]


@pytest.mark.filterwarnings("always::torchcoop.TorchcoopWarning")
def test_a_report_warns_and_blames_no_budget(monkeypatch, capsys, tmp_path):
    arguments = WRONG / "fast_fading", f"out={tmp_path}", "formats=tex", "target=1e-12"
    status, out, err = run_command(main, arguments, monkeypatch, capsys)
    assert status == 0
    assert "warning: case 'default', mrc at 60 dB" in err
    assert "contradicts its theory" in out
    document = " ".join((tmp_path / "report.tex").read_text("utf-8").split())
    for words in ("$^{!}$", "For 1 of the 1 estimates", "A ring marks", "Contradicts theory"):
        assert words in document
    assert "budget" not in document
