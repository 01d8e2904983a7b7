"""The error rates of general relay networks, by numerical integration over the fades.

This module chooses the method. If no relay forwards errors, the rate follows from the combined SNR
(``total_snr``). Otherwise one relayed branch may count at a time (``one_sender``). A relay
that sends the conditional mean has a method of its own (``estimating``).
"""

import math
from collections.abc import Callable
from functools import partial

from torchcoop.combiners import MRC, Combiner, EqualGain, LinearCombiner, SelectionCombining
from torchcoop.combiners.declarations import Formula
from torchcoop.relays import LinkAdaptive
from torchcoop.theory.accuracy import representable
from torchcoop.theory.cells import Cells, on_finer_cells
from torchcoop.theory.estimating import estimating_ber
from torchcoop.theory.events import Event, frame_events, is_bitwise, log_complement
from torchcoop.theory.model import Model
from torchcoop.theory.one_sender import strongest_link_rate, weighted_sum_rate
from torchcoop.theory.total_snr import JOINED, total_snr_rate

_Method = Callable[[Cells, Event], float]


def network_rate(model: Model, combiner: Combiner, metric: str) -> float | None:
    """Return the ``ber``, ``ser`` or ``fer`` of an uncoded network to 0.3%, or None."""
    pipeline = model.pipeline
    if model.branches and model.relay.sends_soft:
        return estimating_ber(model, combiner) if is_bitwise(metric, pipeline.modulation) else None
    if metric != "fer":
        return _rate(model, combiner, Event(pipeline.modulation, int(metric == "ser")))
    fades = pipeline.channel.blocks(pipeline.frame_length)
    independent = pipeline.channel.independent_blocks and (
        pipeline.relay.symbolwise or not model.branches
    )
    if fades > 1 and not independent:
        return None
    log_right = 0.0
    for event, count in frame_events(pipeline):
        if (rate := _rate(model, combiner, event)) is None:
            return None
        log_right += count * log_complement(rate)
    return representable(-math.expm1(log_right))


def _rate(model: Model, combiner: Combiner, event: Event) -> float | None:
    method = _method(model, combiner, event)
    if method is None or (model.pipeline.pilots and event.symbols > 1):
        return None  # the symbols of a fade share the error of its estimate
    links = len(model.branches) + 1 if type(combiner) is EqualGain else 1
    return on_finer_cells(
        model,
        lambda cells: method(cells, event),
        thresholds=[model.least_snr or 1],
        ceiling=event.ceiling * links,
    )


def _method(model: Model, combiner: Combiner, event: Event) -> _Method | None:
    pipeline, kind, modulation = model.pipeline, type(combiner), event.modulation
    senders = pipeline.layout.branches if model.branches else 0
    alone = senders + (model.direct is not None) == 1
    if not (modulation.coherent or (alone and pipeline.antennas == 1)):
        return None
    if not senders or not model.relay.forwards_errors:
        kind = MRC if alone else kind
        frame_wide = senders and model.relay.checks_frames
        if frame_wide and (kind is EqualGain or not _independent_fades(model)):
            return None
        return partial(total_snr_rate, kind) if kind in JOINED else None
    long_chain = pipeline.hops > 2
    if model.relay.scales_energy and (long_chain or not isinstance(model.relay, LinkAdaptive)):
        return None
    if (alone or kind is SelectionCombining) and not (long_chain and event.symbols > 1):
        return strongest_link_rate if alone or not model.steady else None
    covered = Formula.ONE_SENDER in Formula.of(combiner) and modulation.bits_per_symbol <= 2
    if senders > 1 or long_chain or not covered:
        return None
    linear = combiner if isinstance(combiner, LinearCombiner) else None
    return lambda cells, event: weighted_sum_rate(cells, linear, event)


def _independent_fades(model: Model) -> bool:
    channel = model.pipeline.channel
    return channel.independent_blocks or channel.blocks(model.pipeline.frame_length) == 1
