"""Warnings about estimates that contradict their own theory."""

from collections.abc import Iterable, Iterator

from torchcoop.reporting.estimates import estimate, is_contradicted, quantity
from torchcoop.simulation.record import Row


def place(row: Row) -> str:
    """Return a row's case, combiner and SNR as text for a message."""
    swept = f" and {row.swept} = {row.x:g}" if row.swept else ""
    return f"case {row.case!r}, {row.combiner} at {row.snr_db:g} dB{swept}"


def contradictions(rows: Iterable[Row]) -> Iterator[str]:
    """Yield a warning for each row whose theory lies far outside its interval.

    It blames neither number: a saved run may hold a wrong estimate or a wrong theory.
    """
    for row in filter(is_contradicted, rows):
        (value, low, high), name = estimate(row), quantity(row).short
        measured = f"{value:.2e} ({low:.2e} to {high:.2e})" if value else f"below {high:.2e}"
        yield (
            f"{place(row)}: the estimated {name} is {measured}, but the theory is "
            f"{row.theory:.2e}. One of them is wrong, so the point counts as not converged and is "
            "left out of diversity orders, SNRs for a target, gains and ratios. Repeat the run's "
            "command with the same out to measure it again"
        )
