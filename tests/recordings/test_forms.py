"""A recording means the same however it is stored, and is otherwise refused with the cause."""

import json
from itertools import product

import h5py
import numpy as np
import pytest
import torch
from scipy.io import savemat

import torchcoop as tc
from tests.recordings.made import made, pipeline
from tests.tolerances import assert_close
from torchcoop.identity.fingerprint import fingerprint

pytestmark = pytest.mark.filterwarnings("error::torchcoop.TorchcoopWarning")
ARRAYS = made(shape=(12, 20)) | {"noise_variance": 1.0}
ARRAYS["direct"] = ARRAYS["direct"].round()  # as a converter gives them
REST = {name: each for name, each in ARRAYS.items() if name != "direct"}
I, Q = ARRAYS["direct"].real, ARRAYS["direct"].imag  # noqa: E741


def seen_by(recording):
    return recording(recording.held_frames, 0.0).seen.tensors()


def observed(arrays):
    return tc.observe(**{name: each for name, each in arrays.items() if name != "bits"}).tensors()


def assert_read(source, arrays=ARRAYS):
    assert_close(seen_by(tc.RecordedPipeline(source)), observed(arrays), atol=0, rtol=0)


def stored(folder, arrays, kind, **options):
    path = folder / f"take.{kind}"
    if kind == "h5":
        with h5py.File(path, "w", **options) as file:
            file.update(arrays)
    elif kind == "mat":
        savemat(path, arrays)
    elif kind == "npz":
        np.savez(path, **arrays)
    return arrays if kind == "dict" else path


def fields(names, dtype, parts=(I, Q)):
    return np.rec.fromarrays(parts, dtype=[(name, dtype) for name in names.split()])


@pytest.mark.parametrize("kind", ["h5", "npz", "dict"])
@pytest.mark.parametrize("dtype", ["f8", "<i2", ">i4", "i1"])
@pytest.mark.parametrize("names", ["I Q", "re im", "Real Imag", "real imag", "r i"])
def test_i_and_q_as_two_fields(tmp_path, names, dtype, kind):
    assert_read(stored(tmp_path, REST | {"direct": fields(names, dtype)}, kind))


@pytest.mark.parametrize(
    ("kind", "parts"),
    [
        ("npz", {"direct": fields("Q I", "i2", (Q, I))}),
        ("npz", {"direct_im": Q, "direct_re": I}),
        ("npz", {"I": I, "Q": Q}),
        ("h5", {"Real": I, "Imag": Q}),
        ("mat", {"directQ": Q, "directI": I}),
        ("dict", {"re_direct": I, "im_direct": Q}),
        ("h5", {"take/direct/I": I, "take/direct/Q": Q}),
        ("mat", {"direct": {"I": I, "Q": Q}}),
        ("dict", {"direct": {"I": I, "Q": Q}}),
    ],
)
def test_the_names_say_which_part_is_which(tmp_path, kind, parts):
    assert_read(stored(tmp_path, REST | parts, kind))


@pytest.mark.parametrize("parts", [{"direct/I": I, "direct/Q": Q}, {"direct": fields("I Q", "i2")}])
def test_the_arrays_of_an_open_file(tmp_path, parts):
    with h5py.File(stored(tmp_path, REST | parts, "h5")) as file:
        with pytest.raises(tc.SettingError, match=r"Pass dict\(data\)"):
            tc.RecordedPipeline(file)
        assert_read(dict(file))
        recording = tc.RecordedPipeline(dict(file))
    recording.skip = 2  # this reads the arrays again, and the file is closed
    assert tc.compare(recording, "direct", workers=1).rows[0].frames == 10


def test_a_tensor_with_a_gradients_history():
    assert_read(REST | {"direct": 1 * torch.tensor(ARRAYS["direct"], requires_grad=True)})


@pytest.mark.parametrize("name", ["direct", "take/direct"])
def test_a_bare_i_and_q_do_not_replace_the_samples(tmp_path, name):
    path = stored(tmp_path, REST | {name: ARRAYS["direct"], "I": Q, "Q": I}, "h5")
    with pytest.warns(tc.TorchcoopWarning, match=r"ignored \(I, Q\)"):
        assert_read(path)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"direct": fields("I Q", "u1", (I + 128, Q + 128))}, "unsigned.*127.5"),
        ({"direct": fields("mag phase", "f4")}, "direct.mag, direct.phase, but.*I and Q"),
        ({"direct_i": I}, "has direct_i, but.*I and Q"),
        ({"direct_i": I, "direct_q": Q[0]}, "differ in shape"),
        ({"direct_i": I, "direct_q": 1j * Q}, "must be real"),
        ({"direct": h5py.SoftLink("/gone")}, "a link to /gone, which is not in this file"),
        ({"direct": h5py.SoftLink("/direct")}, "a link to /direct"),
        ({"direct": h5py.ExternalLink("other.h5", "/y")}, "a link to another file"),
        ({"a/direct": I, "b/direct": I}, "several arrays called direct: a.direct, b.direct"),
    ],
)
def test_what_has_no_one_meaning_is_refused_with_its_cause(tmp_path, parts, cause):
    with pytest.raises(tc.SettingError, match=cause):
        tc.RecordedPipeline(stored(tmp_path, REST | parts, "h5"))


