import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc, exp1

import torchcoop as tc
from tests.reporting.made import power_laws, record, results
from tests.tolerances import approx
from torchcoop.reporting.export.tables import result_tables
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.results import series_of


def rayleigh(snr_db, branches):
    """BPSK with MRC of equal Rayleigh branches (Proakis)."""
    snr = 10 ** (snr_db / 10)
    p = (1 - math.sqrt(snr / (1 + snr))) / 2
    return p**branches * sum(math.comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches))


SHAPES = {
    "one": lambda x: rayleigh(x, 1),
    "two": lambda x: rayleigh(x, 2),
    "four": lambda x: rayleigh(x, 4),
    "awgn": lambda x: erfc(10 ** ((x - 18) / 20)) / 2,
    "knee": lambda x: rayleigh(x, 3) + rayleigh(x, 1) / 100,
}


def truth(shape, target):
    return brentq(lambda x: math.log(shape(x) / target), -30, 35)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("step", [2, 5, 10, 15, 30])
def test_the_interval_covers_the_error_of_interpolating(shape, step):
    run = results(record({"a": shape(x)}, x) for x in range(0, 31, step))
    places = np.arange(0.25, 30, 0.5)
    found = [run.snr_at(shape(x))["default", "a"] for x in places]
    held = [each.low <= x <= each.high for each, x in zip(found, places, strict=True)]
    assert np.mean(held) >= 0.95


@pytest.mark.parametrize(("step", "error"), [(5, 0.025), (5, 0.15), (0.25, 0.025)])
def test_intervals_hold_the_truth_and_use_the_shared_frames(step, error):
    generator, trials, held, widths = np.random.default_rng(0), 200, [], []
    covariance = error**2 * np.array([[1, 0.98], [0.98, 1]])
    snr_db, shape = truth(SHAPES["two"], 1e-4), SHAPES["two"]
    grid = 20 + step * np.arange(-4, 4) - 4 * (step < 1)
    for _ in range(trials):
        noise = 1 + generator.multivariate_normal([0, 0], covariance, len(grid))
        run = results(
            record({"a": a * shape(x), "b": b * shape(x - 0.1)}, x, error=error, correlation=0.98)
            for x, (a, b) in zip(grid, noise, strict=True)
        )
        snr, gain = run.snr_at(1e-4)["default", "a"], run.gain_db("a", "b", at=1e-4)["default"]
        held.append((snr.low <= snr_db <= snr.high, gain.low <= 0.1 <= gain.high))
        widths.append((gain.high - gain.low) / (snr.high - snr.low))
    assert min(np.mean(held, 0)) > 0.95 - 3 * math.sqrt(0.05 * 0.95 / trials)
    assert np.median(widths) < 0.7  # it would be 1.41 on different frames


def test_a_simulated_gain_holds_the_theory():
    pipeline, combiners = tc.RelayPipeline(), [tc.MRC(), tc.CooperativeMRC()]
    run = tc.compare(pipeline, combiners, "10:5:25", stop=tc.Stop(rel_error=0.1), workers=1)
    mrc, cmrc = (
        brentq(
            lambda x, c=c: math.log(tc.theory.error_rate(pipeline, c, x) / 1e-3), 10, 25, xtol=1e-3
        )
        for c in combiners
    )
    gain = run.gain_db("cmrc", "mrc", at=1e-3)["default"]
    assert abs(gain.value - (mrc - cmrc)) < gain.high - gain.low < 2  # 3.9 standard errors


def test_nothing_is_extrapolated():
    run = power_laws(["a", "b"])  # they end at 1e-4 and 5e-5
    for target, advice in ((1e-6, "add higher SNRs"), (0.3, "add lower SNRs")):
        with pytest.raises(tc.SettingError, match=advice):
            run.snr_at(target)
    with pytest.warns(tc.TorchcoopWarning, match="a: its BER is 1.00e-04 at 30 dB"):
        assert list(run.snr_at(7e-5)) == [("default", "b")]
    with pytest.raises(tc.SettingError, match="extrapolated"):
        run.gain_db("b", "a", at=7e-5)
    assert run.gain_db("b", "a", at=1e-3)["default"].value == approx(10 * math.log10(2))
    assert run.gain_db("a", "a", at=1e-3)["default"] == (0, 0, 0)


@pytest.mark.parametrize(
    ("values", "message"),
    [([1e-2, 1e-3, 0], "too few errors at 20 dB"), ([1e-2, 1.02e-4, 0.98e-4], "little more than")],
)
def test_a_bound_or_a_floor_gives_no_answer(values, message):
    run = results(record({"a": v}, 10 * i, error=0.025) for i, v in enumerate(values))
    with pytest.raises(tc.SettingError, match=message):
        run.snr_at(1e-4)


@pytest.mark.parametrize("target", [0, -1, 2, "1e-4", math.nan, None])
def test_a_target_is_a_probability(target):
    with pytest.raises(tc.SettingError, match="target: must be a number"):
        power_laws(["a"]).snr_at(target)


def test_a_sweep_is_answered_at_each_swept_value():
    points = [(p, x) for p in (1, 10) for x in (0, 10, 20, 30)]
    run = results(
        (record({"a": 10 ** (-1 - x / 10) / p}, x, swept_value=p) for p, x in points), "P"
    )
    found = {case: snr.value for (case, _), snr in run.snr_at(2e-4).items()}
    assert found == approx({"default, P = 1": 26.99, "default, P = 10": 16.99}, abs=0.01)


