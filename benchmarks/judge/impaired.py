"""Random relay networks with impairments, each at an SNR where errors are rare and known."""

import math
import warnings
from dataclasses import replace
from random import Random

import numpy as np
from scipy.special import ndtr

import torchcoop as tc
from benchmarks.judge.networks import at_target, draw_channel, pick
from benchmarks.judge.setting import Setting, call


def draw_impaired(random: Random) -> Setting:
    """Draw a setting with impulses, an interferer, distortion or a drifting carrier."""
    kind = pick(random, {"impulses": 4, "interferer": 2, "distortion": 1, "outage": 2, "drift": 2})
    while True:
        try:
            with warnings.catch_warnings(action="ignore", category=tc.TorchcoopWarning):
                found = _drifting(random) if kind == "drift" else _with_added_noise(random, kind)
        except tc.SettingError:
            continue
        if found:
            return replace(found, kinds=("impaired", f"impaired: {kind}"))


def _added(random: Random, kind: str) -> str:
    at = pick(random, {None: 4, "'relays'": 1, "'destination'": 1})
    if kind == "interferer":
        return call("tc.Interferer", power_db=random.randint(0, 30), at=at)
    if kind == "distortion":
        return call("tc.Distortion", evm=random.choice([0.05, 0.1, 0.175]), at=at)
    probability, burst = 10.0 ** -random.randint(2, 7), random.choice([None, None, 5])
    power_db = random.randint(10, 50)
    return call("tc.ImpulsiveNoise", probability=probability, power_db=power_db, burst=burst, at=at)


def _with_added_noise(random: Random, kind: str) -> Setting | None:
    outage, relays = kind == "outage", pick(random, {0: 2, 1: 5, 2: 2})
    kinds = [random.choice(["interferer", "distortion"]) if outage else kind]
    kinds += [random.choice(["interferer", "distortion"])] * (random.random() < 0.25)
    channel, _, order = draw_channel(random, 100, not outage and random.random() < 0.25)
    protocols = [None, "tc.Selective()", "tc.AmplifyAndForward()"] if outage and relays else [None]
    pipeline = call(
        "tc.RelayPipeline",
        relays=relays,
        relay=random.choice(protocols),
        channel=channel,
        modulation=random.choice([None, None, "tc.PSK()"]),
        impairments=f"[{', '.join(_added(random, each) for each in kinds)}]",
    )
    combiner = "MRC" if outage else pick(random, {"CooperativeMRC": 3, "MRC": 1})
    metric = f"tc.Outage(threshold_db={random.randint(0, 10)})" if outage else "'ber'"
    setting = Setting(pipeline, f"tc.{combiner}()", math.nan, math.nan, metric)
    return at_target(setting, order * (1 + relays * (combiner != "MRC")), random.uniform(-16, -6))


def _drifting(random: Random) -> Setting | None:
    """Draw BPSK without fading, whose BER is the mean of Q(√(2γ) cos θ) over time and phase."""
    snr_db, time = random.uniform(12, 30), np.arange(100)[:, None]
    if random.random() < 0.5:
        degrees = round(random.uniform(0.5, 2), 2)
        z = np.linspace(0, 12, 6001)
        phase, chance = math.radians(degrees) * np.sqrt(time) * z, np.exp(-z * z / 2)
        chance[0] /= 2
        impairment = call("tc.PhaseNoise", degrees=degrees)
    else:
        cycles, share = round(random.uniform(0.001, 0.0024), 4), (np.arange(4000) + 0.5) / 4000
        phase, chance = math.tau * cycles * time * share, np.ones(len(share))
        impairment = call("tc.CarrierOffset", cycles=cycles)
    errors = ndtr(-math.sqrt(2 * 10 ** (round(snr_db, 2) / 10)) * np.cos(phase))
    truth = float(errors.mean(0) @ chance / chance.sum())
    pipeline = call("tc.RelayPipeline", relays=0, channel="tc.AWGN()", impairments=[impairment])
    setting = Setting(pipeline.replace("'", ""), "tc.Direct()", round(snr_db, 2), truth)
    return setting if 1e-20 < truth < 1e-6 else None
