"""A process that loads matplotlib while a command loads torch, and later draws the run's figure.

Loading it and its fonts takes as long as the default run counts, and the second core is idle then.
"""

import gc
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
    with _forked(_serve) as pipe:
        _waiting.append(pipe)
        try:
            yield
        finally:
            _waiting.clear()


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
        from torchcoop.reporting.figure.drawing import render  # which loads matplotlib

        return render(chart, kinds)[0]

    return result


@contextmanager
def _forked(work: Callable[[Connection], None]) -> Iterator[Connection]:
    """Run ``work`` in a child, at the other end of the pipe. If it fails, the pipe just closes."""
    ours, theirs = multiprocessing.Pipe()

    def begin() -> None:
        ours.close()  # so that the child ends with its parent, however that ends
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        gc.disable()  # it is short-lived
        with suppress(Exception):  # the run then draws by itself, and reports the cause
            work(theirs)

    child = multiprocessing.get_context("fork").Process(target=begin)
    # A launcher's worker may have no children. NumPy's idle threads are safe to fork from.
    with suppress(OSError, AssertionError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        child.start()
    theirs.close()
    try:
        yield ours
    finally:
        ours.close()
        if child.pid:
            child.kill()
            child.join()


def _serve(pipe: Connection) -> None:
    """Lay out one figure. Then write its first format, while a twin writes the others."""
    from torchcoop.reporting.figure.drawing import images, laid_out
    from torchcoop.reporting.figure.warm_up import warm_up

    warm_up()
    chart, (first, *others) = pipe.recv()
    figure, _ = laid_out(chart)
    with _forked(lambda back: back.send(images(figure, others))) as twin:
        pipe.send(images(figure, [first]) | twin.recv())
