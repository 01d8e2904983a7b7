"""What a saved point still needs under the present stopping rule."""

import math

import numpy as np

from torchcoop.engine.check_result import CheckResult
from torchcoop.engine.stopping import Stop
from torchcoop.simulation.record import Record


def wants_frames(record: Record, stop: Stop) -> bool:
    """Say whether a record is short of the precision, and has budget left."""
    return bool(
        record.tally.frames < stop.max_frames(record.bits_per_frame)
        and record.seconds < (stop.max_seconds or math.inf)
        and stop.remaining(record.tally, record.ceiling, record.check_result) > 1
    )


def ended_by(record: Record, stop: Stop, recorded: int | None) -> str:
    """Return what ended a point short of its precision. A recording has ``recorded`` frames."""
    frames = record.tally.frames
    if recorded and frames >= recorded:
        return "frames"
    if frames >= stop.max_frames(record.bits_per_frame):
        return "bits"
    # The points of a pass share their time, which may round to a little less.
    is_late = record.seconds >= 0.99 * (stop.max_seconds or math.inf)
    if is_late or (record.provisional and not stop.max_bits):
        return "seconds"
    return "rule" if not record.provisional else "budget" if stop.max_seconds else "bits"


def has_more_budget(record: Record, stop: Stop) -> bool:
    """Say whether a budget cut a record's fit or check short, and the present one is larger."""
    if not (record.provisional and record.finished) or all(record.converged):
        return False
    if record.check_result is None or record.check_result.budget is None:
        return wants_frames(record, stop)
    now = stop.max_seconds or math.inf, stop.max_frames(record.bits_per_frame)
    return any(old and new > old for old, new in zip(record.check_result.budget, now, strict=True))


def misses_too_much(record: Record, stop: Stop) -> bool:
    """Say whether a record's proposal seldom draws too many errors for the present precision.

    That can happen if the proposal was checked for a larger ``rel_error``.
    """
    check_result, tolerance = record.check_result or CheckResult(), stop.tolerance
    missed = float(np.max(check_result.missed_shares(record.tally.frames)))
    return min(missed, check_result.tolerance) > tolerance and wants_frames(record, stop)
