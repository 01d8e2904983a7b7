import numpy as np
import pytest
import torch
from scipy import special

import torchcoop as tc

RNG = np.random.default_rng(0)


def normal(*shape):
    return RNG.normal(size=shape) + 1j * RNG.normal(size=shape)


Y0, Y1, H0, H1, N0 = normal(4, 6), normal(4, 2, 6), normal(4), normal(4, 2), 0.7
LINKS = {"direct_gain": H0, "relayed_gain": H1, "noise_variance": N0}


@pytest.mark.parametrize("convert", [np.asarray, torch.as_tensor])
def test_complex_samples_give_the_llrs_of_wangs_equation_10(convert):
    p = special.ndtr(-np.sqrt(2 * 10**0.2))

    def likelihood(x):
        right, wrong = (np.exp(-(abs(Y1 - s * H1[..., None] * x) ** 2) / N0) for s in (1, -1))
        return np.exp(-(abs(Y0 - H0[:, None] * x) ** 2) / N0) * ((1 - p) * right + p * wrong).prod(
            1
        )

    links = {key: convert(value) for key, value in LINKS.items()}
    for known in ({"source_relay_snr_db": 2}, {"relay_error_rate": p}):
        llr = tc.MaximumLikelihood()(tc.observe(convert(Y0), convert(Y1), **links, **known))
        np.testing.assert_allclose(llr, np.log(likelihood(-1) / likelihood(1)), atol=1e-4)


def test_real_samples_take_the_variance_of_real_noise():
    y0, y1 = Y0.real[0], Y1.real[0, 0, ::-1]
    seen = tc.observe(y0, y1, direct_gain=-1.5, relayed_gain=y0, noise_variance=0.4)
    np.testing.assert_allclose(tc.MRC()(seen)[0], -2 * (-1.5 * y0 + y0 * y1) / 0.4, rtol=1e-5)


def test_a_mean_snr_gives_the_rayleigh_error_rate():
    seen = tc.observe(Y0, Y1, **LINKS, mean_source_relay_snr_db=10)
    np.testing.assert_allclose(seen.average.error_rate, 0.5 * (1 - (10 / 11) ** 0.5))
    with pytest.raises(tc.TorchcoopError, match="instantaneous"):
        tc.CooperativeMRC()(seen)


def test_qam_and_both_kinds_of_bfsk():
    qam, bits = tc.QAM(), torch.tensor([[0, 1, 1, 0, 1, 1, 1, 0]])
    x = qam(bits).numpy()
    seen = tc.observe(
        2j * x, -x, direct_gain=2j, relayed_gain=-1, noise_variance=0.1, modulation=qam
    )
    assert torch.equal(tc.MRC()(seen) > 0, bits.bool())
    tones, links = normal(5, 2), {"direct_gain": 2j, "relayed_gain": 1, "noise_variance": N0}
    for modulation, expected in (
        (tc.BFSK(), 2 * np.diff((tones * -2j).real) / N0),
        (tc.NoncoherentBFSK(), 4 / ((4 + N0) * N0) * np.diff(abs(tones) ** 2)),
    ):
        llr = tc.Direct()(tc.observe(tones, tones, **links, modulation=modulation))
        np.testing.assert_allclose(llr, expected.T, rtol=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        {"direct": Y0[None]},
        {"direct": Y0.real},
        {"direct": "text"},
        {"relayed": Y1[..., :5]},
        {"relayed": Y1 * np.nan},
        {"direct_gain": normal(6)},
        {"relayed_gain": H0},
        {"noise_variance": 0},
        {"relay_error_rate": 1.5},
    ],
    ids=lambda change: next(iter(change)),
)
def test_bad_arguments_are_named(change):
    with pytest.raises(tc.SettingError, match=f"^{next(iter(change))}: "):
        tc.observe(**{"direct": Y0, "relayed": Y1, **LINKS, **change})
