"""Error rates, required SNRs and gains as LaTeX booktabs tables."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from torchcoop.reporting.answers import Answer
from torchcoop.reporting.best import Choice, least_snrs
from torchcoop.reporting.curves import second_key
from torchcoop.reporting.digits import digits_of, ends, written
from torchcoop.reporting.estimates import convergence_mark, estimate, is_precise, quantity
from torchcoop.reporting.export.prose import escaped
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.figure.legend_entries import group_label
from torchcoop.reporting.figure.scales import snr_name
from torchcoop.reporting.series import Series
from torchcoop.reporting.sweep_tables import grid_of
from torchcoop.simulation.row import Row

_COLUMNS, _LINES = 4, 45
"""The most combiners and lines in one table. The rest go into further tables."""
_GRID_COLUMNS = 6
_TABLE = r"""\begin{table}[htbp]
  \centering\footnotesize
  \caption{%s}\smallskip
  \begin{tabular}{@{}%s@{}}
    \toprule
%s
    \midrule
%s
    \bottomrule
  \end{tabular}
\end{table}"""


def scientific(value: float, digits: int = 2) -> str:
    r"""Return a number in TeX's math.

    >>> print(scientific(4.678e-7))
    4.68{\times}10^{-7}
    """
    mantissa, exponent = f"{value:.{digits}e}".split("e")
    return f"{mantissa}{{\\times}}10^{{{int(exponent)}}}"


def result_tables(shown: Sequence[Series], layout: FigureLayout) -> Iterator[str]:
    """Yield tables with a line for each x and a column for each curve.

    Cases that have several curves each get tables of their own. Otherwise they stand side by side.
    """
    first = shown[0].points[0].row
    x_name = escaped(first.swept) if first.swept else f"{snr_name(first)} (dB)"
    plain = not any(each.is_error_rate for each in shown)
    for curves in _side_by_side(shown):
        xs = sorted({point.row.x for each in curves for point in each.points})
        shared = tuple(part for part in curves[0].group if all(part in x.group for x in curves))
        label, names = group_label(curves[0]._replace(group=shared), layout), []
        one_receiver = len({each.receiver.label for each in curves}) == 1 < len(curves)
        for each in curves:
            row = each.points[0].row  # a second key's name is too long for a column
            short = dict.fromkeys(second_key(row), f"y = {row.swept_value2 or 0:g}")
            own = each._replace(group=tuple(short.get(x, x) for x in each.group if x not in shared))
            parts = group_label(own, layout), each.receiver.label * (not one_receiver)
            names.append(escaped(": ".join(filter(None, parts))))
        label = ", ".join(filter(None, (curves[0].receiver.label * one_receiver, label)))
        for start in range(0, len(curves), _COLUMNS):
            some = slice(start, start + _COLUMNS)
            columns = [{point.row.x: point.row for point in each.points} for each in curves[some]]
            lines = [[_number(x)] for x in xs]
            for line, x in zip(lines, xs, strict=True):
                line += [_cell(column[x], plain) if x in column else "" for column in columns]
            caption = quantity(first).long + f" ({label})" * bool(label)
            caption += _notes([row for column in columns for row in column.values()], curves[0])
            header = [x_name, *names[some]]
            yield from _tables(escaped(caption), "r" + "l" * len(columns), header, lines)


def _side_by_side(shown: Sequence[Series]) -> Iterator[list[Series]]:
    """Yield the curves that share a table. A sweep's SNRs are kept apart."""
    levels = defaultdict(list)
    for each in shown:
        row = each.points[0].row
        levels[row.swept and row.snr_db].append(each)
    for curves in levels.values():
        groups = dict.fromkeys(each.group for each in curves)
        if len(curves) <= _COLUMNS or len(curves) < 2 * len(groups):
            yield curves
        else:
            yield from ([each for each in curves if each.group == group] for group in groups)


def _notes(rows: Sequence[Row], curve: Series) -> str:
    """Return the rest of a table's caption, which explains its cells."""
    text = ", with the half-width of its 95% interval." + _second_key_note(rows[0])
    if not all(estimate(row).value for row in rows):
        text += f" <: no {quantity(rows[0]).events} were seen, and this is the upper bound."
    if any(estimate(row).value and not is_precise(row) for row in rows):
        text += " Where the interval spans a factor of 2 or more, only its ends are given."
    marks = set(map(convergence_mark, rows))
    text += f" *: not converged {curve.wording.limit}." * ("*" in marks)
    return text + " !: the theoretical value lies far outside the interval." * ("!" in marks)


def _cell(row: Row, plain: bool) -> str:
    def number(value: float, digits: int) -> str:
        text = written(value, digits, plain)
        return scientific(value, digits - 1) if "e" in text else text

    interval = value, low, high = estimate(row)
    sign = convergence_mark(row)
    mark = f"$^{{{sign}}}$" if sign else ""
    if math.isinf(high):
        return f"$>{number(ends(interval, 2)[0], 2)}${mark}" if low else f"--{mark}"
    if not value:
        return f"$<{number(ends(interval, 2)[1], 2)}${mark}"
    digits = min(3, digits_of(interval, row.converged))
    if digits == 1:
        low, high = ends(interval, 1)
        return f"${number(low, 1)}$ to ${number(high, 1)}${mark}"
    percent = 50 * (high - low) / value
    width = f"{math.ceil(10 * percent) / 10:.1f}" if percent < 9.9 else f"{math.ceil(percent)}"
    return f"${number(value, digits)}\\pm{width}\\%${mark}"


