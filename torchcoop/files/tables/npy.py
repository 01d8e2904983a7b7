"""NumPy's .npy and .npz files. Nothing is unpickled."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any
from zipfile import ZipFile

from numpy.lib import format as npy
from numpy.typing import NDArray

from torchcoop.files.tables.variables import Variable, described


def npy_variables(data: bytes) -> Iterator[Variable]:
    """Yield the array of a .npy file, or its fields."""
    return _variables((), lambda: io.BytesIO(data))


def npz_variables(archive: ZipFile) -> Iterator[Variable]:
    """Yield the arrays of a .npz file."""
    for name in archive.namelist():
        if name.endswith(".npy"):
            yield from _variables((name.removesuffix(".npy"),), partial(archive.open, name))


def _variables(path: tuple[str, ...], opened: Callable[[], IO[bytes]]) -> Iterator[Variable]:
    def load() -> NDArray[Any]:
        with opened() as file:
            return npy.read_array(file, allow_pickle=False)

    with opened() as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        yield Variable(path, shape, "Python objects, which would have to be unpickled")
    else:
        yield from described(path, shape, dtype, load)
