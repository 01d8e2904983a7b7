"""The SNR that a branch of amplifiers leaves at the destination."""

import numpy as np

from torchcoop.theory.cells import Branch, Cells, Snr, pairs


def amplified(cells: Cells, branch: Branch) -> Snr:
    """Return its law, by folding the hops in from the last one."""
    law, relay = cells.model.law("sr"), cells.model.relay
    power = float(law.weight @ law.gain.square())
    *upstream, rest = branch.hops
    for place in reversed(range(len(upstream))):
        hop, mean = upstream[place], power * branch.means[place] ** 2
        values = relay.joined(np.asarray(hop.values[:, None]), mean, rest.values)
        # A fixed gain makes use of the later hops' SNR, however high that is.
        rest = cells.gathered(values, pairs(branch._replace(hops=[hop, rest])), whole=place > 0)
    return rest
