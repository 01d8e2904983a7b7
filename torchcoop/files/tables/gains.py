"""Turns the numbers in a file's columns into the power gains of its links."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from torchcoop.channels.base import LINKS
from torchcoop.files.tables.columns import Chosen, is_nameless, kind_of, link_of, unit_of
from torchcoop.files.tables.table import Array, Column, Request, TraceProblem, Values

UNITS = {"db": "dB", "amplitude": "amplitudes", "power": "powers", "loss": "losses in dB"}
_LARGEST_SIGNED = 2.0  # the mean size above which real numbers of both signs are more likely in dB
_GAPS_DB = 25, 50  # how far above and below all other levels a marker of lost readings lies
_MAX_DB = 100
_FAR_DB = 20  # a mean gain further than this from 0 dB is likely a received level


class Gains(NamedTuple):
    """The gains in a file, and what to tell the user about them."""

    power: dict[str, Array]
    """Each link's power gains |h|², ``(rows,)``, normalised if that was asked for."""
    absent: list[str]
    """The links that the file lacks. If there are any, only ``sd`` is read."""
    summary: str
    """The numbers of rows kept and skipped, and each link's column, unit and mean power."""
    doubts: list[str]
    """A warning for each sign that the file means something other than what was read."""


def gains_of(chosen: Chosen, found: Values, request: Request) -> Gains:
    """Skip the rows that are marked as missing, convert the others to power gains, and check."""
    if absent := [link for link in LINKS if link not in chosen]:
        chosen = {"sd": chosen["sd"]}
    marked = np.any([_marked([found.arrays[c] for c in cs], request) for cs in chosen.values()], 0)
    if not len(rows := np.flatnonzero(~marked)):
        raise TraceProblem("has no rows of data" + (" but marked ones" if marked.any() else ""))
    links = {name: MeasuredLink(columns, found, rows) for name, columns in chosen.items()}
    units = {unit_of(link.label) for link in links.values()} - {"", "db"}
    if len({unit.removeprefix("db")[0] for unit in units}) > 1:  # such as dBm beside dBW
        raise TraceProblem(f"its links have different units ({', '.join(sorted(units))}); use one")
    any_complex = any(link.values.imag.any() for link in links.values())
    in_order = not request.columns and len(links) > 1 and is_nameless(chosen["sd"][0])
    for link in links.values():
        if in_order and link.only_rises():
            cure = "say which column is which link with channel.columns, counted from 0"
            raise TraceProblem(f"{link.name} only rises, like a time or a count; {cure}")
        link.convert(request.unit, any_complex)
    scale = float(links["sd"].power.mean()) if request.normalize else 1.0
    if scale == 0:
        raise TraceProblem(f"{links['sd'].name} is all zero, so channel.normalize cannot scale it")
    means = []
    for name, link in links.items():
        # A marker such as 127 dB would dominate the mean, and so look small once normalised.
        most = 10 ** (_MAX_DB / 10) * (min(scale, 1) if link.unit == "db" else scale)
        too_high = (link.power > most) | np.isinf(link.power)
        link.refuse(too_high, f"is a gain above the limit of {_MAX_DB} dB")
        source = "" if link_of(link.name) == name else f"{link.name}, "
        unit = f"{'in' if link.unit == 'db' else 'as'} {UNITS[link.unit]}"
        means.append(f"{name} {link.mean_db:.2f} dB ({source}{unit})")
    counts = f"{len(rows):,} row{'s' * (len(rows) != 1)}, {found.skipped + marked.sum():,} skipped"
    shift = "" if scale == 1 else f"; normalised by {-10 * np.log10(scale):+.2f} dB"
    summary = f"{counts}; mean power {', '.join(means)}{shift}"
    doubts = list(_doubts(links, in_order, request))
    if found.gaps and not request.missing:
        cure = "Skipping lost readings can lower the BER; set channel.missing=nan to confirm"
        kind = "empty lines among its rows" if found.lines else "records without these fields"
        doubts.append(f"the {kind} are skipped. {cure}")
    return Gains({name: links[name].power / scale for name in links}, absent, summary, doubts)


