"""Saying what was read from files of measurements."""

from collections.abc import Iterable

from torchcoop.files.trace import Trace
from torchcoop.pipelines import Pipeline


def show_traces(pipelines: Iterable[Pipeline]) -> None:
    """Print a line for each distinct trace."""
    traces = (part for each in pipelines for part in each.modules() if isinstance(part, Trace))
    for summary in dict.fromkeys(trace.extra_repr() for trace in traces):
        print(f"Read {summary}", flush=True)
