"""What the readers of all file formats share: a table of named columns, and the size limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

MAX_BYTES = 100_000_000
"""The limit on a file, and on anything that is unpacked from it."""
MAX_ROWS = 2_000_000

Array = NDArray[Any]
Key = str | int
"""A column's name, or its number from 0."""


class TraceProblem(Exception):
    """A fault in a file of gains. ``line`` counts from 1, and is 0 if no one line is at fault."""

    def __init__(self, cause: str, line: int = 0) -> None:
        super().__init__(cause)
        self.line = line


class Request(NamedTuple):
    """The settings of ``Trace`` that say how to read its file, once they have been checked."""

    columns: dict[str, list[Key]] | None
    """For each link its column, or the columns of its real and imaginary parts."""
    unit: str
    missing: list[float | str]
    normalize: bool
    sheet: str = ""
    """The sheet that is being read, if a workbook has several. It prefixes the columns' names."""


@dataclass(eq=False)
class Column:
    """A column of a text or spreadsheet, or an array in a binary or JSON file."""

    location: tuple[str, ...]
    """The names of the sheet, structs or matrix that hold it, and then its own name."""
    shape: tuple[int, ...] = ()
    """An array's shape, which is known before the array is loaded."""
    load: Callable[[], Array] | str = ""
    """The function that loads an array, or a description of what it holds in place of numbers."""
    unit: str = ""
    """A unit that the file gives outside the name: in a row, an attribute or the cells."""
    number: int | None = None
    """The number that selects it in the setting ``columns``."""
    candidate: bool = True
    """Whether it might hold gains, unlike a row index, a text or a scalar beside arrays."""
    flags: Callable[[], Array] | None = None
    """The function that loads it if it holds booleans, which are no gains but may be bits."""
    absent: Array | None = None
    """For a field of records, which of them lack it."""
    same_as: str = ""
    """For a link in an HDF5 file, the full name of the array that it leads to."""

    @property
    def name(self) -> str:
        """Its own name, which is empty if it has none."""
        return self.location[-1] if self.location else ""

    @property
    def path(self) -> str:
        """Its full name, such as ``meas.h_direct``."""
        return ".".join(filter(None, self.location))

    @property
    def origin(self) -> str:
        """The full name that all links to one array have in common."""
        return self.same_as or self.path

    def __str__(self) -> str:
        return self.path or f"column {self.number}"


def distinct(columns: list[Column]) -> list[Column]:
    """Return the columns without the links to an array that is among them already."""
    kept = [each for each in columns if not each.same_as]
    for each in columns:
        if each.same_as and all(each.same_as != other.origin for other in kept):
            kept.append(each)
    return kept


class Values(NamedTuple):
    """The numbers in some columns, each shaped ``(rows,)``. An empty cell is NaN."""

    arrays: dict[Column, Array]
    lines: Sequence[int] = ()
    """The line that each row is on, if the file is text or a spreadsheet."""
    skipped: int = 0
    """How many rows of totals or means were left out at the end of the table."""
    gaps: bool = False
    """Whether empty lines lie among the rows of a lone column, or records that have none of
    the wanted fields. They may be lost readings."""


class Table(NamedTuple):
    """All columns of a file, and a function that reads the numbers of those that are wanted."""

    columns: list[Column]
    read: Callable[[list[Column]], Values]
    line: int = 0
    """The line of the header, from 1, or 0 if there is none."""


def check_size(name: str, size: int = 0, rows: int = 0) -> None:
    """Refuse a file, or the part of it called ``name``, that has too many bytes or rows."""
    if size > MAX_BYTES:
        raise TraceProblem(f"{name} is larger than the limit of {MAX_BYTES // 10**6} MB".lstrip())
    if rows > MAX_ROWS:
        raise TraceProblem(f"{name} has more than the limit of {MAX_ROWS:,} rows".lstrip())
