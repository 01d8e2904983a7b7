"""Results as text: tables for the terminal, and ``results.csv``."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from torchcoop.reporting.advice import footnotes
from torchcoop.reporting.answers import Answer
from torchcoop.reporting.best import best_settings, least_snrs
from torchcoop.reporting.curves import axis_label, slope_of
from torchcoop.reporting.digits import interval_text, value_text, written
from torchcoop.reporting.energy import energy_note
from torchcoop.reporting.estimates import convergence_mark, estimate, is_precise, quantity
from torchcoop.reporting.floors import floors
from torchcoop.reporting.series import Series
from torchcoop.reporting.sweep_tables import best_table, grids, keys_note
from torchcoop.reporting.text_table import Column, name_columns, new, text_table
from torchcoop.simulation.row import Row

_MOST_NAMED = 3
_BOUND = "≤: the theory is the union bound, an upper bound that is tight at a high SNR."
_SHARED_RUNS = "Splitting counted several SNRs on the same runs, so they are correlated."


def csv_text(header: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    """Return CSV in which no text can be taken for a formula by a spreadsheet."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(header)
    for line in lines:
        cells = (None if isinstance(cell, float) and math.isnan(cell) else cell for cell in line)
        writer.writerow(f"'{cell}" if _looks_active(cell) else cell for cell in cells)
    return buffer.getvalue()


def _looks_active(cell: object) -> bool:
    return isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))


def slopes_text(series: Sequence[Series]) -> str:
    """Return ``diversity.csv``."""
    header = ("case", "combiner", "order", "order_low", "order_high", "from_db", "to_db")
    slopes = ((curve, slope_of(curve.points)) for curve in series)
    lines = [
        (curve.points[0].row.case, curve.combiner, *slope.order, slope.from_db, slope.to_db)
        for curve, slope in slopes
        if slope
    ]
    return csv_text(header, lines)


def tables(series: Sequence[Series], *, answered: bool = False) -> RenderableType:
    """Return one table of all the curves of a run, and what follows from them.

    A sweep ends with its best settings, and that of two keys is shown as grids. If the SNRs for a
    target follow, it is ``answered``, and both are left to that table.
    """
    points = [point for curve in series for point in curve.points]
    if not points:
        return Text("No point has finished.")
    first, notes = points[0].row, list[str]()
    plain = not any(curve.is_error_rate for curve in series)
    if first.swept2:
        parts = [] if answered else list(_value_grids(series, plain))
    else:
        parts = [text_table(_columns(series, plain)), Text()]
        derived = [*_slopes(series), *_floors(series), *_energies(series)]
        parts += [*map(Text, derived), Text()] if derived else []
        notes += [keys_note(first)] * bool(first.swept)
        notes += _knowledge(series) if any(curve.case_group for curve in series) else []
        notes += [_BOUND] * any(point.row.theory_is_bound for point in points)
    notes += [_SHARED_RUNS] * any(point.record.shared for point in points)
    for note in footnotes(series):  # without the grids there are no marks to explain
        notes.append(note if parts else f"Some points: {note.partition(': ')[2]}")
    parts += map(Text, notes)
    best = best_table(best_settings(series)) if first.swept and not answered else []
    return Group(*parts, *[Text()] * bool(best or (answered and notes)), *best)


def _columns(series: Sequence[Series], plain: bool) -> list[Column]:
    """Return the columns of the table, in which each curve has a line for each of its points."""
    order = list(dict.fromkeys((curve.case_group, curve.combiner) for curve in series))
    series = sorted(series, key=lambda curve: order.index((curve.case_group, curve.combiner)))
    curves = [curve for curve in series for _ in curve.points]
    rows = [point.row for curve in series for point in curve.points]
    columns, starts = name_columns(curves), new(map(id, curves))
    headings = max((curve.wording.name_columns for curve in series), key=len)
    if len(headings) > len(columns):  # beside the cases there is no room, and a note has it
        levels = [row.knowledge * bool(x) for row, x in zip(rows, columns[0].cells, strict=True)]
        columns.append(Column(headings[1], levels))
    if rows[0].swept and len({row.snr_db for row in rows}) > 1:
        snrs = [f"{row.snr_db:g}" * start for row, start in zip(rows, starts, strict=True)]
        columns.append(Column("dB", snrs, "right"))
    x_name = "x" if rows[0].swept else axis_label(rows[0])
    return [
        *columns,
        Column(x_name, [f"{row.x:g}" for row in rows], "right"),
        Column(quantity(rows[0]).short, [value_text(row, plain) for row in rows]),
        Column("95% interval", [interval_text(row, plain) for row in rows]),
        Column("theory", [_theory(row, plain) for row in rows]),
        Column("", list(map(convergence_mark, rows))),
    ]


def _theory(row: Row, plain: bool) -> str:
    return "" if row.theory is None else "≤ " * row.theory_is_bound + written(row.theory, 4, plain)


