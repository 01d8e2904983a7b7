"""Recordings made with NumPy alone, but for the mapping of bits to symbols."""

import warnings

import numpy as np
import torch

import torchcoop as tc


def made(
    modulation=None,
    snr_db=23,
    shape=(60, 100),
    *,
    pilots=None,
    fading=True,
    relay_db=None,
    impulses=0.0,
    code=None,
    seed=0,
):
    """Return the arrays of a recording whose noise has unit variance.

    ``pilots`` are the symbols sent before each frame; without them the gains are given. A relay
    detects at a mean SNR of ``relay_db``. A share ``impulses`` of the noise is 20 dB stronger.
    """
    random, modulation = np.random.default_rng(seed), modulation or tc.BPSK()
    frames, symbols = shape

    def normal(*size):
        return random.normal(size=(*size, 2)) @ [1, 1j] / np.sqrt(2)

    def noise(*size):
        return normal(*size) * np.where(random.random(size) < impulses, 10, 1)

    def gain(level_db):
        fade = normal(frames, 1)
        return 10 ** (level_db / 20) * (fade if fading else fade / abs(fade))

    def link(key, sent):
        h = gain(snr_db)
        if isinstance(modulation, tc.BFSK):
            samples = h[..., None] * np.eye(2)[1 * (sent < 0)] + noise(*sent.shape, 2)
        else:
            samples = h * sent + noise(*sent.shape)
        if pilots is not None:
            return {key: samples, f"{key}_pilots": h * pilots + noise(frames, np.shape(pilots)[-1])}
        return {key: samples, f"{key}_gain": h if modulation.coherent else 10 ** (snr_db / 20)}

    count = code.k if code else symbols * modulation.bits_per_symbol
    bits = random.integers(2, size=(frames, count), dtype=np.uint8)
    sent = modulation(code.encode(torch.tensor(bits)) if code else bits).numpy()
    arrays = {"bits": bits, **link("direct", sent)}
    if relay_db is not None:
        h, points = abs(gain(relay_db)), modulation.points.numpy()
        heard = h * sent + noise(*sent.shape)
        nearest = abs(heard[..., None] - h[..., None] * points).argmin(-1)
        arrays |= link("relayed", points[nearest])
    return arrays


def pipeline(folder, arrays, **settings):
    np.savez(folder / "take.npz", **arrays)
    return tc.RecordedPipeline(path=folder / "take.npz", **settings)


def cautions(folder, arrays, **settings):
    """Return what a pipeline says before a run. The warnings of ``observe`` are not among it."""
    with warnings.catch_warnings(action="ignore"):
        return " | ".join(pipeline(folder, arrays, **settings).cautions(tc.Knowledge.FULL))
