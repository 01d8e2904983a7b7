"""The SNR that each curve needs for a target, and its gain over a baseline."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from torchcoop.core.checks import number
from torchcoop.engine.intervals import Interval
from torchcoop.reporting.crossing import UnansweredError, crossing
from torchcoop.reporting.curves import setting_text
from torchcoop.reporting.digits import plus_minus
from torchcoop.reporting.estimates import Point
from torchcoop.reporting.series import Series, baseline_of, unpaired_text


class Answer(NamedTuple):
    """The SNR in dB at which one curve reaches a target, and its gain over the baseline."""

    series: Series
    snr_db: Interval | None
    problem: str
    """Why ``snr_db`` is None, or else an empty string."""
    gain_db: Interval | None = None
    shared: bool = False
    """Whether the curve and its baseline saw the same frames, or the same runs of splitting."""
    unpaired: str = ""
    """Why there is no baseline to compare with, if several curves have its name."""
    is_baseline: bool = False
    is_coarse: bool = False
    """Whether the SNR's interval is wide, mostly because the simulated SNRs lie far apart."""

    def cells(self) -> tuple[str, str]:
        """Return the SNR and the gain for a table. A dagger marks a gain from separate frames."""
        gain = "† " * (not self.shared) + plus_minus(self.gain_db) if self.gain_db else "–"
        return plus_minus(self.snr_db) if self.snr_db else "–", gain


def check_target(key: str, target: object, is_probability: bool = False) -> float:
    """Return a target: a positive number, and at most 1 if the metric is a probability."""
    return number(key, target, 1e-300, 1 if is_probability else 1e300)


def answers(
    series: Sequence[Series], target: float, baseline: str | None, among: Sequence[Series] = ()
) -> list[Answer]:
    """Return an answer for each curve against the SNR. A sweep has a curve at each swept value.

    The baseline is looked for ``among`` other curves, if those are given.
    """
    curves = list(against_snr(series))
    check_target("target", target, any(x.points[0].record.is_probability for x in curves))
    bases = list(against_snr(among)) if among else curves
    found = []
    for curve in curves:
        base = baseline_of(curve, bases, baseline) if baseline else None
        unpaired = unpaired_text(bases, baseline) if baseline and not base else ""
        is_baseline = base is not None and base.points[0] is curve.points[0]
        answer = _answer(curve, base, target)._replace(unpaired=unpaired, is_baseline=is_baseline)
        found.append(answer)
    return found


def _answer(curve: Series, base: Series | None, target: float) -> Answer:
    if curve.wording.one_snr:
        return Answer(curve, None, curve.wording.one_snr)
    try:
        own = crossing(curve.points, target)
    except UnansweredError as error:
        return Answer(curve, None, str(error))
    answer = Answer(curve, own.interval, "", is_coarse=own.is_coarse)
    if base is not None and base.points[0] is curve.points[0]:
        return answer._replace(gain_db=Interval(0.0, 0.0, 0.0), shared=True)
    if base is not None:
        with suppress(UnansweredError):
            other = crossing(base.points, target)
            pairs = ((a, b) for a, _ in own.shifts for b, _ in other.shifts)
            shared = any(a.tally is b.tally or a.correlation(b) for a, b in pairs)
            return answer._replace(gain_db=own.saving(other), shared=shared)
    return answer


def against_snr(series: Sequence[Series]) -> Iterator[Series]:
    """Yield the curves as they are, or those of a sweep regrouped by the swept values."""
    groups: dict[tuple[tuple[str, ...], str], list[tuple[Series, Point]]] = defaultdict(list)
    for each in series:
        named = each.case_group
        for point in each.points:
            group = (*named, setting_text(point.row.setting)) if point.row.swept else named
            groups[group, each.combiner].append((each, point))
    for (group, _), members in groups.items():
        points = sorted((point for _, point in members), key=lambda point: point.row.snr_db)
        yield members[0][0]._replace(group=group, points=points)