class MeasuredLink:
    """The given ``rows`` of one column, or of two columns with real and imaginary parts.

    Attributes:
        name: The names of its columns, for messages.
        label: All the words in the file that may state its unit.
        values: Its numbers as they stand in the file, complex and ``(rows,)``.
        unit: A key of ``UNITS``. This and the next two are set by :meth:`convert`.
        power: The power gains |h|² before any normalising, ``(rows,)``.
        mean_db: Their mean, in dB.
    """

    def __init__(self, columns: list[Column], found: Values, rows: Array) -> None:
        self.name, self._paired = " and ".join(map(str, columns)), len(columns) == 2
        self.label = " ".join(f"{_title(each)} {each.unit}" for each in columns)
        self._rows, self._lines = rows, found.lines
        parts = [found.arrays[each] for each in columns]
        self.values = parts[0][rows].astype(complex)
        if self._paired:
            if any(np.nan_to_num(part.imag).any() for part in parts):
                raise TraceProblem(f"{self.name} are two parts, so must be real")
            self.values.imag = parts[1][rows].real
            self.values[np.isnan(self.values)] = np.nan
        self.refuse(~np.isfinite(self.values), "is not finite")

    def refuse(self, bad: Array, cause: str, markable: bool = True) -> None:
        """Raise an error for the first row that is ``bad``, if any is.

        ``markable`` says that its value may mark a lost reading, which the user could skip.
        """
        if bad.any():
            value, row = self.values[bad.argmax()], int(self._rows[bad.argmax()])
            text = f"{value if value.imag and np.isfinite(value) else value.real:g}"
            cure = f"; channel.missing={text} skips such rows" if markable else ""
            where, line = ("", self._lines[row]) if self._lines else (f" in row {row + 1}", 0)
            raise TraceProblem(f"{self.name} = {text}{where} {cause}{cure}", line)

    def convert(self, asked: str, any_complex: bool) -> None:
        """Settle the unit, and compute the power gains.

        ``asked`` is the setting ``unit``. ``any_complex`` says that some link of the file has
        complex gains, which makes negative numbers in this one likely amplitudes.
        """
        unit = self._unit("amplitude" if self._paired and asked == "auto" else asked, any_complex)
        wrong = (self.values.imag != 0) & (unit != "amplitude")
        self.refuse(wrong, "is complex, so it needs channel.unit=amplitude", markable=False)
        with np.errstate(all="ignore"):
            self.power = np.abs(self.values) ** 2 if unit == "amplitude" else self.values.real
            if unit in ("db", "loss"):
                self.power = 10 ** (self.power / (10 if unit == "db" else -10))
            self.unit, self.mean_db = unit, float(10 * np.log10(self.power.mean()))
        self.refuse(self.power < 0, "is a negative power; for levels set channel.unit=db")

    def _unit(self, asked: str, any_complex: bool) -> str:
        """Return the unit that the user or the file gives, and refuse to guess where in doubt."""
        stated, kind, real = unit_of(self.label), kind_of(self.label), self.values.real
        scale = "" if not stated else "db" if stated.startswith("db") else "power"
        if self.values.imag.any():
            return (scale or "amplitude") if asked == "auto" else asked
        if asked != "auto":
            if scale not in ("", "db" if asked == "loss" else asked):
                said = f"says that {self.name} is in {UNITS[scale]}"
                raise TraceProblem(f"{said}, but channel.unit={asked}")
            return asked
        if kind == "loss":
            cure = "set channel.unit=loss if more dB is a weaker link, or else channel.unit=db"
            raise TraceProblem(f"{self.name} is named like a loss; {cure}")
        like_db = not any_complex and (real.max() <= 0 or np.abs(real).mean() > _LARGEST_SIGNED)
        if not scale and (kind == "level" or (real.min() < 0 and (kind or like_db))):
            span = f"{self.name} has no unit, and its values from {real.min():g} to {real.max():g}"
            cure = "set channel.unit=db if they are, or else channel.unit=amplitude or power"
            raise TraceProblem(f"{span} may be levels in dB; {cure}")
        return scale or kind or "amplitude"

    def only_rises(self) -> bool:
        """Say whether the values look like a time or a count: rising evenly, or for 7 rows."""
        steps = np.diff(self.values.real)
        if self.values.imag.any() or not steps.any() or steps.min() < 0:
            return False
        return len(steps) > 5 or (len(steps) > 1 and np.allclose(steps, steps[0], atol=0))


def _title(column: Column) -> str:
    """Return the name that may state a column's unit: its own, or that of its matrix."""
    return f".{column.path}".split(".")[-2] if column.name.isdecimal() else column.name


def _marked(parts: list[Array], request: Request) -> Array:
    """Find the rows in which a link has a value of ``missing``, or is blank if that is set.

    0 marks a complex gain only if both of its parts are 0.
    """
    marked = np.asarray(np.isnan(parts).any(0) & bool(request.missing))
    for mark in request.missing:
        if not isinstance(mark, str):
            with np.errstate(over="ignore"):  # a float32 array compares in float32
                hits = np.array([part == mark for part in parts])
            marked |= hits.all(0) if mark == 0 else hits.any(0)
    return marked


def _doubts(links: dict[str, MeasuredLink], in_order: bool, request: Request) -> Iterator[str]:
    """Yield the warnings. ``in_order`` says that the links were assigned by column order."""
    guessed = request.unit == "auto" and not any(each.values.imag.any() for each in links.values())
    if in_order:
        yield "its columns are taken as sd, sr, rd in turn; channel.columns confirms or changes it"
    for link in links.values():
        if guessed and link.unit == "amplitude" and link.values.real.min() < 0:
            yield (
                f"{link.name} has negative values, and is read as amplitudes. Set channel.unit=db "
                "if they are levels, or channel.unit=amplitude to confirm"
            )
        if link.unit in ("db", "loss") and len(levels := np.unique(link.values.real)) > 3:
            # A logger marks a lost reading with a whole number such as 0 or −999.
            apart = levels[[-1, 0]][np.diff(levels)[[-1, 0]] > _GAPS_DB]
            for mark in apart[apart % 1 == 0][:1]:
                yield (
                    f"{link.name} = {mark:g} lies far from all its other values. If it marks a "
                    f"lost reading, set channel.missing={mark:g}"
                )
    direct, level = links["sd"], links["sd"].mean_db
    if not request.normalize and _FAR_DB < abs(level) < np.inf:
        yield (
            f"gains are relative to snr_db, so the direct link's mean SNR is snr_db {level:+.1f} "
            "dB. For received levels set channel.normalize=true, which gives sd unit mean power"
        )
    if guessed and direct.unit == "amplitude" and level > _FAR_DB:
        yield f"{direct.name} is read as amplitudes. If it is in dB, set channel.unit=db"
