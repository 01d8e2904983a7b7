"""A time limit for the numerical formulas, so that they stay within an SNR point's time budget."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """A formula was abandoned because its time limit had passed."""


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Make the formulas that this thread evaluates raise ``OutOfTime`` after ``seconds``.

    None sets no limit, and a limit inside another cannot extend it. A formula notices at its next
    :func:`check_time`, so a closed form, which has none, always gives its result.
    """
    end = math.inf if seconds is None else monotonic() + seconds
    token = _deadline.set(min(end, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    """Raise ``OutOfTime`` if the limit has passed. Every long loop of a formula calls this."""
    if monotonic() > _deadline.get():
        raise OutOfTime
