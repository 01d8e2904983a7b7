import math

import matplotlib
import pytest

import torchcoop as tc
from tests.support import read_csv
from tests.tolerances import approx

matplotlib.use("agg")
LABELS = ["=1+1", r"$5 and \bad{$", "a,b/../c", "_[bold]x", "-3 dB", "a,b_.._c"]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_labels_stay_text_in_every_output(tmp_path):
    cases = [tc.Case(tc.RelayPipeline(), tc.MRC(), 0, label=label) for label in LABELS]
    results = tc.run(tc.Study(cases, title=r"$\oops$"), out=tmp_path)
    in_csv = [row["case"] for row in read_csv(tmp_path / "results.csv")]
    assert in_csv == ["'=1+1", *LABELS[1:4], "'-3 dB", LABELS[5]]
    assert [row.case for row in tc.load(tmp_path).rows] == LABELS
    assert legend(results.plot())[: len(LABELS)] == LABELS
    assert all(label in repr(results) for label in LABELS)
    assert len(list(tmp_path.glob("tensorboard/*/events*"))) == len(LABELS) + 1


def test_a_point_without_errors_is_drawn_as_an_upper_bound():
    pipeline = tc.RelayPipeline(relays=0, channel=tc.AWGN())
    stop = tc.Stop(max_bits=1e5)
    results = tc.compare(pipeline, tc.Direct(), [0, 20], stop=stop, sampling="plain")
    axes = results.plot()
    (bound,) = [line for line in axes.lines if line.get_marker() == "v"]
    assert bound.get_xydata().tolist() == [[20, results.rows[1].ber_high]]
    assert axes.get_yscale() == "log"
    assert axes.get_ylim()[0] > 1e-4  # theory's 1e-45 must not squash the data
    assert "No errors: upper bound" in legend(axes)


def test_chen_and_lanemans_asymptote_is_tabled_and_drawn(tmp_path):
    pipeline = tc.RelayPipeline(modulation=tc.NoncoherentBFSK())
    combiners = [tc.PiecewiseLinear(), tc.MRC()]
    results = tc.compare(pipeline, combiners, [-10, 30], stop=tc.Stop(max_bits=1e4), out=tmp_path)
    low, _, high, other = (row["asymptote"] for row in read_csv(tmp_path / "results.csv"))
    assert (low, other) == ("", "")
    assert float(high) == approx((5 + math.log(1000)) / 1000**2)
    assert "High-SNR asymptote" in legend(results.plot())


def test_runs_convert_to_a_table_and_share_a_figure():
    runs = {
        unit: tc.compare(tc.RelayPipeline(), tc.MRC(), 0, snr_unit=unit)
        for unit in ("esn0", "ebn0")
    }
    assert runs["esn0"].to_pandas()["ber"].tolist() == [runs["esn0"].rows[0].ber]
    both = tc.plot({"old": runs["esn0"], "new": runs["esn0"]})
    assert legend(both)[:2] == ["old", "new"]
    assert both.get_legend().get_title().get_text() == "MRC (local)"
    with pytest.raises(tc.SettingError, match="x axes differ"):
        tc.plot(runs)


@pytest.mark.parametrize(
    ("combiner", "settings", "snr_db", "order"),
    [
        (tc.CooperativeMRC(), {}, 30, 2),
        (tc.CooperativeMRC(), {"relays": 2}, 30, 3),
        (tc.CooperativeMRC(), {"relays": 3}, 30, 4),
        (tc.CooperativeMRC(), {"modulation": tc.QAM(order=4)}, 35, 2),
        (tc.CooperativeMRC(), {"modulation": tc.QAM(order=16)}, 45, 2),
        (tc.MRC(), {}, 30, 1),
    ],
)
def test_measured_diversity_order(combiner, settings, snr_db, order):
    stop = tc.Stop(rel_error=0.1, max_seconds=None)
    results = tc.compare(tc.RelayPipeline(**settings), combiner, [snr_db, snr_db + 20], stop=stop)
    slope = results.diversity()["default", combiner.name].order
    assert abs(slope.value - order) < slope.high - slope.low < 0.08  # 3.9 standard errors
