"""Tables in text, as people, loggers, NumPy, pandas and MATLAB save them, and in .xlsx files."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, zip_longest
from typing import Any

from torchcoop.files.tables.cells import Cells, number, numbers
from torchcoop.files.tables.columns import choose, matches
from torchcoop.files.tables.layout import COMMENT, SPACES, TextLayout, split
from torchcoop.files.tables.table import Column, Request, Table, TraceProblem, Values, check_size

_TOTAL = re.compile(r"((grand )?totals?|sum|mean|average|avg|median|min|max|std|count):?")
_TIMESTAMP = re.compile(r"(\d+[-/.]\w+[-/.]\d+)\n(\d+:\d+)")  # a date and a time, in two cells


def text_table(text: str, request: Request) -> Table:
    """Return the table in a text."""
    if text.startswith("# Created by Octave") and text.count("\n# name: ") > 1:
        raise TraceProblem("is in Octave's own format; save it again with save('-v7', ...)")
    text = _by_label(text, request) or text
    layout = TextLayout(text, request)
    first, named = [row for _, row in islice(_rows(text, layout), 4)], layout.header >= 0
    if not named and first and _is_transposed(len(first), len(first[0]), request):
        if len({len(row) for row in first}) > 1:
            raise TraceProblem("its rows differ in length")
        return text_table("\n".join(map(";".join, zip(*first, strict=True))), request)
    columns, units = [], dict(enumerate(layout.units))
    for place, name in enumerate(layout.names):
        # In a header, a column without a name is a row index, or follows a trailing delimiter.
        used = bool(name) if named else any(any(row[place : place + 1]) for row in first)
        columns.append(Column((request.sheet, name), (), "", units.get(place, ""), place, used))
    return Table(columns, lambda chosen: _read(text, layout, chosen, request), layout.header + 1)


def _by_label(text: str, request: Request) -> str | None:
    """Return a table with a column for each label, if every line is one reading like ``A: -50``.

    The n-th readings of all labels make a row. Columns that are asked for by number stay pooled.
    """
    readings: dict[str, list[str]] = {}
    for line in filter(str.strip, io.StringIO(text, newline=None)):
        if not COMMENT.match(line):
            label, *value = (
                cell.strip() for cell in re.split("[:=;\t]|,(?![0-9]+$)", line.strip())
            )
            if len(value) != 1 or not label[:1].isalpha():
                return None
            readings.setdefault(label, []).append(value[0])
    lengths = [len(each) for each in readings.values()]
    regular = len(lengths) > 1 and 2 * min(lengths) > max(lengths) > 1
    if not regular or (request.columns and not matches(list(readings), request)):
        return None
    rows = zip_longest(*readings.values(), fillvalue="")
    return "\n".join(map(";".join, [list(readings), *rows]))


def _is_transposed(rows: int, columns: int, request: Request) -> bool:
    """Say whether a table without a header has a row for each link, not a column."""
    if not request.columns:
        return (rows == 1 and columns > 3) or (rows == 3 and columns >= 8)
    keys = {str(key) for parts in request.columns.values() for key in parts}
    return rows <= 3 and columns >= 10 and keys == set(map(str, range(rows)))


def _read(text: str, layout: TextLayout, columns: list[Column], request: Request) -> Values:
    """Check the length of every row, and return the numbers in some columns."""
    names, commas = layout.names, layout.delimiter == ","
    # In a file with commas, a stray cell may be the half of a number that shifted the rest.
    width = max((n for n, name in enumerate(names, 1) if name and commas), default=len(names))
    cells: Cells = {column: [] for column in columns}
    lines: list[int] = []
    marks = {mark.strip().lower() for mark in request.missing if isinstance(mark, str)}
    totals = 0  # the rows of totals that end the table so far
    for line, row in _rows(text, layout):
        if row == names:  # the header again, in files that were joined
            continue
        if not any(row[1:]) and row[0].lower() in marks:  # a line that only separates blocks
            row = row[:1] * width
        if len(row) == width + 1 and layout.delimiter == SPACES:
            row = _TIMESTAMP.sub(r"\1 \2", "\n".join(row), 1).split("\n")
        if any(row[width:]):
            hint = "; decimal commas need semicolons between cells" if commas else ""
            than = "the header has names" if layout.header >= 0 else "the other rows"
            raise TraceProblem(f"has more cells than {than}{hint}", line)
        if len(row) < width and layout.delimiter == SPACES:
            lone = len(row) == 1 and number(row[0]) is None
            cure = f"; if it separates blocks, give {row[0][:40]!r} as channel.missing" * lone
            raise TraceProblem(
                f"has only {len(row)} of {width} cells between its spaces{cure}", line
            )
        lines.append(line)
        check_size("", rows=len(lines))
        totals = totals + 1 if _TOTAL.fullmatch(next(filter(None, row)).lower()) else 0
        row += [""] * (len(names) - len(row))
        for column, texts in cells.items():
            texts.append(row[column.number or 0])
    keep = len(lines) - totals or len(lines)
    cells = {column: texts[:keep] for column, texts in cells.items()}
    body = islice(io.StringIO(text, newline=None), layout.start, max(lines, default=0))
    gaps = len(names) == 1 and not all(each.strip('" \t\n') for each in body)
    return Values(numbers(cells, lines[:keep], request), lines[:keep], len(lines) - keep, gaps)


def _rows(text: str, layout: TextLayout) -> Iterator[tuple[int, list[str]]]:
    """Yield the line, from 1, and the cells of each row that is neither empty nor a comment."""
    lines, line = islice(io.StringIO(text, newline=None), layout.start, None), layout.start + 1
    kept = ("\n" if COMMENT.match(each) and not _is_row(each, layout) else each for each in lines)
    if layout.delimiter == SPACES:
        yield from ((n, row) for n, x in enumerate(kept, line) if any(row := split(x, SPACES)))
        return
    reader = csv.reader(kept, delimiter=layout.delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if any(row := [cell.strip().strip("\x1a\ufeff") for cell in row]):
                yield line, row
            line = layout.start + reader.line_num + 1
    except csv.Error as error:
        raise TraceProblem(f"is not valid CSV ({error}); check its quotes", line) from None


def _is_row(line: str, layout: TextLayout) -> bool:
    """Say whether a line that starts like a comment is a row with a label such as ``#A7``."""
    if line.startswith("# ") or layout.delimiter == SPACES or layout.header < 0:
        return False
    label, *cells = split(line, layout.delimiter)
    labelled = number(label.lstrip("#%/")) is None and len(cells) + 1 == len(layout.names)
    return labelled and any(number(cell) is not None for cell in cells)


