"""Error rates with error propagation, where the destination uses one relayed branch at a time.

That holds with one relay, with relay selection and with selection combining. The conditional error
rate is summed over the discretised SNRs of the direct link and of that branch's hops.
"""

from collections.abc import Iterator

import numpy as np
import torch

from torchcoop.combiners import LinearCombiner
from torchcoop.modulation import Modulation
from torchcoop.theory.cells import Branch, Cells, Snr, below, pairs
from torchcoop.theory.events import Event, any_of
from torchcoop.theory.grids import TINY, Array, afford
from torchcoop.theory.linear import branch_weights
from torchcoop.theory.time_limit import check_time

_TAILS = {torch.float32: (8.0, 1e-23), torch.float64: (26.0, 0.0)}
"""For each precision: where erfc's argument is capped, and the least rate that is unaffected."""


def strongest_link_rate(cells: Cells, event: Event) -> float:
    """Return the probability of ``event`` if the destination uses only its strongest link."""
    direct, links = cells.direct(), []
    if cells.model.direct is not None:
        links.append((direct.chance, direct.chance * event.given(direct.values), 1))
    for branches, count in cells.senders():
        chance, wrong = np.sum([_last_hop_distribution(cells, each, event) for each in branches], 0)
        links.append((chance, wrong, count))
    total = float(event.given(np.zeros(1))[0] * np.prod([c[0] ** n for c, _, n in links]))
    for place, (_, wrong, count) in enumerate(links):
        rivals = [below(c) ** (n - (at == place)) for at, (c, _, n) in enumerate(links)]
        total += count * float(wrong[1:] @ np.prod(rivals, 0)[1:])
    return total


def _last_hop_distribution(cells: Cells, branch: Branch, event: Event) -> tuple[Array, Array]:
    """Return the probability of each last-hop SNR, and its joint probability with ``event``."""
    *upstream, last = branch.hops
    modulation, least = event.modulation, cells.model.least_snr
    if len(upstream) == 1:
        sends = upstream[0].values >= least
        chance, before = _pairs(cells, branch), _transitions(modulation, upstream[0].values[sends])
        chance, silent = chance[sends], chance[~sends].sum()
    else:  # the rate is linear in each hop's transitions, so their means will do
        before, reaches, silent = np.eye(len(modulation.points))[None], 1.0, 0.0
        for values, cell in upstream:
            kept = cell * (values >= least)
            mean = np.tensordot(kept / max(kept.sum(), TINY), _transitions(modulation, values), 1)
            silent += reaches * cell[values < least].sum()
            before, reaches = before @ mean, reaches * kept.sum()
        chance = reaches * last.chance[None]
    cost = (before.transpose(0, 2, 1) @ event.cost()).reshape(
        len(before), len(modulation.points) ** 2
    )
    each = cost @ _transitions(modulation, last.values).reshape(len(last.values), -1).T
    arriving = chance.sum(0)
    arriving[0] += silent
    return arriving, (chance * event.of_each(each)).sum(0)


def _pairs(cells: Cells, branch: Branch) -> Array:
    """Return the probability of each first hop's SNR, and each SNR at which the branch arrives.

    A link-adaptive relay arrives with the lower of its two hops' SNRs.
    """
    chance = pairs(branch)
    if not cells.model.relay.scales_energy or cells.model.steady:
        return chance
    return np.tril(chance, -1) + np.diag(np.triu(chance).sum(1))


def _transitions(modulation: Modulation, snr: Array) -> Array:
    afford(len(snr) * 4**modulation.bits_per_symbol)
    gain = torch.from_numpy(np.sqrt(snr)).to(modulation.points.device)
    return modulation.transitions(gain).cpu().numpy()


def weighted_sum_rate(cells: Cells, combiner: LinearCombiner | None, event: Event) -> float:
    """Return the probability of ``event`` for the direct link plus one branch of two hops.

    This is eq. 12 of Wang et al. 2007, summed over the three links' SNRs, for BPSK, BFSK and QPSK.
    A ``combiner`` of None stands for equal-gain combining.
    """
    modulation, direct = event.modulation, cells.direct()
    ((branches, _),) = cells.senders()
    first, last = branches[0].hops
    chance = np.sum([_pairs(cells, branch) for branch in branches], 0)
    sends = first.values >= cells.model.least_snr
    total = chance[~sends].sum() * direct.mean(event.given)
    if not sends.any():
        return float(total)
    # Past the ceiling a relay never errs, and its weight is whole wherever an error can happen.
    levels, row = np.unique(first.values[sends].clip(max=event.ceiling), return_inverse=True)
    table = np.zeros((len(levels), len(last.values)))
    np.add.at(table, row, chance[sends])
    afford(table.size * len(direct.values) / 3)
    device, gain = modulation.points.device, np.sqrt(last.values)
    odds = modulation.log_odds(torch.from_numpy(np.sqrt(levels)).to(device)).cpu()
    weights = (
        np.ones_like(table)
        if combiner is None
        else branch_weights(modulation, combiner, odds.numpy(), gain)
    )
    rates = (-odds).sigmoid().tolist()
    bits = (event.symbols * modulation.bits_per_symbol) or 1
    # Tails are four times as quick in single precision, which serves unless the rate is tiny.
    for dtype, (_, least) in _TAILS.items():
        errors = _errors(modulation, direct, gain, weights, combiner is None, dtype)
        found = total + sum(
            chances @ _mean_event(right, wrong, rate, bits, direct.chance)
            for rate, chances, (right, wrong) in zip(rates, table, errors, strict=True)
        )
        if found > least * bits:
            break
    return float(found)


def _mean_event(right: Array, wrong: Array, rate: float, bits: int, chance: Array) -> Array:
    """Return P(any wrong bit) at each gain of the last hop, averaged over the direct link."""
    if bits == 1:
        return (1 - rate) * (right @ chance) + rate * (wrong @ chance)
    return any_of((1 - rate) * right + rate * wrong, bits) @ chance


def _errors(
    modulation: Modulation,
    direct: Snr,
    gain: Array,
    weights: Array,
    equal: bool,
    dtype: torch.dtype,
) -> Iterator[tuple[Array, Array]]:
    """Yield the BER at each gain of the last hop and the direct link, for each row of weights.

    Each item is a pair of arrays, for a correct and for a wrong relay. The next overwrites them.
    """
    own = torch.from_numpy(np.sqrt(direct.values))
    lead = torch.ones_like(own) if equal else own
    both = own.new_empty(2, len(gain), len(own))
    same = np.logical_and.accumulate(np.diff(weights, axis=0, prepend=np.nan) == 0, 1).sum(1)
    for row, kept in zip(weights, same, strict=True):
        check_time()
        weight, last = (torch.from_numpy(each[kept:, None]) for each in (row, gain))
        scale = (lead**2 + weight**2).clamp_(min=TINY).mul_(modulation.fade_scale).rsqrt_()
        for out, sign in zip(both[:, kept:], (1, -1), strict=True):
            mean = torch.add(lead * own, weight * last, alpha=sign).mul_(scale).to(dtype)
            out.copy_(mean.clamp_(-6, _TAILS[dtype][0]).erfc_().mul_(0.5))
        right, wrong = both.numpy()
        yield right, wrong
