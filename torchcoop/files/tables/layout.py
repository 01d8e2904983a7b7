"""Finds the delimiter, the header and the first row of a table in text, below any titles."""

import csv
import io
import re
from collections import Counter
from itertools import islice, pairwise

from torchcoop.files.tables.cells import BLANKS, is_number
from torchcoop.files.tables.columns import UNIT, matches, words
from torchcoop.files.tables.table import Request, TraceProblem

SPACES = " "
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A|\d+\s*[,;\t]|[,;\t])|%|//|```|@)\s*")
_DELIMITERS = ";\t,|"  # the semicolon is first, so that a lone column may have decimal commas
_SPACED_CELL = re.compile(
    r"""(?:"[^"]*"|\S+) (?:\s+[+-]\s+\S+[ij]\)?(?!\S))?"""  # a cell, such as 0.3 - 1.2i
    r"""(?:\s+(?:\([a-zµ]+\)|\[[a-zµ]+\])(?!\S)|(?<=\d)\s+dBm?(?!\S))?""",  # and its unit
    re.VERBOSE | re.IGNORECASE,
)
_HEAD_LINES, _SAMPLE_LINES = 300, 20
_Header = tuple[int, str, list[str]]


class TextLayout:
    """How a table in text is laid out, as judged from its first 300 lines.

    The last 20 of those that hold a digit are a sample of the data rows. They give the delimiter
    and the number of cells. The header is the line that names the most of the wanted columns, or
    failing that the line just above the first data row.

    Attributes:
        delimiter: The character between cells. ``SPACES`` stands for any run of white space.
        names: The name of each column. They are empty strings if there is no header.
        units: The cells of a row of units below the header, if there is one.
        header: The header's line, from 0, or −1 if there is none.
        start: The line, from 0, at which the data rows start.
    """

    def __init__(self, text: str, request: Request) -> None:
        self._lines = lines = _head(text)
        filled = [n for n, line in enumerate(lines) if line.strip(f"{_DELIMITERS} \n\x1a")]
        if not filled:
            raise TraceProblem("is empty")
        rows = [index for index in filled if not COMMENT.match(lines[index])]
        self._sample = [lines[n] for n in rows if re.search(r"\d", lines[n])][-_SAMPLE_LINES:]
        self.delimiter = _delimiter(self._sample)
        widths = [len(split(line, self.delimiter)) for line in reversed(self._sample)]
        self._width = max(widths, key=widths.count, default=0)
        if named := self._named_header(filled, request):
            self.header, self.delimiter, self.names = named
            self.start = self.header + 1
        else:
            self.start = start = self._first_row(rows)
            top = [lines[index] for index in rows if index < start][-1:]
            if not request.columns and _has_decimal_commas(top, self._sample):
                self.delimiter, self._width = ";", 1
            self.header, self.names = self._header_above([n for n in filled if n < start])
            cells = split(lines[start], self.delimiter)
            if self.header < 0 and _are_numeric_names(cells, self._sample):
                self.header, self.names, self.start = start, cells, start + 1
        below = [index for index in filled if index > self.header >= 0]
        self.units = self._units(below[0]) if below else []
        if self.units:
            self.start = max(self.start, below[0] + 1)
        # R and pandas leave out the name of the column that numbers the rows.
        body = [split(lines[index], self.delimiter) for index in rows if index >= self.start][:3]
        labels = " ".join(row[0] for row in body if len(row) == len(self.names) + 1)
        if self.delimiter in " \t" and labels in ("0 1", "1 2", "0 1 2", "1 2 3"):
            self.names = ["", *self.names]

    def _named_header(self, filled: list[int], request: Request) -> _Header | None:
        """Return the line that names the most wanted columns, its delimiter and its names."""
        options: dict[tuple[int, ...], _Header] = {}
        for index in (index for index in filled if re.search(r"[^\W\deij]", self._lines[index])):
            comment = bool(COMMENT.match(self._lines[index]))
            for own, names in _splittings(self._lines[index]):
                same = own == self.delimiter
                fits = len(names) == self._width or (same and 1 < len(names) == self._width - 1)
                score = matches(names, request)
                # Prose has spaces too, so they count only if the rows have as many cells.
                if score and (fits or (own != SPACES and (same or not comment))):
                    borrowed = fits and (comment or own == SPACES) and len(names) > 1
                    rank = score, fits, not comment, -index, len(names)
                    options.setdefault(rank, (index, self.delimiter if borrowed else own, names))
        return options[max(options)] if options else None

    def _first_row(self, rows: list[int]) -> int:
        """Return the first line that has numbers in the columns in which the sample has them."""
        full = [row for x in self._sample if len(row := split(x, self.delimiter)) == self._width]
        counts = Counter(n for cells in full for n, cell in enumerate(cells) if is_number(cell))
        places = [place for place, count in counts.items() if 2 * count >= max(counts.values())]
        first = None
        for index in rows:
            cells = split(self._lines[index], self.delimiter)
            found = [cells[place] for place in places if place < len(cells)]
            good = all(is_number(cell) or cell.lower() in BLANKS for cell in found)
            blank = good and (any(found) or re.search(r"\d", self._lines[index]))
            if not (any(map(is_number, found)) or blank):
                first = None  # a title or a header
            elif len(cells) >= self._width:
                first = index if first is None else first
                if good:
                    break
        if first is None:
            raise TraceProblem("has no rows of numbers")
        return first

    def _header_above(self, above: list[int]) -> tuple[int, list[str]]:
        """Return the header's line and names, given the lines above the data that have text."""
        if len(above) > 1 and self._units(above[-1]):
            above = above[:-1]
        for index in above[-1:]:
            line, width = self._lines[index], self._width
            if width == 1 and not COMMENT.match(line) and not re.search(r"\d", line):
                return index, [line.strip().strip('"')]
            for own, names in _splittings(line):
                allowed = own == self.delimiter or (COMMENT.match(line) and width > 1)
                prose = any(is_number(name) or name.endswith(":") for name in names)
                if allowed and len(names) == width <= 2 * sum(map(bool, names)) and not prose:
                    return index, names
        return -1, [""] * self._width

    def _units(self, index: int) -> list[str]:
        """Return a line's cells if it has units or dashes and no numbers, or else an empty list."""
        cells = split(self._lines[index].lstrip("#%"), self.delimiter)
        found = [" ".join(words(cell)) for cell in cells]
        units = any(UNIT.fullmatch(each) or each == "linear" for each in found)
        dashes = not any(found) and "-" in "".join(cells)
        return cells if (units or dashes) and not any(map(is_number, cells)) else []


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    if delimiter == SPACES:
        bare = re.sub(r'(?<=\d)\s+[#%] [^"]*$|\x1a', "", line)  # without a comment at its end
        return [cell.strip('"') for cell in _SPACED_CELL.findall(bare)]
    cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _head(text: str) -> list[str]:
    """Return the first lines. Those of a quoted cell are joined, and leave empty ones behind."""
    lines = list(islice(io.StringIO(text, newline=None), 10 * _HEAD_LINES))
    rows = [index for index, line in enumerate(lines) if not COMMENT.match(line)]
    lines = lines[: rows[_HEAD_LINES - 1] + 1] if len(rows) >= _HEAD_LINES else lines
    for start, end in pairwise([n for n, line in enumerate(lines) if line.count('"') % 2]):
        if re.search(r'(^|[;\t,|] ?)"[^"]*$', lines[start]):
            joined = "".join(lines[start : end + 1]).replace("\n", " ")
            lines[start : end + 1] = [joined] + [""] * (end - start)
    return lines


