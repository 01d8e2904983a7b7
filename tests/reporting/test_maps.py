"""Design figures: linear axes for means, the SNR that reaches a target, and maps of two keys."""

import math
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torchcoop as tc
from tests.reporting.made import power_laws, record, results
from tests.reporting.test_figure import curves, laid_out
from tests.support import run_command
from tests.tolerances import approx
from torchcoop.cli.report import main as report
from torchcoop.reporting.export.pgfplots import tikz
from torchcoop.reporting.results import series_of
from torchcoop.reporting.tensorboard import write_events

XS, YS, SNRS = (0.2, 0.4, 0.6, 0.8), (1, 4, 16), (20, 25, 30, 35)
QUICK = {"stop": tc.Stop(rel_error=0.2, max_seconds=None), "workers": 1}


def needed(x, y=4):
    """The SNR in dB for 1e-6. The best is at 0.6 and 4, and 0.4 is worse by only 0.01 dB."""
    return 26 + 25 * (x - 0.501) ** 2 + math.log(y / 4, 4) ** 2


def point(snr_db, *swept, shift=0.0):
    ber = 1e-6 * 10 ** ((needed(*swept) + shift - snr_db) / 5)
    value = swept if swept[1:] else swept[0]
    return record({"cmrc": ber, "ml": ber / 10**0.1}, snr_db, swept_value=value, error=0.02)


def grid(skip=()):
    places = [(x, y) for x in XS for y in YS if (x, y) not in skip]
    return results((point(snr, *place) for place in places for snr in SNRS), ("x_$", "y %"))


def places(panel, role):
    return [at for m in panel.marks if m.role == role for at in zip(m.x, m.y, strict=True)]


def means(metric, values):
    return results(record({"a": x}, 10 * n, metric=metric) for n, x in enumerate(values))


@pytest.mark.parametrize(
    ("run", "figure", "scale"),
    [
        (means("capacity", [0.001, 2, 5]), {}, "linear"),
        (means("capacity", [0.001, 2, 5]), {"yscale": "log"}, "log"),
        (means("throughput", [0, 0.2, 0.5]), {"ylim": [0, 1]}, "linear"),
        (means("mean", [3, 30, 300]), {}, "linear"),
        (means("mean", [3, 3e-3, 3e-6]), {}, "log"),
        (power_laws(["a"]), {}, "log"),
        (power_laws(["a"]), {"yscale": "linear", "ylim": [0, None]}, "linear"),
    ],
)
def test_the_scale_is_the_metrics_unless_it_is_chosen(run, figure, scale):
    axes = run.plot(Figure().subplots(), **figure)
    values = [row.value for row in run.rows]
    assert axes.get_yscale() == scale
    assert [y for line in axes.lines for y in line.get_ydata()] == approx(values)
    assert axes.get_ylim()[0] <= min(values) < max(values) < axes.get_ylim()[1]


def test_tensorboard_gets_a_mean_as_it_is(tmp_path):
    write_events(tmp_path, series_of({"": means("capacity", [0.5, 2, 5])}), bytes(24), "")
    events = EventAccumulator(str(tmp_path / "a")).Reload()
    (tag,) = (tag for tag in events.Tags()["scalars"] if tag.endswith("/capacity"))
    assert [each.value for each in events.Scalars(tag)] == approx([0.5, 2, 5])


def test_the_snr_for_a_target_and_the_gain_lie_against_the_swept_key():
    run = results((point(snr, x) for x in XS for snr in SNRS), "Position")
    snrs, gains = laid_out(run, y="snr", target=1e-6, baseline="cmrc").panels
    assert (snrs.x.label, snrs.y.label) == ("Position", "$E_s/N_0$ for BER = $10^{-6}$ (dB)")
    assert not snrs.y.log
    assert curves(snrs)[0].y == approx([needed(x) for x in XS])
    band = next(mark for mark in snrs.marks if mark.role == "band")
    printed = [each for (_, name), each in run.snr_at(1e-6).items() if name == "cmrc"]
    assert (band.y, band.high) == ([x.low for x in printed], [x.high for x in printed])
    assert curves(gains)[1].y == approx([0.5] * 4)
    assert gains.y.label == "Gain over C-MRC (dB)"


