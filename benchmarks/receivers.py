"""Other modulations, channels and receivers, beside BPSK with C-MRC on block fading."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import torch

import torchcoop as tc
from benchmarks.engine import best_bit_rate, bit_rate
from benchmarks.harness import Figure, median, once, rate
from benchmarks.user_links import cmrc_on_one_relay

QPSK, QAM16, QAM64 = ({"modulation": tc.QAM(order=order)} for order in (4, 16, 64))
HIT = {"impairments": [tc.ImpulsiveNoise()]}
TRACKED = {"impairments": [tc.CarrierOffset(), tc.PhaseNoise()], "pilots": 4, "tracking": 0.01}
ROWS: list[tuple[str, dict[str, Any], str, float, float | None]] = [
    # the work, its pipeline, its combiner, the bits that take 0.3 s or one chunk, and the target
    ("QPSK", QPSK, "cmrc", 3e7, 0.7),
    ("16-QAM", QAM16, "cmrc", 3e7, 1.0),
    ("64-QAM", QAM64, "cmrc", 3e7, 1.0),
    ("64-QAM", QAM64, "ml", 1e7, 0.3),
    ("four pilots", {"pilots": 4}, "cmrc", 2e7, 0.4),
    ("a fade every symbol", {"channel": tc.Rayleigh(coherence=1)}, "cmrc", 6e6, 0.2),
    ("Markov fading", {"channel": tc.Markov()}, "cmrc", 6e6, 0.15),
    ("64-QAM", QAM64, "learned", 2e6, 0.02),
    ("four relays", {"relays": 4}, "learned", 2e5, 0.01),
    ("impulses", HIT, "cmrc", 2e7, 0.3),
    ("impulses", HIT, "ml_robust", 3e6, None),
    ("impulses", HIT, "learned_robust", 4e5, 0.007),
    ("carrier tracking", TRACKED, "cmrc", 1e5, 0.01),
]


def _beside_bpsk(
    work: str, settings: dict[str, Any], combiner: str, bits: float, target: float | None
) -> Figure:
    first = bit_rate(tc.RelayPipeline(), 3e7)
    ours = bit_rate(tc.RelayPipeline(**settings), bits, combiner)
    return Figure(f"{work}, `{combiner}`", ours, "BPSK, `cmrc`", first, "Mb/s", target)


def whole_link(bits: float = 5e7) -> Figure:
    """The default pipeline as a user's function. The time includes its rehearsal."""
    first = bit_rate(tc.RelayPipeline(), 3e7)
    stop = tc.Stop(rel_error=1e-5, max_seconds=None, max_bits=bits)
    usual: dict[str, Any] = {"sampling": "plain", "workers": 1, "device": "cpu", "progress": False}
    with warnings.catch_warnings(action="ignore", category=tc.TorchcoopWarning):
        ours = once(lambda: tc.simulate(cmrc_on_one_relay, 10, stop=stop, **usual), bits / 1e6)
    return Figure("BPSK, `cmrc`, as a whole link", ours, "BPSK, `cmrc`", first, "Mb/s", 0.3)


def against_sionna() -> Figure:
    """One 16-QAM link on Rayleigh block fading, from random bits to counted errors."""
    from sionna.phy import channel, mapping, utils

    source, awgn = mapping.BinarySource(device="cpu"), channel.AWGN(device="cpu")
    mapper = mapping.Mapper("qam", 4, device="cpu")
    demapper = mapping.Demapper("maxlog", "qam", 4, hard_out=True, device="cpu")

    @torch.no_grad()
    def chain(frames: int) -> None:
        for _ in range(2_000_000 // (400 * frames)):
            bits, gain = source([frames, 400]), utils.complex_normal([frames, 1], device="cpu")
            decided = demapper(awgn(gain * mapper(bits), 0.1) / gain, 0.1 / gain.abs().square())
            utils.count_errors(bits, decided)

    theirs = max(rate(partial(chain, size), 2, repeats=2) for size in (50, 250, 1000))
    ours = best_bit_rate(tc.RelayPipeline(relays=0, modulation=tc.QAM(order=16)), 5e7)
    return Figure(
        "point-to-point 16-QAM on Rayleigh fading", ours, "Sionna's chain", theirs, "Mb/s"
    )


def figures() -> Iterator[Figure]:
    """Measure each row right after its yardstick, since a shared machine's speed drifts."""
    for row in ROWS:
        yield median(partial(_beside_bpsk, *row), 3 if row[-1] is None else 7)
    yield median(whole_link)
    yield against_sionna()
