"""Telling a trace file's format from its contents, and reading it."""

import bz2
import gzip
import io
import json
import lzma
import re
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

from torchcoop.core.checks import SettingError
from torchcoop.files.tables.columns import choose
from torchcoop.files.tables.gains import Gains, gains_of
from torchcoop.files.tables.npy import npy_variables, npz_variables
from torchcoop.files.tables.table import MAX_BYTES, Request, Table, TraceProblem, check_size
from torchcoop.files.tables.text import decode, text_table
from torchcoop.files.tables.variables import array_table, unpacked

_HDF5 = b"\x89HDF\r\n\x1a\n"
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_FOREIGN = {
    (b"\xd0\xcf\x11\xe0",): "an old Excel file",
    (b"PAR1", b"ARROW1"): "a Parquet or Arrow file",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which could run any code",
}
_INSTEAD = "save the gains as text, .xlsx, .npy, .npz, .mat or HDF5"


def read_trace(path: Path, request: Request) -> Gains:
    """Return the power gain of each row, for each link that the file has."""
    try:
        if path.exists() and not path.is_file():
            raise TraceProblem("is not a file")
        check_size("", path.stat().st_size)
        data = path.read_bytes()
        with ExitStack() as stack:
            try:
                table = _table(data, path.suffix.lower(), request, stack)
                chosen = choose(table, request)
                values = table.read([column for parts in chosen.values() for column in parts])
            except (TraceProblem, ImportError):
                raise
            except Exception as error:  # the parsers raise many types on a damaged file
                raise TraceProblem(f"is not a readable {path.suffix} file ({error})") from None
        return gains_of(chosen, values, request)
    except OSError as error:
        raise SettingError("path", f"cannot read {path}: {error.strerror}") from None
    except TraceProblem as problem:
        place = f", line {problem.line}" if problem.line else ""
        raise SettingError("path", f"{path}{place}: {problem}") from None


def _table(data: bytes, suffix: str, request: Request, stack: ExitStack) -> Table:
    # The libraries of the rarer formats are imported late, because they take a while to load.
    for mark, module in _PACKED.items():
        if data.startswith(mark):
            data = _unpacked(module.open(io.BytesIO(data)))
    if data.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(ZipFile(io.BytesIO(data)))
        names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX", name)]
        if any(name.endswith(".npy") for name in names):
            return array_table(npz_variables(archive))
        if "xl/workbook.xml" in names:
            from torchcoop.files.tables.workbook import workbook_table

            check_size("unpacked, it", sum(each.file_size for each in archive.infolist()))
            return workbook_table(data, request)
        if len(names) != 1:
            raise TraceProblem(f"is an archive of {len(names)} files; unpack it, or {_INSTEAD}")
        data = _unpacked(archive.open(names[0]))
    if data.startswith(b"\x93NUMPY"):
        return array_table(npy_variables(data))
    if data.startswith((_HDF5, b"MATLAB 7.3")) or data.startswith(_HDF5, 512):
        import h5py

        from torchcoop.files.tables.hdf5 import hdf5_variables

        return array_table(hdf5_variables(stack.enter_context(h5py.File(io.BytesIO(data)))))
    if data.startswith(b"MATLAB 5.0") or (suffix == ".mat" and 0 in data[:4]):
        from torchcoop.files.tables.matlab import mat_variables

        return array_table(mat_variables(data))
    for marks, kind in _FOREIGN.items():
        if data.startswith(marks):
            raise TraceProblem(f"is {kind}; {_INSTEAD}")
    text = decode(data)
    if len(re.findall(r"[\x01-\x08\x0e-\x19\ue000-\uf8ff\ufffd]", text[:1000])) > 20:
        raise TraceProblem(f"is not text, nor in a format that is known; {_INSTEAD}")
    if re.match(r'\s*(\{\s*"|\[\s*[\[{])', text) or suffix == ".json":
        return array_table(unpacked((), _json(text)))
    return text_table(text, request)


def _unpacked(file: IO[bytes]) -> bytes:
    with file:
        data = file.read(MAX_BYTES + 1)
    check_size("unpacked, it", len(data))
    return data


def _json(text: str) -> Any:
    """Parse one document, or one on each line."""

    def listed(pairs: dict[str, Any]) -> Any:  # pandas keys a column's values by their rows
        return list(pairs.values()) if pairs and all(map(str.isdecimal, pairs)) else pairs

    if re.match(r"\s*\{.*\}\s*\n\s*\{", text):
        text = f"[{','.join(filter(str.strip, text.splitlines()))}]"
    return json.loads(text, object_hook=listed)
