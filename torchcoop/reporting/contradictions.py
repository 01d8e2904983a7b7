"""Warnings about estimates that contradict their own theory."""

from collections.abc import Iterator, Sequence

from torchcoop.reporting.curves import curves, setting_text
from torchcoop.reporting.digits import digits_of, interval_text, rounded, value_text
from torchcoop.reporting.estimates import estimate, is_contradicted, quantity
from torchcoop.reporting.wording import wording_of
from torchcoop.simulation.contradiction import contradicts
from torchcoop.simulation.row import Row

_OR_MISSED = (
    ". Where the formula is the higher, either it is off or the sampler has missed a kind of "
    "error. To tell which, compare with sampling=plain at a lower SNR"
)


def place(row: Row) -> str:
    """Return a row's case, combiner and SNR as text for a message."""
    swept = f" and {setting_text(row.setting)}" if row.swept else ""
    return f"case {row.case!r}, {row.combiner} at {row.snr_db:g} dB{swept}"


def contradictions(rows: Sequence[Row]) -> Iterator[str]:
    """Yield a warning for each row whose theory lies far outside its interval.

    It blames neither number: a saved run may hold a wrong estimate or a wrong theory.
    """
    yield from _wrong_formulas(rows)
    for row in filter(is_contradicted, rows):
        name, measured = quantity(row).short, interval_text(row).replace("–", "to")
        if estimate(row).value:
            measured = f"{value_text(row, most=3)} ({measured})"
        theory = "union bound" if row.theory_is_bound else "theory"
        yield (
            f"{place(row)}: the estimated {name} is {measured}, but the {theory} is "
            f"{row.theory:.2e}. One of them is wrong, so the point counts as not converged and is "
            "left out of diversity orders, SNRs for a target, gains and ratios. Repeat the run's "
            "command with the same out to measure it again"
        )


def _wrong_formulas(rows: Sequence[Row]) -> Iterator[str]:
    """Yield a warning for each user's formula that differs from its curve: where, and how far."""
    tested = (row for row in rows if row.theory is not None and not wording_of(row).trusts_theory)
    for curve in curves(tested):
        off = [row for row in curve.rows if contradicts(estimate(row), row.theory)]
        if not off:
            continue
        name = ", ".join((*curve.group, curve.combiner))
        found = "; ".join(f"{_factor(row)} at {_x(row)}" for row in off)
        rest = [row for row in curve.rows if row.x > off[-1].x and row.converged]
        holds = f". It holds from {_x(rest[0])} on" if rest else ""
        problem = f"the theory of {name} lies outside the intervals by more than chance"
        missed = any((row.theory or 0) > estimate(row).high for row in off)
        yield f"{problem}: it is {found}{holds}{_OR_MISSED * missed}"


def _x(row: Row) -> str:
    return f"{row.swept} = {row.x:g}" if row.swept else f"{row.x:g} dB"


def _factor(row: Row) -> str:
    (value, _, high), theory = estimate(row), row.theory or 0
    if value:
        digits = min(3, digits_of(estimate(row), row.converged))
        return f"{rounded(theory / value, digits):g} times the estimate"
    return f"{theory / high:.2g} times the upper bound"
