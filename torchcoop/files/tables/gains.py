"""From a file's numbers to power gains."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchcoop.channels.base import LINKS
from torchcoop.files.tables.columns import Chosen, is_nameless
from torchcoop.files.tables.table import Column, Request, TraceProblem, Values
from torchcoop.files.tables.units import check_references, unit_for

MAX_DB = 100


class Link(NamedTuple):
    """One link of a file."""

    columns: list[Column]
    unit: str
    values: NDArray[np.complex128]
    """The numbers as they stand in the rows that are kept."""
    power: NDArray[np.float64]
    """Before any normalising."""

    @property
    def name(self) -> str:
        """The names of its columns."""
        return " and ".join(map(str, self.columns))


class Gains(NamedTuple):
    """What was read."""

    links: dict[str, Link]
    absent: list[str]
    """The links that the file lacks. If there are any, only ``sd`` is read."""
    skipped: int
    scale: float
    """What normalising divides the powers by."""
    in_order: bool
    """Whether the links are known only by the order of their columns."""


def gains_of(chosen: Chosen, found: Values, request: Request) -> Gains:
    """Skip the marked rows, settle each link's unit, and check its gains."""
    arrays, units = iter(found.arrays), iter(found.units)
    parts = {link: [next(arrays) for _ in columns] for link, columns in chosen.items()}
    labels = {
        link: " ".join(f"{_title(each)} {each.unit} {next(units)}" for each in columns)
        for link, columns in chosen.items()
    }
    if absent := [link for link in LINKS if link not in chosen]:
        parts = {"sd": parts["sd"]}
    marked = np.any([_marked(each, request) for each in parts.values()], 0)
    if marked.all():
        raise TraceProblem("has no rows of data" + (" but marked ones" if marked.any() else ""))
    rows = np.flatnonzero(~marked)

    def refuse(link: Link, bad: NDArray[np.bool_], cause: str, markable: bool = False) -> None:
        if bad.any():
            value, row = link.values[bad.argmax()], int(rows[bad.argmax()])
            text = f"{value if value.imag and np.isfinite(value) else value.real:g}"
            cure = f"; channel.missing={text} skips such rows" if markable else ""
            where, line = ("", found.lines[row]) if found.lines else (f" in row {row + 1}", 0)
            raise TraceProblem(f"{link.name} = {text}{where} {cause}{cure}", line)

    check_references([labels[name] for name in parts])
    values = {name: _joined(chosen[name], each)[rows] for name, each in parts.items()}
    any_complex = any(np.nan_to_num(each.imag).any() for each in values.values())
    in_order = not request.columns and len(parts) > 1 and is_nameless(chosen["sd"][0])
    links = {}
    for name, numbers in values.items():
        link = Link(chosen[name], "amplitude", numbers, numbers.real)
        refuse(link, ~np.isfinite(numbers), "is not finite", markable=True)
        if in_order and _counts_up(numbers):
            cure = "say which column is which link with channel.columns, counted from 0"
            raise TraceProblem(f"{link.name} only rises, like a time or a count; {cure}")
        asked = "amplitude" if len(parts[name]) == 2 and request.unit == "auto" else request.unit
        unit = unit_for(link.name, labels[name], numbers, asked, any_complex)
        links[name] = link = link._replace(unit=unit, power=_power(numbers, unit))
        if unit != "amplitude":
            refuse(link, numbers.imag != 0, "is complex, so it needs channel.unit=amplitude")
        refuse(link, link.power < 0, "is a negative power; for levels set channel.unit=db", True)
    scale = float(links["sd"].power.mean()) if request.normalize else 1.0
    if scale == 0:
        raise TraceProblem(f"{links['sd'].name} is all zero, so channel.normalize cannot scale it")
    for link in links.values():
        # A mark such as 127 dB must not hide in the mean that it would swamp.
        most = 10 ** (MAX_DB / 10) * (min(scale, 1) if link.unit == "db" else scale)
        too_high = (link.power > most) | np.isinf(link.power)
        refuse(link, too_high, f"is a gain above the limit of {MAX_DB} dB", markable=True)
    return Gains(links, absent, found.skipped + int(marked.sum()), scale, in_order)


def _counts_up(values: NDArray[np.complex128]) -> bool:
    steps = np.diff(values.real)
    if values.imag.any() or not steps.any() or steps.min() < 0:
        return False
    return len(steps) > 5 or (len(steps) > 1 and np.allclose(steps, steps[0], atol=0))


def _title(column: Column) -> str:
    """A matrix's name speaks for its columns."""
    return column.group.rpartition(".")[2] if column.name.isdecimal() else column.name


def _marked(parts: list[NDArray[Any]], request: Request) -> NDArray[np.bool_]:
    """Find the rows with a mark. Once any mark is given, a blank is one too."""
    marked = np.isnan(parts).any(0) & bool(request.missing)
    for mark in request.missing:
        if not isinstance(mark, str):
            with np.errstate(over="ignore"):  # a float32 array compares in float32
                hits = np.array([part == mark for part in parts])
            marked |= hits.all(0) if mark == 0 else hits.any(0)
    return np.asarray(marked)


def _joined(columns: list[Column], parts: list[NDArray[Any]]) -> NDArray[np.complex128]:
    values = parts[0].astype(complex)
    if len(parts) == 2:
        if any(np.nan_to_num(part.imag).any() for part in parts):
            raise TraceProblem(f"{columns[0]} and {columns[1]} are two parts, so must be real")
        values.imag = parts[1].real
        values[np.isnan(values)] = np.nan
    return values


def _power(values: NDArray[np.complex128], unit: str) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        if unit == "amplitude":
            return np.asarray(np.abs(values) ** 2)
        level = -values.real if unit == "loss" else values.real
        return np.asarray(level.copy() if unit == "power" else 10 ** (level / 10))
