"""Rows grouped into curves, and each curve's diversity order."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from torchcoop.engine.intervals import Z95, Interval
from torchcoop.reporting.estimates import (
    Point,
    estimate,
    is_contradicted,
    is_error_rate,
    is_precise,
    joint_error,
    rises,
)
from torchcoop.reporting.wording import wording_of
from torchcoop.simulation.row import Row

_SLOPE_SPAN_DB = 5.0


class Slope(NamedTuple):
    """A measured diversity order: decades of error rate per 10 dB, between two SNRs."""

    order: Interval
    from_db: float
    to_db: float


class Curve(NamedTuple):
    """One combiner in one case, in ascending x."""

    group: tuple[str, ...]
    combiner: str
    rows: list[Row]


def slope_of(points: Sequence[Point], *, of_shares: bool = False) -> Slope | None:
    """Return a curve's diversity order: the slope over the last 5 dB or more of precise points.

    Only an error rate has one, and with ``of_shares`` also a mean that falls and lies below 1.
    """
    is_share = of_shares and not rises(points) and all(x.row.value <= 1 for x in points)
    precise = [each for each in points if is_precise(each.row) and not is_contradicted(each.row)]
    starts = [x for x in precise if x.row.snr_db <= precise[-1].row.snr_db - _SLOPE_SPAN_DB]
    if not starts or not (is_share or is_error_rate(points)):
        return None
    first, last = starts[-1], precise[-1]
    ends = estimate(first.row), estimate(last.row)
    decades = (last.row.snr_db - first.row.snr_db) / 10
    order = math.log10(ends[0].value / ends[1].value) / decades
    sigmas = [math.log10(end.high / end.low) / (2 * Z95) for end in ends]
    half = Z95 * joint_error([(first, sigmas[0]), (last, -sigmas[1])]) / decades
    return Slope(Interval(order, order - half, order + half), first.row.snr_db, last.row.snr_db)


def axis_label(row: Row) -> str:
    """Return the name of the x axis."""
    return row.swept or f"{wording_of(row).snr_name(row.snr_unit).plain} (dB)"


def setting_text(setting: Mapping[str, float]) -> str:
    """Return swept values as ``a = 1, b = 2``."""
    return ", ".join(f"{name} = {value:g}" for name, value in setting.items())


def second_key(row: Row) -> list[str]:
    """Return the part of a curve's group that a second swept key brings, if there is one."""
    return [setting_text({row.swept2: row.setting[row.swept2]})] if row.swept2 else []


def curves(rows: Iterable[Row]) -> list[Curve]:
    """Group rows by case and combiner, and in a sweep by the second key and the SNR too."""
    rows = list(rows)
    several_cases = len({row.case for row in rows}) > 1
    several_snrs = len({row.snr_db for row in rows if row.swept}) > 1
    groups = defaultdict(list)
    for row in rows:
        parts = [row.case] * several_cases + second_key(row) + [f"{row.snr_db:g} dB"] * several_snrs
        groups[tuple(parts), row.combiner].append(row)
    return [Curve(*key, sorted(group, key=lambda row: row.x)) for key, group in groups.items()]
