"""Error rates where no relay forwards an error, so that the links act as one of some SNR."""

import math

import numpy as np

from torchcoop.combiners import MRC, EqualGain, SelectionCombining
from torchcoop.theory.cascade import amplified
from torchcoop.theory.cells import Branch, Cells, Operation, Snr, pairs
from torchcoop.theory.events import Event, frame_events

JOINED: dict[type, Operation] = {
    MRC: np.add,
    SelectionCombining: np.maximum,
    EqualGain: lambda one, other: (np.sqrt(one) + np.sqrt(other)) ** 2,  # over the links' number
}


def total_snr_rate(kind: type, cells: Cells, event: Event) -> float:
    """Return the chance of ``event`` after a combiner of this kind."""
    laws = [] if cells.model.direct is None else [(cells.direct(), 1)]
    for branches, count in cells.senders():
        each = zip(*(_delivered_snr(cells, branch) for branch in branches), strict=True)
        laws.append((Snr(*map(np.concatenate, each)), count))
    if len(laws) > 1 or laws[0][1] > 1:
        laws = [(cells.gathered(*law), count) for law, count in laws]
    total = cells.combined(JOINED[kind], laws)
    links = sum(count for _, count in laws) if kind is EqualGain else 1
    return float(total.chance @ event.given(total.values / links))


def _delivered_snr(cells: Cells, branch: Branch) -> Snr:
    pipeline = cells.model.pipeline
    if pipeline.relay.amplifies:
        return amplified(cells, branch)
    # A selective relay sends if each hop before the last has the whole frame right.
    *upstream, last = branch.hops
    if isinstance(branch.wins, np.ndarray):
        fails = Event(pipeline.modulation, pipeline.frame_length).given(upstream[0].values)
        sends, silent = (1 - fails) @ pairs(branch), (fails @ pairs(branch)).sum()
    else:
        log_sends = sum(
            count * math.log1p(-min(float(hop.chance @ frame.given(hop.values)), 1 - 1e-16))
            for hop in upstream
            for frame, count in frame_events(pipeline)
        )
        sends, silent = math.exp(log_sends) * last.chance, -math.expm1(log_sends)
    return Snr(np.r_[0, last.values], np.r_[silent, sends])
