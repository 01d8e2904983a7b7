"""Why a point has not converged, and what would help it."""

from collections.abc import Iterable, Iterator

from torchcoop.reporting.estimates import Point, convergence_mark
from torchcoop.reporting.series import Series
from torchcoop.simulation.record import Record

_ADVICE = {
    "seconds": ("its time ran out", "raise stop.max_seconds"),
    "bits": ("its budget of bits ran out", "raise stop.max_bits"),
    "budget": ("its budget ran out", "raise stop.max_seconds or stop.max_bits"),
    "frames": ("all of the recording's frames are counted", "only more frames help"),
    "tail": ("the tail of its mean has no end", "no budget helps"),
    "levels": ("splitting does not reach its errors", "take a lower SNR"),
    "proposal": ("the sampler seldom draws some of its errors", "try sampling=splitting"),
    "sampler": ("the sampler seldom draws some of its errors", "try sampling=plain at a lower SNR"),
}
"""For each thing that can hold a point back: what has happened, and what to do."""
_CONTRADICTED = "!: the estimate contradicts its theory, so nothing is derived from it."


def limit_of(record: Record, column: int | None = None, otherwise: str = "budget") -> str:
    """Return what holds back a record, or one of its curves. Older runs did not save it."""
    result, plan = record.check_result, record.splitting
    largest = result.largest if result and result.searched else []
    if largest and (None in largest if column is None else largest[column] is None):
        return "tail"
    if plan and result and not result.searched:
        return "bits"
    if plan and not (record.tally.of_metric.frame_errors.any() or plan.reaches(max(plan.points))):
        return "seconds" if record.provisional else "levels"
    if record.ended_by == "rule":
        return "sampler" if plan or record.floor or record.sampling == "plain" else "proposal"
    return record.ended_by if record.ended_by in _ADVICE else otherwise


def remedy(record: Record, column: int | None = None) -> str:
    """Return what to do for a record that has not converged, as in ``raise stop.max_bits``."""
    return _ADVICE[limit_of(record, column)][1]


def remedy_for(points: Iterable[Point]) -> str:
    """Return what to do for the first of some points that has not converged, or else ``""``."""
    return next((remedy(x.record, x.column) for x in points if not x.row.converged), "")


def footnotes(series: Iterable[Series]) -> Iterator[str]:
    """Yield what the marks ``*`` and ``!`` beside these curves mean. Each cause has its advice."""
    marked = [(curve, x, convergence_mark(x.row)) for curve in series for x in curve.points]
    causes: dict[str, list[Point]] = {}
    for curve, point, mark in marked:
        if mark == "*":
            cause = limit_of(point.record, point.column, curve.wording.usual_limit)
            causes.setdefault(cause, []).append(point)
    for cause, points in causes.items():
        where = f" at {places(x.record for x in points)}" * (len(causes) > 1)
        yield "*: not converged{}, since {}; {}.".format(where, *_ADVICE[cause])
    if any(mark == "!" for *_, mark in marked):
        yield _CONTRADICTED


def places(records: Iterable[Record]) -> str:
    """Return where some points are, as in ``20, 30 dB of case 'AF'``."""
    records = list(records)
    levels = ", ".join(f"{each:g}" for each in sorted({record.snr_db for record in records}))
    cases = list(dict.fromkeys(record.case for record in records))
    named = f" of case{'s' * (len(cases) > 1)} {', '.join(map(repr, cases))}"
    return f"{levels} dB{named * (cases != ['default'])}"
