"""A weight is a likelihood ratio, so its mean is 1, and weighted draws have their true law."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

import torchcoop as tc
from tests.support import SIGMAS, assert_within
from tests.tolerances import assert_close
from torchcoop.engine.weights import Sampling
from torchcoop.rare.proposal import draw_quantiles
from torchcoop.rare.proposal.mixture import SCATTERED, Proposal
from torchcoop.rare.search.probe import DrawListJob
from torchcoop.streams import stream


class Tiltable(tc.Rician):
    tiltable = independent_blocks = independent_links = True


CODE = {"code": tc.TurboCode(k=40)}
SHORT = {"frame_length": 6}
ADDED = {"impairments": [tc.ImpulsiveNoise(probability=0.2), tc.Interferer(power_db=3)]}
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
    "coded blocks": tc.RelayPipeline(channel=tc.Rayleigh(coherence=30), **CODE),
    "coded markov": tc.RelayPipeline(channel=tc.Markov(hold=3), **CODE),
    "selection": tc.RelayPipeline(relays=2, selection="best", direct=False, **SHORT),
    "one symbol": tc.RelayPipeline(modulation=tc.QAM(order=4), pilots=1, frame_length=1),
    "own channel": tc.RelayPipeline(channel=Tiltable(coherence=2), **SHORT),
    "added noise": tc.RelayPipeline(channel=tc.Rayleigh(coherence=4), **ADDED, **SHORT),
    "added to fast": tc.RelayPipeline(channel=tc.Rayleigh(coherence=1), **ADDED, **SHORT),
    "added to awgn": tc.RelayPipeline(channel=tc.AWGN(), **ADDED, **SHORT),
    "pair": tc.CdmaPairPipeline(**SHORT),
    "uplink": tc.TurboCdmaPipeline(**CODE),
    "uplink on rayleigh": tc.TurboCdmaPipeline(channel=tc.Rayleigh(coherence=2), **SHORT),
}


def assert_mean(values, truth):
    values = values.double().flatten(1).mean(1)
    tolerance = SIGMAS * float(values.std()) / len(values) ** 0.5 + 1e-6 * abs(truth)
    assert_within(float(values.mean()), truth, tolerance)


def cases():
    for name, pipeline in PIPELINES.items():
        for sampling in [Sampling.FRAME, Sampling.SYMBOL][: 1 + pipeline.symbolwise]:
            yield pytest.param(pipeline, sampling, id=f"{name}, {sampling.value}")


def arbitrary(draw_list):
    """A proposal with every placement and every kind of law, mild enough for sharp tests."""
    random = stream("arbitrary")

    def uniform(low, high, *shape):
        return low + (high - low) * torch.rand(shape, generator=random, dtype=torch.float64)

    spans = [] if draw_list.positions == 1 else [*draw_list.spans, *(-s for s in draw_list.spans)]
    placements = (1, 1, 1, *spans, *[SCATTERED] * bool(spans))
    paths, states, positions = draw_list.paths, len(placements), draw_list.positions
    biases = []
    for site in draw_list.calls:
        size = len(site.links), states
        # Laws that hold for many draws at once must be milder.
        mild = torch.tensor([max(abs(each) or positions // 2, 1) for each in placements])
        mild = (mild * site.length / positions).clamp(min=1).rsqrt()[:, None]
        if site.family.parameters == 2:
            biases.append((uniform(-0.6, 0.6, *size, 2) * mild).exp())
        else:
            biases.append(uniform(-0.15, 0.3, *size, 4) * mild * torch.tensor([2, 1, 1, 1]))
        biases[-1][:, 0] = 0
    favoured = uniform(0.2, 1, positions)
    proposal = Proposal(
        shares=torch.tensor([0.5, 0.4], dtype=torch.float64),
        chances=uniform(0, 1, paths, 2, states),
        placements=placements,
        rates=uniform(0.05, 0.6, paths, states, positions),
        biases=tuple(biases),
        positions=favoured / favoured.sum(),
    )
    return proposal.with_states(draw_list, proposal.chances.any(1))


def biased_job(pipeline, sampling, frames):
    job = tc.Study([case := tc.Case(pipeline, "mrc")]).job(case, 3.0, "cpu")
    job = replace(job, sampling=sampling, chunk=frames)
    (draw_list,) = DrawListJob.of(job, chunk=2).run(0, 2)
    return replace(job, draw_list=draw_list, proposal=arbitrary(draw_list).to_plain())


def weights_of_all(job, generator=None):
    proposal = job.frozen_proposal
    with job.sampler(proposal, generator).open() as sampler:
        batch = job.system.pipeline(job.chunk, 3.0, generator, sampling=job.sampling)
    return sampler.weights(proposal, torch.ones_like(batch.bits)), sampler


@pytest.mark.parametrize(("pipeline", "sampling"), list(cases()))
def test_any_proposal_has_weights_of_mean_one(pipeline, sampling):
    job = biased_job(pipeline, sampling, 4000 if pipeline.code else 15_000)
    (fades, noise), _ = weights_of_all(job, stream("weights"))
    whole = fades if noise is None else job.draw_list.by_symbol(fades) * noise
    assert 0.03 < whole.std() < 2.5
    for each in (fades, whole):
        assert each.max() <= job.heaviest
        assert_mean(each, 1)


@pytest.mark.parametrize(("pipeline", "sampling"), [x for x in cases() if "added" not in x.id])
def test_the_fixed_proposal_has_weights_of_mean_one(pipeline, sampling):
    batch = pipeline(2000 if pipeline.code else 12_000, 3.0, stream("fixed"), sampling=sampling)
    weights = [each for each in batch.weights if each is not None]
    assert weights
    for each in weights:
        assert each.std() > 0.05
        assert_mean(each, 1)


def test_the_fixed_proposal_follows_each_frames_own_snr():
    snr_db = torch.tensor([0.0, 30.0]).repeat(20_000)
    pipeline = tc.RelayPipeline(relays=0, frame_length=1)
    batch = pipeline(len(snr_db), snr_db, stream("own"), sampling=Sampling.FRAME)
    faded = (batch.seen.gains.direct[:, 0] < 1) * batch.weights.fades * batch.weights.noise
    for first, mean_snr in enumerate([1, 1000]):
        assert_mean(faded[first::2], -torch.tensor(-1 / mean_snr).expm1())
    assert faded[1::2].count_nonzero() > 5000


def test_weighted_quantiles_are_uniform():
    cpu = torch.device("cpu")
    quantiles, weight = draw_quantiles((100_000, 4), 1, stream("luck"), cpu, Sampling.FRAME)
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
    batch = pipeline(100_000, snr_db, stream("partner"), sampling=Sampling.FRAME)
    power = batch.seen.instant.gain[:, 0, 0].square() / 10 ** (snr_db / 10)
    for step in (0, 3):
        for edge in (10 ** (-snr_db / 10), 0.3, 3):
            faded = power[:, step, None] < edge
            assert faded.sum() > 500
            assert_mean(faded * batch.weights.fades, stats.ncx2.cdf(2 * edge, 2, 2))


def test_so_it_has_when_each_frame_has_its_own_line_of_sight():
    pipeline = tc.TurboCdmaPipeline(candidates=2, interferers=0, **SHORT)
    batch = pipeline(150_000, 40.0, stream("sight"), sampling=Sampling.FRAME)
    power = batch.seen.instant.gain[:, 0, 0, :1].square() / 1e4
    quantiles = (np.arange(2000) + 0.5) / 2000
    sight = 10 ** stats.norm.ppf(quantiles**0.5)
    for edge in (1e-4, 1e-2, 1, 100):
        truth = stats.ncx2.cdf(2 * edge, 2, 2 * sight).mean()
        assert_mean((power < edge) * batch.weights.fades / truth, 1)


@pytest.mark.parametrize(("pipeline", "sampling"), list(cases()))
def test_a_frozen_proposal_runs_on_meta(pipeline, sampling):
    weights, _ = weights_of_all(biased_job(pipeline, sampling, 8).to(torch.device("meta")))
    assert weights.fades.is_meta


@pytest.mark.parametrize("every_row", [False, True])
@pytest.mark.parametrize("sampling", [Sampling.FRAME, Sampling.SYMBOL])
@pytest.mark.parametrize("name", ["blocks", "markov", "antennas"])
def test_any_proposal_gives_the_true_error_rate(name, sampling, every_row, monkeypatch):
    """Without looking at values, as on the meta device, every draw goes through every step."""
    if every_row:
        monkeypatch.setattr("torchcoop.rare.proposal.sampler.acts_as", lambda _: "cuda")
    job = biased_job(PIPELINES[name], sampling, 30_000)
    scores = job.simulate(1, job.generator(1))[0][0, 1]
    assert_mean(scores[:, None] / 6, tc.theory.error_rate(PIPELINES[name], tc.MRC(), 3.0))


@pytest.mark.parametrize("name", ["added noise", "added to fast", "added to awgn"])
def test_noise_without_memory_is_weighted_by_symbol_with_the_true_error_rates(name):
    job = biased_job(PIPELINES[name], Sampling.FRAME, 60_000)
    assert job.draw_list.apart
    plain = replace(job, proposal=None, sampling=Sampling.PLAIN)
    weighted, true = (x.simulate(n, x.generator(n))[0][0] for n, x in enumerate([job, plain]))
    assert_mean(weighted[1, :, None] / 6, tc.theory.error_rate(PIPELINES[name], tc.MRC(), 3.0))
    assert_mean((1 + weighted[2] - true[2])[:, None], 1)  # the frame error rates agree


class Coloured(tc.Distortion):
    has_theory = True


@pytest.mark.parametrize(
    ("settings", "combiner"),
    [
        ({"impairments": [tc.ImpulsiveNoise(burst=5)]}, "mrc"),
        ({"impairments": [tc.PhaseNoise()]}, "mrc"),
        ({"impairments": [Coloured()]}, "mrc"),
        ({"impairments": [tc.Interferer()]}, "ml_matched"),
        ({"impairments": [tc.Interferer()], "relay": tc.Selective()}, "mrc"),
        ({"impairments": [tc.Interferer()], "pilots": 2}, "mrc"),
    ],
)
def test_whatever_may_have_memory_is_weighted_by_frame(settings, combiner):
    case = tc.Case(tc.RelayPipeline(**settings), combiner)
    (draw_list,) = DrawListJob.of(tc.Study([case]).job(case, 3.0, "cpu"), chunk=2).run(0, 2)
    assert not draw_list.symbolwise


def test_a_proposal_survives_its_file():
    job = biased_job(PIPELINES["coded blocks"], Sampling.FRAME, 2)
    made, read = arbitrary(job.draw_list), Proposal.from_plain(json.loads(json.dumps(job.proposal)))
    assert read.placements == made.placements
    for name in ("shares", "chances", "rates", "biases", "positions"):
        assert_close(getattr(read, name), getattr(made, name), rtol=1e-3, atol=0)


@pytest.mark.gpu
def test_adaptation_runs_on_a_gpu():
    (row,) = tc.compare(
        tc.RelayPipeline(relays=2, channel=tc.AWGN()), "cmrc", 10, device="cuda"
    ).rows
    assert abs(row.ber - row.theory) < 2 * (row.ber_high - row.ber_low)
