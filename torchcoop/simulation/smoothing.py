"""A formula as a smooth line, from its values at a few places.

Between two values the line is the cubic through the nearest four. That is trusted only where the
polynomials through one value more and one less land within a line's width of it. A run evaluates
its formulas again in the other gaps, as far as they are cheap, and a gap that is left is drawn
straight.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import pairwise
from time import thread_time

from torchcoop.core.checks import TorchcoopError
from torchcoop.simulation.record import PointKey, Record
from torchcoop.simulation.study import Case, Study, system_of
from torchcoop.theory.time_limit import OutOfTime, time_limit

Nodes = list[tuple[float, float]]
FORMULAS = ("theory", "asymptote")
_WIDTH, _WIDEST_LOG = 0.003, 0.03
"""The error allowed: a share of the line's height, and on a log axis at most 3% of the value."""
_STEPS, _HALVINGS = 8, 5
_SHARE, _LEAST_SECONDS = 0.2, 0.05
"""The further values may take this share of the time that a case's simulation took, or so long."""


def smooth(values: Mapping[float, float], log: bool) -> list[tuple[float, float]]:
    """Return points of the line through a formula's values, for a log or a linear axis.

    >>> line = dict(smooth({x: x**2 for x in (0, 1, 2, 3)}, log=False))
    >>> round(line[1.5], 9)
    2.25
    """
    line, top = [], 1 if log and max(values.values()) <= 1 else math.inf
    for left, right, nodes in _gaps(values, log):
        line.append((left, values[left]))
        for step in range(1, _STEPS) if nodes else ():
            x = left + (right - left) * step / _STEPS
            y = _through(nodes, x)
            line.append((x, min(top, math.exp(y) if log else y)))
    return [*line, max(values.items())]


def _gaps(values: Mapping[float, float], log: bool) -> Iterator[tuple[float, float, Nodes]]:
    """Yield the ends of each gap between values, and the nodes of its cubic if it is trusted."""
    nodes = [(x, math.log(y) if log else y) for x, y in sorted(values.items())]
    heights = [y for _, y in nodes]
    allowed = min(_WIDTH * (max(heights) - min(heights)), _WIDEST_LOG if log else math.inf)
    for gap, ((left, _), (right, _)) in enumerate(pairwise(nodes)):
        first = min(max(gap - 1, 0), len(nodes) - 4)
        windows = [(first + a, first + b) for a, b in ((0, 4), (0, 3), (1, 4), (-1, 4), (0, 5))]
        middles = [
            _through(nodes[a:b], (left + right) / 2)
            for a, b in windows
            if 0 <= a <= gap and gap + 2 <= b <= len(nodes)
        ]
        agree = first >= 0 and all(abs(x - middles[0]) <= allowed + 1e-12 for x in middles)
        yield left, right, nodes[first : first + 4] if agree else []


def lagrange(xs: Sequence[float], x: float) -> list[float]:
    """Return the weight that the value at each of ``xs`` has in the Lagrange polynomial at x."""
    return [math.prod((x - b) / (a - b) for b in xs if b != a) for a in xs]


def _through(nodes: Nodes, x: float) -> float:
    xs, ys = zip(*nodes, strict=True)
    return math.fsum(y * weight for y, weight in zip(ys, lagrange(xs, x), strict=True))


def filled_in(study: Study, records: Sequence[Record]) -> dict[PointKey, Record]:
    """Return the records, with the further values that a smooth line through each formula needs.

    A sweep gets none, since there is no case between two swept values.
    """
    found: dict[PointKey, Record] = {}
    for case in () if study.swept else study.cases:
        own = [replace(each, between=[]) for each in records if each.case == case.label]
        seconds = max(_LEAST_SECONDS, _SHARE * sum(each.seconds for each in own))
        end = thread_time() + seconds
        # A user's formula may fail, or warn, at an SNR that nobody asked for.
        quietly = warnings.catch_warnings(action="ignore")
        with suppress(OutOfTime, TorchcoopError), time_limit(4 * seconds), quietly:
            for record, value in _further_values(case, own, study.snr_unit):
                record.between.append(value)
                if thread_time() > end:
                    break
        found |= {each.key: each for each in own}
    return found


def _further_values(
    case: Case, records: Sequence[Record], snr_unit: str
) -> Iterator[tuple[Record, tuple[str, str, float, float]]]:
    """Halve the doubtful gaps of all lines in turn. Yield each value and a record to keep it."""
    system, scales = system_of(case), (True,) if case.metric.is_probability else (True, False)
    formulas: Callable[[str, float], Sequence[float | None]] = cache(
        lambda curve, snr_db: system.theory(curve, case.pipeline.esn0_db(snr_db, snr_unit))
    )
    lines: dict[tuple[str, str], dict[float, float]] = {}
    keepers = {}
    for record in records:
        for kind in FORMULAS:
            for curve, value in zip(record.combiners, getattr(record, kind), strict=True):
                if value and value > 0 and curve in system.curves:
                    lines.setdefault((curve, kind), {})[record.snr_db] = value
                    keepers[curve] = record
    for _ in range(_HALVINGS):
        for (curve, kind), values in lines.items():
            gaps = (gap for log in scales for gap in _gaps(values, log))
            for snr_db in sorted({(left + right) / 2 for left, right, nodes in gaps if not nodes}):
                value = formulas(curve, snr_db)[FORMULAS.index(kind)]
                if value and value > 0:
                    values[snr_db] = value
                    yield keepers[curve], (curve, kind, snr_db, value)
