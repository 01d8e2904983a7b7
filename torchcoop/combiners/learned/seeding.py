"""Seeding a network's layers, which take no generator of their own."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from torchcoop.streams import stream

_CPU = torch.device("cpu")


@contextmanager
def seeded(*name: int | str, device: torch.device = _CPU) -> Iterator[None]:
    """Temporarily seed torch's global generator, which layers and dropout use, from ``name``."""
    on_gpu = device.type == "cuda"
    with torch.random.fork_rng(devices=[device] if on_gpu else []):
        torch.set_rng_state(stream(*name).get_state())
        if on_gpu:
            torch.cuda.set_rng_state(stream(*name, device=device).get_state(), device)
        yield