def protocols(**cases):
    """Curves of slope 1, each so many dB better than 0.1 / SNR."""
    return results(
        record({name: 10 ** (-1 - (x + gain) / 10) for name, gain in gains.items()}, x, case=case)
        for case, gains in cases.items()
        for x in (0, 10, 20, 30)
    )


def test_ratios_and_gains_reach_across_cases():
    run = protocols(DF={"mrc": 0, "cmrc": 3}, AF={"mrc": 4}, EF={"mrc": 1})

    def gains(*names):
        return {case: gain.value for case, gain in run.gain_db(*names, at=1e-3).items()}

    assert gains("mrc", "cmrc") == approx({"DF": -3, "AF": 1, "EF": -2})
    assert gains("AF", "ef") == approx({"AF": 3})
    assert gains("AF", "DF") == approx({"AF": 4})  # the same combiner
    assert gains("DF", "AF") == approx({"DF, mrc": -4, "DF, cmrc": -1})
    assert gains("EF", "DF, cmrc") == approx({"EF": -2})
    assert run.ratio("AF", "EF")["AF", 10].value == approx(10**-0.3)


def test_a_baseline_that_several_cases_have_must_be_named():
    run = protocols(DF={"mrc": 0}, AF={"mrc": 4}, soft={"ml": 1})
    with pytest.raises(tc.SettingError, match="2 curves are called mrc; name one, as in 'DF, mrc'"):
        run.gain_db("ml", "mrc", at=1e-3)


def test_protocols_share_one_table():
    run = protocols(DF={"mrc": 0}, AF={"mrc": 4}, EF={"mrc": 1}, SDF={"mrc": 2})
    assert str(run).count("95% interval") == run._repr_html_().count("<table>") == 1
    assert "AF: diversity order of mrc: 1.00" in str(run)
    (table,) = result_tables(series_of({"": run}), FigureLayout())
    assert "& DF & AF & EF & SDF" in table


def capacity(snr_db):
    """The ergodic capacity of a Rayleigh link (Lee 1990)."""
    return math.exp(10 ** (-snr_db / 10)) * exp1(10 ** (-snr_db / 10)) / math.log(2)


MEANS = {
    "capacity": capacity,
    "throughput": lambda x: math.exp(-5 / 10 ** (x / 10)) / 2,
    "mean": lambda x: 2 + 50 * rayleigh(x, 1),
}


@pytest.mark.parametrize("metric", MEANS)
@pytest.mark.parametrize("step", [2, 5, 10, 30])
def test_a_mean_crosses_its_target_and_has_no_diversity_order(metric, step):
    shape, places = MEANS[metric], np.arange(0.25, 30, 0.5)
    run = results(record({"a": shape(x)}, x, metric=metric) for x in range(0, 31, step))
    found = [run.snr_at(shape(x))["default", "a"] for x in places]
    held = [each.low <= x <= each.high for each, x in zip(found, places, strict=True)]
    assert np.mean(held) >= 0.95
    assert not run.diversity()
    assert "diversity" not in str(run)


def test_a_gain_in_capacity_uses_the_shared_frames():
    generator, held, trials = np.random.default_rng(0), [], 100
    covariance, grid = 0.02**2 * np.array([[1, 0.98], [0.98, 1]]), range(0, 16, 3)
    for _ in range(trials):
        noise = 1 + generator.multivariate_normal([0, 0], covariance, len(grid))
        shared = {"error": 0.02, "correlation": 0.98, "metric": "capacity"}
        run = results(
            record({"a": a * capacity(x + 0.2), "b": b * capacity(x)}, x, **shared)
            for x, (a, b) in zip(grid, noise, strict=True)
        )
        gain = run.gain_db("a", "b", at=2)["default"]
        held.append(gain.low <= 0.2 <= gain.high)
        assert gain.high - gain.low < 0.4
    assert np.mean(held) > 0.95 - 3 * math.sqrt(0.05 * 0.95 / trials)


@pytest.mark.usefixtures("no_figure")
def test_the_command_takes_a_target_for_a_capacity(evaluate):
    link = "pipeline.relays=0", "snr_db=0:3:12", "stop.max_seconds=null", "out=run"
    status, out, _ = evaluate("metric=capacity", "target=2", *link)
    assert (status, "SNR for capacity 2" in out, "diversity" in out) == (0, True, False)
    snr = tc.load("run").snr_at(2)["default", "direct"]
    assert abs(snr.value - brentq(lambda x: capacity(x) - 2, 0, 20)) < snr.high - snr.low < 0.5
    assert "target: must be a number" in evaluate("target=2").err


def test_a_models_mean_is_an_error_rate_only_if_it_is_an_event():
    def lost(draw, snr):
        return snr * draw.exponential() < 1

    def rate(draw, snr):
        return (1 + snr * draw.exponential()).log2()

    stop = tc.Stop(max_bits=20_000, max_seconds=None)
    settings = {"metric": "mean", "sampling": "plain", "stop": stop, "workers": 1}
    assert "diversity order of lost" in str(tc.simulate(lost, [3, 9], **settings))
    run = tc.simulate(rate, [3, 9], **settings)
    assert "diversity" not in str(run)
    snr = run.snr_at(2)["default", "rate"]
    assert snr.low < brentq(lambda x: capacity(x) - 2, 0, 20) < snr.high
    assert 3 < snr.value < 9  # two points say no more of a mean
