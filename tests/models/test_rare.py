"""Errors and values that a sampler can miss in silence: narrow kinds, tails and rare states."""

import json
import math

import pytest
import torch
from scipy import special, stats

import torchcoop as tc
from tests.models import written
from tests.models.test_values import assert_right, measured
from tests.release.faulty_parts import rare_cost, two_widths
from tests.support import SIGMAS, assert_within
from torchcoop.models.function import Function
from torchcoop.rare.splitting.tail import follow_tail
from torchcoop.reporting.export.report import report
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.state import read_state
from torchcoop.simulation.study import system_of
from torchcoop.streams import stream

pytestmark = pytest.mark.filterwarnings("error::torchcoop.TorchcoopWarning")

CROWD = stats.binom.sf(15, 30, 0.1)


def cancelling(draw):
    """An exponential gain of mean 1, which is small only where two paths cancel."""
    return draw.rayleigh(2).sum(1).abs() ** 2 / 2


def inverse(draw, snr, shape=1.25):
    return 1 / (snr * draw.gamma(shape))


@pytest.mark.parametrize(("seed", "snr_db"), list(enumerate([60, 80, 120])))
def test_a_narrow_kind_of_error_beside_a_broad_one(seed, snr_db):
    def theory(snr):
        return -math.expm1(-2 / snr)

    row = measured(two_widths, snr_db, metric=tc.Outage(), seed=seed, theory=theory)
    assert_right(row, row.theory)


def test_a_narrow_kind_that_is_rare_at_a_low_snr_and_rules_at_a_high_one():
    def model(draw, snr):
        return snr * (1000 * cancelling(draw)).minimum(draw.exponential(2).sum(1))

    assert_right(measured(model, 40, metric=tc.Outage()), 1e-7 + special.gammainc(2, 1e-4))


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (lambda d, s: s * d.exponential() * (s * cancelling(d) > 1), 2e-10),
        (lambda d, s: s * cancelling(d).minimum(d.exponential()) / (1 + 1e-8 * s), 2.02e-8),
    ],
    ids=["a relay must decode", "interference"],
)
def test_a_narrow_kind_that_only_the_snr_or_only_the_sinr_makes_common(model, truth):
    assert_right(measured(model, 100, metric=tc.Outage()), truth)


def test_a_count_by_splitting_allows_for_a_kind_that_few_runs_meet():
    def model(draw, snr):  # the second hop is seldom the weaker, but causes nearly all errors
        return written.zero_forcing(draw, 1e4 * snr).minimum(snr * draw.exponential(3).sum(1))

    stop = tc.Stop(max_seconds=None, max_bits=8192)
    with pytest.warns(tc.TorchcoopWarning, match="too few runs"):
        (row,) = tc.simulate(model, 30, metric=tc.Outage(), stop=stop, workers=1).rows
    assert not row.converged
    assert row.value_low < 1e-7 < row.value_high


@pytest.mark.parametrize(
    ("model", "snr_db", "truth"),
    [
        (rare_cost, 70, 2),
        (lambda d, s: 1 + 0.3 * s * (s * cancelling(d) < 1).double(), 90, 1.3),
        (lambda d, s: d.exponential() + 1e9 * (d.normal() > 6), 0, 1 + 1e9 * special.ndtr(-6)),
        (lambda d, s: 1 + 1e12 * (d.choice([0.5, 1e-12, 0.5]) == 1), 0, 2),
        (lambda d, s: 5 + 1e12 * (d.exponential(3).amax(1) < 1e-4), 0, 6),
        (lambda d, s: 1 + 1e9 * (d.choice([0.9, 0.1], 30).sum(1) > 15), 0, 1 + 1e9 * CROWD),
        (inverse, 0, 5),
        (lambda d, s: d.lognormal(20), 0, math.exp(2 * math.log(10) ** 2)),
    ],
)
def test_a_mean_with_a_tail(model, snr_db, truth):
    assert_right(measured(model, snr_db, metric=tc.Mean()), truth)


@pytest.mark.parametrize(
    "model",
    [
        lambda d, s: cancelling(d).minimum(d.exponential()) < 1e-8,
        lambda d, s: 1 + 1e9 * (cancelling(d) < 1e-9),
    ],
)
def test_an_event_that_no_snr_makes_common_gets_a_warning(model):
    with pytest.warns(tc.TorchcoopWarning, match="paths to cancel may have been missed"):
        tc.simulate(model, 10, metric=tc.Mean(), stop=tc.Stop(max_seconds=None, max_bits=1e5))


def test_a_mean_without_a_tail_is_sampled_plainly():
    row = measured(lambda d, s: s * d.rayleigh(2).abs().square().sum(1), 10, metric=tc.Mean())
    assert row.sampling == "plain"
    assert_right(row, 20)


def test_a_capacity_needs_no_search(monkeypatch):
    monkeypatch.setattr("torchcoop.rare.plan.SplittingSearch", None)
    row = measured(lambda d, s: s * d.exponential(), 10, metric=tc.Capacity())
    assert row.sampling == "plain"
    assert_right(row, math.exp(0.1) * special.exp1(0.1) / math.log(2))


