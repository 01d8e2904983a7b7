"""Run a GPU's code paths on the CPU, so that the memory they need can be measured there."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch

_thread = threading.local()


@contextmanager
def rehearsal() -> Iterator[None]:
    """Make :func:`acts_as` report ``cuda`` for the CPU too, in this thread."""
    before, _thread.rehearsing = getattr(_thread, "rehearsing", False), True
    try:
        yield
    finally:
        _thread.rehearsing = before


def acts_as(device: torch.device) -> str:
    """Return which code path to take on a device: ``cpu`` or ``cuda``.

    Code whose memory use depends on the device must ask this, not ``device.type``.
    """
    return "cpu" if device.type == "cpu" and not getattr(_thread, "rehearsing", False) else "cuda"
