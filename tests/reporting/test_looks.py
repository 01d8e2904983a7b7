"""How curves are told apart: colours, markers, a user's styles, labels and unconverged points."""

import io
import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle

import torchcoop as tc
from tests.reporting.made import power_laws, record, results
from tests.reporting.test_figure import curves, laid_out, looks
from torchcoop.cli.report.request import parse
from torchcoop.core.names import group_options
from torchcoop.reporting.export.pgfplots import tikz
from torchcoop.reporting.figure.line_styles import line_settings


def of_models(cases):
    """One model for each case, with these curves."""
    points = (
        (record(dict.fromkeys(names, 0.1 / (1 + x)), x, case=case), len(names))
        for case, names in cases.items()
        for x in (0, 10)
    )
    return results(replace(point, knowledge=["model"] * count) for point, count in points)


def drawn(run, **figure):
    return run.plot(Figure().subplots(), **figure)


@pytest.mark.parametrize(
    "runs",
    [
        power_laws(["mrc"], cases=["AF", "soft"]),
        power_laws(["mrc", "cmrc", "mine"], cases=list("abcde")),
        power_laws(group_options("combiner")),
        of_models({"default": [f"curve {n}" for n in range(32)]}),
        {"links": power_laws(["cmrc", "ml"]), "model": of_models({"a": ["x", "y"], "b": ["x"]})},
    ],
)
def test_every_curve_has_its_own_colour_and_marker(runs):
    figure = laid_out(runs)
    styles = [mark.style for mark in curves(figure.panels[0])]
    assert styles == [entry.style for entry in figure.legend if entry.style.marker]
    assert len({style.marker for style in styles}) == len(styles)
    for one, other in combinations(styles, 2):
        assert np.ptp([to_rgb(one.colour), to_rgb(other.colour)], axis=0).max() > 0.1


def test_a_models_markers_are_solid():
    for style in looks(of_models({"default": list("abcdefgh")})).values():
        line = line_settings(style, "column")
        assert MarkerStyle(line["marker"]).is_filled()
        assert line["markerfacecolor"] == line["color"]


def test_split_panels_repeat_their_styles():
    figure = laid_out(power_laws(["mrc", "mine"], cases=["a", "b"]), split=True)
    first, second = ([mark.style for mark in curves(panel)] for panel in figure.panels)
    assert first == second
    assert [entry.label for entry in figure.legend] == ["MRC", "mine", "95% interval"]


def test_styles_outrank_each_other_and_reach_matplotlib_and_pgfplots():
    run = power_laws(["mrc", "cmrc"], cases=["near", "far"])
    styles = {
        "far": {"ls": ":", "c": "green"},
        "C-MRC": {"color": "#D55E00", "marker": "^", "ms": 9},
        "far: cmrc": {"color": "k", "mfc": "yellow", "label": "$ours_", "markevery": 3},
    }
    axes = drawn(run, styles=styles, knowledge=False)
    assert [to_hex(line.get_color()) for line in axes.lines[1:]] == [
        "#d55e00",
        "#008000",
        "#000000",
    ]
    assert [line.get_linestyle() for line in axes.lines] == ["-", "-", ":", ":"]
    assert (to_hex(axes.lines[0].get_color()), axes.lines[0].get_marker()) == ("#0072b2", "o")
    last = axes.lines[3]
    assert (last.get_marker(), last.get_ms(), last.get_mfc()) == ("^", 9, "yellow")
    assert last.get_markevery() == [0, 3, 6]
    assert axes.get_legend().get_texts()[3].get_text() == "$ours_"
    axes.figure.savefig(io.BytesIO(), format="svg")
    text = tikz(laid_out(run, styles=styles), None)
    assert re.search(r"color=tc000000.*dash pattern.*fill=tcFFFF00.*mark indices=\{1,4,7\}", text)
    assert r"\definecolor{tcFFFF00}{HTML}{FFFF00}" in text


@pytest.mark.parametrize(
    ("styles", "message"),
    [
        ({"mcr": {"color": "r"}}, "figure.styles: there is no 'mcr' .*Did you mean mrc"),
        ({"far: mrc": {"color": "r"}}, "figure.styles: there is no 'far: mrc'"),
        ({"mrc": {"colour": "r"}}, "figure.styles.mrc.colour: is no keyword.*Did you mean color"),
        ({"mrc": {"color": "rouge"}}, "figure.styles.mrc.color: cannot be 'rouge'"),
        ({"mrc": {"marker": "square"}}, "figure.styles.mrc.marker: cannot be 'square'"),
        ({"mrc": {"lw": "thick"}}, "figure.styles.mrc.lw: cannot be 'thick'"),
        ({"mrc": {"markevery": 0}}, "figure.styles.mrc.markevery: cannot be 0"),
        ({"mrc": "red"}, "figure.styles.mrc: must hold matplotlib's keywords"),
        ("red", "figure.styles: must map curves to keywords"),
    ],
)
def test_a_bad_style_is_refused(styles, message):
    with pytest.raises(tc.SettingError, match=message):
        laid_out(power_laws(["mrc"]), styles=styles)


def test_a_report_reads_styles_as_typed():
    typed = ["figure.styles={ml:{lw:2}}", "figure.styles.ml.color=#AA00AA", "figure.styles.ml.ls=:"]
    figure = parse(["run", *typed, "figure.styles.m 0.5.marker=<"]).figure
    assert figure["styles"] == {
        "ml": {"lw": 2, "color": "#AA00AA", "ls": ":"},
        "m 0.5": {"marker": "<"},
    }


@pytest.mark.parametrize(
    ("cases", "labels"),
    [
        ({"neural": ["neural"], "BPSK": ["link"]}, ["neural", "BPSK: link"]),
        ({"Two-way, XOR": ["xor"], "AF": ["af", "df"]}, ["Two-way, XOR", "af", "AF: df"]),
        ({"df": ["df"], "DF": ["df"]}, ["df: df", "DF: df"]),
        ({"surface": ["ace"], "b": ["x"]}, ["surface: ace", "b: x"]),
    ],
)
def test_a_label_says_nothing_twice(cases, labels):
    assert list(looks(of_models(cases))) == labels


def test_a_point_that_has_not_converged_is_pale_and_has_a_bar():
    points = [record({"mrc": 10.0**-x, "ml": 0.5 * 10.0**-x}, x, error=0.1) for x in range(1, 6)]
    points[2] = replace(points[2], converged=[True, False])
    figure = laid_out(results(points), baseline="mrc", curves="ml")
    for panel in figure.panels:
        marked = [(m.style.pale, [m.x[index] for index in m.every]) for m in curves(panel)]
        assert marked == [(False, [1, 2]), (True, [3]), (False, [4, 5])]
        assert [list(m.x) for m in panel.marks if m.role == "band"] == [[1, 2], [4, 5]]
    (bar,) = (mark for mark in figure.panels[0].marks if mark.role == "bar")
    row = results(points).rows[5]
    assert (bar.x, bar.y) == ([3, 3], [row.ber_low, row.ber_high])
    assert figure.legend[-1].label.startswith("Not converged")
    assert not any("converged" in label for label in looks(results(points), curves="mrc"))
