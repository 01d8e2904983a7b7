"""Tables in text, as people, loggers, NumPy, pandas, MATLAB and spreadsheets save them."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from torchcoop.files.tables.cells import number, values_of
from torchcoop.files.tables.layout import TextLayout, find_layout
from torchcoop.files.tables.lines import SPACES, is_comment, split
from torchcoop.files.tables.table import (
    MAX_ROWS,
    Column,
    Request,
    Table,
    TraceProblem,
    Values,
)

_HEAD_LINES = 300
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|avg|median|min|max|std|count):?")
_MOMENT = re.compile(r"(\d+[-/.]\w+[-/.]\d+)\n(\d+:\d+)")  # a date and a time, in two cells
_Row = tuple[int, list[str]]


def decode(data: bytes) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or a code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 5 * data[:200].count(0) > len(data[:200]):  # UTF-16 without its mark
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise TraceProblem(f"is neither plain text nor whole {encoding} text") from None
        # Every code page agrees on the digits and on our column names.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def text_table(text: str, request: Request) -> Table:
    """Return the table in a text."""
    if text.startswith("# Created by Octave") and text.count("\n# name: ") > 1:
        raise TraceProblem("is in Octave's own format; save it again with save('-v7', ...)")
    layout = find_layout(list(_head(text)), request)
    first = [row for _, row in islice(_rows(text, layout), 4)]
    if not layout.header and first and _lies_in_rows(len(first), len(first[0]), request):
        if len({len(row) for row in first}) > 1:
            raise TraceProblem("its rows differ in length")
        return text_table("\n".join(map(";".join, zip(*first, strict=True))), request)
    units = layout.units + [""] * len(layout.names)
    # Beside names, a column without one is an index, or follows a last delimiter.
    used = [
        bool(name) if layout.header else any(any(row[place : place + 1]) for row in first)
        for place, name in enumerate(layout.names)
    ]
    columns = [
        Column(name, number=place, unit=units[place], candidate=used[place])
        for place, name in enumerate(layout.names)
    ]
    return Table(columns, lambda chosen: _read(text, layout, chosen, request), layout.header)


def _head(text: str) -> Iterator[str]:
    """Yield the first lines, not counting comments."""
    rows = 0
    for line in islice(io.StringIO(text, newline=None), 10 * _HEAD_LINES):
        yield line
        if (rows := rows + (not is_comment(line))) == _HEAD_LINES:
            return


def _lies_in_rows(rows: int, columns: int, request: Request) -> bool:
    """Say whether a table without names has a row for each link, not a column."""
    if not request.columns:
        return (rows == 1 and columns > 3) or (rows == 3 and columns >= 8)
    keys = {str(key) for parts in request.columns.values() for key in parts}
    return rows <= 3 and columns >= 10 and keys == set(map(str, range(rows)))


def _read(text: str, layout: TextLayout, columns: list[Column], request: Request) -> Values:
    names, commas = layout.names, layout.delimiter == ","
    # In a file with commas, a stray cell may be the half of a number that shifted the rest.
    named = [place for place, name in enumerate(names, 1) if name]
    width = max(named) if commas and named else len(names)
    places = [column.number or 0 for column in columns]
    cells: list[list[str]] = [[] for _ in columns]
    lines: list[int] = []
    summaries = 0  # the rows of totals that end the table so far
    for line, row in _rows(text, layout):
        if row == names:  # files that were joined
            continue
        if len(row) == width + 1 and layout.delimiter == SPACES:
            row = _MOMENT.sub(r"\1 \2", "\n".join(row), 1).split("\n")
        if any(row[width:]):
            hint = "; decimal commas need semicolons between cells" if commas else ""
            than = "the header has names" if layout.header else "the other rows"
            raise TraceProblem(f"has more cells than {than}{hint}", line)
        if len(row) < width and layout.delimiter == SPACES:
            raise TraceProblem(f"has only {len(row)} of {width} cells between its spaces", line)
        if len(lines) == MAX_ROWS:
            raise TraceProblem(f"has more than the limit of {MAX_ROWS:,} rows")
        summaries = summaries + 1 if _SUMMARY.fullmatch(next(filter(None, row)).lower()) else 0
        for place, values in zip(places, cells, strict=True):
            values.append(row[place] if place < len(row) else "")
        lines.append(line)
    keep = len(lines) - summaries or len(lines)
    found = values_of(columns, [each[:keep] for each in cells], lines[:keep], request)
    return found._replace(skipped=len(lines) - keep)


def _rows(text: str, layout: TextLayout) -> Iterator[_Row]:
    """Yield the line and cells of each row that is neither empty nor a comment."""
    above, delimiter = layout.above, layout.delimiter
    lines = islice(io.StringIO(text, newline=None), above, None)
    kept = ("\n" if is_comment(each) and not _is_row(each, layout) else each for each in lines)
    if delimiter == SPACES:
        rows = enumerate((split(each, SPACES) for each in kept), above + 1)
        yield from ((line, row) for line, row in rows if any(row))
        return
    reader = csv.reader(kept, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = above + 1
    try:
        for row in reader:
            if any(row := [cell.strip().strip("\x1a\ufeff") for cell in row]):
                yield line, row
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise TraceProblem(f"is not valid CSV ({error}); check its quotes", line) from None


def _is_row(line: str, layout: TextLayout) -> bool:
    """Say whether a line that starts like a comment is a row with a label such as ``#A7``."""
    if line.startswith("# ") or layout.delimiter == SPACES or not layout.header:
        return False
    label, *cells = split(line, layout.delimiter)
    labelled = number(label.lstrip("#%/")) is None and len(cells) + 1 == len(layout.names)
    return labelled and any(number(cell) is not None for cell in cells)
