"""The tracker's kernel gives what its tensor operations do, also where its model is far off."""

import math

import pytest
import torch

import torchcoop as tc
from tests.tolerances import assert_close
from torchcoop.core.arrays import trusted
from torchcoop.links import tracking, tracking_kernel
from torchcoop.streams import stream


def drifting(modulation, rows, time, pilots, cycles, degrees):
    """Samples and gains, from a silent row up to 60 dB, with an impulse in each row."""
    random = {"generator": stream("drifting")}
    gain = torch.logspace(-1, 3, rows)[:, None].expand(rows, time).clone()
    gain[0] = 0
    sent = modulation.points[torch.randint(len(modulation.points), (rows, time), **random)]
    sent[:, :pilots] = 1
    steps = torch.randn(rows, time, **random) * math.radians(degrees)
    steps += math.tau * cycles * (2 * torch.rand(rows, 1, **random) - 1)
    noise = torch.randn(rows, time, dtype=torch.complex64, **random)
    noise[:, time // 2] *= 100
    return gain * sent * (1j * steps.cumsum(1)).exp() + noise, gain


@pytest.mark.parametrize(
    ("modulation", "time", "pilots", "cycles", "degrees"),
    [
        (tc.BPSK(), 104, 4, 0.01, 3),
        (tc.BPSK(), 401, 16, 0.03, 20),
        (tc.BFSK(), 30, 1, 0.25, 6),
        (tc.BPSK(), 1, 1, 0.01, 0),
        (tc.PSK(), 2, 1, 0, 0),
        (tc.PSK(order=32), 20, 2, 0.004, 1),
        (tc.QAM(), 51, 4, 0.1, 20),
        (tc.QAM(order=64), 40, 4, 0.01, 1),
    ],
)
def test_the_kernel_gives_the_tensors_phasors(modulation, time, pilots, cycles, degrees):
    samples, gain = drifting(modulation, 19, time, pilots, cycles, degrees)
    chain = tracking.Chain(modulation, cycles, time, samples.device)
    features = chain.features(samples, gain)
    found = tracking_kernel.compiled()(chain, features, pilots)
    used = 1 if modulation.binary else 2
    assert_close(found[:used], chain.phasors(features, pilots)[:used], rtol=0, atol=2e-3)


def test_only_the_engine_uses_the_kernel(monkeypatch):
    samples, gain = drifting(tc.PSK(), 300, 20, 4, 0.01, 3)
    expected = tracking.tracked(samples, gain, 4, tc.PSK(), 0.01)
    monkeypatch.setattr(tracking, "_BATCH", 1)
    monkeypatch.delattr(tracking.Chain, "phasors")
    with trusted():
        found = tracking.tracked(samples, gain, 4, tc.PSK(), 0.01)
    assert_close(found, expected, rtol=0, atol=2e-3)
    with pytest.raises(AttributeError, match="phasors"):
        tracking.tracked(samples, gain, 4, tc.PSK(), 0.01)
