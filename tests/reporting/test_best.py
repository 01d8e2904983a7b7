"""Sweeps over one or two keys, the source's share of the power, and the best setting."""

import json
import math
import re
from itertools import product

import numpy as np
import pytest
from rich.console import Console
from scipy.optimize import brentq, minimize
from scipy.special import log_ndtr, ndtr, ndtri_exp

import torchcoop as tc
from tests.reporting.made import power_laws, record, results
from tests.support import read_csv, run_command
from tests.tolerances import approx
from torchcoop.cli.report import main as report_main
from torchcoop.engine.intervals import Interval
from torchcoop.reporting.answers import answers
from torchcoop.reporting.digits import interval_text, ratio_text, value_text
from torchcoop.reporting.export.report import report
from torchcoop.reporting.export.tables import answer_tables
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.results import fitted, series_of
from torchcoop.reporting.state import read_state
from torchcoop.reporting.table import answer_table

BRIEF = {"stop": tc.Stop(max_bits=200, max_seconds=None), "sampling": "plain", "workers": 1}


def cmrc_snr_db():
    """The SNR for a BER of 1e-6 by position and share: Wang's (12) and (21), summed on a grid."""
    step = 0.35
    snrs = np.exp(np.arange(-12, 15, step))
    sd, sr, rd = np.meshgrid(snrs, snrs, snrs, indexing="ij", sparse=True)
    first, second = (log_ndtr(-np.sqrt(2 * hop)) for hop in (sr, rd))
    wrong = np.logaddexp(first + np.log1p(-np.exp(second)), second + np.log1p(-np.exp(first)))
    equivalent = ndtri_exp(wrong) ** 2 / 2
    spread = np.sqrt((sd + equivalent**2 / rd) / 2)
    ber = (1 - np.exp(first)) * ndtr(-(sd + equivalent) / spread)
    ber += np.exp(first) * ndtr(-(sd - equivalent) / spread)

    def needed(position, share):
        def gap(snr_db):
            gains = share, share / position**3, (1 - share) / (1 - position) ** 3
            a, b, c = (snrs / (gain * 10 ** (snr_db / 10)) for gain in gains)
            a, b, c = (step * each * np.exp(-each) for each in (a, b, c))
            return math.log(ber @ c @ b @ a / 1e-6)

        return brentq(gap, 20, 35, xtol=1e-5)

    return needed


@pytest.mark.usefixtures("no_figure")
def test_the_best_position_and_share_are_those_of_the_formula(evaluate):
    needed = cmrc_snr_db()
    least = minimize(lambda x: needed(*x), [0.5, 0.5], method="Nelder-Mead", tol=1e-3)
    assert list(least.x) == approx([0.63, 0.8], abs=0.02)
    assert needed(0.5, 0.5) - least.fun == approx(0.7, abs=0.06)
    some = "sweep.values=[0.5,0.63]", "sweep.values2=[0.5,0.8]", "stop.max_seconds=null"
    status, out, _ = evaluate("experiment=power_and_place", *some, "stop.rel_error=0.05", "out=run")
    assert status == 0
    run, names = tc.load("run"), ("Relay position", "Source's share of the power")
    found = run.snr_at(1e-6)
    for x, y in product((0.5, 0.63), (0.5, 0.8)):
        snr = found[f"default, {names[0]} = {x}, {names[1]} = {y}", "cmrc"]
        assert abs(snr.value - needed(x, y)) < snr.high - snr.low  # 3.9 standard errors
    best = run.best(1e-6)["default", "cmrc"]
    assert best.setting == dict(zip(names, (0.63, 0.8), strict=True))
    assert dict.fromkeys(names, 0.5) not in best.ties
    assert "(0.63, 0.8)" in out.partition("least SNR")[2]
    assert out.count("x \\ y") == 1
    (table,) = answer_tables(answers(series_of({"": run}), 1e-6, None), 1e-6, None, FigureLayout())
    assert re.search(r"0\.63 & 27\.[^&]*& \\textbf\{26\.", table)