def test_a_capacity_that_is_cut_short_is_not_said_to_have_a_tail():
    stop = tc.Stop(rel_error=1e-4, max_bits=1e5)
    (row,) = tc.simulate(lambda d, s: s * d.exponential(), 10, metric="capacity", stop=stop).rows
    assert not row.converged
    assert row.value_high < 1.01 * row.value


def test_raising_the_threshold_ends_only_where_the_mean_is_finite():
    def followed(shape):
        case = tc.Case(tc.Model(lambda d, s: inverse(d, s, shape)), metric=tc.Mean())
        problem = system_of(case).problem(stream("splitting"))
        return follow_tail(problem, 0, 0.0, 1000, problem.normal(50_000))

    sample, top = followed(1.5)
    assert math.isfinite(top)
    assert_within(sample.mean, 3, 0.15)  # four times its spread over seeds
    assert followed(1)[1] == math.inf


@pytest.mark.parametrize(("model", "snr_db", "truth"), [(rare_cost, 70, 2), (inverse, 0, 5)])
def test_plain_trials_that_have_not_met_the_tail_say_so(model, snr_db, truth):
    settings = {"sampling": "plain", "stop": tc.Stop(max_seconds=None, max_bits=1e5)}
    with pytest.warns(tc.TorchcoopWarning, match="tail of rare, large values"):
        (row,) = tc.simulate(model, snr_db, metric=tc.Mean(), **settings).rows
    assert not row.converged
    assert row.value_low < truth < row.value_high


def test_an_infinite_mean_has_no_upper_bound_in_any_file(tmp_path):
    with pytest.warns(tc.TorchcoopWarning, match="may be infinite"):
        results = tc.simulate(
            lambda d, s: {"endless": inverse(d, s, 1), "finite": inverse(d, s, 3)},
            [0, 10],
            metric=tc.Mean(),
            stop=tc.Stop(max_seconds=None),
            out=tmp_path,
        )
    endless, finite, *_ = tc.load(tmp_path).rows
    assert (endless.converged, endless.value_high) == (False, math.inf)
    assert_right(finite, 1.5)
    assert all(words in str(results) for words in ("above ", "no budget helps"))
    files = report([("", read_state(tmp_path))], FigureLayout(), ["tex"], None, None).files
    assert "only a lower bound" in files["methods.txt"]
    assert "$>" in files["tables.tex"]
    json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize("model", [rare_cost, lambda d, s: rare_cost(d, s) - 1])
def test_a_mean_whose_tail_was_not_looked_for_has_not_converged(model, tmp_path):
    settings = {"metric": tc.Mean(), "stop": tc.Stop(max_bits=20), "out": tmp_path}
    with pytest.warns(tc.TorchcoopWarning, match="search for the tail"):
        (row,) = tc.simulate(model, 70, **settings).rows
    assert (row.converged, row.value_high) == (False, math.inf)


@pytest.mark.parametrize(
    ("up", "chance"),
    [
        (lambda d: d.choice([0.7, 2e-7, 0.3 - 2e-7]) != 1, 2e-7),
        (lambda d: (d.choice([0.5, 1e-4, 1e-4, 0.4998], 2) != 2).any(1), 1e-8),
        (lambda d: d.poisson(3) != 20, stats.poisson.pmf(20, 3)),
        (lambda d: d.poisson(22) > 0, math.exp(-22)),
    ],
)
def test_rare_states_are_reached(up, chance):
    row = measured(lambda d, s: s * d.exponential(2).sum(1) * up(d), 50, metric=tc.Outage())
    assert_right(row, chance + special.gammainc(2, 1e-5))


@pytest.mark.parametrize(
    ("call", "chances"),
    [
        (lambda d: d.choice([0.2, 0, 0.5, 0.01, 0.29]), [0.2, 0, 0.5, 0.01, 0.29]),
        (lambda d: d.choice(torch.tensor([0.1, 0.9]), (2, 3))[:, 1, 2], [0.1, 0.9]),
        (lambda d: d.poisson(0), [1]),
        (lambda d: d.poisson(2.5).clamp(max=8), [*stats.poisson.pmf(range(8), 2.5), 0.0042467]),
        (lambda d: (d.poisson(1e6) > 10**6).long(), [0.500266, 0.499734]),
    ],
)
@pytest.mark.parametrize("evened", [False, True])
def test_the_distributions_of_states(call, chances, evened):
    function, trials = Function(lambda draw, snr: call(draw), {}), 200_000
    latent = torch.randn(
        trials, function.layout.width, generator=stream("states"), dtype=torch.float64
    )
    latent, log_weight = function.layout.evened(latent) if evened else (latent, 0 * latent[:, 0])
    (values,) = function(function.layout.samples(latent), 1.0).values()
    for state, chance in enumerate(chances):
        scores = (values == state) * log_weight.exp()
        assert abs(scores.mean() - chance) <= SIGMAS * scores.std() / trials**0.5 + 1e-12
    assert values.max() < len(chances)


@pytest.mark.parametrize("device", ["meta", pytest.param("cuda", marks=pytest.mark.gpu)])
def test_states_stay_on_their_device(device):
    model = tc.Model(lambda d, s: s * d.poisson(2) * d.choice([0.5, 0.5])).to(device)
    assert model.trial(5, 0)["model"].device.type == device
    assert model.called.layout.evened(model.latent(5, None))[1].device.type == device
