"""A weight is a likelihood ratio, so its mean is 1, and weighted draws have their true law."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

import torchcoop as tc
from tests.support import SIGMAS
from torchcoop.sampling import Sampler, Sampling, draw_quantiles, stream
from torchcoop.sampling.proposal import to_plain

CODE = {"code": tc.TurboCode(k=40)}
SHORT = {"frame_length": 6}
PIPELINES = {
    "rayleigh": tc.RelayPipeline(relays=2, hops=3, gain_db={"sr": [0, 20]}, **SHORT),
    "blocks": tc.RelayPipeline(channel=tc.Rician(coherence=4), **SHORT),
    "markov": tc.RelayPipeline(channel=tc.Markov(order=2), **SHORT),
    "awgn qam": tc.RelayPipeline(channel=tc.AWGN(), modulation=tc.QAM(order=16), **SHORT),
    "af psk": tc.RelayPipeline(relay=tc.AmplifyAndForward(), modulation=tc.PSK(order=8), **SHORT),
    "noncoherent": tc.RelayPipeline(modulation=tc.NoncoherentBFSK(), **SHORT),
    "pilots": tc.RelayPipeline(pilots=2, channel=tc.Rayleigh(coherence=3), **SHORT),
    "antennas": tc.RelayPipeline(antennas=2, channel=tc.Nakagami(m=[1, 2, 0.5]), **SHORT),
    "coded": tc.RelayPipeline(channel=tc.Rayleigh(coherence=1), **CODE),
    "pair": tc.CdmaPairPipeline(**SHORT),
    "uplink": tc.TurboCdmaPipeline(**CODE),
    "uplink on rayleigh": tc.TurboCdmaPipeline(channel=tc.Rayleigh(coherence=2), **SHORT),
}


def assert_mean(values, truth):
    values = values.double().flatten(1).mean(1)
    assert abs(values.mean() - truth) <= SIGMAS * values.std() / len(values) ** 0.5 + 1e-6


def cases():
    for name, pipeline in PIPELINES.items():
        for sampling in [Sampling.FRAME, Sampling.SYMBOL][: 1 + pipeline.symbolwise]:
            yield pytest.param(pipeline, sampling, id=f"{name}, {sampling.value}")


@pytest.mark.parametrize(("pipeline", "sampling"), list(cases()))
def test_every_exploring_mixture_has_weights_of_mean_one(pipeline, sampling):
    frames = 2000 if pipeline.code else 12_000
    sampler = Sampler(frames, {}, coded=pipeline.code is not None)
    with sampler.open():
        pipeline(frames, 3.0, stream("weights"), sampling=sampling)
    weights = [site.weights() for site in sampler.sites.values() if site.mixture]
    assert weights
    for each in weights:
        assert each.std() > 0.05
        assert_mean(each, 1)


def test_the_fixed_mixture_follows_each_frames_own_snr():
    snr_db = torch.tensor([0.0, 30.0]).repeat(20_000)
    pipeline = tc.RelayPipeline(relays=0, frame_length=1)
    batch = pipeline(len(snr_db), snr_db, stream("own"), sampling=Sampling.FRAME)
    faded = (batch.seen.gains.direct[:, 0] < 1) * batch.weights.fades * batch.weights.noise
    for first, mean_snr in enumerate([1, 1000]):
        assert_mean(faded[first::2], -torch.tensor(-1 / mean_snr).expm1())
    assert faded[1::2].count_nonzero() > 5000


def test_weighted_quantiles_are_uniform():
    cpu = torch.device("cpu")
    quantiles, weight = draw_quantiles((100_000, 4), stream("luck"), cpu, Sampling.FRAME)
    for column in quantiles.split(1, 1):
        for edge in (0.002, 0.02, 0.2, 1):
            assert_mean(weight * (column < edge), edge)


@pytest.mark.parametrize(
    "channel", [tc.Markov(doppler=[0, 0.1]), tc.Markov(order=2), tc.Rayleigh(coherence=2)]
)
@pytest.mark.parametrize("snr_db", [0.0, 30.0])
def test_the_partners_tilted_link_has_its_true_law(channel, snr_db):
    """With R = 0, 2 |h|² is noncentral χ² at every step, whichever one was tilted."""
    pipeline = tc.TurboCdmaPipeline(channel=channel, rice_spread_db=0, interferers=0, **SHORT)
    batch = pipeline(40_000, snr_db, stream("partner"), sampling=Sampling.FRAME)
    power = batch.seen.instant.gain[:, 0, 0].square() / 10 ** (snr_db / 10)
    for step in (0, 3):
        for edge in (10 ** (-snr_db / 10), 0.3, 3):
            faded = power[:, step, None] < edge
            assert faded.sum() > 500
            assert_mean(faded * batch.weights.fades, stats.ncx2.cdf(2 * edge, 2, 2))


def test_so_it_has_when_each_frame_has_its_own_line_of_sight():
    pipeline = tc.TurboCdmaPipeline(candidates=2, interferers=0, **SHORT)
    batch = pipeline(60_000, 40.0, stream("sight"), sampling=Sampling.FRAME)
    power = batch.seen.instant.gain[:, 0, 0, :1].square() / 1e4
    quantiles = (np.arange(2000) + 0.5) / 2000
    sight = 10 ** stats.norm.ppf(quantiles**0.5)
    for edge in (1e-4, 1e-2, 1, 100):
        truth = stats.ncx2.cdf(2 * edge, 2, 2 * sight).mean()
        assert_mean((power < edge) * batch.weights.fades / truth, 1)


def explored(pipeline, sampling, frames):
    job = tc.Study([case := tc.Case(pipeline, "direct")]).job(case, 3.0, "cpu")
    job = replace(job, sampling=sampling, chunk=frames, proposal={})
    sites = job.simulate(0).sampler.sites
    return replace(job, proposal=to_plain({name: site.mixture for name, site in sites.items()}))


@pytest.mark.parametrize(("pipeline", "sampling"), list(cases()))
def test_a_frozen_proposal_runs_on_meta(pipeline, sampling):
    job = explored(pipeline, sampling, 8).to(torch.device("meta"))
    sampler = Sampler(8, job._proposal, coded=pipeline.code is not None)
    with sampler.open():
        batch = job.pipeline(8, 3.0, sampling=sampling)
    assert sampler.weigh(batch.weights, batch.bits).noise.is_meta


@pytest.mark.parametrize("sampling", [Sampling.FRAME, Sampling.SYMBOL])
def test_weighing_every_row_is_right_too(sampling, monkeypatch):
    monkeypatch.setattr("torchcoop.sampling.picks.acts_as", lambda _: "cuda")
    pipeline = PIPELINES["blocks"]
    scores = explored(pipeline, sampling, 20_000).simulate(1).of_faults[0, 1]
    assert_mean(scores[:, None] / 6, tc.theory.error_rate(pipeline, tc.Direct(), 3.0))


@pytest.mark.gpu
def test_a_pilot_runs_on_a_gpu():
    (row,) = tc.compare(
        tc.RelayPipeline(relays=2, channel=tc.AWGN()), "cmrc", 10, device="cuda"
    ).rows
    assert abs(row.ber - row.theory) < 2 * (row.ber_high - row.ber_low)
