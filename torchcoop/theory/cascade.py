"""The distribution of the end-to-end SNR of an amplify-and-forward branch.

Two hops act as one, whose SNR is a function of theirs (Hasna and Alouini 2003, 2004). Applying that
repeatedly, from the last hop back to the first, covers any number of hops.
"""

import numpy as np

from torchcoop.theory.cells import Branch, Cells, Snr, pairs


def amplified(cells: Cells, branch: Branch) -> Snr:
    """Return the distribution of a branch's end-to-end SNR, on the grid of ``cells``."""
    law, relay = cells.model.law("sr"), cells.model.relay
    power = float(law.weight @ law.gain.square())
    *upstream, rest = branch.hops
    for place in reversed(range(len(upstream))):
        hop, mean = upstream[place], power * branch.means[place] ** 2
        values = relay.joined(np.asarray(hop.values[:, None]), mean, rest.values)
        # With a fixed gain the later hops' SNR matters however high it is, so it is not capped.
        rest = cells.gathered(values, pairs(branch._replace(hops=[hop, rest])), whole=place > 0)
    return rest