def workbook_table(data: bytes, request: Request) -> Table:
    """Return the table on the one sheet of an .xlsx file that has the wanted columns.

    If none has them, the first table is returned, so that the error can list its columns.
    """
    from openpyxl import load_workbook  # slow to import

    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        texts = {sheet.title: _as_csv(sheet) for sheet in book.worksheets}
    tables, fitting = [], {}
    for title, text in texts.items():
        with suppress(TraceProblem):
            table = text_table(text, request._replace(sheet=title if len(texts) > 1 else ""))
            tables.append(table)
            choose(table, request)
            fitting[title] = table
    if len(fitting) > 1:
        cure = f"name one in channel.columns, as in sd:{next(iter(fitting))}.sd"
        raise TraceProblem(f"the sheets {', '.join(fitting)} all have such columns; {cure}")
    return [*fitting.values(), *tables][0] if tables else text_table(max(texts.values()), request)


def _as_csv(sheet: Any) -> str:
    """Return a sheet as text, with semicolons between its cells."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";", lineterminator="\n")
    sheet.reset_dimensions()  # some programs write wrong ones
    rows = [["" if c is None else " ".join(str(c).split()) for c in row] for row in sheet.values]
    width = max(map(len, rows), default=0)
    for row in rows:
        writer.writerow(row + [""] * (width - len(row)) if any(row) else [])
        check_size("a sheet", text.tell())
    return text.getvalue()
