"""What makes a command start sooner: less garbage collection, and torch's library loaded early."""

import atexit
import ctypes
import gc
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from torchcoop.core.cores import usable_cores

_COLLECT_AFTER = 200_000
_LIBRARIES = {"libtorch_global_deps.so": ctypes.RTLD_GLOBAL, "libtorch_cpu.so": ctypes.RTLD_LOCAL}
"""In the order and the modes in which torch loads them."""
_loaders: list[threading.Thread] = []


def prepare() -> None:
    """Call this before Hydra composes the config. The second core loads torch's library then."""
    # Imports create a million long-lived objects. At its default threshold, the garbage collector
    # spends a sixth of a short run scanning them.
    gc.set_threshold(_COLLECT_AFTER)
    atexit.register(gc.freeze)
    if sys.platform == "linux" and usable_cores() > 1 and "torch" not in sys.modules:
        spec = importlib.util.find_spec("torch")
        if spec and spec.origin:
            _loaders.append(threading.Thread(target=_load, args=[Path(spec.origin).parent / "lib"]))
            _loaders[-1].start()


def wait() -> None:
    """Return when :func:`prepare` has no thread left, so that the process may fork."""
    while _loaders:
        _loaders.pop().join()


def _load(folder: Path) -> None:
    """Load the libraries, or leave those that fail to ``import torch``, which says why."""
    # Unlike ctypes.CDLL(path), a call into the C library releases the interpreter's lock.
    if dlopen := getattr(ctypes.CDLL(None), "dlopen", None):
        dlopen.restype = ctypes.c_void_p
        for name, mode in _LIBRARIES.items():
            if not dlopen(os.fsencode(folder / name), mode | os.RTLD_NOW):
                return


@contextmanager
def importing_torch() -> Iterator[None]:
    """Keep the garbage collector from ever scanning what the first import of torch creates."""
    if "torch" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
