"""One line of a run's results, as users read it."""

import math
from typing import NamedTuple

Swept = str | tuple[str, str]
"""The name of a study's swept key, which is empty if there is none, or the names of two."""
SweptValue = float | tuple[float, float] | None
"""A case's value of the swept key, or its values of two."""


class Row(NamedTuple):
    """One combiner at one point: a line of ``results.csv``.

    A metric that sends no bits has NaN from ``ber`` to ``fer``, and None for the counts of bits.

    >>> import torchcoop as tc
    >>> (row,) = tc.compare(tc.RelayPipeline(), "cmrc", 10).rows
    >>> row.combiner, row.converged, row.value_low < row.value < row.value_high
    ('cmrc', True, True)
    """

    case: str
    combiner: str
    knowledge: str
    snr_db: float
    ber: float
    ber_low: float
    ber_high: float
    fer: float
    bits: int | None
    frames: int
    bit_errors: int | None
    frame_errors: int
    sampling: str
    converged: bool
    theory: float | None
    seconds: float
    snr_unit: str
    swept: str
    swept_value: float | None
    asymptote: float | None
    metric: str = "ber"
    value: float = math.nan
    """The estimate of the run's metric, to which ``theory`` and ``converged`` also refer."""
    value_low: float = math.nan
    value_high: float = math.nan
    theory_is_bound: bool = False
    """Whether ``theory`` is a code's union bound, and so only an upper bound on the value."""
    rarest_fault: float | None = None
    """For a user's code, the least share of the frames that any fault must hit for the plain check
    to have met it, with a chance of 99.9%."""
    swept2: str = ""
    """The name of a second swept key."""
    swept_value2: float | None = None

    @property
    def x(self) -> float:
        """Where the row lies on the figure's x axis."""
        return self.snr_db if self.swept_value is None else self.swept_value

    @property
    def setting(self) -> dict[str, float]:
        """The value of each swept key, by its name."""
        pairs = (self.swept, self.swept_value), (self.swept2, self.swept_value2)
        return {name: value for name, value in pairs if name and value is not None}


def place_of(row: Row) -> tuple[str, SweptValue]:
    """Return the label and the swept value of the case that a row belongs to."""
    if row.swept_value is None or row.swept_value2 is None:
        return row.case, row.swept_value
    return row.case, (row.swept_value, row.swept_value2)
