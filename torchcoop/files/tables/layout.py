"""Where a text's header and rows are."""

import re
from collections import Counter
from typing import NamedTuple

from torchcoop.files.tables.cells import BLANKS
from torchcoop.files.tables.columns import matches
from torchcoop.files.tables.lines import (
    COMMENT,
    DELIMITERS,
    SPACES,
    is_comment,
    is_number,
    sniff,
    split,
    whole,
)
from torchcoop.files.tables.names import is_unit, words
from torchcoop.files.tables.table import Column, Request, TraceProblem

_LABEL = re.compile(r"^[\w ]+:\s*")
_SAMPLE = 20


class TextLayout(NamedTuple):
    """The shape of a text."""

    delimiter: str
    names: list[str]
    """Empty strings, if it has no header."""
    units: list[str]
    header: int
    """The header's line from 1, or 0."""
    above: int
    """The lines above the first row."""


def find_layout(lines: list[str], request: Request) -> TextLayout:
    """Return the layout, given the first lines."""
    lines = list(whole(lines))
    filled = [index for index, line in enumerate(lines) if line.strip(f"{DELIMITERS} \n\x1a")]
    if not filled:
        raise TraceProblem("is empty")
    rows = [index for index in filled if not is_comment(lines[index])]
    sample = [lines[i] for i in rows if re.search(r"\d", lines[i])][-_SAMPLE:]
    delimiter = sniff(sample)
    widths = Counter(len(split(line, delimiter)) for line in reversed(sample))
    width = widths.most_common(1)[0][0] if widths else 0
    if named := _named_header(lines, filled, delimiter, width, request):
        header, delimiter, names = named
        above = header + 1
    else:
        above = _first_row(lines, rows, sample, delimiter, width)
        top = [lines[index] for index in rows if index < above][-1:]
        if not request.columns and _has_decimal_commas(top, sample):
            delimiter, width = ";", 1
        header, names = _header_above(lines, [i for i in filled if i < above], delimiter, width)
        if header < 0 and _is_numbering(cells := split(lines[above], delimiter), sample):
            header, names, above = above, cells, above + 1
    units: list[str] = []
    below = [index for index in filled if index > header >= 0]
    if below and _are_units(cells := split(lines[below[0]].lstrip("#%"), delimiter)):
        units, above = cells, max(above, below[0] + 1)
    body = [split(lines[index], delimiter) for index in rows if index >= above][:3]
    # R and pandas leave out the name of the rows' numbers.
    starts = [row[0] for row in body if len(row) == len(names) + 1]
    if delimiter in " \t" and len(starts) > 1 and "".join(starts) in ("01", "12", "012", "123"):
        names = ["", *names]
    return TextLayout(delimiter, names, units, header + 1, above)


def _readings(line: str) -> list[tuple[str, list[str]]]:
    """Return each way to take a line for a header: its delimiter and names."""
    texts = [line]
    if comment := COMMENT.match(line):
        text = line[comment.end() :]
        texts = [_LABEL.sub("", text), text, line]
    return [(each, split(text, each)) for each in DELIMITERS + SPACES for text in texts]


def _named_header(
    lines: list[str], filled: list[int], delimiter: str, width: int, request: Request
) -> tuple[int, str, list[str]] | None:
    """Return the line that names the most of the wanted columns, the delimiter and the names."""
    options = []
    for index in (index for index in filled if re.search(r"[^\W\deij]", lines[index])):
        remark = is_comment(lines[index])
        for own, names in _readings(lines[index]):
            fits = len(names) == width or (own == delimiter and 1 < len(names) == width - 1)
            score = matches([Column(name) for name in names], request)
            # Prose has spaces too, so they count only if the rows agree.
            if score and (fits or own != SPACES) and (fits or not remark or own == delimiter):
                borrowed = fits and (remark or own == SPACES) and len(names) > 1
                rank = score, fits, not remark, -index, len(names)
                options.append((rank, (index, delimiter if borrowed else own, names)))
    return max(options, key=lambda option: option[0])[1] if options else None


def _first_row(
    lines: list[str], rows: list[int], sample: list[str], delimiter: str, width: int
) -> int:
    """Return the first line that is like the sample."""
    full = [cells for line in sample if len(cells := split(line, delimiter)) == width]
    counts = Counter(n for cells in full for n, c in enumerate(cells) if is_number(c))
    places = [place for place, count in counts.items() if 2 * count >= max(counts.values())]
    first = None
    for index in rows:
        cells = split(lines[index], delimiter)
        found = [cells[place] for place in places if place < len(cells)]
        good = [is_number(cell) or cell.lower() in BLANKS for cell in found]
        blank = all(good) and (any(found) or re.search(r"\d", lines[index]))
        if not (any(map(is_number, found)) or blank):
            first = None  # a title or a header
        elif len(cells) >= width:
            first = index if first is None else first
            if all(good):
                return first
    if first is None:
        raise TraceProblem("has no rows of numbers")
    return first


def _header_above(
    lines: list[str], above: list[int], delimiter: str, width: int
) -> tuple[int, list[str]]:
    """Return the header among the lines above the rows, or −1 and no names."""
    if len(above) > 1 and _are_units(split(lines[above[-1]].lstrip("#%"), delimiter)):
        above = above[:-1]
    for index in above[-1:]:
        if width == 1 and not is_comment(lines[index]) and not re.search(r"\d", lines[index]):
            return index, [lines[index].strip().strip('"')]
        for own, names in _readings(lines[index]):
            allowed = own == delimiter or (is_comment(lines[index]) and width > 1)
            prose = any(is_number(name) or name.endswith(":") for name in names)
            if allowed and len(names) == width < 2 * sum(map(bool, names)) + 1 and not prose:
                return index, names
    return -1, [""] * width


def _has_decimal_commas(top: list[str], sample: list[str]) -> bool:
    """Say whether one name stands above numbers like −70,5."""
    named = any(re.fullmatch(r"[^\W\d]+( ?[(\[]\w+[)\]])?", line.strip()) for line in top)
    return named and all(re.fullmatch(r"-?\d+(,\d+)?", line.strip()) for line in sample)


def _is_numbering(cells: list[str], sample: list[str]) -> bool:
    """Say whether a row is the names 0, 1, 2 that pandas gives, or like ``time,11,12,13``."""
    if len(cells) > 1 and re.fullmatch(r"\D+", cells[0]) and all(map(str.isdecimal, cells[1:])):
        return cells[0].lower() not in BLANKS and all(re.match(r"\W*\d", x) for x in sample[1:])
    names = cells[1:] if cells[:1] == [""] else cells
    lone = cells == ["0"] and any(line.strip() == "0" for line in sample[1:])
    return names == [str(place) for place in range(len(names))] and not lone


def _are_units(cells: list[str]) -> bool:
    """Say whether a row has units or dashes in it, and no numbers."""
    found = [words(cell) for cell in cells]
    units = any(len(each) == 1 and (is_unit(each[0]) or each == ["linear"]) for each in found)
    dashes = not any(found) and "-" in "".join(cells)
    return (units or dashes) and not any(map(is_number, cells))
