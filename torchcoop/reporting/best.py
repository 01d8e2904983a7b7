"""The best setting of a sweep, and the settings that the intervals cannot tell from it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from torchcoop.engine.intervals import Interval
from torchcoop.reporting.answers import Answer
from torchcoop.reporting.curves import second_key
from torchcoop.reporting.estimates import Point, estimate, is_contradicted, is_precise
from torchcoop.reporting.series import Series

Setting = dict[str, float]
"""The value of each swept key, by its name."""


class Best(NamedTuple):
    """The swept values with the best result."""

    setting: Setting
    result: Interval
    """The metric there, or with a target the SNR in dB that reaches it, and the 95% interval."""
    ties: list[Setting]
    """The other settings that may be as good: those whose intervals overlap this one."""


class Choice(NamedTuple):
    """The best setting of one combiner in one case, and without a target at one SNR."""

    group: tuple[str, ...]
    """The run's name, the case's label and the SNR, as far as they tell it from the others."""
    series: Series
    """The curve that holds the best setting."""
    best: Best
    tried: list[Setting]
    unanswered: list[Setting]
    """The ties that have no result, and whose points do not show that they are worse."""
    passed_over: bool = False
    """Whether another setting has a better estimate, which is too rough to win."""


def best_settings(series: Sequence[Series]) -> list[Choice]:
    """Return the setting with the best estimate, for each case, combiner and SNR of a sweep."""
    groups: dict[tuple[tuple[str, ...], str], list[tuple[Series, Point]]] = defaultdict(list)
    for each in series:
        second = second_key(each.points[0].row)
        group = tuple(part for part in each.group if part not in second)
        groups[group, each.combiner] += [(each, point) for point in each.points]
    found = []
    for (group, _), members in groups.items():
        sound = [(each, point) for each, point in members if not is_contradicted(point.row)]
        if not sound:
            continue
        rising = sound[0][0].higher_is_better
        curve, point = min(sound, key=lambda member: _rank(member[1], rising))
        result, others = estimate(point.row), [x.row for _, x in members if x is not point]
        unknown = [row.setting for row in others if is_contradicted(row)]
        ties = [
            row.setting
            for row in others
            if is_contradicted(row) or not _is_worse(estimate(row), result, rising)
        ]
        best = Best(point.row.setting, result, _ordered(ties))
        values = [estimate(x.row).value for _, x in sound]
        passed_over = result.value != (max if rising else min)(values)
        tried = [x.row.setting for _, x in members]
        found.append(Choice(group, curve, best, tried, unknown, passed_over))
    return found


def least_snrs(found: Sequence[Answer], target: float) -> list[Choice]:
    """Return the setting that reaches a target at the least SNR, for each case and combiner."""
    groups = defaultdict(list)
    for answer in found:
        groups[answer.series.case_group, answer.series.combiner].append(answer)
    choices = []
    for (group, _), members in groups.items():
        known = [(answer.snr_db, answer) for answer in members if answer.snr_db]
        if not known:
            continue
        result, least = min(known, key=lambda pair: pair[0])
        ties = [_setting(x) for snr_db, x in known if x is not least and snr_db.low <= result.high]
        unknown = [
            _setting(answer)
            for answer in members
            if not (answer.snr_db or _still_misses(answer.series, target, result.high))
        ]
        best = Best(_setting(least), result, _ordered(ties + unknown))
        choices.append(Choice(group, least.series, best, list(map(_setting, members)), unknown))
    return choices


def _rank(point: Point, rising: bool) -> tuple[float, float]:
    """Return a cost. A rough estimate counts with its worse end, so that luck cannot win."""
    value, low, high = estimate(point.row)
    cost, worst = (-value, -low) if rising else (value, high)
    return cost if is_precise(point.row) else worst, cost


def _is_worse(one: Interval, other: Interval, rising: bool) -> bool:
    return one.high < other.low if rising else one.low > other.high


def _still_misses(curve: Series, target: float, snr_db: float) -> bool:
    """Say whether a curve is clearly short of the target at some SNR from ``snr_db`` up."""
    aim, rising = Interval(target, target, target), curve.higher_is_better
    rows = (x.row for x in curve.points if x.row.snr_db >= snr_db and not is_contradicted(x.row))
    return any(_is_worse(estimate(row), aim, rising) for row in rows)


def _setting(answer: Answer) -> Setting:
    return answer.series.points[0].row.setting


def _ordered(settings: list[Setting]) -> list[Setting]:
    return sorted(settings, key=lambda setting: list(setting.values()))
