"""The manual's code and commands run, its links lead somewhere, and it leaves nothing out."""

import re
import shlex
import shutil
import sys
from inspect import ismodule

import matplotlib
import pytest
import yaml

import torchcoop as tc
from docs.site import printed
from tests.support import COMBINERS, ROOT, combiner, run_command
from torchcoop import learning
from torchcoop.cli.report import main as report

matplotlib.use("agg")
PAGES = {path: path.read_text("utf-8") for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]}


def blocks(language, text):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def page(name):
    return PAGES[ROOT / "docs" / f"{name}.md"]


CODE = {
    f"{path.stem}-{index}": code
    for path, text in sorted(PAGES.items())
    if path != printed.TUTORIAL  # test_tutorial.py runs it
    for index, code in enumerate(blocks("python", text))
}
SHOWN = {
    code: shown for path in printed.PAGES for _, code, shown in printed.SHOWN.findall(PAGES[path])
}
LINES = {
    line
    for text in PAGES.values()
    for each in blocks("console", text)
    for line in each.splitlines()
}
COMMANDS = sorted(line for line in LINES if re.match(r"python \w+\.py", line))


@pytest.mark.parametrize("name", CODE)
def test_code_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    text = printed.output("python", CODE[name], names)
    assert CODE[name] not in SHOWN or printed.agrees(SHOWN[CODE[name]], text), "run `make printed`"
    if "results" in names:
        assert {row.converged for row in names["results"].rows} == {True}


@pytest.mark.usefixtures("no_figure")
@pytest.mark.parametrize("command", sorted(set(SHOWN) - set(CODE.values())))
def test_commands_print_what_is_shown(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [])
    monkeypatch.setattr("sys.path", list(sys.path))
    text = printed.output("console", f"{command} stop.max_seconds=null")
    assert printed.agrees(SHOWN[command], text), "run `make printed`"


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("command", COMMANDS)
def test_commands_run(command, evaluate, train, tmp_path, monkeypatch, request):
    if "executor=dask" in command:
        request.getfixturevalue("forked_workers")
    monkeypatch.setattr("torchcoop.systems.links.error_rate", lambda *_: None)  # it is slow
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "mine/experiment").mkdir(parents=True)
    (tmp_path / "mine/experiment/place.yaml").write_text(*blocks("yaml", page("runs")))
    _, script, *arguments = shlex.split(command, comments=True)
    if script == "train.py":
        status, out, err = train(*arguments)
    else:
        status, out, err = evaluate(*arguments, "stop.max_bits=100")
    assert status == 0, err
    assert "95% interval" in out


@pytest.mark.usefixtures("no_figure")
def test_the_recipe_for_a_paper_runs(evaluate, tmp_path, monkeypatch, capsys):
    first, second = (shlex.split(x) for x in blocks("console", page("recipes"))[-1].splitlines())
    assert evaluate(*first[2:], "stop.rel_error=0.3").status == 0
    assert "gain over cmrc" in run_command(report, second[1:], monkeypatch, capsys).out
    assert (tmp_path / "paper/figure.pdf").exists()


def test_every_page_is_in_the_readmes_table():
    listed = re.findall(r"\]\(([\w/]+\.md)\)", PAGES[ROOT / "README.md"].partition("## Manual")[2])
    assert sorted(ROOT / name for name in listed) == sorted(set(PAGES) - {ROOT / "README.md"})


def test_the_make_targets_exist():
    targets = re.search(r"\.PHONY: (.*)", (ROOT / "Makefile").read_text())[1].split()
    named = {line.split()[1] for line in LINES if line.startswith("make")}
    assert {"test"} <= named <= set(targets)


def test_links_lead_somewhere():
    pattern = r"\]\(([^)#:]*)(?:#([^)]*))?\)"
    links = [(path, *link) for path, text in PAGES.items() for link in re.findall(pattern, text)]
    assert any(anchor for *_, anchor in links)
    for path, file, anchor in links:
        target = (path.parent / file).resolve() if file else path
        assert target.exists(), (path, file)
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[target].lower(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
            assert anchor in slugs, (path, file, anchor)


def keys(node, prefix):
    for name, value in node.items():
        if name not in ("_target_", "defaults", "hydra"):
            nested = isinstance(value, dict)
            yield from keys(value, f"{prefix}{name}.") if nested else [f"{prefix}{name}"]


def test_the_reference_has_every_config_key_and_no_other():
    found = set()
    for path in (ROOT / "conf").rglob("*.yaml"):
        text, group = path.read_text("utf-8"), path.parent.name
        top = group == "conf" or "@package _global_" in text
        if group != "experiment":
            found |= set(keys(yaml.safe_load(text), "" if top else f"{group}."))
        if group not in ("conf", "experiment"):
            found.add(group)
            assert f"`{path.stem}`" in page("combiners" if group == "combiner" else "configuration")
    cells = " ".join(re.findall(r"^\| (`.*?) \|", page("configuration"), re.MULTILINE))
    assert set(re.findall(r"`(.*?)`", cells)) == found | {"experiment"}


def test_every_public_name_is_in_the_manual():
    listed = re.findall(r"`(\w+)`", page("api").partition("|---|")[2])
    assert sorted(listed) == sorted(set(tc.__all__) - {"cdma", "models", "theory"})
    for module in tc, tc.cdma, tc.models, tc.theory, learning:
        for name in module.__all__:
            found = getattr(module, name)
            assert ismodule(found) or ">>>" in found.__doc__, f"{name} has no example"
    for each in map(combiner, COMBINERS):
        assert f"| `{each.name}` | `{type(each).__name__}` | {each.knowledge} |" in page(
            "combiners"
        )
