"""Pilots that differ from frame to frame, bursts that are cut, and frames that are held out."""

import shlex
import warnings

import numpy as np
import pytest
import torch

import torchcoop as tc
from tests.recordings.made import made
from tests.support import SIGMAS, assert_within
from tests.tolerances import approx, assert_close
from torchcoop.core.names import config_node

pytestmark = pytest.mark.filterwarnings("error::torchcoop.TorchcoopWarning")
USUAL = config_node("train")["data"]["validation_symbols"] or "null"


def said(arrays):
    with warnings.catch_warnings(action="ignore"):
        return " | ".join(tc.RecordedPipeline(arrays).cautions(tc.Knowledge.FULL))


def observed(arrays, **settings):
    return tc.observe(**{k: v for k, v in arrays.items() if k != "bits"}, **settings)


def with_pilots(modulation, count, snr_db=20, frames=60, **settings):
    """Return a recording with random points of a modulation as its pilots."""
    sent = np.random.default_rng(1).choice(modulation.points.numpy(), (frames, count))
    arrays = made(None, snr_db, (frames, 50), pilots=sent, **settings)
    return arrays | {"pilot_symbols": sent}


@pytest.mark.parametrize("tracking", [None, 0.01])
@pytest.mark.parametrize("count", [1, 4])
def test_each_frame_is_received_as_if_alone_with_its_own_pilots(count, tracking):
    arrays = with_pilots(tc.QAM(), count, frames=4, relay_db=15)
    known = {f"mean_{link}_snr_db": 20 for link in ("direct", "relayed", "source_relay")}
    known |= {"noise_variance": 1, "tracking": tracking}
    together = observed(arrays, **known)
    for frame in range(4):
        alone = observed({name: each[frame] for name, each in arrays.items()}, **known)
        assert_close(together[frame].tensors(), alone.tensors(), atol=1e-4, rtol=1e-4)


def test_a_frames_pilots_may_share_one_symbol(tmp_path):
    sent = np.random.default_rng(1).choice([1, -1], (60, 1))
    arrays = made(pilots=sent.repeat(4, 1)) | {"pilot_symbols": sent}
    np.savez(tmp_path / "take.npz", **arrays)
    expected = observed(arrays | {"pilot_symbols": sent.repeat(4, 1)}).tensors()
    seen = tc.RecordedPipeline(tmp_path / "take.npz")(60, 0.0).seen
    assert_close(seen.tensors(), expected, atol=0, rtol=0)


@pytest.mark.parametrize("count", [1, 4])
def test_their_noise_and_snr_are_measured(tmp_path, count):
    arrays = with_pilots(tc.QAM(), count, 10, 200, fading=False)
    np.savez(tmp_path / "take.npz", **arrays)
    recording = tc.RecordedPipeline(tmp_path / "take.npz")
    assert not list(recording.cautions(tc.Knowledge.FULL))
    tolerance = SIGMAS * (7 / 1e4) ** 0.5 + 0.012  # as in test_reading.py
    assert_within(10 ** (recording.measured_snr_db / 10), 10, 10 * tolerance)


@pytest.mark.parametrize("count", [1, 2, 8])
@pytest.mark.parametrize("modulation", [tc.BPSK(), tc.PSK()], ids=["bpsk", "qpsk"])
def test_pilots_that_were_not_stated_are_named_as_the_cause(modulation, count):
    arrays = with_pilots(modulation, count) | {"noise_variance": 1}
    assert not said(arrays)
    assert "a row for each frame" in said(arrays | {"pilot_symbols": None})
    if count > 2:
        late = np.roll(arrays["pilot_symbols"], 1, 0)
        assert "their rows of pilot_symbols" in said(arrays | {"pilot_symbols": late})
        with pytest.raises(tc.SettingError, match=r"a row for each frame.*transpose"):
            said(arrays | {"pilot_symbols": late.T})


