"""The outage probability of a relay network, by numerical integration over the fades.

An outage is a combined SNR below a threshold, or error propagation by a relay (Laneman, Tse and
Wornell 2004). Each branch's SNR distribution is discretised, and the distribution of the sum (MRC)
or the maximum (selection combining) is computed from them.
"""

import math
from dataclasses import replace
from functools import reduce

import numpy as np
import torch

from torchcoop.combiners import MRC, Combiner, Direct, SelectionCombining
from torchcoop.core.checks import number
from torchcoop.impairments import AddedNoise
from torchcoop.pipelines import Pipeline, RelayPipeline
from torchcoop.theory.cascade import amplified
from torchcoop.theory.cells import Branch, Cells, Operation, Snr, on_finer_cells, pairs
from torchcoop.theory.events import log_complement
from torchcoop.theory.grids import Array
from torchcoop.theory.model import Model, has_theory
from torchcoop.theory.time_limit import check_time

_UNREACHABLE = 1e100  # no link comes near this SNR, and a grid far beyond it would overflow
_JOINED: dict[type, Operation] = {Direct: np.add, MRC: np.add, SelectionCombining: np.maximum}


def outage_probability(
    pipeline: Pipeline, combiner: Combiner, snr_db: float, needed: float
) -> float | None:
    """Return the outage probability at Es/N0 = ``snr_db`` to 0.3%, or None if it is not covered.

    ``needed`` is the SNR that the code needs, not in dB. It covers ``direct``, ``mrc`` and ``sc``
    on independent links, with selection for two hops and with pilots for Rayleigh fading. Under
    distortion or an interferer, every link's SNR is replaced by its SINR.

    >>> from torchcoop import MRC, RelayPipeline, Selective
    >>> f"{outage_probability(RelayPipeline(relay=Selective()), MRC(), 40, 10**0.5):.2e}"
    '1.50e-07'
    >>> from torchcoop import AmplifyAndForward
    >>> large = RelayPipeline(relay=AmplifyAndForward(), relays=64, hops=16)
    >>> outage_probability(large, MRC(), 30, 2.0**961)  # 1 bit per channel use, in 961 slots
    1.0
    """
    pipeline.refresh()
    needed = number("needed", needed, 1e-100, math.inf)
    if type(pipeline) is not RelayPipeline or type(combiner) not in _JOINED:
        return None
    model = Model.of(pipeline, float(snr_db), added_noise=True)
    if model is None or (type(combiner) is Direct and not pipeline.direct):
        return None
    if type(combiner) is Direct:
        model = model.direct_only()
    if model.branches and (pipeline.relay._weighs_doubt or not has_theory(pipeline.relay)):
        return None
    if model.noise and (pipeline.relay.needs_known or any(x.probability for x in model.noise)):
        return None
    if model.noise and model.relay.amplifies and model.direct is None and len(model.branches) == 1:
        model, needed = _undistorted(model, model.noise, needed)
    if needed > _UNREACHABLE:
        return 1.0
    return on_finer_cells(
        model,
        lambda cells: _outage(cells, _JOINED[type(combiner)], needed),
        thresholds=[needed, model.least_snr or needed],
        ceiling=2 * needed,
    )


def _undistorted(model: Model, noise: AddedNoise, needed: float) -> tuple[Model, float]:
    """Return a lone amplifying branch without distortion, and the threshold with the same outage.

    1 + 1 / SINR is a product over the hops, from which each hop's 1 + EVM² factors out (Björnson,
    Matthaiou and Debbah 2013). Without this step, strong links would crowd into the one cell at
    their ceiling.
    """
    (means,) = model.branches
    factors = [1 + noise.relays.distortion] * (len(means) - 1) + [1 + noise.destination.distortion]
    means = tuple(mean * math.sqrt(each) for mean, each in zip(means, factors, strict=True))
    inverse = 1 / needed - (1 + 1 / needed) * (1 - 1 / math.prod(factors))
    noise = AddedNoise(*(law._replace(distortion=0.0) for law in noise))
    return replace(model, branches=[means], noise=noise), 1 / inverse if inverse > 0 else math.inf


def _outage(cells: Cells, joined: Operation, needed: float) -> float:
    laws, log_correct = [(cells.gathered(*cells.direct()), 1)], 0.0
    for branches, count in cells.senders():
        values, correct, wrong = map(
            np.concatenate,
            zip(*(_delivered(cells, each, needed) for each in branches), strict=True),
        )
        laws.append((cells.gathered(values, correct), count))
        log_correct += count * log_complement(wrong.sum() / (wrong.sum() + correct.sum()))
    total = cells.combined(joined, laws)
    return float(total.chance @ (total.values < needed)) - math.expm1(log_correct)


def _delivered(cells: Cells, branch: Branch, needed: float) -> tuple[Array, ...]:
    """Return a branch's SNRs, and their probabilities without and with error propagation."""
    relay = cells.model.relay
    if relay.amplifies:
        values, chance = amplified(cells, branch)
        return values, chance, 0 * chance
    *upstream, last = branch.hops
    first = reduce(_weakest, upstream)
    chance = pairs(branch._replace(hops=[first, last])).ravel()
    check_time()
    snr = torch.cartesian_prod(*(torch.from_numpy(hop.values) for hop in (first, last))).T
    snr = snr[None, None]
    check_time()
    values, wrong = (each.flatten().numpy() for each in relay.delivery(snr, snr, needed))
    check_time()
    return values, chance * ~wrong, chance * wrong


def _weakest(one: Snr, other: Snr) -> Snr:
    """Return the distribution of the lower SNR, which decides whether a chain of relays decodes."""
    if not np.array_equal(one.values, other.values):  # links that do not fade
        return one if one.values[-1] < other.values[-1] else other
    ours, theirs = (each.chance[::-1].cumsum()[::-1] for each in (one, other))
    return Snr(one.values, one.chance * np.r_[theirs[1:], 0] + other.chance * ours)