def _knowledge(series: Sequence[Series]) -> list[str]:
    """Return the line that gives each combiner's level of CSI, if the curves have one."""
    known = (curve for curve in series if len(curve.wording.name_columns) > 1)
    levels = dict.fromkeys(f"{x.combiner} ({x.points[0].row.knowledge})" for x in known)
    return [f"knows: {', '.join(levels)}"] if levels else []


def _name(curve: Series) -> str:
    return ", ".join((*curve.group, curve.combiner))


def _of_case(group: Sequence[str], note: str) -> str:
    return f"{', '.join(group)}: {note}" if group else note


def _slopes(series: Sequence[Series]) -> Iterator[str]:
    for curve in series:
        slope = slope_of(curve.points)
        if slope:
            error = max(slope.order.high - slope.order.value, 0.01)  # never "± 0.00"
            order = f"{slope.order.value:.2f} ± {error:.2f}"
            span = f"{slope.from_db:g} to {slope.to_db:g} dB"
            yield _of_case(curve.group, f"diversity order of {curve.combiner}: {order} ({span})")


def _floors(series: Sequence[Series]) -> Iterator[str]:
    for curve, place, causes in floors(series):
        yield _of_case(curve.group, f"error floor of {curve.combiner} at {place}: {causes}")


def _energies(series: Sequence[Series]) -> Iterator[str]:
    for case in dict.fromkeys(curve.case_group for curve in series):
        note = energy_note([curve for curve in series if curve.case_group == case])
        if note:
            yield _of_case(case, note)


def _value_grids(series: Sequence[Series], plain: bool) -> Iterator[RenderableType]:
    """Yield a grid of estimates over two keys, for each case, combiner and SNR."""
    cells = [
        (
            f"{quantity(row).short} of {_unswept(curve)} at {row.snr_db:g} dB",
            row,
            value_text(row, plain, most=3) + convergence_mark(row),
        )
        for curve in series
        for row, *_ in curve.points
    ]
    yield from grids(cells)
    sharp = [estimate(row) for _, row, _ in cells if row.converged and is_precise(row)]
    if sharp:
        widest = math.ceil(max(50 * (each.high - each.low) / each.value for each in sharp))
        yield Text(f"Where there is no mark, the 95% interval is within ±{widest}%.")
    yield from map(Text, _energies(series))


def _unswept(curve: Series) -> str:
    return ", ".join((*curve.case_group, curve.combiner))


def answer_table(found: Sequence[Answer], target: float, baseline: str | None) -> RenderableType:
    """Return the SNR that each curve needs for a target, and its gain over the baseline.

    A sweep ends with the settings that need the least.
    """
    if not found:
        return Text()
    order = list(dict.fromkeys(_unswept(answer.series) for answer in found))
    found = sorted(found, key=lambda answer: order.index(_unswept(answer.series)))
    rows = [answer.series.points[0].row for answer in found]
    headings = [f"SNR for {quantity(rows[0]).short} {target:g} (dB)"]
    headings += [f"gain over {baseline} (dB)"] * bool(baseline)
    if rows[0].swept2:
        parts = list(
            grids(
                (f"{_unswept(answer.series)}: {heading}", row, answer.cells()[index])
                for index, heading in enumerate(headings)
                for answer, row in zip(found, rows, strict=True)
                if not (index and answer.is_baseline)
            )
        )
    else:
        columns = name_columns([answer.series for answer in found])
        columns += [Column("x", [f"{row.x:g}" for row in rows], "right")] * bool(rows[0].swept)
        for index, heading in enumerate(headings):
            columns.append(Column(heading, [answer.cells()[index] for answer in found], "right"))
        parts = [text_table(columns), Text(), *[Text(keys_note(rows[0]))] * bool(rows[0].swept)]
    notes = list(_problems(found))
    if any(answer.gain_db and not answer.shared for answer in found):
        notes.append("†: not on the baseline's frames, so the interval is wider.")
    notes.append("±: 95% interval, with the error of interpolating between points.")
    if any(answer.is_coarse for answer in found):
        notes.append("Where it is wide, SNRs that lie closer together would narrow it.")
    best = best_table(least_snrs(found, target), target) if rows[0].swept else []
    return Group(*parts, *map(Text, notes), Text(), *best, *[Text()] * (len(best) > 2))


def _problems(found: Sequence[Answer]) -> Iterator[str]:
    """Yield why there is no SNR or no gain. A sweep names a few settings for each advice."""
    alike = defaultdict(list)
    for answer in found:
        if answer.problem:
            alike[_unswept(answer.series), answer.problem.rpartition("; ")[2]].append(answer)
    for members in alike.values():
        few = members if len(members) <= _MOST_NAMED else members[:1]
        more = f" The same holds at {len(members) - 1} other settings." * (few is not members)
        yield from (f"–: {_name(answer.series)}: {answer.problem}.{more}" for answer in few)
    yield from dict.fromkeys(f"–: {answer.unpaired}." for answer in found if answer.unpaired)
