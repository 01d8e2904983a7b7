"""What the benchmarks share."""

import time
from collections.abc import Callable
from typing import NamedTuple

import torch


class Figure(NamedTuple):
    """A measurement and what it is held against. The target applies to ``ours / theirs``."""

    work: str
    ours: float
    beside: str
    theirs: float
    unit: str
    target: float | None = None
    at_most: bool = False

    @property
    def ratio(self) -> float:
        """Ours over theirs."""
        return self.ours / self.theirs

    @property
    def met(self) -> bool:
        """Whether the ratio is on the right side of the target, if there is one."""
        if self.target is None:
            return True
        return self.ratio <= self.target if self.at_most else self.ratio >= self.target


def rate(work: Callable[[], object], amount: float, *, repeats: int = 3) -> float:
    """Return ``amount`` per CPU second of ``work`` on one thread: the best run after a warm-up."""
    torch.set_num_threads(1)
    work()
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    return amount / min(seconds)


def median(measure: Callable[[], Figure], runs: int = 5) -> Figure:
    """Return the middle ratio. A shared machine's speed drifts from one run to the next."""
    return sorted((measure() for _ in range(runs)), key=lambda figure: figure.ratio)[runs // 2]
