import math

import numpy as np
import pytest
import torch
from scipy import integrate, special

import torchcoop as tc
from tests.support import assert_matches, measure
from tests.tolerances import approx, assert_close
from torchcoop.core.arrays import trusted
from torchcoop.modulation.base import label_bits
from torchcoop.streams import Noise, stream

M_ARY = {
    "qpsk": tc.QAM(order=4),
    "8psk": tc.PSK(order=8),
    "16psk": tc.PSK(order=16),
    "16qam": tc.QAM(order=16),
    "64qam": tc.QAM(order=64),
}
ALL = {"bpsk": tc.BPSK(), "bfsk": tc.BFSK(), "noncoherent": tc.NoncoherentBFSK(), **M_ARY}


def tail(c, snr, fading):
    """E Q(sqrt(2 c snr)), with or without Rayleigh fading."""
    x = c * snr
    return 0.5 * (1 - math.sqrt(x / (1 + x))) if fading else 0.5 * special.erfc(math.sqrt(x))


def qam_ber(order, snr, fading):
    """Cho and Yoon's exact formula."""
    side, total = math.isqrt(order), 0
    for k in range(1, int(math.log2(side)) + 1):
        for i in range(int((1 - 2**-k) * side)):
            ratio = i * 2 ** (k - 1) / side
            weight = (-1) ** math.floor(ratio) * (2 ** (k - 1) - math.floor(ratio + 0.5))
            total += 2 * weight * tail(1.5 * (2 * i + 1) ** 2 / (order - 1), snr, fading) / side
    return total / math.log2(side)


def psk_ber(order, snr, fading):
    """The density of the received phase over each sector, times the mean Hamming distance."""

    def density(theta):
        if fading:
            r = math.sqrt(snr / (1 + snr)) * math.cos(theta)
            shape = 1 + r * (math.pi - math.acos(r)) / math.sqrt(1 - r * r)
            return shape / (2 * math.pi * (1 + snr) * (1 - r * r))
        r = math.sqrt(snr) * math.cos(theta)
        peak = math.sqrt(math.pi) * r * math.exp(r * r - snr) * special.erfc(-r)
        return (math.exp(-snr) + peak) / (2 * math.pi)

    labels, half = [k ^ (k >> 1) for k in range(order)], math.pi / order
    return sum(
        integrate.quad(density, (2 * k - 1) * half, (2 * k + 1) * half)[0]
        * np.mean([(labels[i] ^ labels[(i + k) % order]).bit_count() for i in range(order)])
        for k in range(1, order)
    ) / math.log2(order)


def exact_ber(name, snr, fading):
    if name == "noncoherent":
        return 1 / (2 + snr) if fading else 0.5 * math.exp(-snr / 2)
    if name in ("bpsk", "bfsk"):
        return tail(1 if name == "bpsk" else 0.5, snr, fading)
    formula = psk_ber if isinstance(ALL[name], tc.PSK) else qam_ber
    return formula(ALL[name].order, snr, fading)


@pytest.mark.parametrize("unit", ["esn0", "ebn0"])
@pytest.mark.parametrize(("fading", "snr_db"), [(False, 4), (True, 25)])
@pytest.mark.parametrize("name", ALL)
def test_point_to_point_matches_the_exact_formula(name, fading, snr_db, unit):
    channel = tc.Rayleigh() if fading else tc.AWGN()
    pipeline = tc.RelayPipeline(relays=0, modulation=ALL[name], channel=channel)
    (row,) = measure(pipeline, tc.Direct(), snr_db, snr_unit=unit, rel_error=0.03)
    snr = 10 ** (snr_db / 10) * (ALL[name].bits_per_symbol if unit == "ebn0" else 1)
    truth = exact_ber(name, snr, fading)
    assert_matches(row, truth, accuracy=0)
    assert row.theory == approx(truth, rel=1e-5)


@pytest.mark.parametrize("name", M_ARY)
def test_unit_energy_and_gray_labels(name):
    points = M_ARY[name].points
    distance = (points - points[:, None]).abs() + 9 * torch.eye(len(points))
    neighbours = (distance < distance.min() + 1e-4).nonzero().tolist()
    assert points.abs().square().mean() == approx(1)
    assert all((a ^ b).bit_count() == 1 for a, b in neighbours)