def test_a_setting_that_misses_the_target_breaks_the_line_and_gets_an_arrow():
    shifts = dict(enumerate([0, 0, 20, 0, -20, 0]))
    points = [replace(point(s, 0.5, shift=shifts[n]), swept_value=n) for n in shifts for s in SNRS]
    points[1] = replace(points[1], converged=[False, True])
    figure = laid_out(results(points, "n"), y="snr", target=1e-6, curves="ml", baseline="cmrc")
    snrs, gains = figure.panels
    assert (places(snrs, "over"), places(snrs, "under")) == ([(2, 35)], [(4, 20)])
    assert [mark.x for mark in curves(snrs)] == [[0, 1], [3], [5]]
    assert [(mark.x, mark.style.pale) for mark in curves(gains)[:2]] == [
        ([0, 1], True),
        ([1], False),
    ]
    assert {"Needs a higher SNR", "Needs a lower SNR"} <= {entry.label for entry in figure.legend}


def test_a_map_of_the_snr_marks_the_best_and_its_ties():
    run = grid(skip=[(0.8, 16)])
    figure = laid_out(run, y="snr", target=1e-6, curves="cmrc")
    (panel,) = figure.panels
    truth = np.array([[needed(x, y) for x in XS] for y in YS])
    truth[-1, -1] = np.nan
    np.testing.assert_allclose(panel.cells.values, truth)
    assert panel.cells.y_edges == approx([0.5, 2, 8, 32])
    assert (places(panel, "best"), places(panel, "tie")) == ([(0.6, 4)], [(0.4, 4)])
    assert places(panel, "blank") == [(0.8, 16)]
    assert run.best(1e-6)["default", "cmrc"].ties == [{"x_$": 0.4, "y %": 4}]
    assert figure.legend[0].label.startswith("Best: 26.25 ± ")


def test_both_figures_give_a_cell_the_same_colour_and_the_best_the_brightest():
    axes = grid().plot(Figure().subplots(), curves="ml")
    (mesh,) = axes.collections
    colours = [to_hex(each).upper() for each in mesh.to_rgba(mesh.get_array()).reshape(-1, 4)]
    assert colours[6] == to_hex(colormaps["viridis"](1.0)).upper()
    assert mesh.colorbar.ax.get_ylabel() == "Bit error rate at 35 dB"
    assert mesh.get_array()[1, 2] == approx(1e-6 * 10 ** ((needed(0.6) - 35.5) / 5))
    filled = re.findall(r"filldraw\[color=tc(\w+)", tikz(laid_out(grid(), curves="ml"), None))
    assert [f"#{code}" for code in filled[:12]] == colours


def test_which_maps_are_drawn():
    def titles(**figure):
        return [(x.title, x.cells.scale.label[-5:]) for x in laid_out(grid(), **figure).panels]

    assert titles() == [("C-MRC", "35 dB"), ("ML", "35 dB")]
    assert titles(cases="20 dB", curves="ml") == [("ML", "20 dB")]
    assert len(titles(split=True)) == 8
    first, second, ratio = laid_out(grid(), baseline="cmrc").panels
    assert first.cells.scale is second.cells.scale
    assert np.ravel(ratio.cells.values) == approx([10**-0.1] * 12)
    assert math.prod(ratio.cells.scale.limits) == approx(1)
    (cuts,) = laid_out(grid(), panels="cuts", y="snr", target=1e-6, curves="cmrc").panels
    assert [mark.y[0] for mark in curves(cuts)] == approx([needed(0.2, y) for y in YS])


def test_a_map_of_a_capacity_marks_the_highest_and_slashes_the_unconverged():
    def cell(x, y):
        found = record({"a": 1 + x * y}, 10, swept_value=(x, y), metric="capacity")
        return replace(found, converged=[(x, y) != (1, 3)])

    (panel,) = laid_out(results((cell(x, y) for x in (1, 2) for y in (3, 4)), ("a", "b"))).panels
    assert (panel.cells.scale.log, panel.cells.palette) == (False, "viridis")
    assert places(panel, "best") == [(2, 4)]
    assert set(places(panel, "slash")) == {(0.5, 2.5), (1.5, 3.5)}


