"""Impulses that are drawn only where they hit, against their law and against the full link."""

import pytest
import torch
from scipy import stats

import torchcoop as tc
from tests.impairments.test_links import assert_mean
from tests.support import SIGMAS, assert_matches, assert_within, measure
from torchcoop.impairments.hits import add_impulses_
from torchcoop.streams import gammas, stream


def impulses(shape, dtype=torch.float32, **law):
    return add_impulses_(torch.zeros(shape, dtype=dtype), tc.NoiseLaw(**law), stream("hits"))


@pytest.mark.parametrize("burst", [None, 1, 3, 50])
@pytest.mark.parametrize(("rows", "length"), [(100_000, 2), (16_000, 70)])
def test_hits_are_a_stationary_chain_in_independent_rows(burst, rows, length):
    hit = impulses((rows, length), probability=0.2, impulse_power=1, burst=burst) != 0
    assert_mean(hit[:, :1], 0.2)
    assert_mean(hit[:, -1:], 0.2)
    assert_mean(hit[:, :-1] & ~hit[:, 1:], 0.2 * (0.8 if burst is None else 1 / burst))
    assert_mean(hit[::2, -1:] & hit[1::2, :1], 0.04)


@pytest.mark.parametrize("burst", [None, 1e9])
@pytest.mark.parametrize("probability", [0, 5e-324, 1e-30])
def test_the_rarest_impulses_never_hit(probability, burst):
    assert not impulses((9, 99), probability=probability, impulse_power=1, burst=burst).any()


def test_each_axis_of_an_impulse_is_gaussian_with_half_its_power():
    both = impulses((100, 1000), torch.complex64, probability=0.1, impulse_power=18).flatten()
    one = impulses((100, 1000), probability=0.1, impulse_power=18).flatten()
    for axis in (both.real, both.imag, one):
        assert stats.kstest(axis[axis != 0], "norm", (0, 3)).pvalue > 1e-4
    assert_mean((both.real + both.imag).square(), 1.8)


@pytest.mark.parametrize("modulation", [tc.BPSK(), tc.PSK()])
def test_plain_sampling_meets_the_theory(modulation):
    pipeline = tc.RelayPipeline(relays=0, modulation=modulation, impairments=[tc.ImpulsiveNoise()])
    (row,) = measure(pipeline, "direct", 15, rel_error=0.02, sampling="plain")
    assert_matches(row, row.theory)


@pytest.mark.parametrize(
    ("settings", "impulse"),
    [
        ({"relays": 2}, {}),
        ({"relay": tc.AmplifyAndForward(), "modulation": tc.QAM()}, {"burst": 4}),
        ({"relay": tc.Selective(), "channel": tc.Rayleigh(coherence=3)}, {"at": "destination"}),
        ({"direct": False}, {"at": "relays", "burst": 4}),
        ({"pilots": 2, "antennas": 2}, {}),
    ],
)
def test_few_draws_give_the_errors_of_a_draw_for_every_sample(settings, impulse, monkeypatch):
    hit = [tc.ImpulsiveNoise(probability=0.1, **impulse)]
    pipeline = tc.RelayPipeline(**settings, frame_length=8, impairments=hit)

    def errors(pipeline, name):
        batch = pipeline(40_000, 10.0, stream(name))
        wrong = (tc.MRC()(batch.seen) > 0) != batch.bits
        return wrong.double().mean(1), wrong.any(1).double()

    few = errors(pipeline.without_raw_samples(), "few")
    monkeypatch.setattr(gammas, "MANY", 2**62)
    for ours, full in zip(few, errors(pipeline, "all"), strict=True):
        sigma = float((ours.var() + full.var()) / len(ours)) ** 0.5
        assert_within(float(ours.mean()), float(full.mean()), SIGMAS * sigma)
