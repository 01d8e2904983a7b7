"""Programs, configs and stored runs of every release keep working."""

import json
import math
import shutil
import sys
from pathlib import Path
from pkgutil import resolve_name

import pytest

import torchcoop as tc
from tests.release import surface
from tests.release.record import FINISHED, FITTED, RELEASES, ROBUST_TRAINING, RUNS, TRAINING
from tests.support import assert_agree, assert_matches, read_csv
from tests.tolerances import approx

STORED = Path(__file__).parent
# A user's class and a model are known by their bytecode, which differs between versions of Python.
NAMES = [
    (release, name)
    for release, runs in RELEASES.items()
    for name in runs
    if name not in ("own", "model") or sys.version_info[:2] == (3, 11)
]
COUNTS = ("case", "combiner", "snr_db", "ber", "fer", "frames", "bit_errors", "frame_errors")
COUNTS += ("value",)
# With two chunks, or without a new fit of the proposal, these runs are too rough to compare.
CHUNKS = {("0.1.0", "turbo_cdma_tilted"): 3, ("f96e2ea", "fitted_turbo_cdma"): 8}
CHUNKS["91aa333", "impaired"] = 4
REFITTED = ("fitted_awgn", "fitted_turbo_cdma")
# The first has a test of its own, a model is measured anew, and a recording fills one chunk.
NOT_CONTINUED = ("relay_mmse", "model", "recording")
each_release = pytest.mark.parametrize("release", RELEASES)
each_run = pytest.mark.parametrize(("release", "name"), NAMES)


@pytest.fixture(autouse=True)
def _recordings(tmp_path):
    for path in STORED.glob("*/*.npz"):
        shutil.copy(path, tmp_path)


def stored_json(*path):
    return json.loads(STORED.joinpath(*path).read_text())


def assert_accepts_the_same_calls(now, then, where):
    """Old parameters keep their names, places and defaults, and new ones are optional."""
    if [name for name, *_ in then] == ["args", "kwargs"]:
        then = []  # the constructor of nn.Module, which takes neither
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(then):
        assert name in by_name, (where, name)
        new_place, new_kind, new_default = by_name.pop(name)
        has_no_place = kind == "KEYWORD_ONLY" or kind == new_kind == "VAR_KEYWORD"
        assert has_no_place or (new_place, new_kind) == (place, kind), (where, name)
        assert default in (None, new_default), (where, name)
    required = [n for n, (_, kind, default) in by_name.items() if not default and "VAR" not in kind]
    assert not required, where


@each_release
def test_every_public_name_keeps_its_signature_and_members(release):
    current = surface.api()
    for name, then in stored_json(release, "api.json").items():
        now = current[name]
        assert_accepts_the_same_calls(now.get("call", []), then.get("call", []), name)
        assert set(now.get("abstract", ())) <= set(then.get("abstract", ())), name
        assert set(now.get("bases", ())) >= set(then.get("bases", ())), name
        for member, parameters in then.get("members", {}).items():
            assert member in now["members"], (name, member)
            if parameters is not None:
                assert_accepts_the_same_calls(now["members"][member], parameters, (name, member))


@each_release
def test_every_config_key_keeps_its_default_and_every_target_loads(release):
    current = surface.configs()
    for file, then in stored_json(release, "configs.json").items():
        # How a new network is best trained may change; what is simulated may not.
        tuned = ("data.", "model.", "trainer.", "stop.", "snr_db", "threads")
        for key, value in then.items():
            assert key in current[file], (file, key)
            if key.endswith("_target_"):
                assert value is None or callable(resolve_name(value))
            elif not (file == "train.yaml" and key.startswith(tuned)):
                assert current[file][key] == value, (file, key)
        assert file in current


def counts(rows):
    """As text, in which the NaN of a metric without bits equals itself."""
    return [[repr(getattr(row, name)) for name in COUNTS] for row in rows]


def of_its_metric(row):
    return row._replace(ber=row.value, ber_low=row.value_low, ber_high=row.value_high)


@each_run
def test_a_finished_run_opens_whole_and_keeps_its_counts(release, name, evaluate, quick, tmp_path):
    stored = STORED / release / "finished" / name
    loaded = tc.load(stored)
    for row, line in zip(loaded.to_dicts(), read_csv(stored / "results.csv"), strict=True):
        for column, text in line.items():
            if isinstance(row[column], float) and not text:
                assert math.isnan(row[column])
            elif isinstance(row[column], float):
                assert row[column] == approx(float(text), rel=1e-9, abs=0)
            else:
                assert text == ("" if row[column] is None else str(row[column]))
    if name == "model":  # it is measured anew, which test_corrections.py looks at
        return
    folder = shutil.copytree(stored, tmp_path / "run")
    status, _, err = evaluate(*RUNS[name], *FINISHED, f"out={folder}")
    assert status == 0, err
    assert counts(tc.load(folder).rows) == counts(loaded.rows)


