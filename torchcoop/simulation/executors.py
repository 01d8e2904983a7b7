"""Where chunks run. Every executor hands back ``concurrent.futures`` futures."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import torch

from torchcoop.checks import SettingError, count
from torchcoop.simulation.job import Job
from torchcoop.simulation.tally import Tally

MAX_WORKERS = 1024
Submit = Callable[[int, int], Future[list[Tally]]]


class Pool(NamedTuple):
    """A running executor."""

    load: Callable[[Job], Submit]
    """Takes a job, and returns the function that submits a range of its frames."""
    workers: Callable[[], int]
    device_type: str
    task_seconds: float
    """How long a task should take for the cost of sending it not to matter."""


class Executor(ABC):
    """Starts and stops a pool of workers."""

    @abstractmethod
    def start(self, device: str, workers: int | None) -> AbstractContextManager[Pool]:
        """Return the pool as a context manager. ``workers`` is None for ``auto``."""


class LocalExecutor(Executor):
    """Threads of this process. They start at once, and torch releases the GIL while it computes."""

    @contextmanager
    def start(self, device: str, workers: int | None) -> Iterator[Pool]:
        target = resolve_device(device)
        size = workers or (usable_cores() if target.type == "cpu" else 1)
        threads = ThreadPoolExecutor(size, "torchcoop", prepare_worker)

        def load(job: Job) -> Submit:
            placed = job.to(target)
            return lambda start, stop: threads.submit(placed.run, start, stop)

        before = torch.get_num_threads()
        prepare_worker()
        try:
            yield Pool(load, lambda: size, target.type, task_seconds=0.05)
        finally:
            threads.shutdown(cancel_futures=True)
            torch.set_num_threads(before)


def prepare_worker() -> None:
    """Set up the calling thread to run chunks."""
    # More than one torch thread for each worker would oversubscribe, and change the rounding.
    torch.set_num_threads(1)
    # glibc keeps freed memory only up to twice the largest block that it has seen freed. Without
    # this block it hands a chunk's tensors back each time, and page faults cost up to 45%.
    torch.empty(31 << 20, dtype=torch.uint8)


def resolve_device(device: object) -> torch.device:
    """Return the device that ``auto``, ``cpu``, ``cuda`` or ``cuda:N`` means on this machine."""
    name, gpus = str(device), torch.cuda.device_count()
    if name == "auto":
        return torch.device("cuda" if gpus else "cpu")
    allowed = ["auto", "cpu", *(["cuda"] if gpus else []), *(f"cuda:{n}" for n in range(gpus))]
    if name not in allowed:
        cause = "torch finds no CUDA GPU here; " if name.startswith("cuda") and not gpus else ""
        raise SettingError("device", f"{cause}must be one of {', '.join(allowed)}, not {device!r}")
    return torch.device(name)


def resolve_workers(workers: object) -> int | None:
    """Return the number of workers, or None for ``auto``."""
    if isinstance(workers, str) and workers == "auto":
        return None
    try:
        return count("workers", workers, 1, MAX_WORKERS)
    except SettingError as error:
        raise SettingError("workers", error.problem.replace("must be", "must be auto or")) from None


def usable_cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """Return the cores that this process may use, given its affinity and its container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((cgroup / n).read_text() for n in names).split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores
