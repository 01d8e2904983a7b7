import io
import re

import matplotlib
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import torchcoop as tc
from tests.reporting.made import power_laws, record, results
from tests.support import COMBINERS
from tests.tolerances import approx
from torchcoop.combiners.named import description_of
from torchcoop.core.names import group_options
from torchcoop.reporting.figure.chart import chart
from torchcoop.reporting.figure.drawing import render
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.results import fitted, series_of

matplotlib.use("agg")
QUICK = tc.Stop(max_bits=1e3)


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def laid_out(runs, **figure):
    series = series_of(runs if isinstance(runs, dict) else {"": runs})
    return chart(series, fitted(FigureLayout.of({"size": "column"} | figure), series), "")


def looks(runs, **figure):
    return {e.label: e.style for e in laid_out(runs, **figure).legend if not e.is_band}


def curves(panel):
    return [mark for mark in panel.marks if mark.role == "curve"]


@pytest.mark.parametrize(("size", "points"), [("column", 252), ("page", 515.52)])
def test_a_print_figure_has_its_width_and_8_pt_embedded_text(size, points):
    hostile = {"savefig.bbox": "tight", "font.size": 20, "pdf.fonttype": 3, "xtick.labelsize": 15}
    with matplotlib.rc_context(hostile):
        figure = power_laws(group_options("combiner")).plot(size=size, baseline="cmrc").figure
        figure.savefig(file := io.BytesIO(), format="pdf")
    pdf = file.getvalue()
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1]) == approx(points)
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    texts = [text for text in figure.findobj(Text) if text.get_text() and text.get_visible()]
    assert {text.get_fontsize() for text in texts} == {8}
    assert "A title" not in [text.get_text() for text in texts]
    legend = figure.axes[0].get_legend().get_window_extent()
    assert 0 <= legend.x0 < legend.x1 <= figure.bbox.width
    lowest = min(axes.get_tightbbox().y0 for axes in figure.axes[1:])
    assert 0 <= legend.y0 < legend.y1 <= lowest + 1  # Matplotlib 3.10's texts take a pixel more


def test_the_legend_takes_a_corner_that_no_curve_crosses():
    def corner(first, last):
        run = results([record({"mrc": first}, 0), record({"mrc": last}, 30)])
        return render(laid_out(run, ylim=[1e-6, 1]), [])[1]

    assert corner(1e-1, 1e-5) == "lower left"
    assert corner(1.5e-6, 1e-4) == "upper right"


def test_every_combiner_has_a_name_and_a_marker_of_its_own():
    assert all(description_of(name).marker for name in COMBINERS)
    styles = looks(power_laws(group_options("combiner")))
    assert {"C-MRC", "λ-MRC", "ML"} <= set(styles)
    assert len({style.marker for style in styles.values()}) == len(group_options("combiner"))


def test_a_combiner_keeps_its_look_from_figure_to_figure():
    first, second = looks(power_laws(["mine", "mrc", "ml"])), looks(power_laws(["ml", "mine"]))
    assert (first["ML"], first["mine"]) == (second["ML"], second["mine"])
    overlaid = looks(power_laws(["ml", "mine"], cases=["a", "b"]))
    assert overlaid["a: ML"][:2] == first["ML"][:2]


@pytest.mark.parametrize("cases", [1, 3, 9])
def test_curves_differ_in_grey(cases):
    names = ["cmrc", "ml", *(f"own {n}" for n in range(8))]
    (panel,) = laid_out(power_laws(names, cases=list("abcdefghi"[:cases]))).panels
    assert len({mark.style._replace(colour="") for mark in curves(panel)}) == 10 * cases


def test_a_users_class_or_name_is_shown_as_given():
    class Labelled(tc.CooperativeMRC):
        label = "Proposed"

    class Heir(Labelled):
        pass

    combiners = {"a": Labelled(), "ml": Heir(), "doubled": tc.MRC(scale=2), "mrc": tc.MRC()}
    run = tc.compare(tc.RelayPipeline(), combiners, 0, stop=QUICK, sampling="plain")
    assert list(looks(run, theory=False))[:4] == ["Proposed", "ml", "doubled", "MRC"]


def test_labels_limits_and_curves_can_be_set():
    axes = power_laws(["mrc", "cmrc", "ml"], cases=["near", "far"]).plot(
        curves=["ML", "c-mrc"],
        cases="far",
        labels={"cmrc": "$ours_"},
        xlim=[5, 20],
        ylim=[1e-5, None],
        xlabel="SNR $",
        ylabel="P",
    )
    assert [t.get_text() for t in axes.get_legend().get_texts()][:2] == ["ML (full)", "$ours_"]
    assert (axes.get_xlim(), axes.get_ylim()[0]) == ((5, 20), 1e-5)
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_title()) == ("SNR $", "P", "A title")


def test_the_ratio_panel_compares_within_each_case_and_along_a_sweep():
    run = results(
        (
            record({"cmrc": 1e-3 * k, "ml": 1e-3 / p}, 10, case=case, swept_value=p)
            for k, case in ((1, "a"), (2, "b"))
            for p in (1, 2, 4)
        ),
        swept="Pilots",
    )
    left, right = laid_out(run, baseline="cmrc", panels="ratio", split=True, curves="ml").panels
    assert (left.title, left.x.label, left.y.label) == ("a", "Pilots", "BER ratio to C-MRC")
    assert curves(left)[0].y == approx([1, 1 / 2, 1 / 4])
    assert curves(right)[0].y == approx([1 / 2, 1 / 4, 1 / 8])


def test_a_baseline_from_another_run_shares_no_frames():
    both = power_laws(["cmrc", "ml"])
    runs = {"old": power_laws(["cmrc"]), "new": power_laws(["ml"])}
    for run, error in ((both, 0.02 * 0.2**0.5), (runs, 0.02 * 2**0.5)):
        (band,) = [m for m in laid_out(run, baseline="cmrc").panels[1].marks if m.role == "band"]
        assert band.high[0] / band.y[0] - 1 == approx(2 * 1.96 * error, rel=0.1)


@pytest.mark.parametrize(
    ("figure", "message"),
    [
        ({"size": "huge"}, "figure.size: must be one of screen, column, page"),
        ({"colour": "red"}, "figure.colour: no such key"),
        ({"baseline": "pl"}, "figure.baseline: there is no 'pl' in this run; it has mrc"),
        ({"labels": {"pl": "x"}}, "figure.labels: there is no 'pl'"),
        ({"ylim": [0, 1]}, "figure.ylim: must be above 0"),
        ({"xlim": [3, 1]}, "low below high"),
        ({"panels": "ratio"}, "figure.baseline: must name"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_runs(figure, message, tmp_path):
    study = tc.Study([tc.Case(tc.RelayPipeline(), tc.MRC())])
    with pytest.raises(tc.SettingError, match=re.escape(message)):
        tc.run(study, figure=figure, out=tmp_path / "run", workers=1)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("size", ["column", "page"])
def test_cuts_go_along_the_snr_and_along_the_swept_key(size):
    points = [(snr, pilots, 10 ** (-1 - snr / 10)) for snr in (0, 10, 20) for pilots in (1, 4)]
    run = results(
        [record({"cmrc": ber, "ml": ber / (1 + p)}, snr, swept_value=p) for snr, p, ber in points],
        swept="P",
    )
    figure = laid_out(run, size=size, baseline="cmrc", panels="cuts")
    values, ratios = figure.panels
    assert (values.title, ratios.title, ratios.x.label) == ("P = 1", "20 dB", "P")
    assert list(curves(values)[1].x) == [0, 10, 20]
    assert list(curves(values)[1].y) == approx([0.05, 0.005, 0.0005])
    assert list(curves(ratios)[1].y) == approx([1 / 2, 1 / 5])
    assert [figure.labelled(panel) for panel in figure.panels] == [(True, True)] * 2