@pytest.mark.parametrize(
    ("release", "name"), [each for each in NAMES if each[1] not in NOT_CONTINUED]
)
def test_a_run_that_was_cut_short_goes_on_from_its_counts(
    release, name, evaluate, request, tmp_path
):
    request.getfixturevalue("no_figure" if name in REFITTED else "quick")
    folder = shutil.copytree(STORED / release / "cut_short" / name, tmp_path / "run")
    (before,) = (p for p in stored_json(folder, "run.json")["points"] if not p["finished"])
    assert name not in FITTED or any(before["proposal"].values())
    frames, bits = before["tally"]["frames"], before["bits_per_frame"]
    for chunks in (1, CHUNKS.get((release, name), 2)):
        budget = "stop.rel_error=1e-5", f"stop.max_bits={chunks * frames * bits}", "device=cpu"
        point = f"snr_db={before['snr_db']}"
        status, _, err = evaluate(*RUNS[name], point, *budget, f"out={folder}")
        assert status == 0, err
        rows = [row for row in tc.load(folder).rows if row.combiner in before["combiners"]]
        assert {row.frames for row in rows} == {chunks * frames}
        for row, errors in zip(rows, before["tally"]["bit_errors"], strict=True):
            now = row.frame_errors if row.bits is None else row.bit_errors
            assert now == errors if chunks == 1 else now > errors
    finished = tc.load(STORED / release / "finished" / name).rows
    wholes = {(row.combiner, row.snr_db): row for row in finished}
    for row in rows:
        assert_agree(of_its_metric(row), of_its_metric(wholes[row.combiner, row.snr_db]))


@pytest.mark.parametrize("release", ["0.1.0", "f96e2ea"])
@pytest.mark.usefixtures("no_figure")
def test_a_point_whose_proposal_was_poor_goes_on_to_the_truth(release, evaluate, tmp_path):
    folder = shutil.copytree(STORED / release / "cut_short" / "relay_mmse", tmp_path / "run")
    settings = "stop.rel_error=0.15", "stop.max_seconds=null", "stop.max_bits=1e8", "device=cpu"
    status, _, err = evaluate(*RUNS["relay_mmse"], *settings, f"out={folder}")
    assert status == 0, err
    (row,) = tc.load(folder).rows
    assert row.converged
    assert_matches(row, row.theory, 0.003)


def test_a_resumed_run_gets_the_corrected_theory(evaluate, quick, tmp_path):
    folder = shutil.copytree(STORED / "0.1.0" / "finished" / "relay_mmse", tmp_path / "run")
    settings = *RUNS["relay_mmse"], *FINISHED, "snr_db=0", "stop.max_bits=100"
    status, _, err = evaluate(*settings, f"out={folder}")
    assert status == 0, err
    now = tc.theory.error_rate(tc.RelayPipeline(relays=2), tc.MMSE(), 50)
    assert tc.load(folder).rows[-1].theory == now == approx(7.36e-12, rel=0.01)


@pytest.mark.usefixtures("no_figure")
def test_the_main_command_agrees_with_every_release(evaluate, tmp_path):
    assert evaluate("combiner=cmrc", "device=cpu", "out=run").status == 0
    rows = tc.load(tmp_path / "run").rows
    for release in RELEASES:
        for now, then in zip(rows, tc.load(STORED / release / "default_cmrc").rows, strict=True):
            assert_agree(now, then)


@each_release
def test_a_training_run_resumes(release, train, undrawn, tmp_path):
    folder = shutil.copytree(STORED / release / "training", tmp_path / "run")
    assert "other links" in train(*TRAINING, "seed=1", f"out={folder}").err
    status, out, err = train(*TRAINING, "trainer.max_epochs=2", f"out={folder}")
    assert status == 0, err
    assert "resuming at step 3" in out
    assert tc.LearnedLambda(checkpoint=folder / "weights.pt").provenance["steps"] == 6


def test_the_released_weights_of_learned_robust_load_and_go_on_training(train, undrawn, tmp_path):
    folder = shutil.copytree(STORED / "91aa333" / "training_robust", tmp_path / "run")
    assert tc.LearnedRobust(checkpoint=folder / "weights.pt").provenance["steps"] == 3
    status, out, err = train(*ROBUST_TRAINING, "trainer.max_epochs=2", f"out={folder}")
    assert status == 0, err
    assert "resuming at step 3" in out
    assert tc.LearnedRobust(checkpoint=folder / "weights.pt").provenance["steps"] == 6
