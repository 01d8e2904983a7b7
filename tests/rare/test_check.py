"""A point is converged only if nothing was missed, and says so if something may have been."""

import json
import math
import shutil
import warnings
from dataclasses import replace

import pytest
import torch

import torchcoop as tc
from benchmarks.judge import faults
from benchmarks.judge.known import by_theory, known_settings
from benchmarks.judge.link import Link
from benchmarks.judge.setting import measure as measure_hidden
from tests.release.record import WRONG
from tests.support import ROOT, SIGMAS, assert_matches, assert_within, measure
from tests.tolerances import approx
from torchcoop.engine.check_result import CheckResult
from torchcoop.engine.intervals import score_bounds
from torchcoop.engine.plain_check import Quota
from torchcoop.engine.tally import Tally
from torchcoop.rare import plan
from torchcoop.rare.check.outliers import has_outlier
from torchcoop.rare.check.plain import PlainCheck
from torchcoop.rare.check.rounds import Check
from torchcoop.rare.fit import rounds as fit_rounds
from torchcoop.rare.fit.initial import initial_proposal
from torchcoop.rare.search import prober
from torchcoop.streams import stream

QUICK = {"rel_error": 0.1, "max_bits": 5e7}
SHORT = tc.RelayPipeline(relays=0, frame_length=4)
THRESHOLD = tc.RelayPipeline(relay=tc.Threshold(threshold_db=13), relays=2, frame_length=10)


@pytest.mark.parametrize("row", [0, 2, 3, 4, 5, 7])
def test_errors_of_several_kinds_are_all_found_without_the_theory(row):
    point = list(known_settings())[row]
    found = measure_hidden(point, tc.Stop(rel_error=0.1, max_seconds=None, max_bits=5e7))
    assert found.converged
    assert_within(found.value, point.truth, SIGMAS * found.error_towards(point.truth))


UNEQUAL_THRESHOLD = "relay=tc.Threshold(threshold_db=9), gain_db={'sd': -2, 'sr': -27, 'rd': -15}"
UNEQUAL_PAIR = "relays=2, direct=False, gain_db={'sr': [-9, 5], 'rd': [-9, 9]}"


@pytest.mark.parametrize(
    ("arguments", "combiner", "snr_db"),
    [
        # 40%: one relay errs, and the noise of every link into the destination leans its way.
        ("relays=3, hops=4, channel=tc.AWGN(), frame_length=4", "tc.MRC()", 11.4),
        # 30%: the weak branch errs, and is chosen because the strong one has faded a little.
        (f"{UNEQUAL_PAIR}, frame_length=4", "tc.SelectionCombining()", 90),
        # 50%, spread over four decades of the direct link's fade.
        (f"{UNEQUAL_THRESHOLD}, frame_length=4", "tc.ErrorAwareMRC()", 75),
    ],
)
def test_a_kind_of_error_that_needs_several_links_is_not_lost(arguments, combiner, snr_db):
    point = by_theory(arguments, snr_db, combiner)
    found = measure_hidden(point, tc.Stop(rel_error=0.08, max_seconds=None, max_bits=5e6))
    assert found.converged
    assert_within(found.value, point.truth, SIGMAS * found.error_towards(point.truth))


@pytest.mark.parametrize(
    ("arguments", "snr_db"),
    [
        # 55%: a second branch errs while its estimate says that it is right.
        (
            "relays=3, direct=False, gain_db={'sr': [10, -2, 8], 'rd': [-9, -8, -2]}, "
            "channel=tc.Rayleigh(coherence=49)",
            43.28,
        ),
        # 32%: the better the wrong relay's estimate, the less the direct link needs to fade.
        (
            "relay=tc.Threshold(threshold_db=10), channel=tc.Rayleigh(coherence=1), "
            "modulation=tc.QAM(order=4), frame_length=55",
            55.62,
        ),
    ],
)
def test_a_users_receiver_keeps_the_errors_of_a_misjudged_relay(arguments, snr_db, monkeypatch):
    monkeypatch.setattr(PlainCheck, "run", lambda *_: None)  # which would meet none of them
    point = by_theory(f"{arguments}, pilots=2", snr_db, "tc.ErrorAwareMRC()")
    own = replace(point, combiner="faults.copy_of(tc.ErrorAwareMRC)")
    found = measure_hidden(own, tc.Stop(max_seconds=None, max_bits=2.5e6))
    assert found.low > 0.7 * point.truth
    assert_within(found.value, point.truth, SIGMAS * found.error_towards(point.truth))


