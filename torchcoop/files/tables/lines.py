"""Cutting a text's lines into cells."""

import csv
import re
from collections import deque
from collections.abc import Iterator

from torchcoop.files.tables.cells import number

SPACES = " "
DELIMITERS = ";\t,|"  # the semicolon is first, so that a lone column may have decimal commas
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A|\d+\s*[,;\t]|[,;\t])|%|//|```|@)\s*")
_SPACED_CELL = re.compile(
    r"""(?:"[^"]*"|\S+) (?:\s+[+-]\s+\S+[ij]\)?(?!\S))?"""  # a cell, such as 0.3 - 1.2i
    r"""(?:\s+(?:\([a-zµ]+\)|\[[a-zµ]+\])(?!\S)|(?<=\d)\s+dBm?(?!\S))?""",  # and its unit
    re.VERBOSE | re.IGNORECASE,
)


def is_comment(line: str) -> bool:
    """Say whether a line is a comment."""
    return COMMENT.match(line) is not None


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    if delimiter == SPACES:
        bare = re.sub(r'(?<=\d)\s+[#%] [^"]*$|\x1a', "", line)  # less a closing remark
        return [cell.strip('"') for cell in _SPACED_CELL.findall(bare)]
    cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def whole(lines: list[str]) -> Iterator[str]:
    """Join the lines of a quoted cell, and leave empty ones in their place."""
    rest = deque(lines)
    while rest:
        line, ends = rest.popleft(), []
        if line.count('"') % 2 and re.search(r'(^|[;\t,|] ?)"[^"]*$', line):
            ends = [count for count, each in enumerate(rest, 1) if each.count('"') % 2]
        more = [rest.popleft() for _ in range(ends[0] if ends else 0)]
        yield "".join([line, *more]).replace("\n", " ") if more else line
        yield from [""] * len(more)


def sniff(sample: list[str]) -> str:
    """Return the delimiter of some rows."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" \n") for line in sample]
    for delimiter in "\t;|,":
        if 2 * sum(delimiter in line for line in bare) > len(bare):
            cells = bare[-1].split()
            decimal = len(cells) > 1 and all(re.fullmatch(r"[^,]+(,\d[^,]*)?", c) for c in cells)
            numeric = all(is_number(cell) for cell in cells)
            return SPACES if delimiter == "," and decimal and numeric else delimiter
    return SPACES


def is_number(cell: str) -> bool:
    """Say whether a cell is a number. A lone I is rather a column's name."""
    return cell.lower() not in ("i", "j") and number(cell) is not None
