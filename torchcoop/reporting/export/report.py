"""Every file of a report, made in memory."""

import textwrap
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from torchcoop.core.checks import TorchcoopWarning
from torchcoop.reporting.answers import Answer, answers
from torchcoop.reporting.contradictions import contradictions
from torchcoop.reporting.export.caption import caption
from torchcoop.reporting.export.matlab import mat_file
from torchcoop.reporting.export.methods import methods
from torchcoop.reporting.export.pgfplots import tikz
from torchcoop.reporting.export.prose import (
    Prose,
    as_plain,
    as_tex,
    bibliography,
    escaped,
    stand_ins,
)
from torchcoop.reporting.export.tables import answer_tables, result_tables
from torchcoop.reporting.figure.chart import baseline_label, chart, chosen
from torchcoop.reporting.figure.drawing import render
from torchcoop.reporting.figure.layout import FigureLayout, spelt
from torchcoop.reporting.figure.scene import Chart
from torchcoop.reporting.results import Results, fitted, series_of
from torchcoop.reporting.series import Series, names_of
from torchcoop.reporting.state import RunState
from torchcoop.reporting.table import csv_text
from torchcoop.simulation.row import Row

_DOCUMENT = r"""\documentclass{article}
\usepackage[letterpaper, margin=0.65in]{geometry}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\usepackage{booktabs}
\usepackage{pgfplots}
\pgfplotsset{compat=1.16}%s
\begin{document}

%s

\bibliographystyle{ieeetr}
\bibliography{references}
\end{document}
"""


class Report(NamedTuple):
    """A report's files by name, the SNRs and gains for its target, and its curves."""

    files: dict[str, bytes | str]
    answers: list[Answer]
    baseline: str | None
    shown: list[Series]


def report(
    runs: Sequence[tuple[str, RunState]],
    layout: FigureLayout,
    formats: Sequence[str],
    target: float | None,
    baseline: str | None,
) -> Report:
    """Make the report of named runs. ``formats`` are images, mat, tex and csv."""
    loaded = [(name, Results(state)) for name, state in runs]
    everything = series_of(loaded)
    for name, results in loaded:
        for problem in contradictions(results.rows):
            warnings.warn(f"run {name!r}, " * bool(name) + problem, TorchcoopWarning, stacklevel=2)
    if baseline is not None:
        baseline = spelt("baseline", baseline, (x for each in everything for x in names_of(each)))
    layout = fitted(layout, everything)
    title = runs[0][1].title if len(runs) == 1 else ""
    figure, shown = chart(everything, layout, title), chosen(everything, layout)
    found = answers(shown, target, baseline, everything) if target else []
    text = methods(shown, [state for _, state in runs], layout)
    drawn, corner = render(figure, [kind for kind in formats if kind not in ("mat", "tex", "csv")])
    files: dict[str, bytes | str] = {f"figure.{kind}": image for kind, image in drawn.items()}
    files |= {"methods.txt": _wrapped(as_plain(text)), "references.bib": bibliography(text)}
    if "csv" in formats:  # Excel takes a file without a byte-order mark for a legacy code page
        lines = [(name, *row) for name, results in loaded for row in results.rows]
        files["spreadsheet.csv"] = csv_text(("run", *Row._fields), lines).encode("utf-8-sig")
    if "mat" in formats:
        asked = {"target": target, "baseline": baseline or ""} if target else {}
        files["results.mat"] = mat_file(shown, found, layout, asked | {"methods": as_plain(text)})
    if "tex" in formats:
        tables = list(result_tables(shown, layout))
        if target:
            label = baseline and baseline_label(baseline, everything, layout)
            tables[:0] = answer_tables(found, target, label, layout)
        said = caption(
            figure, shown, baseline_label(layout.baseline or "", everything, layout), title
        )
        files |= _latex(text, _float(figure, corner, said), tables)
    return Report(files, found, baseline, shown)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False) + "\n"


def _float(figure: Chart, corner: str | None, text: str) -> str:
    kind = "figure" if figure.layout.size == "column" else "figure*"
    body = f"\\centering\n{tikz(figure, corner)}\n\\caption{{{escaped(text)}}}"
    return f"\\begin{{{kind}}}[htbp]\n{body}\n\\end{{{kind}}}\n"


def _latex(text: Prose, figure: str, tables: list[str]) -> dict[str, bytes | str]:
    """Return the pieces for a manuscript, and one document that holds them all."""
    pieces = {
        "methods.tex": _wrapped(as_tex(text)),
        "figure.tex": figure,
        "tables.tex": "\n\n".join(tables) + "\n",
    }
    body = "\n".join(pieces.values()).strip()
    return {**pieces, "report.tex": _DOCUMENT % (stand_ins(body), body)}