def assert_finds(fault, link, **settings):
    pipeline = tc.RelayPipeline(
        relays=0, frame_length=link.symbols, channel=tc.Rayleigh(coherence=link.coherence)
    )
    usual = tc.theory.error_rate(pipeline, tc.Direct(), link.snr_db)
    assert fault.excess(link) > usual
    (row,) = measure(pipeline, fault, link.snr_db, **QUICK | settings)
    assert row.converged
    assert_matches(row, usual + fault.excess(link))


def test_a_fault_at_two_particular_symbols_is_found():
    assert_finds(faults.TwoPositions(at=(17, 3), noise=2.5), Link(100, symbols=20, coherence=20))


def test_a_fault_in_a_narrow_range_of_gains_is_met_by_plain_frames_and_learnt():
    """It hits about one frame in 100,000, so plain sampling alone would need 4e7 of them."""
    fault = faults.Flip(snr=(1e7, 1.00003e7))
    assert_finds(fault, Link(70, symbols=4, coherence=4), max_bits=2e6)


class Unlucky(tc.Direct):
    """Turns a frame over at random, which no proposal can make common."""

    def combine(self, seen):
        luck = seen.direct[:, 0, :1].view(torch.int32) % 20_011 == 0
        return super().combine(seen) * (1 - 2 * luck.float())


def test_a_fault_that_only_plain_frames_meet_is_counted_plainly():
    pipeline = tc.RelayPipeline(relays=0, frame_length=4, channel=tc.AWGN())
    (row,) = measure(pipeline, Unlucky(), 14, max_bits=1.6e7)
    assert (row.sampling, row.converged) == ("plain", False)
    assert row.frame_errors > 100
    assert_matches(row, 1 / 20_011)


class Same(tc.Direct):
    pass


def test_a_users_part_is_not_converged_short_of_the_floor(tmp_path, monkeypatch):
    monkeypatch.setattr("torchcoop.engine.plain_check.LEAST_FRAMES", 700_000)  # several chunks
    monkeypatch.setattr("torchcoop.reporting.folder.RunFolder.report", lambda _: None)
    with pytest.warns(
        tc.TorchcoopWarning, match="at 60 dB, the budget was too small for the plain"
    ):
        (short,) = measure(SHORT, Same(), 60, rel_error=0.3, max_bits=4000, out=tmp_path)
    assert not short.converged
    assert short.ber_high < 1.3 * short.ber
    (whole,) = measure(SHORT, Same(), 60, rel_error=0.3, max_bits=1e5, out=tmp_path)
    assert whole.converged
    assert (whole.ber, whole.frames) == (short.ber, short.frames)


def test_plain_counts_of_a_users_part_go_on_to_the_floor():
    pipeline = tc.RelayPipeline(relays=0, channel=tc.AWGN(), frame_length=400)
    settings = {"rel_error": 0.2, "sampling": "plain"}
    ours, own = (measure(pipeline, each, 7, **settings)[0] for each in (tc.Direct(), Same()))
    assert ours.frames < 20_000 < 50 / own.ber <= own.frames


@pytest.fixture
def blinkered(monkeypatch):
    """The first fit starts without the errors that need a relay's far noise, which are 90%."""

    def without_far_noise(draw_list, finds, standing):
        fades, _, first_hops, _ = finds.candidates.biases
        deep = (fades[0, :, 0] > 0) & (fades[0, :, 1] < 1e-5) & ~first_hops.any(2).any(0)
        return initial_proposal(draw_list, finds.at(deep.nonzero()[:, 0]), standing[deep])

    monkeypatch.setattr(fit_rounds, "initial_proposal", without_far_noise)
    monkeypatch.setattr(fit_rounds, "with_births", lambda _, proposal, __: proposal)
    monkeypatch.setattr("torchcoop.rare.tuning.RESTARTS", 0)


def test_the_check_brings_back_what_the_fit_has_missed(blinkered, monkeypatch):
    truth = tc.theory.error_rate(THRESHOLD, tc.MRC(), 66)
    monkeypatch.setattr("torchcoop.systems.links.error_rate", lambda *_: None)
    (row,) = measure(THRESHOLD, "mrc", 66, **QUICK)
    assert row.converged
    assert_matches(row, truth)


def test_what_the_check_cannot_bring_back_is_in_the_interval(blinkered, monkeypatch):
    truth = tc.theory.error_rate(THRESHOLD, tc.MRC(), 66)
    monkeypatch.setattr("torchcoop.systems.links.error_rate", lambda *_: None)
    monkeypatch.setattr("torchcoop.rare.tuning.CHECKS", 1)
    with pytest.warns(tc.TorchcoopWarning, match="may be too low"):
        (row,) = measure(THRESHOLD, "mrc", 66, max_bits=2e5, sampling="importance")
    assert not row.converged
    assert row.ber < truth / 2 < truth < row.ber_high


