"""Error rates without error propagation: amplify-and-forward, or selective decode-and-forward.

The combined links then act as a single link. Its error rate is averaged over the distribution of
the combined SNR.
"""

import math

import numpy as np

from torchcoop.combiners import MRC, EqualGain, SelectionCombining
from torchcoop.theory.cascade import amplified
from torchcoop.theory.cells import Branch, Cells, Operation, Snr, pairs
from torchcoop.theory.events import Event, frame_events, log_complement

JOINED: dict[type, Operation] = {
    MRC: np.add,
    SelectionCombining: np.maximum,
    EqualGain: lambda one, other: (np.sqrt(one) + np.sqrt(other)) ** 2,  # times the number of links
}
"""How each combiner joins the SNRs of two links."""


def total_snr_rate(kind: type, cells: Cells, event: Event) -> float:
    """Return the probability of ``event`` after a combiner of the class ``kind``."""
    laws = [] if cells.model.direct is None else [(cells.direct(), 1)]
    for branches, count in cells.senders():
        each = zip(*(_delivered_snr(cells, branch) for branch in branches), strict=True)
        laws.append((Snr(*map(np.concatenate, each)), count))
    if len(laws) > 1 or laws[0][1] > 1:
        laws = [(cells.gathered(*law), count) for law, count in laws]
    total = cells.combined(JOINED[kind], laws)
    links = sum(count for _, count in laws) if kind is EqualGain else 1
    return total.mean(lambda snr: event.given(snr / links))


def _delivered_snr(cells: Cells, branch: Branch) -> Snr:
    """Return the distribution of a branch's SNR at the destination, which is 0 if it is silent."""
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
            count * log_complement(hop.mean(frame.given))
            for hop in upstream
            for frame, count in frame_events(pipeline)
        )
        sends, silent = math.exp(log_sends) * last.chance, -math.expm1(log_sends)
    return Snr(np.r_[0, last.values], np.r_[silent, sends])
