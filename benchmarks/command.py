"""How soon the commands answer, beside the time that importing torch takes."""

import compileall
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Figure, median

_COMMANDS = ("evaluate.py --help", "train.py --help", "evaluate.py relays=2")


def _seconds(*arguments: str) -> float:
    """Return the CPU time of a new Python with these arguments."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *arguments], cwd=Path(__file__).parents[1], capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _answer(command: str) -> Figure:
    ours, theirs = _seconds(*command.split()), _seconds("-c", "import torch")
    return Figure(f"`python {command}`", ours, "`import torch`", theirs, "s", 0.5, at_most=True)


def _default_run() -> Figure:
    """By the wall clock, so it needs two idle cores."""

    def seconds(*arguments: str) -> float:
        began = time.perf_counter()
        _seconds(*arguments)
        return time.perf_counter() - began

    with TemporaryDirectory() as folder:
        ours = seconds("evaluate.py", "combiner=cmrc", f"out={folder}")
    theirs, work = seconds("-c", "import torch"), "`python evaluate.py combiner=cmrc`"
    return Figure(work, ours, "`import torch`", theirs, "s", 2.2, at_most=True)


def figures() -> Iterator[Figure]:
    """Yield the time of the default run, of the help and of the message about a typo."""
    compileall.compile_dir(Path(__file__).parents[1] / "torchcoop", quiet=1)  # as pip does
    yield median(_default_run)
    for command in _COMMANDS:
        yield median(partial(_answer, command))
