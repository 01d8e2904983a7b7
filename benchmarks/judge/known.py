"""Settings on which an earlier sampler was wrong, although it reported convergence."""

import math
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.judge.faulty import with_fault
from benchmarks.judge.link import Link
from benchmarks.judge.networks import theory
from benchmarks.judge.setting import Setting


def by_theory(arguments: str, snr_db: float, combiner: str = "tc.MRC()") -> Setting:
    """Return a relay pipeline of these arguments, with the BER that its theory gives."""
    setting = Setting(f"tc.RelayPipeline({arguments})", combiner, snr_db, math.nan)
    truth = theory(setting)(snr_db)
    assert truth, f"{setting} has no theory"
    return replace(setting, truth=truth)


def _selective_with_pilots(snr_db: float, pilots: int) -> Setting:
    """Return a selective relay whose every symbol has its own fade and its own estimate of it.

    The error of an LMMSE estimate of a Rayleigh gain is Gaussian and independent of the estimate.
    No two symbols share one here, so each link is exactly a known one of a lower mean SNR.
    """
    arguments = "relay=tc.Selective(), channel=tc.Rayleigh(coherence=1)"
    mean = 10 ** (snr_db / 10)
    error = mean / (1 + pilots * mean)
    truth = by_theory(arguments, 10 * math.log10((mean - error) / (1 + error))).truth
    return Setting(f"tc.RelayPipeline({arguments}, pilots={pilots})", "tc.MRC()", snr_db, truth)


def known_settings() -> Iterator[Setting]:
    """Yield each of them with its exact BER."""
    yield by_theory("relay=tc.Selective(), channel=tc.Rayleigh(coherence=1)", 60)
    yield _selective_with_pilots(60, 2)
    yield by_theory("relay=tc.Selective(), relays=2, channel=tc.Rayleigh(coherence=50)", 45)
    yield by_theory("relay=tc.Selective(), channel=tc.AWGN()", 12)
    yield by_theory("relay=tc.Threshold(threshold_db=13), relays=2", 66)
    yield by_theory("channel=tc.Rician(k_factor=10)", 30, "tc.BlindLambda()")
    yield replace(with_fault("faults.Clipping(limit=600)", Link(50)), kinds=())  # 6 √(SNR / 10)
    yield by_theory("channel=tc.AWGN(), relays=0, pilots=1", 14, "tc.Direct()")
