"""Array values are checked when a user calls a method, but not in the simulation engine's loop.

The engine calls the same public methods as a user, so that a subclass's override is what runs.
It marks its thread as :func:`trusted`, which also covers an override's call to ``super()``.
"""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from torchcoop.core.checks import TorchcoopWarning

_thread = threading.local()


@contextmanager
def trusted() -> Iterator[None]:
    """Skip the checks on arrays in this thread, because the package itself made them."""
    before, _thread.trusted = is_trusted(), True
    try:
        yield
    finally:
        _thread.trusted = before


def is_trusted() -> bool:
    """Say whether this thread is inside :func:`trusted`."""
    return getattr(_thread, "trusted", False)


def is_transformed(values: Tensor) -> bool:
    """Say whether the compiler or a ``torch.func`` transform, such as vmap, follows this tensor."""
    return torch.compiler.is_compiling() or torch._C._functorch.is_functorch_wrapped_tensor(values)


def readable(values: Tensor) -> bool:
    """Say whether a check may read these values. Reading makes the host wait for a GPU."""
    return not (
        is_transformed(values)
        or is_trusted()
        or values.is_meta
        or values.numel() == 0
        or torch.jit.is_tracing()  # type: ignore[attr-defined, no-untyped-call]
        or (values.is_cuda and torch.cuda.is_current_stream_capturing())
    )


def doubt(key: str, problem: str) -> None:
    """Warn that an argument is likely wrong, and point to the user's line that passed it."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    warnings.warn(f"{key}: {problem}", TorchcoopWarning, stacklevel=level)


_OURS = ("torchcoop", "torch", "contextlib")
