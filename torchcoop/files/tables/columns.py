"""Finds the columns that hold each link, and reads links, units and parts from their names."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache

from torchcoop.channels.base import LINKS
from torchcoop.core.checks import SettingError, builtin
from torchcoop.files.tables.table import Column, Key, Request, Table, TraceProblem, distinct

Chosen = dict[str, list[Column]]
"""For each link its column, or the two columns of its real and imaginary parts."""
_LONGEST_NAME = 200  # a longer one is a whole row, cut at the wrong delimiter
_LISTED = 24  # the most columns that a message lists
_LINK = "|".join(LINKS)
_PLAIN = re.compile(rf"[\W_]*({_LINK})[\W_]*(db)?[\W_]*", re.IGNORECASE)
_LINK_WORD = re.compile(rf"[hg]?({_LINK})")
_ARROW = re.compile(r"(?<![a-z])([sr])(?:\W{1,2}|_|2)([rd])(?![a-z])")
_JOINED_UNIT = re.compile(r"(dB(?:m|W|FS)?|(?i:dbm?)$|[mµunp]W)")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])")
UNIT = re.compile(r"db(m|w|fs|i|[uµμ]v)?|[mµμunp]?w")
_PARTS = {"re", "real", "im", "imag", "imaginary", "r", "i", "q"}
_KINDS = {
    **dict.fromkeys(("amplitude", "amp", "magnitude", "mag", "abs"), "amplitude"),
    **dict.fromkeys(("power", "pow", "pwr"), "power"),
    **dict.fromkeys(("rss", "rssi", "rsrp", "snr", "sinr", "level"), "level"),
    **dict.fromkeys(("loss", "pathloss", "attenuation"), "loss"),
}
_FILLERS = {"h", "g", "gain", "channel", "link", "csi", "rx", "path", "in", "part", "lin", "linear"}


def column_keys(columns: object) -> dict[str, list[Key]] | None:
    """Check the setting ``columns``, and return it with a list for each link."""
    if columns is None:
        return None
    if not isinstance(columns, Mapping) or "sd" not in columns or set(columns) - set(LINKS):
        example = "as in {sd:rss_ac,sr:rss_ab,rd:rss_bc}"
        problem = f"must give the column of sd, and of sr and rd for a relay, {example}"
        raise SettingError("columns", f"{problem}, not {columns!r}")
    given = {link: builtin(columns[link]) for link in LINKS if link in columns}
    keys = {link: key if isinstance(key, list) else [key] for link, key in given.items()}
    for link, parts in keys.items():
        if len(parts) not in (1, 2) or any(type(key) not in (str, int) for key in parts):
            forms = "a name, a number from 0, or [real,imaginary]"
            raise SettingError("columns", f"{link} must be {forms}, not {given[link]!r}")
    return keys


def choose(table: Table, request: Request) -> Chosen:
    """Return the columns of each link that the file has. It must have the direct link, ``sd``."""
    try:
        if request.columns:
            return {link: _asked(table, keys) for link, keys in request.columns.items()}
        return _named(table.columns) or _by_place(table.columns)
    except TraceProblem as problem:
        raise TraceProblem(f"{problem}. {_listing(table.columns)}", table.line) from None


def matches(names: list[str], request: Request) -> int:
    """Count the names of wanted columns among a line's cells, to tell a header from other lines."""
    asked = {str(key) for keys in (request.columns or {}).values() for key in keys}
    worded = (x for x in names if x in asked or re.search(r"[^\W\deEij]|^[eEij]$", x))
    columns = [Column((name,)) for name in worded]
    if not request.columns:
        return sum(link_of(column.name) is not None for column in columns)
    keys = [key for keys in request.columns.values() for key in keys if isinstance(key, str)]
    wanted = [key.removeprefix(f"{request.sheet}.") for key in keys]
    return sum(bool(_find(columns, name)) for name in wanted if not name.isdecimal())


def _find(columns: list[Column], key: Key) -> list[Column]:
    """Return the columns that a key of the setting ``columns`` selects.

    The first test that any column passes decides: the exact name, the number, the same words, the
    same words without the unit, or the name that a real and an imaginary part share.
    """
    text = re.sub(r"\[(\d+)\]$", r".\1", str(key).strip().strip("/"))
    numbered = _is_numbered(columns)
    tests: list[Callable[[Column], bool]] = [
        lambda each: each.path in (key, text, text.replace("/", ".")),
        lambda each: str(each.number) == text and not numbered,
        lambda each: not text.isdecimal() and words(text) in (words(each.path), words(each.name)),
        lambda each: not text.isdecimal() and stem(text) in (stem(each.path), stem(each.name)),
        lambda each: stem(text) in (whole_of(each.path), whole_of(each.name)),
    ]
    tiers = (list(filter(test, columns)) for test in (tests if stem(text) else tests[:3]) if text)
    return distinct(next(filter(None, tiers), []))


def _is_numbered(columns: list[Column]) -> bool:
    """Say whether columns are named 0, 1, 2, as by pandas. A number then means that name."""
    return any(each.path == "0" for each in columns)


def _asked(table: Table, keys: list[Key]) -> list[Column]:
    """Return the one or two columns that the setting ``columns`` gives for a link."""
    chosen = []
    for key in keys:
        if not (found := _find(table.columns, key)):
            raise TraceProblem(f"has no column {key}, which channel.columns asks for")
        if len(found) > 1 and not (len(keys) == 1 and _is_pair(found)):
            raise TraceProblem(f"{key} in channel.columns could be {' or '.join(map(str, found))}")
        if whole_of(found[0].path) == stem(str(key)):
            _check_whole(found)
        chosen += found
    return chosen


