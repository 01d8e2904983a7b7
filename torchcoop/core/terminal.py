"""Text for any terminal: legacy code pages, cmd.exe, and a pipe whose reader has left."""

import os
import re
import shlex
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

_PLAIN = {
    "─": "-", "━": "-", "–": "-", "−": "-", "±": "+/-", "†": "+", "×": "x", "·": "*", "≤": "<=",
    "≥": ">=", "“": '"', "”": '"', "…": "...", "°": " deg",
}  # fmt: skip


def printable(text: str, stream: object = None) -> str:
    """Spell out the characters that a stream's encoding lacks. By default it is standard output.

    >>> class Windows:
    ...     encoding = "cp1252"
    >>> printable("λ = 0.5 ± 0.1", Windows())
    'lambda = 0.5 ± 0.1'
    """
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"

    def spelt(found: re.Match[str]) -> str:
        if (char := found[0]).encode(encoding, "ignore"):
            return char
        if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(char, "")):
            name = greek[2].lower().replace("lamda", "lambda")
            return name if greek[1] == "SMALL" else name.title()
        return _PLAIN.get(char) or char.encode("ascii", "backslashreplace").decode()

    return re.sub(r"[^\0-\x7f]", spelt, text)


def quoted(*arguments: object) -> str:
    """Return a command line. Double quotes are those that sh, cmd.exe and PowerShell all remove.

    >>> print(quoted("python", "combiner=[mrc,ml]", "out=my run"))
    python "combiner=[mrc,ml]" "out=my run"
    """

    def one(text: str) -> str:
        if re.fullmatch(r"[\w@+=:./\\-]+" if sys.platform == "win32" else r"[\w@+=:./-]+", text):
            return text
        if sys.platform == "win32":
            return '"' + re.sub(r'(\\*)("|$)', lambda x: 2 * x[1] + '\\"' * bool(x[2]), text) + '"'
        return shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"'

    return " ".join(one(str(each)) for each in arguments)


class _Tolerant:
    """A stream that takes any text, and drops it once nobody reads."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._unless_closed():
            self._stream.write(printable(text, self._stream))
        return len(text)

    def flush(self) -> None:
        with self._unless_closed():
            self._stream.flush()

    @contextmanager
    def _unless_closed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if not isinstance(error, BrokenPipeError) and error.errno != 22:  # as Windows says it
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


@contextmanager
def tolerant_output() -> Iterator[None]:
    """Let a command finish its work whatever becomes of its output, as under ``| head``."""
    before = sys.stdout, sys.stderr
    streams: list[Any] = [each and _Tolerant(each) for each in before]
    sys.stdout, sys.stderr = streams
    try:
        yield
    finally:
        for each in filter(None, streams):
            each.flush()
        sys.stdout, sys.stderr = before