def test_a_burst_is_told_how_to_be_cut_and_then_has_an_interval(monkeypatch):
    arrays = made(snr_db=3, shape=(1, 20_000), fading=False) | {"noise_variance": 1}
    with pytest.warns(tc.TorchcoopWarning, match=r"one frame of 20000.*frame_length=100\b"):
        tc.RecordedPipeline(arrays)
    (row,) = tc.compare(tc.RecordedPipeline(arrays, frame_length=100), "direct").rows
    wrong = ((arrays["direct"] / arrays["direct_gain"]).real < 0) != arrays["bits"]
    assert (row.frames, row.bit_errors) == (200, wrong.sum())
    binomial = 1.96 * (row.ber * (1 - row.ber) / 20_000) ** 0.5
    assert (row.ber_high - row.ber_low) / 2 == approx(binomial, rel=SIGMAS / 400**0.5, abs=0)
    monkeypatch.setattr("torchcoop.pipelines.recorded.MAX_FRAME_LENGTH", 1000)
    with pytest.raises(tc.SettingError, match=r"1000 are the most.*frame_length=100\b"):
        tc.RecordedPipeline(arrays)


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("csi", ["gains", "varying", "pilots"])
def test_cutting_changes_no_llr(rows, csi):
    pilots, qpsk = np.ones(4) if csi == "pilots" else None, tc.PSK()
    arrays = made(qpsk, 12, (rows, 64), pilots=pilots, relay_db=20, fading=False)
    arrays |= {"noise_variance": 1, "mean_source_relay_snr_db": 10}
    arrays["source_relay_snr_db"] = np.linspace(5, 20, rows * 64).reshape(rows, 64)
    if csi == "varying":
        arrays["direct_gain"] = arrays["direct_gain"] * np.linspace(0.9, 1.1, 64)
    settings = {"modulation": qpsk, "tracking": None if pilots is None else 0.01}
    with pytest.warns(tc.TorchcoopWarning, match="the last 4 of the 64 symbols"):
        recording = tc.RecordedPipeline(arrays, frame_length=20, skip=1, **settings)
    batch = recording(3 * rows - 1, 0.0)
    assert np.array_equal(batch.bits, arrays["bits"][:, :120].reshape(-1, 40)[1:])
    for combiner in tc.CooperativeMRC(), tc.LambdaMRC():
        expected = combiner(observed(arrays, **settings))[:, :120].reshape(-1, 40)[1:]
        assert_close(combiner(batch.seen), expected, atol=1e-4, rtol=1e-5)


def test_a_burst_of_codewords_is_cut_at_their_ends():
    code = tc.ConvolutionalCode(k=40)
    arrays = made(snr_db=6, shape=(6, code.n), code=code, fading=False)
    burst = {"direct": (arrays["direct"] / arrays["direct_gain"]).ravel(), "direct_gain": 1}
    burst |= {"bits": arrays["bits"].ravel(), "noise_variance": 10**-0.6}
    recording = tc.RecordedPipeline(burst, code=code)
    batch = recording(6, 0.0)
    assert not list(recording.cautions(tc.Knowledge.FULL))
    assert torch.equal(recording.decode(tc.Direct()(batch.seen)) > 0, batch.bits > 0)
    assert np.array_equal(batch.bits, arrays["bits"])
    with pytest.raises(tc.SettingError, match=r"bits must be shaped \(1, 240\)"):
        tc.RecordedPipeline(burst | {"bits": arrays["bits"]}, code=code)


@pytest.mark.usefixtures("no_figure")
def test_the_command_after_training_scores_the_held_out_frames(train, evaluate, tmp_path):
    arrays = made(snr_db=0, shape=(1, 4100), fading=False)
    np.savez(tmp_path / "take.npz", **arrays)
    typed = ["pipeline=recorded", "pipeline.path=take.npz", "pipeline.frame_length=10"]
    typed += ["pipeline.skip=10", "data.validation_db=null", f"data.validation_symbols={USUAL}"]
    status, out, err = train(*typed, "stop.max_bits=null", "out=run")
    assert status == 0, err
    _, _, *arguments = shlex.split(out.partition("Evaluate:")[2])
    assert evaluate(*arguments, "out=again").status == 0
    closing, again = (tc.load(tmp_path / name).rows for name in ("run/test", "again"))
    counts = {row.combiner: (row.frames, row.bit_errors, row.snr_db) for row in again}
    assert {(x.combiner, (x.frames, x.bit_errors, x.snr_db)) for x in closing} >= counts.items()
    wrong = ((arrays["direct"] / arrays["direct_gain"]).real < 0) != arrays["bits"]
    assert counts["mrc"][:2] == (100, wrong[0, -1000:].sum())