@pytest.mark.parametrize(
    ("network", "senders"),
    [
        ({}, 1),
        ({"relays": 3}, 3),
        ({"relays": 2, "hops": 3}, 4),
        ({"relays": 3, "selection": "best"}, 1),
    ],
)
def test_the_relays_that_send_split_what_the_source_leaves(network, senders):
    pipeline = tc.RelayPipeline(**network, power=0.7)
    powers = 10 ** (np.array(pipeline.mean_db) / 10)
    branch = [0.7] + [0.3 / senders] * (pipeline.hops - 1)
    assert list(powers) == approx([0.7, *branch * pipeline.relays])
    even = tc.RelayPipeline(**network, power=1 / (1 + senders))
    assert even.mean_db == approx(tc.RelayPipeline(**network, power="Total").mean_db)


@pytest.mark.parametrize("relay", [tc.AmplifyAndForward, tc.Selective, tc.LinkAdaptive])
def test_a_share_is_the_same_as_its_gains_under_any_protocol(relay):
    source, rest = 10 * math.log10(0.8), 10 * math.log10(0.2)
    settings = {"power": 0.8}, {"gain_db": {"sd": source, "sr": source, "rd": rest}}
    one, other = (
        tc.compare(tc.RelayPipeline(relay=relay(), **x), "mrc", 5, **BRIEF) for x in settings
    )
    assert one.rows[0].bit_errors == other.rows[0].bit_errors > 0
    assert (one.rows[0].theory or 0) == approx(other.rows[0].theory or 0)


@pytest.mark.parametrize("power", [0, 1, 1.5, -0.2, math.nan, True, "half", None, [0.5]])
def test_a_share_lies_between_0_and_1(power):
    with pytest.raises(tc.SettingError, match="power: "):
        tc.RelayPipeline(power=power)


def test_a_share_needs_a_relay():
    with pytest.raises(tc.SettingError, match="has no meaning"):
        tc.RelayPipeline(relays=0, power=0.5)


@pytest.mark.usefixtures("no_figure")
def test_two_keys_are_saved_resumed_and_reported(tmp_path):
    def run(shares, key="power"):
        sweep = {"pipeline.gain_db.sr": [0, 10], key: shares}
        return tc.compare(pipeline, "mrc", [0, 10], sweep=sweep, out=tmp_path, **BRIEF)

    pipeline = tc.RelayPipeline(frame_length=10)
    first, second = run([0.5]), run([0.5, 0.8])
    assert pipeline.mean_db == [0, 0, 0]
    assert set(first.rows) < set(second.rows)
    assert tc.load(tmp_path).rows == second.rows
    lines = read_csv(tmp_path / "results.csv")
    saved = [(x["swept_value"], x["swept_value2"], x["snr_db"]) for x in lines]
    assert saved == list(product(("0", "10"), ("0.5", "0.8"), ("0.0", "10.0")))
    alone = tc.RelayPipeline(frame_length=10, gain_db={"sr": 10}, power=0.8)
    assert second.rows[-1].theory == tc.theory.error_rate(alone, tc.MRC(), 10)
    assert second.ratio("mrc", "mrc")["default, power = 0.8, 0 dB", 10].value == 1
    with pytest.raises(tc.SettingError, match="holds a different study"):
        run([0.5], "positions")
    files = report([("", read_state(tmp_path))], FigureLayout(), ["tex", "mat"], None, None).files
    text = " ".join(files["methods.txt"].split())
    assert "offset by x dB on the source–relay link" in text
    assert "source has the share y of one node's energy" in text
    assert "x is “pipeline.gain_db.sr”, and y is “power”" in text
    assert "y = 0.5 & y = 0.8" in files["tables.tex"]
    plain = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(plain | {"swept": "one"}))
    assert tc.load(tmp_path).rows == second.rows  # from the backup


