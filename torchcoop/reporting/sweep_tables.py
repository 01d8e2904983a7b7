"""Tables of a sweep: a grid over two keys, and the best settings."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from rich.console import RenderableType
from rich.text import Text

from torchcoop.reporting.best import Choice, Setting
from torchcoop.reporting.digits import interval_text, plus_minus, value_text
from torchcoop.reporting.estimates import convergence_mark, quantity
from torchcoop.reporting.text_table import Column, name_columns, text_table
from torchcoop.simulation.row import Row

_WIDTH = 78
_MOST_TIES = 8


def grids(cells: Iterable[tuple[str, Row, str]]) -> Iterator[RenderableType]:
    """Yield a grid for each heading, from the heading, the row and the text of each cell.

    The first key runs down and the second across, in as many blocks as a terminal needs.
    """
    found = defaultdict(list)
    for heading, row, text in cells:
        found[heading].append((row, text))
    for heading, members in found.items():
        row, (downs, across) = members[0][0], grid_of(members)
        side = Column("x \\ y", [f"{x:g}" for x in downs], "right")
        columns = [Column(f"{y:g}", texts) for y, texts in across]
        count = max(1, (_WIDTH - 8) // (2 + max(len(text) for _, text in members)))
        yield Text(heading, style="bold")
        for start in range(0, len(columns), count):
            yield from (text_table([side, *columns[start : start + count]]), Text())
    if found:
        yield Text(keys_note(row))


def grid_of(cells: Iterable[tuple[Row, str]]) -> tuple[list[float], list[tuple[float, list[str]]]]:
    """Return the values of the first key, and each value of the second with its column of texts."""
    texts = {(row.x, row.setting[row.swept2]): text for row, text in cells}
    downs, across = (sorted(set(values)) for values in zip(*texts, strict=True))
    return downs, [(y, [texts.get((x, y), "") for x in downs]) for y in across]


def keys_note(row: Row) -> str:
    """Return the line that names the swept keys."""
    return f"x: {row.swept}" + f"; y: {row.swept2}" * bool(row.swept2)


def best_table(choices: Sequence[Choice], target: float | None = None) -> list[RenderableType]:
    """Return the best setting of each curve, with those that the intervals cannot tell from it."""
    choices = [choice for choice in choices if len(choice.tried) > 1]
    if not choices:
        return []
    combiners = list(dict.fromkeys((x.series.case_group, x.series.combiner) for x in choices))
    choices.sort(key=lambda x: combiners.index((x.series.case_group, x.series.combiner)))
    rows = [_row_of(choice) for choice in choices]
    name, keys = quantity(rows[0]).short, "(x, y)" if rows[0].swept2 else "x"
    columns = name_columns([choice.series for choice in choices])
    settings = Column(f"best {keys}", [_values(choice.best.setting) for choice in choices], "right")
    if target is None:
        plain = not any(choice.series.is_error_rate for choice in choices)
        senses = ["highest" if x.series.higher_is_better else "lowest" for x in choices]
        values = [value_text(row, plain) + convergence_mark(row) for row in rows]
        columns += [Column("dB", [f"{row.snr_db:g}" for row in rows], "right"), settings]
        if len(set(senses)) == 1:
            columns.append(Column(f"{senses[0]} {name}", values))
        else:
            columns += [Column("", senses), Column(name, values)]
        if rows[0].swept2:  # a grid has no intervals
            columns.append(Column("95% interval", [interval_text(row, plain) for row in rows]))
    else:
        needed = [plus_minus(choice.best.result) for choice in choices]
        columns += [settings, Column(f"least SNR for {name} {target:g} (dB)", needed, "right")]
    columns.append(Column("cannot be told from", list(map(_ties, choices)), "name"))
    return [text_table(columns), Text(), *map(Text, _notes(choices))]


def _row_of(choice: Choice) -> Row:
    return next(x.row for x in choice.series.points if x.row.setting == choice.best.setting)


def _values(setting: Setting) -> str:
    values = ", ".join(f"{value:g}" for value in setting.values())
    return f"({values})" if len(setting) > 1 else values


def _ties(choice: Choice) -> str:
    ties = [_values(each) + "?" * (each in choice.unanswered) for each in choice.best.ties]
    if len(ties) > _MOST_TIES:
        spans = zip("xy", zip(*(x.values() for x in choice.best.ties), strict=True), strict=False)
        within = " and ".join(f"{key} from {min(x):g} to {max(x):g}" for key, x in spans)
        return f"{len(ties)} others{'?' * bool(choice.unanswered)}, with {within}"
    return ", ".join(ties) or "none"


def _notes(choices: Sequence[Choice]) -> Iterator[str]:
    if any(choice.unanswered for choice in choices):
        yield "?: a setting has no result, and may be better."
    if any(choice.passed_over for choice in choices):
        yield "Another estimate is better but rough, and competes with its interval's worse end."
    edges = []
    for choice in choices:
        for axis, (key, value) in zip("xy", choice.best.setting.items(), strict=False):
            tried = sorted({setting[key] for setting in choice.tried})
            edges += [f"{axis} = {value:g}"] * (len(tried) > 2 and value in (tried[0], tried[-1]))
    if edges:
        ends = " and at ".join(dict.fromkeys(edges))
        yield f"The sweep ends at {ends}, and a better setting may lie beyond."
