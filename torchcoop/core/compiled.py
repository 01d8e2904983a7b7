"""Numba kernels that never end a run: each caller has tensor operations to fall back on."""

import importlib
import threading
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from torchcoop.core.checks import TorchcoopWarning

Kernel = Callable[..., Any]
_COMPILING = threading.Lock()


def import_kernels(name: str) -> ModuleType | None:
    """Import a module that needs Numba, which takes a while to load.

    Returns None if ``NUMBA_DISABLE_JIT`` is set, or, with one warning, if Numba does not load.
    """
    numba = _numba()
    return None if numba is None or numba.config.DISABLE_JIT else importlib.import_module(name)


def load_kernel(module: str, name: str) -> Kernel | None:
    """Return the kernel that a module's function of this name builds and keeps, if there is one."""
    with _COMPILING:
        found = import_kernels(module)
        return None if found is None else getattr(found, name)()


def compile_kernel(function: Kernel, signature: Any, **options: Any) -> Kernel | None:
    """Compile a function that releases the GIL, through a cache on disk if there can be one.

    A damaged cache is rebuilt. If compiling fails, this warns and returns None. Keep either result.
    """
    import numba

    compiled: Kernel
    with suppress(Exception):  # such as nowhere to write; a fault in the kernel comes again below
        folder = Path(str(numba.njit(cache=True)(function).stats.cache_path))
        for file in _cached(folder, function):
            # LLVM aborts the process on broken object code, so it cannot be tried.
            if not _sealed(file):
                file.unlink(missing_ok=True)
        compiled = numba.njit(signature, nogil=True, cache=True, **options)(function)
        for file in _cached(folder, function):
            with suppress(OSError):
                if not _sealed(file):
                    _seal(file).write_bytes(_checksum(file))
        return compiled
    try:
        compiled = numba.njit(signature, nogil=True, **options)(function)
    except Exception as error:
        _warn(f"Numba {numba.__version__} cannot compile a kernel of {function.__module__}", error)
        return None
    return compiled


@cache
def _numba() -> ModuleType | None:
    try:
        return importlib.import_module("numba")
    except (ImportError, OSError) as error:  # such as a NumPy that is too new for it
        _warn("Numba does not load", error)
        return None


def _cached(folder: Path, function: Kernel) -> Iterator[Path]:
    """Yield the index and the code that Numba keeps for a function."""
    return folder.glob(f"*.{function.__qualname__.rpartition('.')[2]}-*.nb[ic]")


def _seal(file: Path) -> Path:
    return file.with_name(f"{file.name}.crc")


def _checksum(file: Path) -> bytes:
    return b"%08x" % zlib.crc32(file.read_bytes())


def _sealed(file: Path) -> bool:
    try:
        return _seal(file).read_bytes() == _checksum(file)
    except OSError:
        return False


def _warn(problem: str, error: Exception) -> None:
    cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    text = f"{problem} ({cause}), so slower tensor operations take its place"
    warnings.warn(text, TorchcoopWarning, stacklevel=2)