def _delimiter(sample: list[str]) -> str:
    """Return the delimiter that most of some data rows contain, unless it is a decimal comma."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" \n") for line in sample]
    for delimiter in "\t;|,":
        others = [line for line in bare if delimiter not in line]
        # A title with a number in it must not outvote as few rows below it.
        are_titles = others == bare[: len(others)] and all(line[:3].isalpha() for line in others)
        if 2 * len(others) < len(bare) + (are_titles and bool(bare)):
            cells = bare[-1].split()
            decimal = all(re.fullmatch(r"[^,]+(,\d[^,]*)?", c) and is_number(c) for c in cells)
            return SPACES if delimiter == "," and decimal and len(cells) > 1 else delimiter
    return SPACES


def _splittings(line: str) -> list[tuple[str, list[str]]]:
    """Return each delimiter with the names that it gives, if this line is taken for a header."""
    texts = [line]
    if comment := COMMENT.match(line):
        text = line[comment.end() :]
        texts = [re.sub(r"^[\w ]+:\s*", "", text), text, line]  # as in "# Columns: a, b"
    return [(each, split(text, each)) for each in _DELIMITERS + SPACES for text in texts]


def _has_decimal_commas(top: list[str], sample: list[str]) -> bool:
    """Say whether one name stands above numbers like −70,5, which are then a single column."""
    named = any(re.fullmatch(r"[^\W\d]+( ?[(\[]\w+[)\]])?", line.strip()) for line in top)
    return named and all(re.fullmatch(r"-?\d+(,\d+)?", line.strip()) for line in sample)


def _are_numeric_names(cells: list[str], sample: list[str]) -> bool:
    """Say whether a row of numbers is a header: pandas' ``0,1,2``, or like ``time,11,12,13``."""
    if len(cells) > 1 and re.fullmatch(r"\D+", cells[0]) and all(map(str.isdecimal, cells[1:])):
        return cells[0].lower() not in BLANKS and all(re.match(r"\W*\d", x) for x in sample[1:])
    names = cells[1:] if cells[:1] == [""] else cells
    lone = cells == ["0"] and any(line.strip() == "0" for line in sample[1:])
    return names == [str(place) for place in range(len(names))] and not lone
