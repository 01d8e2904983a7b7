"""The numbers that a figure shows of each curve: its metric, or the SNR that reaches a target."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from torchcoop.core.checks import SettingError
from torchcoop.engine.intervals import Interval
from torchcoop.reporting.answers import Answer, answers
from torchcoop.reporting.best import Choice, best_settings, least_snrs
from torchcoop.reporting.curves import second_key
from torchcoop.reporting.estimates import estimate, is_contradicted
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.series import Series, baseline_of, named, ratios
from torchcoop.simulation.smoothing import FORMULAS


class Sample(NamedTuple):
    """A curve's estimate at one x. If its value is NaN, only the interval's ends are known."""

    x: float
    estimate: Interval
    converged: bool = True
    contradicted: bool = False
    """Whether the estimate contradicts its theory. It is then ringed, and kept off the line."""


class Trace(NamedTuple):
    """All that is drawn of one curve."""

    samples: list[Sample]
    formulas: Mapping[str, Mapping[float, float]] = {}
    """The values by x of its ``theory``, its ``asymptote`` and a code's ``union`` bound."""
    is_baseline: bool = False
    """Whether it compares the baseline with itself."""


class Traced(NamedTuple):
    """The curves of a figure, and for each kind of panel a trace of every curve."""

    series: list[Series]
    kinds: dict[bool, list[Trace]]
    """By whether the panel compares the curves with a baseline."""
    choices: list[Choice]
    """The best settings of a sweep."""


class NoCrossingError(SettingError):
    """No curve crosses the target, so there is no SNR to draw."""


def traced(shown: Sequence[Series], everything: Sequence[Series], layout: FigureLayout) -> Traced:
    """Return what the layout asks for of the shown curves. A baseline may be one of the others."""
    if layout.y == "snr" and layout.target:
        found = _at_target(shown, everything, layout.target, layout.baseline)
    else:
        kinds = {False: [_values(each, layout.theory) for each in shown]}
        if layout.baseline:
            pairs = ((each, baseline_of(each, everything, layout.baseline)) for each in shown)
            kinds[True] = [_relative(a, b, layout.theory) if b else Trace([]) for a, b in pairs]
        found = Traced(list(shown), kinds, best_settings(shown))
    wanted = [False] * (layout.panels != "ratio") + [True] * bool(layout.baseline)
    return found._replace(kinds={kind: found.kinds[kind] for kind in wanted})


def _values(series: Series, theory: bool) -> Trace:
    """Return a curve's estimates, with or without its formulas."""
    samples, formulas = [], {role: dict[float, float]() for role in (*FORMULAS, "union")}
    is_bound = any(point.row.theory_is_bound for point in series.points)
    for row, record, _ in series.points:
        if row.value or math.isfinite(estimate(row).high):  # a mean may have no upper bound
            samples.append(Sample(row.x, estimate(row), row.converged, is_contradicted(row)))
        known = [(row.combiner, kind, row.x, getattr(row, kind)) for kind in FORMULAS]
        for curve, kind, x, value in [*known, *record.between] if theory else ():
            if curve == row.combiner and value is not None and kind in formulas:
                formulas["union" if is_bound and kind == "theory" else kind][x] = value
    return Trace(samples, formulas)


def _relative(series: Series, baseline: Series, theory: bool) -> Trace:
    """Return a curve's ratios to a baseline, where both have seen errors."""
    samples = [
        Sample(top.row.x, ratio, top.row.converged and bottom.row.converged)
        for top, bottom, ratio in ratios(series, baseline)
        if ratio.low > 0
    ]
    above, below = (_values(each, theory).formulas["theory"] for each in (series, baseline))
    lacking = {point.row.x for point in series.points} - {each.x for each in samples}
    inside = (x for x in above if samples and samples[0].x <= x <= samples[-1].x)
    both = (x for x in inside if below.get(x) and x not in lacking)
    return Trace(
        samples,
        {"theory": {x: above[x] / below[x] for x in both}},
        series.points[0] is baseline.points[0],
    )


def _at_target(
    shown: Sequence[Series], everything: Sequence[Series], target: float, baseline: str | None
) -> Traced:
    """Return the SNRs that reach a target, and the gains in dB, along the first swept key."""
    found = answers(shown, target, baseline, everything)
    bases = answers(named(everything, baseline), target, None) if baseline else []
    if not any(answer.snr_db for answer in found):
        first = found[0]
        where = ", ".join((*first.series.group, first.series.combiner))
        raise NoCrossingError("figure.y", f"no curve crosses {target:g}. {where}: {first.problem}")
    curves: dict[tuple[tuple[str, ...], str], list[Answer]] = {}
    for answer in found:
        each = answer.series
        group = (*each.case_group, *second_key(each.points[0].row))
        curves.setdefault((group, each.combiner), []).append(answer)
    series, snrs, gains = [], [], []
    for (group, _), own in curves.items():
        own.sort(key=lambda answer: answer.series.points[0].row.x)
        points = [point for answer in own for point in answer.series.points]
        series.append(own[0].series._replace(group=group, points=points))
        snrs.append(Trace([_snr(answer, target) for answer in own]))
        others = [_base(answer, bases, baseline or "") for answer in own]
        samples = [_gain(*pair, target) for pair in zip(own, others, strict=True)]
        gains.append(Trace(samples, {}, own[0].is_baseline))
    return Traced(series, {False: snrs, True: gains}, least_snrs(found, target))


def _base(answer: Answer, bases: Sequence[Answer], baseline: str) -> Answer | None:
    curve = baseline_of(answer.series, [each.series for each in bases], baseline)
    return next((each for each in bases if each.series is curve), None)


def _gain(answer: Answer, base: Answer | None, target: float) -> Sample:
    """Return the gain in dB over the baseline. It has converged if both SNRs have."""
    own = _snr(answer, target)
    if not (answer.gain_db and base):
        return Sample(own.x, Interval(math.nan, -math.inf, math.inf))
    return Sample(own.x, answer.gain_db, own.converged and _snr(base, target).converged)


def _snr(answer: Answer, target: float) -> Sample:
    """Return the SNR at the target, or else the SNRs that lie clearly before and beyond it."""
    rows = [point.row for point in answer.series.points if not is_contradicted(point.row)]
    x = answer.series.points[0].row.x
    if answer.snr_db:
        after = min(sum(row.snr_db <= answer.snr_db.value for row in rows), len(rows) - 1)
        return Sample(x, answer.snr_db, rows[after - 1].converged and rows[after].converged)
    above = [row.snr_db for row in rows if estimate(row).low > target]
    below = [row.snr_db for row in rows if estimate(row).high < target]
    short, past = (below, above) if answer.series.higher_is_better else (above, below)
    high = min(past, default=math.inf)
    low = max((snr_db for snr_db in short if snr_db < high), default=-math.inf)
    return Sample(x, Interval(math.nan, low, high))
