"""A table of text, in the style that the terminal and notebooks show."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich import box
from rich.table import Table
from rich.text import Text

from torchcoop.reporting.series import Series


class Column(NamedTuple):
    """A heading and the cells under it."""

    heading: str
    cells: list[str]
    kind: str = "number"
    """A ``name`` may be folded in a narrow terminal. A ``number`` stays whole, and so does one that
    is aligned to the ``right``."""


def text_table(columns: Sequence[Column]) -> Table:
    """Return a table of these columns. No cell is read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading, cells, kind in columns:
        widest = max(map(len, [*cells, *heading.split()]), default=0)
        table.add_column(
            Text(heading),
            justify="right" if kind == "right" else "left",
            overflow="fold",
            no_wrap=kind != "name" and len(heading) <= max(widest, 12),
            min_width=None if kind == "name" else widest,
        )
    for line in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*map(Text, line))
    return table


def name_columns(curves: Sequence[Series]) -> list[Column]:
    """Return the case, if there are several, and the combiner of the curve on each line.

    A name is left out where the line above has it.
    """
    cases = [", ".join(curve.case_group) for curve in curves]
    names = [(case, curve.combiner) for case, curve in zip(cases, curves, strict=True)]
    heading = max((curve.wording.name_columns for curve in curves), key=len)[0]
    combiners = [name[1] if is_new else "" for name, is_new in zip(names, new(names), strict=True)]
    labels = [case if is_new else "" for case, is_new in zip(cases, new(cases), strict=True)]
    return [Column("case", labels, "name")] * any(cases) + [Column(heading, combiners, "name")]


def new(items: Iterable[object]) -> list[bool]:
    """Say of each item whether it differs from the one before."""
    items = list(items)
    return [not index or item != items[index - 1] for index, item in enumerate(items)]
