import io
import json
import re
import signal
import subprocess
import sys
import time
from contextlib import redirect_stdout

import pytest
import torch
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torchcoop as tc
from tests.support import ROOT, read_csv
from tests.tolerances import approx

CONTRACT = (
    "case combiner knowledge snr_db ber ber_low ber_high fer bits frames bit_errors sampling "
    "converged theory seconds"
)


def test_the_main_job(evaluate, tmp_path):
    status, out, err = evaluate("combiner=cmrc")
    (folder,) = (tmp_path / "outputs").iterdir()
    rows = read_csv(folder / "results.csv")
    assert (status, err) == (0, "")
    assert set(CONTRACT.split()) <= set(rows[0])
    assert [float(row["snr_db"]) for row in rows] == [0, 5, 10, 15, 20, 25, 30]
    for row in rows:
        assert row["converged"] == "True"
        assert float(row["ber_high"]) - float(row["ber_low"]) <= 0.1 * float(row["ber"])
    assert f"tensorboard --logdir outputs/{folder.name}/tensorboard" in out
    assert (folder / "ber.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "ber.pdf").read_bytes().startswith(b"%PDF")
    assert list(yaml.safe_load((folder / "config.yaml").read_text())["combiner"]) == ["cmrc"]
    versions = json.loads((folder / "run.json").read_text())["versions"]
    assert torch.__version__.startswith(versions["torch"])  # PyPI's metadata lacks the +cu124


def test_tensorboard_keeps_negative_and_fractional_snrs_apart(evaluate, tmp_path):
    evaluate("combiner=[mrc,cmrc]", "snr_db=[-2.5,0,0.25]", "out=run")
    for row, name in zip(tc.load("run").rows, ["MRC", "C-MRC"], strict=False):
        events = EventAccumulator(str(tmp_path / "run/tensorboard" / name)).Reload()
        points = events.Scalars("step = 100 × Es∕N0 (dB)/log10 BER")
        # A card's title is cut before the last slash, so what follows must tell the cards apart.
        titles = [tag.rpartition("/")[2] for tag in events.Tags()["scalars"]]
        assert sorted(titles) == ["log10 BER", "log10 BER bound", "log10 BER theory", "log10 FER"]
        assert [point.step for point in points] == [-250, 0, 25]
        assert 10 ** points[0].value == approx(row.ber)
    tags = EventAccumulator(str(tmp_path / "run/tensorboard/summary")).Reload().Tags()
    assert (tags["images"], tags["tensors"]) == (["figure"], ["config/text_summary"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("combiner=cmcr", "combiner: must be one of .*cmrc"),
        ("combiner=mrc,cmrc", r"combiner=\[mrc,cmrc\]"),
        ("combiner=[]", "combiner: needs at least one"),
        ("combiner=3", "combiner"),
        ("combiner=[mrc", "cannot be read"),
        ("snr=3", "snr: no such key.*snr_db"),
        ("+extra=3", "extra: no such key"),
        ("+pipeline.extra=3", "pipeline.extra: no such key.*relays"),
        ("snr_db=0:0:5", "snr_db: .*zero"),
        ("snr_db=high", "snr_db: must be start:step:stop"),
        ("snr_unit=db", "snr_unit: must be one of esn0"),
        ("pipeline.relays=-1", "pipeline.relays: .* 0 to 64"),
        ("pipeline.relays=two", "pipeline.relays: .*whole number"),
        ("pipeline.frame_length=1e9", "pipeline.frame_length: .*1,000,000"),
        ("pipeline.gain_db.sr=[1,2]", "pipeline.gain_db.sr: .*list of 1"),
        ("pipeline.positions=1", "pipeline.positions: .*too close"),
        ("pipeline.path_loss_exponent=4", "pipeline.path_loss_exponent: has no effect"),
        ("pipeline.relays=0 pipeline.gain_db.rd=3", "pipeline.gain_db.rd: has no effect"),
        ("pipeline.relays=0 relay=af", "relay: has no effect"),
        ("channel.coherence=0", "channel.coherence: must be 'frame' or"),
        ("channel=awgn channel.coherence=1", "channel.coherence: no such key"),
        ("combiner=cmrc combiner.mrc.scale=2", "not selected"),
        ("combiner=modified_llr combiner.modified_llr.error_rate=2", "modified_llr.error_rate: "),
        ("combiner=cmrc modulation=bfsk_noncoherent", "coherent detection. These do: .*pl"),
        ("combiner=ml relay=af", "forwards none. These do: .*mrc"),
        ("stop.rel_error=0", "stop.rel_error: "),
        ("stop.max_bits=-5", "stop.max_bits: "),
        ("stop=3", "stop"),
        ("sampling=fast", "sampling: must be one of"),
        ("seed=-1", "seed: "),
        ("workers=0", "workers: must be auto or"),
        ("device=tpu", "device: must be one of"),
        ("device=cuda:99", "device: "),
        ("out=taken/run", "out: cannot write"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(arguments, words, evaluate, tmp_path):
    (tmp_path / "taken").write_text("a file")
    status, out, err = evaluate(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1), err
    assert re.search(words, err), err
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


@pytest.mark.usefixtures("no_figure")
def test_default_combiners_that_do_not_fit_step_aside(evaluate):
    assert evaluate("relay=af", "snr_db=0", "out=run").status == 0
    assert [row.combiner for row in tc.load("run").rows] == ["direct", "mrc"]


@pytest.mark.usefixtures("quick")
@pytest.mark.parametrize("errors", ["strict", "surrogateescape"])
def test_the_table_survives_a_terminal_without_unicode(errors, evaluate):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii", errors)) as terminal:
        assert evaluate("combiner=mrc", "snr_db=0", "stop.max_bits=1e3", "out=λ").status == 0
    terminal.flush()
    assert re.search(rb"Run folder:  \S*lambda\n", terminal.buffer.getvalue())


def test_help_is_about_this_program(evaluate):
    status, out, _ = evaluate("--help")
    assert status == 0
    assert "python evaluate.py combiner=cmrc" in out
    assert "lambda_mrc" in out


@pytest.mark.parametrize("name", ["my runs/a (1), $x ${y} é", "2026", "~/run"])
@pytest.mark.usefixtures("no_figure")
def test_paths_as_people_type_them(name, evaluate, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert evaluate("combiner=mrc", "snr_db=0", "stop.max_bits=1e4", f"out={name}").status == 0
    assert read_csv(tmp_path / name.removeprefix("~/") / "results.csv")[0]["bits"] == "10000"


@pytest.mark.usefixtures("no_figure")
def test_each_job_of_a_multirun_has_its_own_folder(evaluate):
    assert evaluate("-m", "combiner=mrc,cmrc", "snr_db=0", "out=my sweep").status == 0
    assert [tc.load(f"my sweep/{job}").rows[0].combiner for job in (0, 1)] == ["mrc", "cmrc"]


def test_ctrl_c_keeps_the_finished_points(tmp_path):
    arguments = ["channel=awgn", "combiner=mrc", "snr_db=[0,30]", "stop.max_seconds=null"]
    process = subprocess.Popen(
        [sys.executable, ROOT / "evaluate.py", *arguments, f"out={tmp_path}"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        table = tmp_path / "results.csv"
        while process.poll() is None and not (table.exists() and read_csv(table)):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    finally:
        process.kill()
    assert (process.returncode, err) == (130, "interrupted\n")
    assert [row["snr_db"] for row in read_csv(table)] == ["0.0"]
    assert "mrc" in out
    assert (tmp_path / "ber.png").exists()
