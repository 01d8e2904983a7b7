"""Where a measured curve crosses a target, with the error of sampling and of interpolation.

ln(estimate) is interpolated against the SNR in dB by the polynomial through the nearest points, up
to four. That is linear in the points, so their variances and covariances carry over. How far the
polynomials through one point more or less land from it estimates the error of interpolating.
A curve that rises with the SNR, such as a capacity, is turned upside down first.
"""

import math
import operator
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from torchcoop.engine.intervals import Z95, Interval
from torchcoop.reporting.advice import remedy_for
from torchcoop.reporting.digits import interval_text, value_text
from torchcoop.reporting.estimates import (
    Point,
    estimate,
    is_contradicted,
    is_error_rate,
    is_precise,
    joint_error,
    quantity,
    rises,
)
from torchcoop.simulation.smoothing import lagrange

_CLEAR, _ENOUGH = 4.0, 1.5
"""The wanted and the least acceptable ratio of the fall between two points to its 95% error."""
_SMOOTH_DB, _COARSE_DB = 5.0, 0.5
_WIDEST_DB = 3.0
"""If neighbouring points differ by little more than noise, points up to this far apart are used."""
_FLAT, _REACH_DB = 0.2, 20.0
"""A curve has levelled off if it ends with this fraction of its steepest slope, at which the target
would be further away than so many dB."""


class UnansweredError(Exception):
    """The points do not show where the curve crosses the target. The message says why."""


class Crossing(NamedTuple):
    """The SNR in dB at which a curve passes through a target."""

    snr_db: float
    shifts: list[tuple[Point, float]]
    """Each point used, and the dB by which one standard error of that point moves the crossing."""
    others: list[float]
    """The dB by which each alternative interpolation moves the crossing."""
    span: float
    """The distance in dB between the two points that bracket the crossing."""

    @property
    def interval(self) -> Interval:
        """The SNR and its 95% interval."""
        half = Z95 * joint_error(self.shifts) + self._bias
        return Interval(self.snr_db, self.snr_db - half, self.snr_db + half)

    @property
    def is_coarse(self) -> bool:
        """Whether interpolating costs half a dB or more, and more than sampling does."""
        return self._bias >= max(_COARSE_DB, Z95 * joint_error(self.shifts))

    def saving(self, baseline: "Crossing") -> Interval:
        """Return the gain in dB over a baseline: its SNR minus this one, with a 95% interval."""
        shifts = self.shifts + [(point, -shift) for point, shift in baseline.shifts]
        gain = baseline.snr_db - self.snr_db
        error = self._bias + baseline._bias
        if self._grid == baseline._grid and 1 < len(self.others) == len(baseline.others):
            # Curves that lie close bend alike, so most of their errors cancel.
            unlike = max(abs(a - b) for a, b in zip(self.others, baseline.others, strict=True))
            error = min(error, unlike + error * abs(gain) / self.span)
        half = Z95 * joint_error(shifts) + error
        return Interval(gain, gain - half, gain + half)

    @property
    def _bias(self) -> float:
        """The estimated error of the interpolation, in dB."""
        return min(self.span, max(map(abs, self.others)))

    @property
    def _grid(self) -> list[tuple[float, bool]]:
        """The SNR of each point used, and whether it lies below the crossing."""
        return [(point.row.snr_db, point.row.snr_db < self.snr_db) for point, _ in self.shifts]


def crossing(points: Sequence[Point], target: float) -> Crossing:
    """Return where points in ascending SNR first pass through ``target``.

    Points that contradict their theory are left out.
    """
    kept = [point for point in points if not is_contradicted(point.row)]
    if not kept:
        raise UnansweredError("each of its points contradicts its theory")
    try:
        return _interpolated(kept, target)
    except UnansweredError as error:
        if len(kept) == len(points):
            raise
        snrs = ", ".join(f"{p.row.snr_db:g}" for p in points if is_contradicted(p.row))
        reason = f"it contradicts its theory at {snrs} dB, which is left out"
        raise UnansweredError(f"{reason}; of the rest, {error}") from None


def _interpolated(points: Sequence[Point], target: float) -> Crossing:
    sign = -1 if rises(points) else 1
    first, last = _bracket(points, target, sign)
    left, right = points[first].row.snr_db, points[last].row.snr_db
    span = right - left
    earlier, later = _outward(points[first::-1], span), _outward(points[last:], span)
    before, after = earlier[: 1 if later else 2][::-1], later[: 1 if earlier else 2]
    ends = [points[first], points[last]]
    nodes, level = [*before, *ends, *after], math.log(target)

    def solve(some: Sequence[Point]) -> float:
        gaps = np.array([_log(point) - level for point in some])
        from scipy.optimize import brentq  # slow to load, and few runs need it

        return float(brentq(lambda x: _weights(some, x) @ gaps, left, right, xtol=1e-10))

    snr_db = solve(nodes)
    logs, step = sign * np.array([_log(point) for point in nodes]), span * 1e-4
    local = (_weights(nodes, snr_db - step) - _weights(nodes, snr_db + step)) @ logs / (2 * step)
    secant = sign * (_log(ends[0]) - _log(ends[1])) / span
    # Fieller's factor allows for the slope's own error.
    slope = sign * max(local, secant / 4) * math.sqrt(1 - _clarity(ends[0], ends[1], sign) ** -2)
    weights = _weights(nodes, snr_db)
    shifts = [(p, float(w * p.sigma / slope)) for p, w in zip(nodes, weights, strict=True)]
    if len(nodes) == 2 and not points[0].record.is_probability:  # a mean may bend in any way
        return Crossing(snr_db, shifts, [max(snr_db - left, right - snr_db)], span)
    if len(nodes) == 2:  # the most that a curve bends: exp(−c · SNR), as without fading
        bent = left + 10 * math.log10(1 + (snr_db - left) / span * (10 ** (span / 10) - 1))
        return Crossing(snr_db, shifts, [bent - snr_db], span)
    others = [nodes[1:]] * bool(before) + [nodes[:-1]] * bool(after)
    others += [[*nodes, p] for p in earlier[len(before) :][:1] + later[len(after) :][:1]]
    # Differences understate the error where they are one-sided, and on a coarse grid.
    margin = (1 if before and after else 2) * max(1, span / _SMOOTH_DB) ** 1.5
    return Crossing(snr_db, shifts, [margin * (solve(some) - snr_db) for some in others], span)


