"""Taking a GPU's code paths on the CPU, to see what they need."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch

_thread = threading.local()


@contextmanager
def rehearsal() -> Iterator[None]:
    """Make the CPU act as a GPU in this thread."""
    before, _thread.rehearsing = getattr(_thread, "rehearsing", False), True
    try:
        yield
    finally:
        _thread.rehearsing = before


def acts_as(device: torch.device) -> str:
    """Return ``cpu`` or ``cuda``. Code whose memory differs by device must choose by this."""
    return "cpu" if device.type == "cpu" and not getattr(_thread, "rehearsing", False) else "cuda"
