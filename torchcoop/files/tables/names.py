"""What a column's name says of its link, its unit and its part of a complex number."""

import re

from torchcoop.channels.base import LINKS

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


def words(name: str) -> list[str]:
    """Split a name into words in lower case.

    >>> words("rssiS->D (dBm)")
    ['rssi', 'sd', 'dbm']
    """
    pieces = enumerate(_JOINED_UNIT.split(re.sub(r"\bD B", "dB", name)))
    spaced = " ".join(piece if index % 2 else _CAMEL.sub(" ", piece) for index, piece in pieces)
    return re.findall(r"[^\W_]+", _ARROW.sub(r"\1\2", spaced.lower()))


def unit_of(name: str) -> str:
    """Return the unit in a name, or an empty string."""
    return next(filter(UNIT.fullmatch, reversed(words(name))), "")


def kind_of(name: str) -> str:
    """Return ``amplitude``, ``power``, ``level`` or ``loss`` if the name speaks of one."""
    return next((_KINDS[word] for word in reversed(words(name)) if word in _KINDS), "")


def stem(name: str) -> list[str]:
    """Return the words of a name, less its unit."""
    return [word for word in words(name) if not UNIT.fullmatch(word)]


def whole_of(name: str) -> list[str] | None:
    """For a real or imaginary part such as ``Re(h)``, return the words that name the whole."""
    found = stem(name)
    return None if _PARTS.isdisjoint(found) else [w for w in found if w not in {*_PARTS, "part"}]


def plain_link(name: str) -> str | None:
    """Return the link of a name like ``sd``, ``SR_dB`` or ``rd (dB)``."""
    return found[1].lower() if (found := _PLAIN.fullmatch(name)) else None


def link_of(name: str) -> str | None:
    """Return the link of those names, and of ones like ``h_sd``, ``sr_real`` or ``RSSI rd``."""
    rest = " ".join(word for word in stem(name) if word not in {*_PARTS, *_KINDS, *_FILLERS})
    found = _LINK_WORD.fullmatch(rest)
    return found[1] if found else plain_link(name)
