"""Warnings about results that are probably wrong or misleading."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from torchcoop.combiners import Combiner
from torchcoop.core.arrays import as_bits
from torchcoop.core.checks import SettingError
from torchcoop.core.modules import copied
from torchcoop.core.part import is_ours
from torchcoop.engine.stopping import Stop
from torchcoop.metrics import METRICS, Metric
from torchcoop.pipelines import Batch
from torchcoop.rare.tuning import RAREST
from torchcoop.reporting.advice import places, remedy
from torchcoop.reporting.contradictions import contradictions
from torchcoop.reporting.results import Results, series_of
from torchcoop.simulation.record import Record
from torchcoop.simulation.row import Row, place_of
from torchcoop.simulation.study import Case, Study, system_of
from torchcoop.streams import stream
from torchcoop.streams.normals import has_endless_tails
from torchcoop.systems.error_floors import errs_by_noise, spans_many_fades

_TAIL_BER = 1e-7
_REVERSED = 0.55
_UNDECODED = 0.3  # with reversed LLRs a decoder's BER is near 0.5, so it cannot show the sign
_PROBE_FRAMES = 32
_NEVER_NEGATIVE = (
    "none of its LLRs is negative, as if they were probabilities or decisions. Return "
    "ln P(1) / P(0), which is log(p / (1 - p))"
)
_WRONG_SIGN = (
    "well over half of its bits are wrong, so the sign of its LLRs is probably reversed. An LLR is "
    "ln P(1) / P(0), and BPSK sends bit 0 as +1"
)
_NOT_SEARCHED = (
    "the search for rare errors did not come to an end. The estimate may be far too low, so its "
    "interval allows for any error. To mend that, {remedy}"
)
_NO_FLOOR = (
    "the budget was too small for the plain frames that check a part of your own for rare faults. "
    "The interval holds unless the part has a fault that the search did not find. To have the "
    "point marked as converged, {remedy}"
)
_CODEWORDS = (
    "importance sampling and splitting can miss the light codewords that set a code's error floor, "
    "so the estimate may be far too low"
)
_ALLOWED_FOR = ". Its interval allows for any error, and sampling=plain gives a safe bound"
_UNSEEN = (
    "a lower SNR does not make the model's rare events common, so any that need paths to cancel "
    "may have been missed. Return the SINR itself, or let the event depend on snr"
)
_ENDLESS = (
    "the tail of the model's values does not come to an end, so their mean may be infinite. The "
    "estimate is no more than a lower bound. Look for a division by a fade"
)
_TAIL_NOT_SEARCHED = (
    "the search for the tail of the mean did not come to an end, so the estimate may be far too "
    "low and has no upper bound. To mend that, {remedy}"
)
_TAIL_NOT_MET = (
    "the mean has a tail of rare, large values that plain trials have not met. The estimate may be "
    "far too low, and its interval allows for them"
)
_OUT_OF_REACH = (
    "the sampler found errors that it cannot draw often enough. The estimate may be too low, and "
    "its interval allows for them"
)
_FEW_RUNS = (
    "stop.max_bits allowed too few runs of splitting. The estimate may be far too low, so its "
    "interval allows for any error. Raise stop.max_bits"
)
_ONLY_A_BOUND = (
    "the levels of splitting did not get this far, so there is only the upper bound of plain "
    "trials. "
)
_LEVELS_CUT = "The budget ended first; raise stop.max_seconds"
_LEVELS_ENDED = (
    f"Either errors are rarer than about {RAREST[0]:g}, or no lower SNR makes them common"
)


def hints(study: Study, results: Results, device_type: str) -> Iterator[str]:
    """Yield a warning for each doubtful result."""
    yield from contradictions(results.rows)
    points = [point for curve in series_of({"": results}) for point in curve.points]
    in_floor = [point.row for point in points if point.record.floor]
    beyond_waterfall = [point.row for point in points if point.record.codewords]
    for case in study.cases:
        rows = [row for row in results.rows if place_of(row) == case.place]
        rows = [row for row in rows if row.bits is not None]
        if not rows:  # the warnings below are all about bits
            continue
        sampled = [row for row in rows if row.sampling != "plain" and row.converged]
        if any(row not in in_floor for row in sampled) and errs_by_noise(case.pipeline):
            yield f"on links that rarely fade, {_CODEWORDS}, even where it has converged"
        elif any(row in beyond_waterfall for row in sampled) and spans_many_fades(case.pipeline):
            yield f"over many fades, {_CODEWORDS}, even where it has converged"
        plain = [row for row in rows if row.sampling == "plain" and row.ber_high < _TAIL_BER]
        is_drawn = system_of(case).traits.frames is None  # a recording has its own noise
        if (
            plain
            and is_drawn
            and not (case.pipeline.channel.fades_deeply or has_endless_tails(device_type))
        ):
            yield (
                f"a BER below {_TAIL_BER:g} on links that rarely fade hangs on the noise's far "
                "tail. torch's float32 noise ends near 6σ, so it may read low by up to about 1e-8. "
                "sampling=importance moves the noise"
            )
        if system_of(case).traits.disputed:
            continue  # the samples disagree with the bits, which is no fault of a combiner
        for name, combiner in case.combiners.items():
            own = [row for row in rows if row.combiner == name]
            if own and isinstance(combiner, Combiner):
                problem = _llr_problem(case, combiner, own, study.snr_unit)
                if problem:
                    yield problem


def before_running(study: Study, stop: Stop) -> Iterator[str]:
    """Yield a warning for each case that cannot keep the time budget."""
    for case in study.cases:
        if system_of(case).traits.fills(stop.max_seconds):
            seconds = system_of(case).traits.seconds
            yield (
                f"one frame of this size can take about {seconds:.0f} s, and a point needs a "
                f"whole one, so it may overrun stop.max_seconds={stop.max_seconds:g}. Shorter "
                "frames give more of them, and so a narrower interval"
            )


def unchecked(records: Iterable[Record], stop: Stop) -> Iterator[str]:
    """Yield a warning for each reason why the sampling may have missed errors."""
    points = defaultdict(list)
    for record in records:
        reason = None if all(record.converged) else _doubt(record, stop)
        if record.check_result and record.tally.scores[record.check_result.unseen].any():
            points[_UNSEEN].append(record)
        if reason:
            points[reason.format(remedy=remedy(record))].append(record)
    for reason, found in points.items():
        yield f"at {places(found)}, {reason}"


def _doubt(record: Record, stop: Stop) -> str | None:
    """Return why a point that has not converged may read too low, if there is a reason."""
    check_result, tally = record.check_result, record.tally.of_metric
    plan = record.splitting
    if plan and check_result and not check_result.unbounded.any():
        if not check_result.searched:
            return _FEW_RUNS
        if not (tally.frame_errors.any() or plan.reaches(max(plan.points))):
            return _ONLY_A_BOUND + (_LEVELS_CUT if record.provisional else _LEVELS_ENDED)
    if record.codewords and (check_result is None or check_result.searched):
        return _CODEWORDS + _ALLOWED_FOR
    if check_result is None:
        return None
    if check_result.unbounded.any():
        return _ENDLESS if check_result.searched else _TAIL_NOT_SEARCHED
    if plan:
        return _OUT_OF_REACH if np.any(check_result.missed_shares(tally.frames)) else None
    if record.proposal is None and record.floor is None:
        unmet = (check_result.scale > 1) & (check_result.scale > 2 * tally.largest)
        # A metric's own bound, such as that of a capacity, is no value that a search has met.
        was_found = METRICS.get(record.metric, Metric)._largest not in check_result.largest
        return _TAIL_NOT_MET if was_found and unmet.any() else None
    missed = np.max(check_result.missed_shares(tally.frames))
    if not check_result.searched and missed < 1:
        return _NOT_SEARCHED
    if check_result.searched and check_result.budget is not None:
        return _NO_FLOOR
    return _OUT_OF_REACH if missed > stop.rel_error or not check_result.searched else None


def _llr_problem(case: Case, combiner: Combiner, rows: list[Row], snr_unit: str) -> str | None:
    """Return the likely mistake in a user's combiner or code, if one combiner's BER is very high.

    It simulates a few frames to see what those parts return, which the engine never checks.
    """
    last, code = rows[-1], case.pipeline.code
    own = not is_ours(type(combiner))
    is_reversed = any(row.ber_low > _REVERSED for row in rows)
    if last.ber >= _UNDECODED and (own or (code is not None and not is_ours(type(code)))):
        batch, llr = _probe(case, combiner, last, snr_unit)
        try:
            as_bits("the result of the code's encode", batch.sent, llr.device)
        except SettingError as error:
            return str(error)
        if llr.min() >= 0 and llr.max() > 0 and not batch.sent.all():
            return f"{last.combiner}: {_NEVER_NEGATIVE}"
        if own and code is not None:
            is_reversed |= float(((llr > 0) != batch.sent).float().mean()) > _REVERSED
    return f"{last.combiner}: {_WRONG_SIGN}" if is_reversed else None


def _probe(case: Case, combiner: Combiner, row: Row, snr_unit: str) -> tuple[Batch, Tensor]:
    """Return a few frames of a row's point, and its combiner's LLRs for them."""
    pipeline, combiner = copied(case.pipeline).cpu(), copied(combiner).cpu().eval()
    with torch.no_grad():
        batch = pipeline(_PROBE_FRAMES, case.pipeline.esn0_db(row.snr_db, snr_unit), stream("sign"))
        return batch, combiner(batch.seen)
