"""Parses the numbers in a table's cells, as people and programs spell them."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from torchcoop.files.tables.columns import unit_of
from torchcoop.files.tables.table import Array, Column, Request, TraceProblem

Cells = dict[Column, list[str]]
BLANKS = frozenset(["", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"])
_SPELLING = str.maketrans({"−": "-", "–": "-", ",": "."})
_SPACED_SIGN = re.compile(r"\s*([+-])\s*")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SUFFIX = re.compile(r"(?<=[\d.\s])(db[mw]?|[munp]?w)$")
_TRAILING_MINUS = re.compile(r"^([\d.]+)-$")
_BRACKETED = re.compile(r"\(\s*[\d.,]+\s*\)")


def number(cell: str) -> complex | None:
    """Return the number in a cell, or None if it holds something else.

    >>> number("(0.6 - 8e-1i)"), number("−74,5 dBm"), number("1_0")
    ((0.6-0.8j), (-74.5+0j), None)
    """
    if "_" in cell:  # Python would take 1_0 for ten
        return None
    try:
        return float(cell)
    except ValueError:
        text = unicodedata.normalize("NFKC", cell).lower().translate(_SPELLING).strip("() ")
    text = _TRAILING_MINUS.sub(r"-\1", _SUFFIX.sub("", text))
    text = _SPACED_SIGN.sub(r"\1", text).replace("+-", "-").replace("*i", "i")
    try:
        return complex(text[:-1] + "j" if text.endswith("i") else text)
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Say whether a cell is a number. A lone I or J is taken for a column's name, not for √−1."""
    return cell.lower() not in ("i", "j") and number(cell) is not None


def numbers(cells: Cells, lines: Sequence[int], request: Request) -> dict[Column, Array]:
    """Return the cells of each column as complex numbers, with NaN for those that are missing.

    ``lines`` has the line of each row, for messages. If a column's cells end in a unit, that is
    added to ``Column.unit``.
    """
    blanks = BLANKS | {mark.strip().lower() for mark in request.missing if isinstance(mark, str)}
    in_db: dict[Column, bool] = {}

    def parse(column: Column, cell: str, line: int) -> complex:
        # A spreadsheet means −3.5 by (3.5), but Python brackets its complex numbers.
        value = None if in_db[column] and _BRACKETED.match(cell) else number(cell)
        if value is None and cell.lower() not in blanks:
            example = "-3.5" if in_db[column] else "-3.5 or 0.3-1.2i"
            problem = f"{column} = {cell[:40]!r} is not a number like {example}"
            cure = "if it marks rows to skip, give it as channel.missing"
            raise TraceProblem(f"{problem}; {cure}", line)
        if value is None and not request.missing:
            raise TraceProblem(f"{column} is missing; channel.missing=nan skips such rows", line)
        return np.nan if value is None else value

    for column, texts in cells.items():
        column.unit += f" {_unit_of_cells(column, texts, lines)}"
        stated = unit_of(f"{column.name} {column.unit}")
        in_db[column] = request.unit in ("db", "loss") or stated.startswith("db")
    _check_decimal_mark(cells, in_db, lines)
    return {c: np.fromiter(map(partial(parse, c), cells[c], lines), complex) for c in cells}


def _unit_of_cells(column: Column, cells: list[str], lines: Sequence[int]) -> str:
    """Return the unit that a column's cells end in, or an empty string."""
    unit = ""
    for cell, line in zip(cells, lines, strict=True):
        if cell[-1:].isalpha() and (found := _SUFFIX.search(cell.lower())):
            if unit not in ("", found[1]):
                raise TraceProblem(f"{column} changes its unit at {cell[:40]!r}", line)
            unit = found[1]
    return unit


def _check_decimal_mark(cells: Cells, in_db: dict[Column, bool], lines: Sequence[int]) -> None:
    """Refuse a comma that might separate thousands. No level in dB reaches a thousand."""

    def having(mark: str) -> Iterator[tuple[int, Column, str]]:
        for column, texts in cells.items():
            yield from ((lines[n], column, cell) for n, cell in enumerate(texts) if mark in cell)

    if comma := next(having(","), None):
        line, column, cell = comma
        if point := next(having("."), None):
            mixed = f"{cell!r} has a comma, but {point[2]!r} on line {point[0]} has a point"
            raise TraceProblem(f"{mixed}; use one decimal mark and no thousands mark", line)
        if all(not in_db[each] and _THOUSANDS.fullmatch(text) for _, each, text in having(",")):
            problem = f"the comma in {column} = {cell!r} may mark decimals or thousands"
            raise TraceProblem(f"{problem}; write a decimal point or no mark", line)