def _named(columns: list[Column]) -> Chosen:
    """Find the links by the columns' names, the plainest first. Without ``sd``, find none."""
    tests: list[Callable[[Column], str | None]] = [
        lambda each: plain_link(each.path),
        lambda each: plain_link(each.name),
        lambda each: link_of(each.name) or (link_of(each.path) if whole_of(each.path) else None),
    ]
    chosen = {}
    for link in LINKS:
        tiers = (distinct([each for each in columns if test(each) == link]) for test in tests)
        if found := next(filter(None, tiers), None):
            if len(found) > 1 and not _is_pair(found):
                both = f"{' and '.join(map(str, found[:2]))} both give the link {link}"
                raise TraceProblem(f"{both}; choose one with channel.columns")
            chosen[link] = _check_whole(found)
    # Without sr or rd beside it, a name like rssi_sd is more likely a standard deviation.
    if list(chosen) == ["sd"] and kind_of(name := chosen["sd"][0].name) and stem(name)[-1] == "sd":
        return {}
    return chosen if "sd" in chosen else {}


def _by_place(columns: list[Column]) -> Chosen:
    """Take a lone column for ``sd``, or three without names for ``sd``, ``sr`` and ``rd``."""
    found = [each for each in columns if each.candidate]
    if all(link_of(each.name) in (None, "sd") for each in found):
        if len(found) == 1 or _is_pair(found):
            return {"sd": _check_whole(found)}
        if len(found) == len(LINKS) and all(map(is_nameless, found)):
            return {link: [each] for link, each in zip(LINKS, found, strict=True)}
    cure = "say which column is which link, in the form channel.columns={sd:NAME,sr:NAME,rd:NAME}"
    raise TraceProblem(f"has no column sd or sd_db; {cure}")


def is_nameless(column: Column) -> bool:
    """Say whether a column has no name, or only a program's default such as ``Var1``."""
    return bool(re.fullmatch(r"(|Var|V|f|arr_)\d*", column.name))


def _is_pair(found: list[Column]) -> bool:
    """Say whether these are the real and imaginary parts of one complex gain."""
    wholes = [whole_of(each.path) for each in found]
    return len(found) == 2 and wholes[0] == wholes[1] is not None and len({*map(str, found)}) == 2


def _check_whole(found: list[Column]) -> list[Column]:
    """Return a link's columns, unless they are a real or an imaginary part without the other."""
    if len(found) == 1 and whole_of(found[0].name) is not None:
        cure = "give both in channel.columns, as sd:[real,imaginary]"
        raise TraceProblem(f"{found[0]} is only one part of a complex gain; {cure}")
    return found


def _listing(columns: list[Column]) -> str:
    """Return a sentence that lists a file's columns, for an error message."""
    shown = [each for each in columns if each.number is not None or not each.name.isdecimal()]
    if shown and not any(each.path for each in shown):
        commas = ". One column with decimal commas needs sd above it" * (len(shown) == 2)
        return f"Its columns have no names, and are numbered 0 to {len(shown) - 1}{commas}"
    names = []
    for each in shown[:_LISTED]:
        number = "" if each.number is None or _is_numbered(shown) else f"{each.number} "
        names.append(f"{number}{each.path[:40]!r}")
    more = f" and {len(shown) - _LISTED} more" if len(shown) > _LISTED else ""
    if split := [each for each in columns if each.number is None and each.name == "1"]:
        more += f". A column of a matrix is named like {split[0]}"
    return f"Its columns are {', '.join(names) or 'none'}{more}"


def words(name: str) -> list[str]:
    """Split a name into words in lower case.

    >>> words("rssiS->D (dBm)")
    ['rssi', 'sd', 'dbm']
    """
    return list(_words(name[:_LONGEST_NAME]))


@lru_cache(maxsize=4096)
def _words(name: str) -> list[str]:
    pieces = enumerate(_JOINED_UNIT.split(re.sub(r"\bD B", "dB", name)))
    spaced = " ".join(piece if index % 2 else _CAMEL.sub(" ", piece) for index, piece in pieces)
    return re.findall(r"[^\W_]+", _ARROW.sub(r"\1\2", spaced.lower()))


def unit_of(name: str) -> str:
    """Return the unit in a name, or an empty string."""
    return next(filter(UNIT.fullmatch, reversed(words(name))), "")


def kind_of(name: str) -> str:
    """Return the quantity in a name: ``amplitude``, ``power``, ``level``, ``loss``, or ``''``."""
    return next((_KINDS[word] for word in reversed(words(name)) if word in _KINDS), "")


def stem(name: str) -> list[str]:
    """Return the words of a name, without its unit."""
    return [word for word in words(name) if not UNIT.fullmatch(word)]


def whole_of(name: str) -> list[str] | None:
    """Return ``["h"]`` for a real or imaginary part such as ``Re(h)``, and None for other names."""
    found = stem(name)
    return None if _PARTS.isdisjoint(found) else [w for w in found if w not in {*_PARTS, "part"}]


def plain_link(name: str) -> str | None:
    """Return the link of a name like ``sd``, ``SR_dB`` or ``rd (dB)``, or None."""
    return found[1].lower() if (found := _PLAIN.fullmatch(name)) else None


def link_of(name: str) -> str | None:
    """Return the link of a name like ``sd``, ``h_sd``, ``sr_real`` or ``RSSI rd``, or None."""
    rest = " ".join(word for word in stem(name) if word not in {*_PARTS, *_KINDS, *_FILLERS})
    found = _LINK_WORD.fullmatch(rest)
    return found[1] if found else plain_link(name)
