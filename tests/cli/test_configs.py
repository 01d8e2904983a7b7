"""Every file in conf/ composes and runs, and users' own files work the same way."""

import re

import pytest

import torchcoop as tc
from tests.support import ROOT
from torchcoop.core.names import group_options, groups

CHOICES = [f"{group}={name}" for group in groups() for name in group_options(group)]
CHOICES.remove("pipeline=recorded")  # it needs a recording, and has tests of its own
EXTRA = {
    "channel=trace": ["channel.path=trace.csv"],
    "executor=dask": ["workers=1"],
    "experiment=power_and_place": ["snr_db=[5,10]", "sweep.values=0.5", "sweep.values2=[0.5,0.8]"],
    "metric=mean": ["model=ris"],
}
BRIEF = ["stop.max_bits=100", "out=run"]


@pytest.mark.usefixtures("quick")
@pytest.mark.parametrize("choice", CHOICES)
def test_every_config_runs(choice, evaluate, tmp_path, request):
    if choice == "executor=dask":
        request.getfixturevalue("forked_workers")
    (tmp_path / "trace.csv").write_text("sd,sr,rd\n1,1,1\n")
    cases_set_it = choice in ("experiment=surface_or_relay", "experiment=diversity")
    snr = [] if cases_set_it else ["snr_db=5"]
    status, _, err = evaluate(choice, *snr, *BRIEF, *EXTRA.get(choice, []))
    assert status == 0, err
    rows = tc.load("run").rows
    assert rows
    assert all(0 <= row.value_low <= row.value <= row.value_high for row in rows)
    assert choice in ("metric=capacity", "metric=mean") or all(row.value_high <= 1 for row in rows)


def write(tmp_path, name, text):
    path = tmp_path / "mine" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


@pytest.mark.usefixtures("no_figure")
def test_a_users_experiment_sweeps_another_key(evaluate, tmp_path):
    write(
        tmp_path,
        "experiment/place.yaml",
        """# @package _global_
defaults:
  - override /combiner: [cmrc]
snr_db: 10
sweep: {key: pipeline.positions, values: "0.25:0.25:0.75"}
cases:
  "$1, a/b": []
  "=AF": [relay=af, combiner=mrc]
""",
    )
    assert evaluate("--config-dir", "mine", "experiment=place", "out=run").status == 0
    rows = tc.load("run").rows
    assert [(row.case, row.combiner, row.swept_value) for row in rows[::4]] == [
        ("$1, a/b", "cmrc", 0.25),
        ("=AF", "mrc", 0.5),
    ]
    assert rows[2].theory == tc.theory.error_rate(
        tc.RelayPipeline(positions=0.75), tc.CooperativeMRC(), 10
    )


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("snr_db=10", [], "key: value"),
        ("title: “a”", [], "straight quotes"),
        ("snr_db: 1\nsnr_db: 2", [], "bad.yaml, line 3: .* duplicate key"),
        ("channel: rice", [], "Did you mean rician"),
        ("relays: 2", [], "Did you mean pipeline.relays"),
        ("relay: af\ncombiner: [direct, mrc, cmrc, ml]", [], "cmrc does not apply"),
        ("snr_db: [1", [], "not valid YAML"),
        ("cases: [a, b]", [], "cases: must map"),
        ("cases: {a: [seed=1]}", [], "seed: is the same for a whole run"),
        ("cases: {a: [pipeline.relays=99]}", [], "in case 'a'"),
        ("cases: {a: [pipeline.relay=2]}", [], "pipeline.relay: no such key"),
        ("cases: {a: [relay=af]}", ["relay=df"], "yours would be lost"),
        ("sweep: {key: pipeline.nope, values: [1]}", [], "no key pipeline.nope"),
        ("snr: 3", [], "snr: no such key"),
    ],
)
def test_a_bad_experiment_gets_one_line(text, arguments, message, evaluate, tmp_path):
    write(tmp_path, "experiment/bad.yaml", f"# @package _global_\n{text}\n")
    status, _, err = evaluate("--config-dir", "mine", "experiment=bad", *arguments)
    assert (status, err.count("\n")) == (2, 1), err
    assert re.search(message, err), err


@pytest.mark.usefixtures("no_figure")
def test_the_examples_own_combiner_runs_beside_ours(evaluate):
    folder = ROOT / "examples" / "own_combiner"
    arguments = ["combiner=[capped,mrc]", "combiner.capped.cap_db=3", "snr_db=20", "workers=2"]
    assert evaluate("--config-dir", folder, *arguments, "out=run").status == 0
    own, mrc = tc.load("run").rows
    assert (own.combiner, own.knowledge, own.sampling) == ("capped", "local", "importance")
    assert own.ber_high < mrc.ber_low
