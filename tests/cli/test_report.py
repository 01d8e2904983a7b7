import shutil
import subprocess
from functools import partial
from xml.etree import ElementTree

import pytest
from scipy.io import loadmat

import torchcoop as tc
from tests.support import ROOT, run_command
from torchcoop.cli.report import main
from torchcoop.combiners.named import description_of
from torchcoop.core.names import group_options
from torchcoop.reporting.export.prose import bibliography, cited

RELEASED = ROOT / "tests/release/0.1.0/finished"
LABELS = ["=1+1", "50% a_b", "$x #&~^", r"\input{missing}", "[λ] -- <b>"]


@pytest.fixture
def report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with monkeypatch.context() as patch:
            patch.delattr("torchcoop.engine.job.Job.run")
            return run_command(main, arguments, monkeypatch, capsys)

    return run


@pytest.fixture
def no_images(monkeypatch):
    monkeypatch.setattr("torchcoop.reporting.export.report.render", lambda *_: ({}, None))


def methods(folder):
    return " ".join((folder / "methods.txt").read_text("utf-8").split())


def test_labels_stay_text_in_every_format_and_the_latex_compiles(report, quick, tmp_path):
    case = partial(tc.Case, tc.RelayPipeline(), ["mrc", "cmrc"], [0, 10], sampling="plain")
    cases = [case(label=each) for each in LABELS]
    tc.run(tc.Study(cases, title=r"$\oops%"), out="run", stop=tc.Stop(max_bits=600), workers=1)
    status, _, err = report("run", "out=out", "baseline=mrc", "target=0.05", "figure.xlabel=_$ %")
    assert status == 0, err
    out = tmp_path / "out"
    assert b"/MediaBox [ 0 0 252 " in (out / "figure.pdf").read_bytes()
    assert (out / "figure.png").read_bytes().startswith(b"\x89PNG")
    texts = set(ElementTree.parse(out / "figure.svg").getroot().itertext())
    assert {*(f"{label}: MRC" for label in LABELS), "_$ %"} <= texts
    assert b"@font-face" in (out / "figure.svg").read_bytes()
    curves = loadmat(out / "results.mat", simplify_cells=True)["curves"]
    assert [curve["group"] for curve in curves[::2]] == LABELS
    assert curves[0]["value"].tolist() == [row.ber for row in tc.load("run").rows[:4:2]]
    assert r"\input" not in (out / "report.tex").read_text("utf-8")
    if not all(map(shutil.which, ("pdflatex", "bibtex", "pdftotext"))):
        pytest.skip("needs LaTeX and poppler")
    for package in ("pgfplots.sty", "booktabs.sty"):
        if subprocess.run(["kpsewhich", package], capture_output=True).returncode:
            pytest.skip(f"needs {package}")
    for command in ("pdflatex -interaction=nonstopmode report", "bibtex report"):
        done = subprocess.run(command.split(), cwd=out, capture_output=True)
        assert done.returncode == 0, done.stdout[-2000:]
    text = subprocess.check_output(["pdftotext", "report.pdf", "-"], cwd=out, text=True)
    assert all(part in text for part in ("=1+1", "50% a", r"\input{missing}", "-- <b>"))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("relay", "Rayleigh fades that last for a frame"),
        ("relay_af", "amplifies and forwards"),
        ("relay_awgn", "no fading"),
        ("relay_coded", "turbo code"),
        ("relay_markov", "Markov"),
        ("relay_mmse", "2 relays"),
        ("cdma_pair", "CDMA users"),
        ("turbo_cdma", "interferers"),
    ],
)
def test_a_released_folder_gets_its_methods(name, words, report, no_images, tmp_path):
    assert report(RELEASED / name, "out=out").status == 0
    assert words in methods(tmp_path / "out")
    assert "PyTorch 2.13.0" in methods(tmp_path / "out")


def test_only_the_receivers_shown_are_cited(report, no_images, tmp_path):
    report(RELEASED / "relay", "out=out", "figure.curves=[direct,MRC]")
    assert "Brennan" in (bib := (tmp_path / "out/references.bib").read_text())
    assert "Wang" not in bib
    report(RELEASED / "own", "out=out")  # the user's class, under the name ml
    assert "Wang" not in (tmp_path / "out/references.bib").read_text()
    keys = {key for name in group_options("combiner") for key in description_of(name).sources}
    assert "wang2007cmrc" in keys
    for key in keys:
        assert f"{{{key}," in bibliography([cited([key])])


def test_overlaid_runs_are_named_by_what_differs(report, no_images, quick, tmp_path):
    settings = {"relays": 2, "selection": "best", "antennas": 2}
    runs = {"a": tc.RelayPipeline(pilots=1), "b": tc.RelayPipeline(**settings)}
    for name, pipeline in runs.items():
        stop = tc.Stop(max_bits=200)
        tc.compare(pipeline, "mrc", 0, stop=stop, out=name, metric="fer", workers=1)
    _, out, _ = report("a", "b", "out=out")
    assert "one pilot | 2 relays, best selection, 2 antennas" in out
    for words in ("LMMSE estimate from one pilot", "strongest weakest hop", "frame error rate"):
        assert words in methods(tmp_path / "out")
    assert "Runs:        x | y z" in report("a", "b", "out=out", "names=[x,y z]").out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "RUN: name a run's folder"),
        (["nowhere"], "nowhere is not a folder"),
        (["."], "holds no readable torchcoop run"),
        (["RUN", "size=page"], "Did you mean figure.size?"),
        (["RUN", "figure.curves=mrc,ml"], "write a list as [a,b]"),
        (["RUN", "baseline=cmcr"], "baseline: there is no 'cmcr'"),
        (["RUN", "target=5"], "target: must be a number"),
        (["RUN", "formats=[doc]"], "formats: must be one of pdf"),
        (["RUN", "names=[a,b]"], "names: needs 1"),
        (["RUN", RELEASED.parent / "cut_short/relay"], "has no finished point"),
        (["RUN", "out=mine"], "holds a references.bib that is no report's"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(arguments, words, report, no_images, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/references.bib").write_text("mine")
    status, _, err = report(*(RELEASED / "relay" if a == "RUN" else a for a in arguments))
    assert status
    assert words in err
    assert [path.name for path in tmp_path.rglob("*")] == ["mine", "references.bib"]


def test_evaluate_prints_answers_and_a_link_without_smoothing(evaluate, quick):
    run = "combiner=[mrc,cmrc]", "snr_db=[0,10]", "stop.max_bits=400", "sampling=plain"
    status, out, err = evaluate(*run, "target=0.05", "baseline=MRC", "figure.labels.mrc=5% ${x}")
    assert status == 0, err
    assert all(words in out for words in ("SNR for BER 0.05", "gain over mrc", "?smoothing=0"))
    assert "baseline: there is no 'ml'" in evaluate(*run, "baseline=ml").err
