"""The fast draws of a whole link under plain sampling have the laws and the types of all others."""

import pytest
import torch
from scipy import stats

import torchcoop as tc
from benchmarks.user_links import cmrc_on_one_relay
from tests.models.test_whole_links import simulate
from tests.support import assert_matches
from torchcoop.models.variables import Variable
from torchcoop.streams import normals, stream

TRIALS, SIZE = 1000, 40


def drawn(generator):
    kept = {}

    def link(draw, snr):
        kept.update(
            small=draw.rayleigh(),
            bits=draw.bits(SIZE),
            normal=draw.normal(SIZE),
            gamma=draw.gamma(2, SIZE),
            rayleigh=draw.rayleigh(SIZE),
            rician=draw.rician(3, SIZE),
            double=torch.normal(1e9, 1, (draw.trials, SIZE), dtype=torch.float64),
            wide=torch.empty(draw.trials, SIZE, dtype=torch.float64).log_normal_(0, 60),
            coin=torch.bernoulli(torch.full((draw.trials, SIZE), 0.5 if snr < 1e4 else 0.1)),
        )
        return tc.Decoded(kept["bits"], snr * (kept["bits"] - 0.5) + kept["normal"])

    tc.Model(link).trial(TRIALS, 50, generator)
    return kept


def test_each_draw_keeps_its_law_and_its_type():
    found, again = drawn(stream("plain")), drawn(stream("plain"))
    assert all(torch.equal(found[name], again[name]) for name in found)
    assert (found["bits"].dtype, found["normal"].dtype) == (torch.uint8, torch.float64)
    assert {found[name].dtype for name in ("small", "rayleigh", "rician")} == {torch.complex128}
    standard = [
        found["normal"],
        found["double"] - 1e9,
        found["wide"].log() / 60,
        torch.view_as_real(found["small"]) * 2**0.5,
        (found["rayleigh"].real + found["rayleigh"].imag),
        torch.view_as_real(2 * found["rician"] - 3**0.5) * 2**0.5,
        (found["normal"] + found["rayleigh"].real * 2**0.5) / 2**0.5,
    ]
    for each in standard:
        assert stats.kstest(each.flatten(), "norm").pvalue > 1e-4
    assert stats.kstest(found["gamma"].flatten(), "gamma", (2, 0, 0.5)).pvalue > 1e-4
    for name, chance in (("bits", 0.5), ("coin", 0.1)):
        assert stats.binomtest(int(found[name].sum()), TRIALS * SIZE, chance).pvalue > 1e-4


@pytest.mark.parametrize("has_kernel", [True, False])
def test_only_the_kernel_with_endless_tails_gives_single_precision(has_kernel, monkeypatch):
    if not has_kernel:
        monkeypatch.setattr(normals, "_kernel", lambda: None)
    found = drawn(stream("tails"))
    assert torch.equal(found["rayleigh"], found["rayleigh"].cfloat().cdouble()) == has_kernel
    assert not torch.equal(found["small"], found["small"].cfloat().cdouble())


def test_the_latent_number_of_a_bit_gives_a_uniform_one():
    latent = torch.randn(TRIALS, SIZE, generator=stream("bit"), dtype=torch.float64)
    bits = Variable("bits", 0.0, (SIZE,))
    uniform = bits.probability_below(bits.sample(latent).base)
    assert stats.kstest(uniform.flatten(), "uniform").pvalue > 1e-4


def test_the_default_pipeline_as_a_whole_link_meets_its_theory():
    (row,) = simulate(cmrc_on_one_relay, 10, rel_error=0.02)
    assert_matches(row, tc.theory.error_rate(tc.RelayPipeline(), tc.CooperativeMRC(), 10), 0.003)