def _outward(points: Sequence[Point], span: float) -> list[Point]:
    """Return the precise points after the first, spaced at least a third of ``span`` dB apart."""
    kept = [points[0]]
    for point in points[1:]:
        if is_precise(point.row) and abs(point.row.snr_db - kept[-1].row.snr_db) >= span / 3:
            kept.append(point)
    return kept[1:]


def _bracket(points: Sequence[Point], target: float, sign: int) -> tuple[int, int]:
    """Return the indices of two points between which the curve clearly passes through the target.

    ``sign`` is 1 for a curve that falls, and -1 for one that rises.
    """
    gaps = [sign * (estimate(point.row).value - target) for point in points]
    snrs = [point.row.snr_db for point in points]
    falls = [i for i in range(len(points) - 1) if gaps[i] >= 0 >= gaps[i + 1]]
    if not falls:
        raise UnansweredError(_missed(points, target, sign))
    first, last = falls[0], falls[0] + 1
    least = points[last if sign > 0 else first]
    if not estimate(least.row).low:
        raise UnansweredError(
            f"it has too few {quantity(least.row).events} at {least.row.snr_db:g} dB to "
            f"interpolate; add a point {'below' if sign > 0 else 'above'} that"
            + _or(remedy_for([least]))
        )

    def clarity(left: int, right: int) -> float:
        return _clarity(points[left], points[right], sign)

    while clarity(first, last) < _CLEAR:
        left, right = max(first - 1, 0), min(last + 1, len(points) - 1)
        helps = gaps[left] >= 0 >= gaps[right] and clarity(left, right) > clarity(first, last)
        if snrs[right] - snrs[left] > _WIDEST_DB or not helps:
            break
        first, last = left, right
    if clarity(first, last) < _ENOUGH:
        remedy = remedy_for([points[first], points[last]]) or "lower stop.rel_error"
        raise UnansweredError(
            f"from {snrs[first]:g} to {snrs[last]:g} dB it {'falls' if sign > 0 else 'rises'} by "
            f"little more than its uncertainty; {remedy}, or choose another target"
        )
    return first, last


def _missed(points: Sequence[Point], target: float, sign: int) -> str:
    """Say what to do for a curve that never reaches the target, or has passed it from the start."""
    is_passed = sign * (estimate(points[0].row).value - target) < 0
    end = points[0 if is_passed else -1]
    row, (value, low, high) = end.row, estimate(end.row)
    plain = not is_error_rate(points)
    seen = value_text(row, plain, most=3) if value else interval_text(row, plain)
    state = f"its {quantity(row).short} is {seen} at {row.snr_db:g} dB"
    if not is_passed and _has_levelled(points, target, sign):
        return f"{state}, and has levelled off; choose another target"
    more = _or(remedy_for([end])) if low <= target <= high else ""
    side = "lower" if is_passed else "higher"
    return f"{state}, and nothing is extrapolated; add {side} SNRs{more}"


def _has_levelled(points: Sequence[Point], target: float, sign: int) -> bool:
    """Say whether a curve ends so much flatter than it was that the target is out of its reach."""
    if len(points) < 3 or not all(is_precise(point.row) for point in points[-2:]):
        return False
    scale = math.log if sign > 0 else operator.neg
    nodes = [(x.row.snr_db, scale(estimate(x.row).value)) for x in points if is_precise(x.row)]
    slopes = [
        (before - after) / (right - left) for (left, before), (right, after) in pairwise(nodes)
    ]
    # On a fine grid, the last step alone may be flat by chance.
    left, before = ([x for x in nodes if x[0] <= nodes[-1][0] - _WIDEST_DB] or nodes[:1])[-1]
    last = (before - nodes[-1][1]) / (nodes[-1][0] - left)
    return last < _FLAT * max(slopes) and last * _REACH_DB < nodes[-1][1] - scale(target)


def _or(remedy: str) -> str:
    return f", or {remedy}" if remedy else ""


def _log(point: Point) -> float:
    return math.log(estimate(point.row).value)


def _clarity(first: Point, last: Point, sign: int) -> float:
    """Return the fall of ln(estimate) between two points, divided by its 95% error."""
    error = Z95 * joint_error([(first, first.sigma), (last, -last.sigma)])
    return sign * (_log(first) - _log(last)) / max(error, 1e-12) if math.isfinite(error) else 0.0


def _weights(nodes: Sequence[Point], x: float) -> np.ndarray:
    """Return each point's weight in the Lagrange polynomial at an SNR of ``x`` dB."""
    return np.array(lagrange([point.row.snr_db for point in nodes], x))
