"""What every reader makes of a file: named columns, whose numbers are read on demand."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

MAX_BYTES = 100_000_000
"""The limit on a file, and on anything that is unpacked from it."""
MAX_ROWS = 2_000_000

Key = str | int
"""A column's name, or its number from 0."""


class TraceProblem(Exception):
    """What is wrong with a trace file, and on which line, if one is to blame."""

    def __init__(self, cause: str, line: int = 0) -> None:
        super().__init__(cause)
        self.line = line


class Request(NamedTuple):
    """The settings that say how to read a file."""

    columns: dict[str, list[Key]] | None = None
    """For each link its column, or those of its real and imaginary parts."""
    unit: str = "auto"
    missing: tuple[float | str, ...] = ()
    normalize: bool = False


class Column(NamedTuple):
    """A column or variable of a file."""

    name: str
    group: str = ""
    """The struct or matrix that holds it."""
    number: int | None = None
    """The number that selects it."""
    unit: str = ""
    """A unit that the file gives apart from the name."""
    candidate: bool = True
    """Whether it might hold gains, unlike an index, a text or a lone number beside arrays."""

    @property
    def path(self) -> str:
        """The name in full."""
        return ".".join(filter(None, (self.group, self.name)))

    def __str__(self) -> str:
        return self.path or f"column {self.number}"


class Values(NamedTuple):
    """The numbers of some columns. A blank is NaN."""

    arrays: list[NDArray[Any]]
    units: list[str]
    """A unit that each column's cells carry, or an empty string."""
    lines: Sequence[int] = ()
    """The line that each row is on, if the file has lines."""
    skipped: int = 0


class Table(NamedTuple):
    """A file's columns."""

    columns: list[Column]
    read: Callable[[list[Column]], Values]
    line: int = 0
    """The header's line."""


def check_size(name: str, size: int) -> None:
    """Refuse what takes more bytes than the limit."""
    if size > MAX_BYTES:
        raise TraceProblem(f"{name} is larger than the limit of {MAX_BYTES // 10**6} MB".lstrip())
