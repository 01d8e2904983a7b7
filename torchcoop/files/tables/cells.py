"""Numbers as people and programs spell them."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from torchcoop.files.tables.names import unit_of
from torchcoop.files.tables.table import Column, Request, TraceProblem, Values

BLANKS = frozenset(["", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"])
_SPELLING = str.maketrans({"−": "-", "–": "-", ",": "."})
_SPACED_SIGN = re.compile(r"\s*([+-])\s*")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SUFFIX = re.compile(r"(?<=[\d.\s])(db[mw]?|[munp]?w)$")
_TRAILING_MINUS = re.compile(r"^([\d.]+)-$")
_BRACKETED = re.compile(r"\(\s*[\d.,]+\s*\)")


def number(cell: str) -> complex | None:
    """Return the number in a cell, or None.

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


def values_of(
    columns: list[Column], cells: list[list[str]], lines: Sequence[int], request: Request
) -> Values:
    """Turn the cells of some columns into numbers."""
    units = [_suffix(*pair, lines) for pair in zip(columns, cells, strict=True)]
    in_db = [
        request.unit in ("db", "loss") or unit_of(f"{each.name} {each.unit} {unit}")[:2] == "db"
        for each, unit in zip(columns, units, strict=True)
    ]
    _check_decimal_mark(columns, cells, in_db, lines)
    blanks = BLANKS | {mark.strip().lower() for mark in request.missing if isinstance(mark, str)}
    arrays = [
        np.fromiter(_numbers(*each, blanks, lines, bool(request.missing)), complex, len(lines))
        for each in zip(columns, cells, in_db, strict=True)
    ]
    return Values(arrays, units, lines)


def _numbers(
    column: Column,
    cells: list[str],
    in_db: bool,
    blanks: Collection[str],
    lines: Sequence[int],
    skip: bool,
) -> Iterator[complex]:
    for cell, line in zip(cells, lines, strict=True):
        # A spreadsheet means −3.5 by (3.5).
        value = None if in_db and _BRACKETED.match(cell) else number(cell)
        if value is None and not (skip and cell.lower() in blanks):
            if cell.lower() in blanks:
                raise TraceProblem(
                    f"{column} is missing; channel.missing=nan skips such rows", line
                )
            problem = f"{column} = {cell[:40]!r} is not a number like"
            example = "-3.5" if in_db else "-3.5 or 0.3-1.2i"
            cure = "if it marks rows to skip, give it as channel.missing"
            raise TraceProblem(f"{problem} {example}; {cure}", line)
        yield math.nan if value is None else value


def _suffix(column: Column, cells: list[str], lines: Sequence[int]) -> str:
    """Return the unit that a column's cells end in."""
    unit = ""
    for cell, line in zip(cells, lines, strict=True):
        if cell[-1:].isalpha() and (found := _SUFFIX.search(cell.lower())):
            if unit not in ("", found[1]):
                raise TraceProblem(f"{column} changes its unit at {cell[:40]!r}", line)
            unit = found[1]
    return unit


def _check_decimal_mark(
    columns: list[Column], cells: list[list[str]], in_db: list[bool], lines: Sequence[int]
) -> None:
    """Refuse a comma that might separate thousands."""

    def having(mark: str) -> Iterator[tuple[int, int, str]]:
        for place, values in enumerate(cells):
            pairs = zip(lines, values, strict=True)
            yield from ((line, place, cell) for line, cell in pairs if mark in cell)

    if comma := next(having(","), None):
        line, place, cell = comma
        if point := next(having("."), None):
            mixed = f"{cell!r} has a comma, but {point[2]!r} on line {point[0]} has a point"
            raise TraceProblem(f"{mixed}; use one decimal mark and no thousands mark", line)
        if all(not in_db[each] and _THOUSANDS.fullmatch(text) for _, each, text in having(",")):
            problem = f"the comma in {columns[place]} = {cell!r} may mark decimals or thousands"
            raise TraceProblem(f"{problem}; write a decimal point or no mark", line)
