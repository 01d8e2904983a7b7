"""Excel's .xlsx files. A sheet is read as the text that it would be saved as."""

import csv
import io
import warnings
from contextlib import closing, suppress
from typing import Any

import openpyxl

from torchcoop.files.tables.columns import choose
from torchcoop.files.tables.table import Request, Table, TraceProblem, check_size
from torchcoop.files.tables.text import text_table


def workbook_table(data: bytes, request: Request) -> Table:
    """Return the table on the sheet that has the wanted columns, or that they name."""
    with (
        warnings.catch_warnings(action="ignore"),  # about styles and extensions
        closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book,
    ):
        texts = {sheet.title: _text(sheet) for sheet in book.worksheets}
    tables, fitting = [], {}
    for title, text in texts.items():
        columns = request.columns and {
            link: [str(key).removeprefix(f"{title}.") for key in keys]
            for link, keys in request.columns.items()
        }
        with suppress(TraceProblem):
            table = text_table(text, request._replace(columns=columns))
            if len(texts) > 1:
                table = table._replace(columns=[c._replace(group=title) for c in table.columns])
            tables.append(table)
            choose(table, request)
            fitting[title] = table
    if len(fitting) > 1:
        cure = f"name one in channel.columns, as in sd:{next(iter(fitting))}.sd"
        raise TraceProblem(f"the sheets {', '.join(fitting)} all have such columns; {cure}")
    return [*fitting.values(), *tables][0] if tables else text_table(max(texts.values()), request)


def _text(sheet: Any) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";", lineterminator="\n")
    sheet.reset_dimensions()  # some programs write wrong ones
    rows = []
    for row in sheet.iter_rows(values_only=True):
        rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
    width = max(map(len, rows), default=0)
    for row in rows:
        writer.writerow(row + [""] * (width - len(row)) if any(row) else [])
        check_size("a sheet", text.tell())
    return text.getvalue()