def without_checks(monkeypatch, attempts):
    check = Check._check_and_refit

    def late_check(self):
        if self._prober.effort > 1 and attempts < 2:
            check(self)

    monkeypatch.setattr(Check, "_check_and_refit", late_check)


def test_a_point_that_its_theory_contradicts_is_adapted_again(blinkered, monkeypatch):
    without_checks(monkeypatch, attempts=1)
    (row,) = measure(THRESHOLD, "mrc", 66, **QUICK)
    assert row.converged
    assert_matches(row, row.theory)


def test_if_that_fails_too_it_is_not_converged(blinkered, monkeypatch):
    without_checks(monkeypatch, attempts=2)
    with pytest.warns(tc.TorchcoopWarning, match="One of them is wrong"):
        (row,) = measure(THRESHOLD, "mrc", 66, **QUICK)
    assert not row.converged


def tally_of(scores):
    return Tally.count(torch.stack([scores.sign(), scores, scores])[None], tail=True)


def test_seldom_drawn_errors_are_in_the_interval_until_the_count_meets_them():
    check_result, stop = CheckResult(missed=[[[5000, 0.2], [1e9, 0.01]]]), tc.Stop()
    for frames, share in ((4000, 0.21), (6000, 0.01)):
        tally = tally_of(torch.ones(frames).double() + torch.arange(frames) % 2)
        (low, high), (_, usual) = score_bounds(tally, 40, check_result), score_bounds(tally, 40)
        assert (high - usual) / tally.scores == approx(share)
        assert low == score_bounds(tally, 40)[0]
        assert (stop.shortfall(tally, 40, check_result) <= 1) == (share < 0.1)


@pytest.mark.parametrize(("heavy", "expected"), [(30.0, False), (3000.0, True)])
def test_a_frame_that_outweighs_a_whole_count_is_an_outlier(heavy, expected):
    before = tally_of(torch.empty(1000).double().exponential_(generator=stream("light")))
    now = before + tally_of(torch.tensor([heavy]).double())
    assert has_outlier(before, now) == expected
    assert not has_outlier(now, now + before)


