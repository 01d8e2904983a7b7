"""A process that loads matplotlib while a command loads torch, and later draws the run's figure.

Loading it and its fonts takes as long as the default run counts, and the second core is idle then.
"""

import multiprocessing
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

from torchcoop.core.cores import usable_cores
from torchcoop.reporting.figure.scene import Chart

_waiting: list[Connection] = []


@contextmanager
def drawing_helper() -> Iterator[None]:
    """Keep such a process for the next figure, where forking is safe and would save time."""
    safe = sys.platform == "linux" and threading.active_count() == 1
    if not safe or usable_cores() < 2 or "matplotlib" in sys.modules:
        yield
        return
    ours, theirs = multiprocessing.Pipe()
    helper = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours))
    # A launcher's worker may have no children. NumPy's idle threads are safe to fork from.
    with suppress(OSError, AssertionError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        helper.start()
        _waiting.append(ours)
    theirs.close()
    try:
        yield
    finally:
        _waiting.clear()
        ours.close()
        if helper.pid:
            helper.kill()
            helper.join()


def begin_drawing(chart: Chart, kinds: Sequence[str]) -> Callable[[], dict[str, bytes]]:
    """Return a function that gives the figure in each format. A helper starts on it at once."""
    # If a user's module has loaded matplotlib since, it may have set a style that the helper lacks.
    pipe = _waiting.pop() if _waiting and "matplotlib" not in sys.modules else None
    if pipe:
        with suppress(OSError):
            pipe.send((chart, kinds))

    def result() -> dict[str, bytes]:
        if pipe:
            with suppress(OSError, EOFError):
                return dict(pipe.recv())
        return _drawn(chart, kinds)

    return result


def _drawn(chart: Chart, kinds: Sequence[str]) -> dict[str, bytes]:
    from torchcoop.reporting.figure.drawing import render  # which loads matplotlib

    return render(chart, kinds)[0]


def _serve(pipe: Connection, other_end: Connection) -> None:
    """Draw one figure. After any failure the run draws it by itself, and reports the cause."""
    other_end.close()  # so that this process ends with the run, however that ends
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(Exception):
        from torchcoop.reporting.figure.drawing import warm_up

        warm_up()
        pipe.send(_drawn(*pipe.recv()))
