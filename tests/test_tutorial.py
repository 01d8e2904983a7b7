"""The tutorial runs from top to bottom, what its text says holds, and its page is current."""

import json
import re
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib import pyplot

import torchcoop as tc
from docs.site import printed
from tests.support import ROOT
from tests.tolerances import approx

matplotlib.use("agg")
CELLS = json.loads((ROOT / "examples/tutorial.ipynb").read_text("utf-8"))["cells"]


def sources(kind):
    return ["".join(cell["source"]) for cell in CELLS if cell["cell_type"] == kind]


@pytest.mark.filterwarnings("ignore:.*many workers", "ignore:.*LeafSpec")
def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    pyplot.close("all")
    page = printed.tutorial(names)
    assert printed.agrees(printed.TUTORIAL.read_text("utf-8"), page), "run `make printed`"
    assert all(code in printed.TUTORIAL.read_text("utf-8") for code in sources("code"))
    assert names["capped"].ratio("Capped", "mrc")["default", 20].high < 1
    assert names["trained"].ratio("Judge", "mrc")["default", 20].high < 0.2
    assert names["piloted"].ratio("learned", "cmrc")["default", 10].high < 1
    assert names["outage"].diversity()["default", "mrc"].order.low > 2.5
    assert names["axes"].figure.get_figwidth() == 3.5
    assert (tmp_path / "outputs/tutorial/figure.pdf").read_bytes().startswith(b"%PDF")


def test_its_links_lead_somewhere_and_it_holds_no_stale_output():
    links = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", " ".join(sources("markdown")))
    assert links
    for file, anchor in links:
        text = (ROOT / "examples" / file).read_text("utf-8").lower()
        assert f"# {anchor.replace('-', ' ')}" in text, (file, anchor)
    assert not any(cell.get("outputs") for cell in CELLS)


def test_results_show_as_a_table_in_which_a_label_stays_text():
    label = "<b>$x$</b> & [red]"
    results = tc.compare(tc.RelayPipeline(), {label: "mrc"}, [0, 5], stop=tc.Stop(rel_error=0.2))
    shown = ElementTree.fromstring(results._repr_html_())
    header, first, second = ([cell.text for cell in row] for row in shown.iter("tr"))
    assert (first[0], second[0]) == (label, None)
    assert float(second[header.index("BER")]) == approx(results.rows[1].ber, rel=1e-3)
    assert "mathjax_ignore" in shown.get("class")


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ("mrc   20  9.61e-04 ± 7%\n────\norder 1.02 ± 0.01", True),
        ("mrc  20  2.1e-03 ± 4%\n──\norder 0.98 ± 0.09", False),
        ("mrc  25  1.1e-03 ± 4%\n──\norder 0.98 ± 0.09", False),
        ("mrc  20  1.1e-03 ± 4% *\n──\norder 0.98 ± 0.09", False),
        ("mrc  20  1.1e-03 ± 4%", False),
    ],
)
def test_shown_output_may_differ_by_chance_alone(now, expected):
    assert printed.agrees("mrc  20  1.1e-03 ± 4%\n──\norder 0.98 ± 0.09", now) is expected