@pytest.mark.parametrize("name", M_ARY)
def test_detection_llrs_and_transitions_match_brute_force(name):
    modulation, gain, draws = M_ARY[name], torch.tensor([[1.7]]), 20_000
    points, bits = modulation.points, label_bits(M_ARY[name].bits_per_symbol)
    samples = modulation.transmit(modulation(bits[3].repeat(1, draws)), gain, Noise(stream(name)))
    log_likelihood = -((samples[0, :, None] - gain * points).abs().double() ** 2)
    nearest = log_likelihood.argmax(1)
    assert_close(modulation.detect(samples, gain)[0], points[nearest])
    chance = log_likelihood.softmax(1)
    llr = (chance @ bits.double()).log() - (chance @ (1 - bits).double()).log()
    assert_close(modulation.llr(samples, gain)[0], llr.flatten().float(), atol=1e-4, rtol=1e-4)
    expected = modulation.transitions(gain.double())[0, 0, 3] * draws
    seen = nearest.bincount(minlength=len(points))
    assert expected.sum() == approx(draws)
    assert ((seen - expected).abs() <= 4.5 * expected.sqrt() + 2).all()


def test_qpsk_transitions_are_those_of_two_axes_and_never_zero():
    gain = torch.tensor([0, 0.3, 2, 10, 25, 1e4], dtype=torch.float64)
    found, wrong = (
        tc.PSK().transitions(gain)[:, 0],
        torch.special.erfc(gain[:-1, None] / 2**0.5) / 2,
    )
    flipped = label_bits(2).sum(1)
    assert_close(found[:-1], wrong**flipped * (1 - wrong) ** (2 - flipped), atol=0, rtol=1e-6)
    assert (found > 0).all()


@pytest.mark.parametrize("labels", ["split", "3gpp"])
@pytest.mark.parametrize("order", [4, 16])
def test_the_engines_quick_mapping_gives_the_constellation(order, labels):
    qam = tc.QAM(order=order, labels=labels)
    bits = torch.randint(2, (3, 404), generator=torch.Generator().manual_seed(0), dtype=torch.uint8)
    for each in bits, bits[:, 4:], bits.flatten()[1:401]:
        with trusted():
            quick = qam(each)
        assert_close(quick, qam(each.long()))


@pytest.mark.parametrize("order", [4, 16, 64, 256])
def test_qam_has_the_gradients_of_finite_differences_though_it_works_in_place(order):
    qam, generator = tc.QAM(order=order).double(), torch.Generator().manual_seed(order)
    matched = torch.randn(2, 3, dtype=torch.complex128, generator=generator, requires_grad=True)
    energy = torch.tensor([[0.7], [2.0]], dtype=torch.float64, requires_grad=True)
    for max_log in True, False:
        assert torch.autograd.gradcheck(qam.demap, (matched, energy, max_log), fast_mode=True)
    assert torch.autograd.gradcheck(qam.transitions, (energy,), fast_mode=True)


class Given(tc.Modulation):
    def detect(self, samples, gain):
        return samples


@pytest.mark.parametrize("points", [[1, -1], [1, 1j, -1j, -1], np.array([-3.0, -1, 3, 1])[::-1]])
def test_points_may_be_a_list_or_a_numpy_array(points):
    modulation = Given(points)
    assert modulation.points.tolist() == list(points)
    assert 2**modulation.bits_per_symbol == len(points)


@pytest.mark.parametrize("points", [torch.arange(6.0), [1], [], [[1, 0], [0, 1]], ["a", "b"]])
def test_points_that_do_not_fit_the_labels_are_refused(points):
    with pytest.raises(tc.SettingError, match="points"):
        Given(points)


def test_any_number_of_points_may_have_its_own_demapper():
    class Ternary(Given):
        def demap(self, matched, energy, max_log=False):
            return -4 * matched

    assert Ternary([1, -1, 0])([0, 1]).tolist() == [1, -1]
