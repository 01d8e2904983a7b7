"""Prints a summary of each file of measured channel gains that a command has read."""

from collections.abc import Iterable

from torchcoop.files.trace import Trace
from torchcoop.pipelines import Pipeline


def show_traces(pipelines: Iterable[Pipeline]) -> None:
    """Print the rows, columns, units and mean powers of each distinct ``Trace`` in pipelines."""
    traces = (part for each in pipelines for part in each.modules() if isinstance(part, Trace))
    for summary in dict.fromkeys(trace.extra_repr() for trace in traces):
        print(f"Read {summary}", flush=True)