def test_after_an_outlier_the_point_is_adapted_and_counted_again(monkeypatch, tmp_path):
    alarms = iter([True])
    monkeypatch.setattr(
        "torchcoop.simulation.points.has_outlier", lambda _, now: now.frames and next(alarms, False)
    )
    monkeypatch.setattr("torchcoop.reporting.folder.RunFolder.report", lambda _: None)
    (row,) = measure(THRESHOLD, "mrc", 66, rel_error=0.02, out=tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["points"][0]["attempt"] == 1
    assert row.converged
    assert_matches(row, row.theory, 0.003)


@pytest.mark.parametrize(
    ("name", "truth", "kept"),
    [("fast_fading", 6.44e-12, 0), ("pilots", 1.45e-11, 0), ("curve", 2.87e-13, 1)],
)
def test_a_wrong_point_of_a_release_is_measured_again_when_resumed(
    name, truth, kept, evaluate, tmp_path, monkeypatch
):
    monkeypatch.setattr("torchcoop.reporting.folder.RunFolder.report", lambda _: None)
    folder = shutil.copytree(ROOT / "tests/release/f96e2ea/wrong" / name, tmp_path / "run")
    with warnings.catch_warnings(action="ignore"):
        before = tc.load(folder).rows
    settings = "stop.max_seconds=null", "stop.rel_error=0.15", "device=cpu"
    status, _, err = evaluate(*WRONG[name], *settings, f"out={folder}")
    assert status == 0, err
    rows = tc.load(folder).rows
    assert before[-1].ber_high < truth / 2
    assert rows[-1].converged
    assert_matches(rows[-1], truth, 0.005)
    assert [(row.ber, row.frames) for row in rows[:kept]] == [
        (r.ber, r.frames) for r in before[:kept]
    ]


def test_a_search_that_runs_out_of_time_gives_no_narrow_interval(monkeypatch):
    rounds, search_round = iter(range(3)), prober.Prober.search_round

    def three_rounds(self, *arguments):
        if next(rounds, None) is None:
            raise prober.PastDeadline
        return search_round(self, *arguments)

    monkeypatch.setattr(prober.Prober, "search_round", three_rounds)
    (row,) = measure(THRESHOLD, "mrc", 66, max_bits=1e5)
    assert not row.converged
    assert row.ber_low < row.theory < 1e-6 < row.ber_high


def test_frames_too_large_for_the_budget_are_announced_and_not_adapted(monkeypatch):
    monkeypatch.setattr("torchcoop.systems.cost._SAMPLES_PER_SECOND", 1e4)
    monkeypatch.setattr(plan, "Prober", None)
    monkeypatch.setattr(plan, "plain_run", None)
    pipeline, stop = tc.RelayPipeline(frame_length=400_000), tc.Stop(max_seconds=100, max_bits=2e7)
    with pytest.warns(tc.TorchcoopWarning, match="one frame of this size can take about 120 s"):
        (row,) = tc.compare(pipeline, "mrc", 30, stop=stop, workers=1).rows
    assert (row.sampling, row.frames) == ("plain", 50)


def test_a_theory_that_takes_too_long_is_left_out_with_a_warning(monkeypatch):
    monkeypatch.setattr("torchcoop.simulation.predictions._SHARE", 0)
    monkeypatch.setattr("torchcoop.simulation.predictions._LEAST_SECONDS", -1)
    with pytest.warns(tc.TorchcoopWarning, match="the theory of cmrc takes too long"):
        (row,) = tc.compare(tc.RelayPipeline(), "cmrc", 0, workers=1).rows
    assert row.theory is None
    assert row.converged


@pytest.mark.parametrize(("symbols", "least"), [(4, 100_000), (1000, 10_000)])
def test_a_plain_check_whose_time_is_up_needs_only_its_least_frames(symbols, least, monkeypatch):
    monkeypatch.setattr("torchcoop.engine.plain_check.BUDGET_SHARE", 0)
    pipeline = tc.RelayPipeline(relays=0, frame_length=symbols)
    stop = tc.Stop(rel_error=0.3, max_seconds=1e6)
    (row,) = tc.compare(pipeline, Same(), 60, stop=stop, workers=1).rows
    job = tc.Study([case := tc.Case(pipeline, Same())]).job(case, 60, "cpu")
    assert row.converged
    assert least <= round(math.log(1e-3) / math.log1p(-row.rarest_fault)) < least + job.chunk


def test_our_own_parts_get_no_plain_check():
    assert measure(SHORT, "direct", 60, rel_error=0.3)[0].rarest_fault is None


def test_a_plain_check_that_cannot_reach_its_least_frames_gives_up():
    quota = Quota.of(1e-9, (100_000, 700_000), budget=30, left=25)
    assert not quota.is_over(20_000, spent=3, left=22)
    assert quota.is_over(2_000, spent=3, left=22)
    assert not quota.is_over(300_000, spent=9, left=16)
    assert quota.is_over(300_000, spent=10, left=15)


def test_a_plain_check_with_its_least_frames_leaves_the_count_its_time():
    quota = Quota.of(1e-9, (100_000, 700_000), budget=30, left=25, count=22)
    assert not quota.is_over(50_000, spent=4, left=21)
    assert quota.is_over(100_000, spent=3, left=22)
    assert not quota.is_over(100_000, spent=2, left=23)
    endless = Quota.of(1e-9, (100_000, 700_000), math.inf, math.inf, count=22)
    assert not endless.is_over(699_000, spent=1e6, left=math.inf)


def test_only_the_last_snr_of_a_pass_claims_the_plain_check():
    lower, last = measure(SHORT, Same(), [25, 35], rel_error=0.3, sampling="splitting")
    assert (lower.sampling, lower.rarest_fault) == ("splitting", None)
    assert 0 < last.rarest_fault < 1e-4


def test_a_second_worker_runs_the_plain_check_beside_the_search_with_the_same_result(monkeypatch):
    take_over, ahead = PlainCheck._take_over, []

    def noting(check, allowed):
        ahead.append(len(check._ahead))
        take_over(check, allowed)

    monkeypatch.setattr(PlainCheck, "_take_over", noting)
    fault = faults.Flip(snr=(1e7, 1.00003e7))  # which only plain frames meet
    (alone,) = measure(SHORT, fault, 70, rel_error=0.3, max_bits=2e6, workers=1)
    assert not any(ahead)
    (beside,) = measure(SHORT, fault, 70, rel_error=0.3, max_bits=2e6, workers=2)
    assert any(ahead)
    assert (beside.ber, beside.ber_high, beside.frames, beside.rarest_fault) == (
        (alone.ber, alone.ber_high, alone.frames, alone.rarest_fault)
    )