def answer_tables(
    found: Sequence[Answer], target: float, baseline: str | None, layout: FigureLayout
) -> Iterator[str]:
    """Yield the table of the SNRs needed for a target, and of the gains over the named baseline.

    A sweep's best setting is bold. Two keys give a grid for each curve, and one for its gains.
    """
    row = found[0].series.points[0].row
    choices = least_snrs(found, target) if row.swept else []
    cells = [(answer, _answer_cells(answer, choices)) for answer in found]
    if not row.swept2:
        headings = [f"{snr_name(row)} (dB)"] + [escaped(f"Gain over {baseline} (dB)")] * bool(
            baseline
        )
        caption = _answer_caption(found, target, "SNR", snrs=True, gains=True)
        lines = [[_curve_name(x.series, layout), *own[: len(headings)]] for x, own in cells]
        yield from _tables(caption, "l" + "r" * len(headings), ["Receiver", *headings], lines)
        return
    curves = defaultdict(list)
    for answer, own in cells:
        curves[answer.series.case_group, answer.series.combiner].append((answer, own))
    subjects = f"{snr_name(row)} in dB", escaped(f"Gain in dB over {baseline}, in the SNR")
    for (group, _), members in curves.items():
        some = [answer for answer, _ in members]
        name = _curve_name(some[0].series._replace(group=group), layout)
        for index in range(2 if baseline and not some[0].is_baseline else 1):
            text = _answer_caption(some, target, subjects[index], snrs=not index, gains=bool(index))
            texts = [(answer.series.points[0].row, own[index]) for answer, own in members]
            yield from _grid(f"{name}: {text}{escaped(_second_key_note(row))}", texts)


def _grid(caption: str, cells: Sequence[tuple[Row, str]]) -> Iterator[str]:
    """Yield tables with the first swept key down and the second across."""
    downs, columns = grid_of(cells)
    for start in range(0, len(columns), _GRID_COLUMNS):
        ys, texts = zip(*columns[start : start + _GRID_COLUMNS], strict=True)
        header = [escaped(cells[0][0].swept), *(f"y = {_number(y)}" for y in ys)]
        lines = [list(line) for line in zip(map(_number, downs), *texts, strict=True)]
        yield from _tables(caption, "r" * len(header), header, lines)


def _curve_name(series: Series, layout: FigureLayout) -> str:
    return escaped(": ".join(filter(None, (group_label(series, layout), series.receiver.label))))


def _answer_cells(answer: Answer, choices: Sequence[Choice]) -> list[str]:
    """Return the SNR and the gain. The SNR is bold if it is the best, and in italics if it ties."""
    snr, gain = (escaped(cell.replace("-", "−")) for cell in answer.cells())
    curve = answer.series
    for choice in choices:
        if (choice.group, choice.series.combiner) == (curve.case_group, curve.combiner):
            setting = curve.points[0].row.setting
            if setting == choice.best.setting or setting in choice.best.ties:
                snr = f"\\{'textbf' if setting == choice.best.setting else 'textit'}{{{snr}}}"
    return [snr, gain]


def _answer_caption(
    found: Sequence[Answer], target: float, subject: str, *, snrs: bool, gains: bool
) -> str:
    """Return the caption of a table that holds SNRs, gains or both."""
    curve = found[0].series
    row, digits = curve.points[0].row, len(f"{target:.5e}"[2:7].rstrip("0"))
    level = scientific(target, digits).removeprefix(r"1{\times}")
    if not curve.is_error_rate and "e" not in f"{target:g}":
        level = f"{target:g}"
    verb = "rises" if curve.higher_is_better else "falls"
    notes = ", with 95% intervals that allow for sampling and interpolation."
    if row.swept and snrs:
        notes += " Bold: the least; italics: those that the intervals cannot tell from it."
    if not all(answer.snr_db if snrs else answer.gain_db for answer in found):
        notes += " –: not determined by the simulated points."
    if gains and any(answer.gain_db and not answer.shared for answer in found):
        notes += " †: not measured on the baseline's frames."
    name = escaped(quantity(row).long.lower())
    return f"{subject} at which the {name} {verb} to ${level}${escaped(notes)}"


def _second_key_note(row: Row) -> str:
    return f" y: {row.swept2}." * bool(row.swept2)


def _number(value: float) -> str:
    return escaped(f"{value:g}".replace("-", "−", value < 0))


def _tables(caption: str, columns: str, header: list[str], lines: list[list[str]]) -> Iterator[str]:
    """Yield as many tables as the lines need, each with the same caption and header."""
    first, *rest = ("    " + " & ".join(cells) + r" \\" for cells in (header, *lines))
    for top in range(0, len(rest), _LINES):
        yield _TABLE % (caption, columns, first, "\n".join(rest[top : top + _LINES]))