def test_a_sweep_reaches_the_settings_of_parts():
    pipeline = tc.RelayPipeline(channel=tc.Rician(k_factor=1), impairments=[tc.ImpulsiveNoise()])
    sweep = {"channel.k_factor": [2], "impairments.0.power_db": [5]}
    (row,) = tc.compare(pipeline, "direct", 5, sweep=sweep, **BRIEF).rows
    same = tc.RelayPipeline(
        channel=tc.Rician(k_factor=2), impairments=[tc.ImpulsiveNoise(power_db=5)]
    )
    assert row.theory == tc.theory.error_rate(same, tc.Direct(), 5) is not None


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"powr": [0.5]}, "no setting powr.*Did you mean power"),
        ({"power": [0.5], "positions": [0.5], "relays": [1]}, "one parameter or two"),
        ({"snr_db": [1]}, "swept by default"),
        ({"relays.x": [1]}, "there is no x"),
        ({"power": [0.5, 1]}, "below 1"),
    ],
)
def test_a_wrong_sweep_is_refused(sweep, message):
    with pytest.raises(tc.SettingError, match=message):
        tc.compare(tc.RelayPipeline(), "mrc", 0, sweep=sweep)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["sweep.key=null", "sweep.values=null", "sweep.label=null"], "set sweep.key"),
        (["sweep.key2=pipeline.positions"], "must differ"),
        (["sweep.key2=pipeline.powr"], "no key pipeline.powr"),
        (["pipeline.power=0.5"], "yours would be lost"),
    ],
)
def test_a_wrong_second_key_is_refused(settings, message, evaluate):
    status, _, err = evaluate("experiment=power_and_place", *settings)
    assert (status, message in err) == (2, True), err


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"power": [0.5], "pipeline.power": [0.6]}, "are the same setting"),
        ({"code.k": [4, 8]}, "RelayPipeline has no code"),
        ({"selection": ["all", "best"]}, "a Case for each"),
        ({"relay": [tc.AmplifyAndForward()]}, "a Case for each"),
    ],
)
def test_a_sweep_without_meaning_is_refused_with_its_cause(sweep, message):
    with pytest.raises(tc.SettingError, match=message):
        tc.compare(tc.RelayPipeline(), "mrc", 0, sweep=sweep, **BRIEF)


@pytest.mark.usefixtures("no_figure")
def test_the_cure_for_a_sweep_over_names_works(evaluate):
    status, _, err = evaluate("sweep.key=relay", "sweep.values=[af,df]")
    assert status == 2
    cases = re.search(r'"(cases=.*)"', err)[1].replace("=A", "=af").replace("=B", "=df")
    brief = "snr_db=0", "stop.max_bits=100", "workers=1", "out=run"
    assert evaluate(cases, "combiner=mrc", "baseline='b: mrc'", *brief).status == 0
    assert [row.case for row in tc.load("run").rows] == ["a", "b"]


def test_a_report_of_a_sweep_names_the_best(tmp_path, monkeypatch, capsys):
    sweep = {"gain_db.sd": [-30, 0]}
    tc.compare(tc.RelayPipeline(), "mrc", 0, sweep=sweep, out=tmp_path / "run", **BRIEF)
    arguments = tmp_path / "run", f"out={tmp_path / 'paper'}", "formats=csv"
    assert "lowest BER" in run_command(report_main, arguments, monkeypatch, capsys).out


def test_a_baseline_is_named_alike_in_figures_and_gains():
    run = power_laws(["a", "b"], ["AF", "DF, best of 3"])
    with pytest.raises(tc.SettingError, match=r"it has a, AF, b, 'DF, best of 3'$"):
        run.gain_db("a", "zzzzzz", 1e-3)
    assert run.gain_db("a", "AF: b", 1e-3) == run.gain_db("a", "AF, b", 1e-3)
    series = series_of({"one": run, "two": run})
    assert fitted(FigureLayout(baseline="one, AF: b"), series).baseline == "one, AF, b"


def printed(found, baseline=None):
    console = Console(width=120, color_system=None)
    with console.capture() as text:
        console.print(answer_table(found, 2e-3, baseline))
    return text.get()


def test_only_other_curves_get_a_grid_of_gains_and_it_is_called_one():
    made = (
        record(
            {"a": 0.01 * p**3 / 10 ** (x / 10), "b": 0.005 / 10 ** (x / 10)}, x, swept_value=(p, q)
        )
        for p, q, x in product((1, 9), (1, 2), (0, 5, 10))
    )
    found = answers(series_of({"": results(made, ("P", "Q"))}), 2e-3, "a")
    assert not all(answer.snr_db for answer in found if answer.is_baseline)
    assert re.findall(r"\w: gain over", printed(found, "a")) == ["b: gain over"]
    tables = "".join(answer_tables(found, 2e-3, "a", FigureLayout()))
    *snrs, gains = re.findall(r"\\caption.*", tables)
    assert ["Bold" in each for each in (*snrs, gains)] == [True, True, False]
    assert "b: Gain in dB over a, in the SNR at which" in gains
    assert r"falls to $2{\times}10^{-3}$" in gains


