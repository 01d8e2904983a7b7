"""Reads a file of measured gains or of named arrays. Its contents tell its format."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

from torchcoop.core.checks import SettingError
from torchcoop.files.tables.arrays import array_table, given_arrays, json_arrays, npy_arrays
from torchcoop.files.tables.columns import choose
from torchcoop.files.tables.gains import Gains, gains_of
from torchcoop.files.tables.table import MAX_BYTES, Request, Table, TraceProblem, check_size
from torchcoop.files.tables.text import text_table, workbook_table

_HDF5 = b"\x89HDF\r\n\x1a\n"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_UNSUPPORTED = {
    (b"\xd0\xcf\x11\xe0",): "an old Excel file",
    (b"PAR1", b"ARROW1"): "a Parquet or Arrow file",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which could run any code",
}
# UTF-32 is tried first, because its byte-order mark can start with that of UTF-16.
_WIDE = "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"
_BY_HAND = "In Python, Trace(data) also takes arrays or a DataFrame that you have read yourself"
_INSTEAD = "save the gains as text, .xlsx, .npy, .npz, .mat or HDF5"


def read_trace(path: Path, request: Request) -> Gains:
    """Return the power gains in a file. Any fault in it is a ``SettingError`` for ``path``."""
    try:
        with opened(path, request) as table:
            return _gains(table, request)
    except SettingError as error:
        if not path.is_file():
            raise
        raise SettingError(error.key, f"{error.problem}. {_BY_HAND}") from None


def given_trace(data: object, request: Request) -> Gains:
    """Do the same for arrays or a DataFrame. Any fault is a ``SettingError`` for ``data``."""
    try:
        return _gains(array_table(given_arrays(data)), request)
    except (TraceProblem, TypeError, ValueError) as problem:
        raise SettingError("data", str(problem)) from None


def _gains(table: Table, request: Request) -> Gains:
    chosen = choose(table, request)
    values = table.read([column for parts in chosen.values() for column in parts])
    return gains_of(chosen, values, request)


@contextmanager
def opened(path: Path, request: Request | None) -> Iterator[Table]:
    """Read a file as a table. Without a ``request`` it must hold named arrays."""
    try:
        if path.exists() and not path.is_file():
            raise TraceProblem("is not a file")
        check_size("", path.stat().st_size)
        data = path.read_bytes()
        with ExitStack() as stack:
            try:
                yield _table(data, path.suffix.lower(), request, stack)
            except (TraceProblem, SettingError, ImportError):
                raise
            except Exception as error:  # the parsers raise many types on a damaged file
                raise TraceProblem(f"is not a readable {path.suffix} file ({error})") from None
    except OSError as error:
        raise SettingError("path", f"cannot read {path}: {error.strerror}") from None
    except TraceProblem as problem:
        place = f", line {problem.line}" if problem.line else ""
        raise SettingError("path", f"{path}{place}: {problem}") from None


def _table(data: bytes, suffix: str, request: Request | None, stack: ExitStack) -> Table:
    """Unpack a file, and hand it to the reader for the format that its first bytes show."""
    for mark, module in _COMPRESSED.items():
        if data.startswith(mark):
            data = _unpacked(module.open(io.BytesIO(data)))
    if data.startswith(b"PK\x03\x04"):
        archive = ZipFile(io.BytesIO(data))
        names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX", name)]
        if npz := [npy_arrays(archive.open(n), n[:-4]) for n in names if n.endswith(".npy")]:
            return array_table(array for member in npz for array in member)
        if "xl/workbook.xml" in names and request:
            check_size("unpacked, it", sum(each.file_size for each in archive.infolist()))
            return workbook_table(data, request)
        if len(names) != 1:
            raise TraceProblem(f"is an archive of {len(names)} files; unpack it, or {_INSTEAD}")
        data = _unpacked(archive.open(names[0]))
    if data.startswith(b"\x93NUMPY") and request:
        return array_table(npy_arrays(io.BytesIO(data)))
    starts = 0, *(512 << n for n in range(18))  # a user block comes first, as in MATLAB's files
    hdf5 = data.startswith(b"MATLAB 7.3") or any(data.startswith(_HDF5, at) for at in starts)
    if hdf5 or data.startswith(b"MATLAB 5.0") or (suffix == ".mat" and 0 in data[:4]):
        from torchcoop.files.tables.matlab import hdf5_arrays, mat_arrays  # slow to import

        return array_table(hdf5_arrays(data, stack) if hdf5 else mat_arrays(data))
    if request is None:
        raise TraceProblem("holds no named arrays, as a .npz, .mat or HDF5 file does")
    for marks, kind in _UNSUPPORTED.items():
        if data.startswith(marks):
            raise TraceProblem(f"is {kind}; {_INSTEAD}")
    text = _decoded(data)
    if len(re.findall(r"[\x01-\x08\x0e-\x19\ue000-\uf8ff\ufffd]", text[:1000])) > 20:
        raise TraceProblem(f"is not text, nor in a format that is known; {_INSTEAD}")
    if re.match(r'\s*(\{\s*"|\[\s*[\[{])', text) or suffix == ".json":
        return array_table(json_arrays(text))
    return text_table(text, request)


def _unpacked(file: IO[bytes]) -> bytes:
    data = file.read(MAX_BYTES + 1)
    check_size("unpacked, it", len(data))
    return data


def _decoded(data: bytes) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or a code page."""
    encoding = next((name for name in _WIDE if data.startswith("\ufeff".encode(name))), None)
    if encoding is None and 5 * data[:200].count(0) > len(data[:200]):  # no byte-order mark
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError:
        if encoding:
            raise TraceProblem(f"is neither plain text nor whole {encoding[:6]} text") from None
        # Every code page agrees on the digits, and on the ASCII names of links and units.
        return data.removeprefix("\ufeff".encode()).decode("cp1252", errors="replace")
