"""Experiment files as people save them."""

import pytest
import yaml

import torchcoop as tc

HEADER = "# @package _global_\n"
BODY = "title: λ, 50%\nsnr_db: 10:5:30\npipeline:\n  relays: 3\n"
SAVED = {
    "mark": (HEADER + BODY).encode("utf-8-sig"),
    "utf16": (HEADER + BODY).replace("\n", "\r\n").encode("utf-16"),
    "utf16 unmarked": BODY.encode("utf-16-be"),
    "dashes": f"---\n{HEADER}{BODY}---\n".encode(),
    "comment": f"\n# @author me, myself\n{HEADER}{BODY}".encode(),
    "code page in a comment": "# é\n".encode("cp1252") + BODY.encode(),
    "tabs": BODY.replace("  ", "\t").replace(": ", ":\t").encode(),
    "pasted": BODY.replace("  ", "\xa0\xa0").replace("\n", "\r").encode(),
    "fenced": f"```yaml\n{BODY}stop:\n\trel_error: 0.1\n```\n".encode(),
    "quoted": BODY.replace(": 3", ': "3"').encode(),
    "dotted": BODY.replace(":\n  ", ".").encode(),
}


def save(tmp_path, name, data):
    path = tmp_path / "mine" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


def config(evaluate, *arguments):
    status, out, err = evaluate(*arguments, "--cfg", "job")
    assert (status, err) == (0, "")
    return yaml.safe_load(out)


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_keys(form, evaluate, tmp_path):
    save(tmp_path, "experiment/x.yaml", SAVED[form])
    found = config(evaluate, "--config-dir", "mine", "experiment=x")
    assert (found["title"], found["snr_db"]) == ("λ, 50%", "10:5:30")
    assert found["pipeline"]["relays"] == 3


@pytest.mark.parametrize(
    "how", ["--config-dir mine experiment=X", "experiment=mine/experiment/x.yml"]
)
def test_plain_keys_act_as_on_the_command_line(how, evaluate, tmp_path):
    typed = ["combiner=[MRC,cmrc]", "combiner.MRC.scale=2", "channel.k_factor=5", "channel=Rician"]
    typed += ["pipeline=turbo_cdma", "stop.max_bits=1e6", "snr_db=0:5:30"]
    save(tmp_path, "experiment/x.yml", "\n".join(typed).replace("=", ": ").encode())
    assert config(evaluate, *how.split(), "seed=3") == config(evaluate, *typed, "seed=3")


@pytest.mark.usefixtures("quick")
def test_default_combiners_step_aside_as_on_the_command_line(evaluate, tmp_path):
    path = save(tmp_path, "my file (1).yaml", b"snr_db: 0\ncases: {a: [relay=AF]}")
    assert evaluate(f"experiment={path}", "stop.max_bits=100", "out=run").status == 0
    assert [row.combiner for row in tc.load("run").rows] == ["direct", "mrc"]


def test_a_combiners_file_is_read_the_same_way(evaluate, tmp_path):
    save(tmp_path, "combiner/own.yaml", "own:\n  _target_: torchcoop.MRC".encode("utf-16"))
    assert list(config(evaluate, "--config-dir=mine", "combiner=OWN")["combiner"]) == ["own"]


def test_a_folder_on_hydras_search_path_is_read_the_same_way(evaluate, tmp_path):
    save(tmp_path, "experiment/x.yml", SAVED["utf16 unmarked"])
    found = config(evaluate, "hydra.searchpath=[file://mine]", "experiment=x")
    assert found["pipeline"]["relays"] == 3


def test_a_value_in_an_unknown_code_page_is_refused(evaluate, tmp_path):
    path = save(tmp_path, "x.yaml", "seed: 1\ntitle: é".encode("cp1252"))
    status, _, err = evaluate(f"experiment={path}")
    assert status == 2
    assert "x.yaml, line 2: is not UTF-8" in err