@pytest.mark.parametrize(
    ("held", "links"),
    [
        ({"raw/ch0": ARRAYS["direct"]}, {"direct": "/raw/ch0"}),
        ({"raw/ch0": fields("I Q", "i2")}, {"direct": "raw/ch0"}),
        ({"raw/direct": ARRAYS["direct"]}, {"direct": "/raw/direct", "latest": "/raw"}),
        ({"raw/I": I, "raw/Q": Q}, {"direct": "/raw"}),
        ({"a": I, "b": Q}, {"direct_i": "/a", "direct_q": "/b"}),
        ({"direct": ARRAYS["direct"]}, {"y": "/direct", "group/up": "/"}),
    ],
)
def test_soft_links_are_followed(tmp_path, held, links):
    links = {name: h5py.SoftLink(target) for name, target in links.items()}
    assert_read(stored(tmp_path, REST | held | links, "h5"))


def test_so_are_hard_links_and_those_of_a_trace(tmp_path):
    path = stored(tmp_path, REST | {"channel0": ARRAYS["direct"]}, "h5")
    with h5py.File(path, "a") as file:
        file["direct"] = file["channel0"]
    assert_read(path)
    gains = {"a": [1.0, 0.5], "b": [2.0, 1.0]}
    for arrays in (
        gains | {"sd": h5py.SoftLink("/a")},
        {"h_sd": gains["a"], "gain_sd": h5py.SoftLink("/h_sd")},
        {"a": gains["a"], "latest": h5py.SoftLink("/a")},
    ):
        assert tc.Trace(stored(tmp_path, arrays, "h5")).power.tolist() == [[1], [0.25]]


@pytest.mark.parametrize("size", [512, 1024, 2**16])
def test_a_user_block_is_skipped(tmp_path, size):
    path = stored(tmp_path, ARRAYS, "h5", userblock_size=size)
    with path.open("r+b") as file:
        file.write(b"Recorded on the roof\n")
    assert_read(path)


@pytest.mark.parametrize("kind", ["npz", "mat", "dict"])
@pytest.mark.parametrize(("frames", "relays"), [(1, 2), (3, 1), (3, 2)])
def test_every_shape_that_observe_takes_means_the_same(tmp_path, frames, relays, kind):
    random, full = np.random.default_rng(0), (frames, relays, 5)
    arrays = made(shape=(frames, 5)) | {"noise_variance": 1.0, "relayed_gain": 1.0}
    arrays["relayed"] = (1 - 2.0 * arrays["bits"])[:, None] + random.normal(size=full) + 0j
    shapes = set(product(*[(1, size) for size in full]))
    for shape in shapes | {each[:2] for each in shapes}:
        given = arrays | {"source_relay_snr_db": random.uniform(5, 20, shape)}
        assert_read(stored(tmp_path, given, kind), given)


def test_a_row_beside_frames_of_one_symbol(tmp_path):
    arrays = made(shape=(6, 1)) | {"noise_variance": 1.0, "relayed_gain": np.array([[3.0, 2.0]])}
    arrays["relayed"] = (1 - 2.0 * arrays["bits"])[:, None] * [[3], [2]] + 0j
    with pytest.warns(tc.TorchcoopWarning, match="frames of one symbol"):
        assert_read(stored(tmp_path, arrays, "npz"), arrays)


def test_in_a_square_a_row_is_matlabs_vector_only_in_a_file(tmp_path):
    arrays = made(shape=(5, 5)) | {"noise_variance": 1.0}
    row = arrays | {"direct_gain": arrays["direct_gain"].T}
    assert_read(stored(tmp_path, row, "mat"), arrays)
    assert_read(row, row)


def test_arrays_are_the_same_recording_as_their_file(tmp_path):
    tensors = {name: torch.tensor(np.asarray(each)) for name, each in ARRAYS.items()}
    expected = fingerprint(pipeline(tmp_path, ARRAYS))
    assert fingerprint(tc.RecordedPipeline(ARRAYS)) == expected
    assert fingerprint(tc.RecordedPipeline(tensors | {"relayed": None})) == expected
    assert fingerprint(tc.RecordedPipeline(ARRAYS | {"noise_variance": 1.1})) != expected


def test_arrays_have_no_limit_on_their_size(monkeypatch):
    monkeypatch.setattr("torchcoop.files.tables.table.MAX_BYTES", 100)
    assert_read(ARRAYS)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"data": I}, "data: must be a dict"),
        ({"path": ARRAYS}, "first argument, data"),
        ({"data": ARRAYS, "path": "a.npz"}, "cannot be set with data"),
        ({"data": REST | {"y": I}}, "data: has no array called direct.*y to direct"),
        ({"data": ARRAYS | {"bits": ARRAYS["bits"].T}}, r"data: array bits.*bits\.T"),
        ({"data": ARRAYS | {"direct": np.ma.masked_greater(I, 0)}}, "masked"),
        ({"data": ARRAYS | {"direct": "y.npy"}}, "direct.*array of numbers"),
        ({"data": ARRAYS, "skip": 12}, "skip: .* to 11"),
        ({"data": ARRAYS, "frame_length": 21}, "frame_length: .*20 symbols"),
    ],
)
def test_wrong_arguments_are_named(given, cause):
    with pytest.raises(tc.SettingError, match=cause):
        tc.RecordedPipeline(**given)


@pytest.mark.parametrize("name", ["take.cfile", "take.sigmf-data", "take.sigmf-meta", "large.dat"])
def test_a_raw_file_is_pointed_to_the_recipe(tmp_path, name, monkeypatch):
    meta = json.dumps({"global": {"core:datatype": "cf32_le"}}).encode()
    (tmp_path / name).write_bytes(meta if "meta" in name else np.complex64(I + 1j * Q).tobytes())
    if "large" in name:
        monkeypatch.setattr("torchcoop.files.tables.table.MAX_BYTES", 100)
    with pytest.raises(tc.SettingError, match=r'"Score a raw capture" in docs/recipes\.md'):
        tc.RecordedPipeline(tmp_path / name)
