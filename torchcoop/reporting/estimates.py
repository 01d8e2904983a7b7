"""A row's estimate of its metric, and the ratio and correlation of two estimates."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from torchcoop.engine.intervals import Z95, Interval, score_ratio
from torchcoop.engine.tally import Tally
from torchcoop.metrics import Capacity, Throughput
from torchcoop.reporting.wording import wording_of
from torchcoop.simulation.contradiction import contradicts
from torchcoop.simulation.record import Record
from torchcoop.simulation.row import Row


class Quantity(NamedTuple):
    """How a metric is named in tables and figures."""

    short: str
    long: str
    events: str
    """What the metric counts, such as ``errors`` or ``outages``."""
    unit: str = ""


_QUANTITIES = {
    "ber": Quantity("BER", "Bit error rate", "errors"),
    "ser": Quantity("SER", "Symbol error rate", "errors"),
    "fer": Quantity("FER", "Frame error rate", "errors"),
    "outage": Quantity("outage", "Outage probability", "outages"),
    "short_packet": Quantity("BLER", "Block error rate", "errors"),
    "capacity": Quantity("capacity", "Ergodic capacity", "bits", " (bits per channel use)"),
    "mean": Quantity("mean", "Mean", "events"),
    "throughput": Quantity("throughput", "Throughput", "whole frames", " (frames per slot)"),
}


def quantity(row: Row) -> Quantity:
    """Return the names of what the row estimates."""
    return _QUANTITIES.get(row.metric, Quantity(row.metric, row.metric, "events"))


def estimate(row: Row) -> Interval:
    """Return the row's estimate of its metric."""
    if row.metric == "ber":
        return Interval(row.ber, row.ber_low, row.ber_high)
    return Interval(row.value, row.value_low, row.value_high)


def is_contradicted(row: Row) -> bool:
    """Say whether the row's theoretical value lies far outside its confidence interval.

    A user's formula under test casts no doubt on an estimate.
    """
    is_check = wording_of(row).trusts_theory
    return is_check and contradicts(estimate(row), row.theory, row.theory_is_bound)


def convergence_mark(row: Row) -> str:
    """Return a table's mark: ``!`` if the row contradicts its theory, or ``*`` if unconverged."""
    return "!" if is_contradicted(row) else "" if row.converged else "*"


def is_precise(row: Row) -> bool:
    """Say whether the ends of the row's interval are within a factor of 2."""
    _, low, high = estimate(row)
    return high < 2 * low


class Point(NamedTuple):
    """A row, and the counts behind it. Points of one ``tally`` were measured on the same frames."""

    row: Row
    record: Record
    column: int
    """The index of the row's combiner in the tally."""

    @property
    def tally(self) -> Tally:
        """The counts of all combiners that share the row's frames."""
        return self.record.tally

    @property
    def sigma(self) -> float:
        """The standard error of ln(estimate), taken from the longer side of the interval."""
        value, low, high = estimate(self.row)
        return math.log(max(high / value, value / low)) / Z95 if low > 0 else math.inf

    def correlation(self, other: "Point") -> float:
        """Return the correlation of two estimates, which is 0 if they share no frames or runs.

        Two combiners on the same frames also get 0 if either has few errors.
        """
        if self.tally is not other.tally:
            if self.record.fingerprint != other.record.fingerprint:  # as in a report of two folders
                return 0.0
            return self.record.correlation(self.column, other.record, other.column)
        if not (is_precise(self.row) and is_precise(other.row)):
            return 0.0
        covariance, a, b = self.tally.of_metric.covariance, self.column, other.column
        scale = math.sqrt(max(covariance[a, a], 0)) * math.sqrt(max(covariance[b, b], 0))
        return max(-1.0, min(1.0, covariance[a, b] / scale)) if scale else 0.0

    def over(self, other: "Point") -> Interval:
        """Return the ratio of two estimates, using their covariance if they share frames."""
        if self.tally is other.tally:
            return score_ratio(self.tally, self.column, other.column)
        a, b = estimate(self.row), estimate(other.row)
        if a.low == 0 or b.low == 0:
            return Interval(a.value / b.value if b.value else math.nan, 0.0, math.inf)
        # Zou and Donner's interval: each end of the ratio takes the matching side of both.
        down = joint_error([(self, math.log(a.low / a.value)), (other, math.log(b.high / b.value))])
        up = joint_error([(self, math.log(a.high / a.value)), (other, math.log(b.low / b.value))])
        ratio = a.value / b.value
        return Interval(ratio, ratio / math.exp(down), ratio * math.exp(up))


def rises(points: Sequence[Point]) -> bool:
    """Say whether a curve rises with the SNR, as a capacity does. Its highest value is then best.

    The mean of a model's own results may go either way. Its points show which, or else the model's
    rehearsal did.
    """
    first, last = (end(points, key=lambda point: point.row.snr_db) for end in (min, max))
    if first.record.is_probability or first.row.metric in (Capacity.name, Throughput.name):
        return not first.record.is_probability
    start, end = estimate(first.row), estimate(last.row)
    if end.low > start.high or end.high < start.low:
        return end.value > start.value
    return not (first.record.falls and first.record.falls[first.column])


def is_error_rate(points: Sequence[Point]) -> bool:
    """Say whether a curve is the probability of a failure. A model's event counts as one."""
    return points[0].record.is_probability or (
        not rises(points)
        and all(math.isclose(x.tally.scores[x.column], x.tally.failures[x.column]) for x in points)
    )


def joint_error(terms: Sequence[tuple[Point, float]]) -> float:
    """Return the standard error of a sum, given the signed error that each point brings to it.

    Points with few errors have an uncertain correlation, which may widen the result but not narrow
    it.
    """
    variance = sum(error**2 for _, error in terms)
    for (one, first), (other, second) in combinations(terms, 2):
        correlation = one.correlation(other)
        covariance = correlation and correlation * first * second
        if covariance > 0 or (is_precise(one.row) and is_precise(other.row)):
            variance += 2 * covariance
    return math.sqrt(max(variance, 0))