@pytest.mark.parametrize(("step", "is_advised"), [(10, True), (2, False)])
def test_a_coarse_grid_of_snrs_is_named_as_the_cause_of_a_wide_interval(step, is_advised):
    made = (record({"a": 1 / (1 + 10 ** (x / 10) / 9) ** 3}, x) for x in range(10, 31, step))
    found = answers(series_of({"": results(made)}), 2e-3, None)
    assert ("closer together" in printed(found)) == is_advised


@pytest.mark.parametrize("ends", [(4.43, math.inf), (4.2, 9), (0.1, 4.46), (2, 9), (4.4, 4.5)])
def test_an_estimate_is_never_printed_outside_its_interval(ends):
    (row,) = results([record({"a": 4.45}, 0, metric="mean")]).rows
    row = row._replace(value_low=ends[0], value_high=ends[1], converged=False)
    texts = [f"{value_text(row, True)} {interval_text(row, True)}"]
    texts += [ratio_text(Interval(4.45, *ends))] * math.isfinite(ends[1])
    for text in texts:
        value, low, high, *_ = *map(float, re.findall(r"[\d.]+", text)), math.inf
        assert low <= value <= high, text


def test_the_best_has_the_ties_that_overlap_it():
    values = {1: 2e-3, 2: 1e-3, 3: 1.05e-3, 4: 1.2e-3}
    for metric, best, ties in ("ber", 2, [{"P": 3}]), ("capacity", 1, []):
        made = (
            record({"a": v}, 10, swept_value=x, error=0.02, metric=metric)
            for x, v in values.items()
        )
        run = results(made, "P")
        found = run.best()["default", "a"]
        assert (found.setting, found.ties) == ({"P": best}, ties)
        assert ("The sweep ends at x = 1" in str(run)) == (best == 1)
    with pytest.raises(tc.SettingError, match="has none"):
        results([record({"a": 0.1}, 0)]).best()


def test_a_lucky_rough_point_does_not_win():
    sharp, rough = (
        record({"a": 1e-3}, 0, swept_value=1),
        record({"a": 5e-4}, 0, swept_value=2, error=0.6),
    )
    run = results([sharp, rough], "P")
    found = run.best()["default", "a"]
    assert (found.setting, found.ties) == ({"P": 1}, [{"P": 2}])
    assert "better but rough" in str(run)
    assert "better but rough" not in str(results([sharp, record({"a": 1}, 0, swept_value=2)], "P"))


def test_a_setting_that_misses_the_target_is_a_tie_unless_it_is_clearly_worse():
    starts = {1: 0.4, 2: 0.1, 3: 1e-4}  # the last has passed the target at 0 dB already
    points = product(starts, (0, 10, 20))
    run = results(
        (record({"a": starts[p] / 10 ** (x / 10)}, x, swept_value=p) for p, x in points), "P"
    )
    found = run.best(2e-3)["default", "a"]
    assert (found.setting, found.ties) == ({"P": 2}, [{"P": 3}])
    assert list(run.best()) == [(f"default, {x} dB", "a") for x in (0, 10, 20)]


@pytest.mark.filterwarnings("ignore::torchcoop.TorchcoopWarning")
@pytest.mark.usefixtures("quick")
def test_a_models_own_mean_is_best_where_more_snr_takes_it():
    def link(draw, snr, a, b):
        sinr = snr * draw.exponential() * a * (1 - a) * b
        return {"rate": (1 + sinr).log2(), "mse": 1 / (1 + sinr)}

    run = tc.simulate(link, 10, metric="mean", sweep={"a": [0.1, 0.5], "b": [1, 2]}, **BRIEF)
    assert [each.setting for each in run.best().values()] == [{"a": 0.5, "b": 2}] * 2
