"""A report from start to end: read the runs, make the files, write them."""

from collections.abc import Iterable
from pathlib import Path

from rich.console import Group

from torchcoop.cli.output import print_table
from torchcoop.cli.report.request import Request
from torchcoop.cli.report.runs import named_runs
from torchcoop.core.checks import SettingError
from torchcoop.reporting.answers import check_target
from torchcoop.reporting.best import best_settings
from torchcoop.reporting.export.report import report
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.files import Outputs, locked, write_atomically
from torchcoop.reporting.sweep_tables import best_table
from torchcoop.reporting.table import answer_table

_INDEX = ".torchcoop-report"
"""Lists the files that reports have written in a folder. No other is ever replaced."""


def write_report(request: Request) -> None:
    """Check every setting, write the files and say what they are."""
    layout, out = FigureLayout.of(request.figure), request.out
    target = None if request.target is None else check_target("target", request.target)
    runs = named_runs(request.runs, request.names)
    made = report(runs, layout, request.formats, target, request.baseline)
    with locked(out, lambda: _written_before(out, made.files)) as before:
        write_atomically(out / _INDEX, "\n".join(sorted({*before, *made.files})).encode())
        outputs = Outputs()
        for name, data in made.files.items():
            outputs.write(out / name, data)
    if target:
        print_table(answer_table(made.answers, target, made.baseline))
    if made.shown[0].points[0].row.swept and not any(answer.snr_db for answer in made.answers):
        print_table(Group(*best_table(best_settings(made.shown))))
    if names := [name for name, _ in runs if name]:
        print(f"Runs:        {' | '.join(names)}")
    print(f"Report:      {out}")
    print(
        f"             {'  '.join(sorted(n for n in made.files if out / n not in outputs.stale))}"
    )


def _written_before(out: Path, names: Iterable[str]) -> list[str]:
    index = out / _INDEX
    ours = index.read_text("utf-8", "replace").splitlines() if index.is_file() else []
    if clash := [name for name in names if (out / name).exists() and name not in ours]:
        raise SettingError("out", f"{out} holds a {clash[0]} that is no report's; choose another")
    return ours