@pytest.mark.parametrize(
    ("sweep", "figure", "message"),
    [
        (1, {"y": "snr"}, "figure.y: snr needs a target"),
        (0, {"y": "snr", "target": 0.1}, "figure.y: snr is drawn against a swept key"),
        (1, {"y": "snr", "target": 0.1}, "figure.y: snr needs SNRs on both sides"),
        (1, {"y": "snr", "target": 2}, "target: must be"),
        (1, {"y": "snr", "target": 0.1, "yscale": "log"}, "figure.yscale: must be linear"),
        (1, {"clim": [1e-3, 1]}, "figure.clim: is for the colours of a map"),
        (1, {"panels": "cuts"}, "figure.baseline: must name"),
        (2, {"clim": [0, 1]}, "figure.clim: must be above 0"),
    ],
)
def test_a_figure_without_meaning_is_refused_before_the_run(sweep, figure, message, tmp_path):
    value, swept = [(None, ""), (1, "a"), ((1, 2), ("a", "b"))][sweep]
    study = tc.Study([tc.Case(tc.RelayPipeline(), "mrc", 10, swept_value=value)], swept=swept)
    with pytest.raises(tc.SettingError, match=message):
        tc.run(study, figure=figure, out=tmp_path / "run", workers=1)
    assert not (tmp_path / "run").exists()


def two_hops(draw, snr, a=1, b=1):
    return snr * (a * draw.exponential()).minimum(b * draw.exponential())


def test_a_target_that_no_curve_crosses_costs_no_run_its_figure(tmp_path):
    model = tc.Model(two_hops)
    study = tc.Study([tc.Case(model, None, [0, 3], swept_value=1, sampling="plain")], swept="a")
    figure = {"y": "snr", "target": 1e-9}
    with pytest.warns(tc.TorchcoopWarning, match="no curve crosses 1e-09.*add higher SNRs"):
        run = tc.run(study, figure=figure, out=tmp_path, **QUICK)
    assert (tmp_path / "ber.png").exists()
    with pytest.raises(tc.SettingError, match="no curve crosses"):
        run.plot(Figure().subplots(), **figure)


def test_a_map_from_the_commands_keeps_its_text(evaluate, tmp_path, monkeypatch, capsys):
    sweep = ["sweep.key=pipeline.positions", "sweep.values=[0.3,0.6]", "sweep.label='_$a %'"]
    sweep += ["sweep.key2=pipeline.power", "sweep.values2=[0.5,0.8]", "sweep.label2='#b & $c$'"]
    asked = ["target=0.02", "figure.y=snr", "figure.clabel=\\oops $"]
    quick = ["combiner=mrc", "snr_db=[0,15]", "sampling=plain", "stop.rel_error=0.3"]
    status, _, err = evaluate(*sweep, *asked, *quick, "figure.styles.mrc.color=#123456", "out=run")
    assert (status, err) == (0, "")
    typed = ["run", "out=out", "formats=[svg,tex]", *asked]
    assert run_command(report, typed, monkeypatch, capsys).status == 0
    texts = set(ElementTree.parse(tmp_path / "out/figure.svg").getroot().itertext())
    assert {"_$a %", "#b & $c$", "\\oops $"} <= texts
    assert "reaches 0.02. A star marks the best" in (tmp_path / "out/figure.tex").read_text("utf-8")
    if shutil.which("pdflatex") and subprocess.run(["kpsewhich", "pgfplots.sty"]).returncode == 0:
        command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "report.tex"]
        assert subprocess.run(command, cwd=tmp_path / "out", capture_output=True).returncode == 0


def test_a_case_can_be_the_baseline(evaluate, tmp_path, monkeypatch, capsys):
    (tmp_path / "two.yaml").write_text('cases: {DF: [], AF: ["relay=af"]}')
    quick = ["combiner=mrc", "snr_db=[0,10]", "sampling=plain", "stop.rel_error=0.3"]
    assert evaluate("experiment=two.yaml", *quick, "baseline=af", "out=run").status == 0
    typed = ["run", "out=out", "formats=[tex]", "baseline=AF", "target=0.03"]
    assert run_command(report, typed, monkeypatch, capsys).status == 0
    assert "ylabel={Ratio to AF}" in (tmp_path / "out/figure.tex").read_text("utf-8")
    for name in ("b", "b, ml"):
        ratios = laid_out(power_laws(["ml"], cases=["a", "b"]), baseline=name).panels[1]
        assert [mark.y[0] for mark in curves(ratios)] == approx([2, 1])
        assert [mark.role for mark in ratios.marks].count("band") == 1
