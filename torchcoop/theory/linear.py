"""The BER of linear combiners with decode-and-forward relays (Wang et al. 2007, eq. 12, 21, 28).

Given the fades, each branch adds a two-Gaussian mixture to the decision statistic. Branches fade
independently, so averaging over the fades is a convolution of their laws. Its cost is linear in
the number of branches, where the printed sum has 2^M terms inside a (2M + 1)-fold integral.
"""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator
from torch import Tensor

from torchcoop.channels import AWGN, Law
from torchcoop.combiners import MMSE, MRC, CooperativeMRC, ErrorAwareMRC, LinearCombiner
from torchcoop.combiners.lambda_mrc import log_linear_error
from torchcoop.modulation import Modulation
from torchcoop.numerics import q_function
from torchcoop.observation import Gains, Knowledge, Observation
from torchcoop.pipelines import RelayPipeline
from torchcoop.quality import MeanQuality, RelayQuality

_MAX_ENUMERATED = 16
_SMOOTH = (MRC, CooperativeMRC, MMSE, ErrorAwareMRC)
"""Combiners whose weight is a smooth function of its own branch's fades alone."""
_STEP = 0.04


def conditional_ber(combiner: LinearCombiner, seen: Observation) -> Tensor:
    """Return the exact BER of BPSK, BFSK or QPSK given the fades, ``(frames, 1 or symbols)``.

    The combiner's weights must not depend on the samples. The result is differentiable in the
    gains, so it can serve as a loss.
    """
    if seen.modulation.bits_per_symbol > 2 or not seen.modulation.coherent:
        raise ValueError("conditional_ber holds for coherent BPSK, BFSK and QPSK only")
    amplitude = seen.modulation.fade_scale**-0.5
    weights = combiner.weights(seen.limited_to(combiner.knowledge)) * amplitude
    return log_linear_error(seen.gains.scaled(amplitude), weights, seen.instant.log_odds).exp()


def linear_ber(pipeline: RelayPipeline, combiner: LinearCombiner, snr_db: float) -> float | None:
    """Return the BER averaged over the fades, or None where this method does not apply.

    It covers BPSK, BFSK and QPSK: on AWGN exactly, and on fading links to about 0.2% for
    ``mrc``, ``cmrc``, ``mmse`` and ``mrc_aware``.

    >>> from torchcoop import CooperativeMRC, RelayPipeline
    >>> f"{linear_ber(RelayPipeline(relays=3), CooperativeMRC(), 30):.1e}"
    '4.1e-12'
    """
    modulation, channel = pipeline.modulation, pipeline.channel
    if modulation.bits_per_symbol > 2 or not modulation.coherent:
        return None
    if not (pipeline.relay.forwards_errors and channel.independent_links):
        return None
    direct, hops = pipeline.split(pipeline.mean_gain(pipeline.link_db(snr_db)).unsqueeze(-1))
    if isinstance(channel, AWGN):
        if pipeline.relays > _MAX_ENUMERATED:
            return None
        seen = fades_only(modulation, Gains(direct, hops[:, :, -1]), hops[:, :, :-1])
        return float(conditional_ber(combiner, seen))
    if type(combiner) not in _SMOOTH:
        return None
    return _faded(pipeline, combiner, float(direct), hops[0, :, :, 0])


def fades_only(modulation: Modulation, gains: Gains, upstream: Tensor) -> Observation:
    """Return an observation of these fades with no samples in it."""
    return Observation(
        modulation=modulation,
        direct=gains.direct[..., :0],
        branches=gains.relayed[..., :0],
        gains=gains,
        instant=RelayQuality(modulation, upstream),
    )


def _faded(
    pipeline: RelayPipeline, combiner: LinearCombiner, direct: float, branches: Tensor
) -> float | None:
    amplitude = pipeline.modulation.fade_scale**-0.5
    # The statistic's axis: linear near zero and logarithmic far out.
    knee = 0.2 * min(1, direct)
    largest = max([direct, *branches[:, -1].tolist()])
    half = 2 * math.ceil(math.asinh(50 * (largest + largest**2) / knee) / _STEP / 2)
    axis = np.arange(-half, half + 1) * _STEP
    edges = torch.from_numpy(knee * np.sinh(axis)).to(branches.device)
    gain, weight = pruned(pipeline.channel.law("sd", 12), direct)
    first = _mixture_cdf(edges, amplitude * gain**2, gain, weight)
    keys = [tuple(hops) for hops in branches.tolist()]
    cdfs = {key: _branch_cdf(pipeline, combiner, edges, key, amplitude) for key in set(keys)}
    fine, coarse = (
        _below_zero(axis[::skip], first[::skip], [cdfs[key][::skip] for key in keys])
        for skip in (1, 2)
    )
    # Richardson's extrapolation. Grids that disagree have not resolved a barely fading link.
    return fine + (fine - coarse) / 3 if abs(fine - coarse) < 0.06 * fine else None


def pruned(law: Law, mean: float) -> Law:
    """Scale a law, and merge the nodes that are as good as a dead link."""
    dead = int((law.gain * mean < 0.01 * min(1, mean)).sum())
    weight = law.weight[dead:].clone()
    weight[0] += law.weight[:dead].sum()
    return Law(law.gain[dead:] * mean, weight)


def _branch_cdf(
    pipeline: RelayPipeline,
    combiner: LinearCombiner,
    edges: Tensor,
    hops: tuple[float, ...],
    amplitude: float,
) -> NDArray[Any]:
    modulation, law = pipeline.modulation, pipeline.channel.law("sr")
    average = MeanQuality(modulation, edges.new_tensor(hops[:-1]).view(1, 1, -1, 1), law)
    blind = combiner.knowledge < Knowledge.FULL
    if blind:
        upstream, chance = modulation.equivalent_gain(average.log_odds), edges.new_ones(1)
    elif len(hops) == 2:
        upstream, chance = pruned(law, hops[0])
    else:
        upstream, chance = average.distribution(300)
    # A weight that ignores the upstream hops leaves a sharp edge at γ_RD = γ_SD to resolve.
    last, last_chance = pruned(pipeline.channel.law("rd", 12 if blind else 1), hops[-1])
    relayed = last.expand(upstream.numel(), 1, -1)
    seen = fades_only(modulation, Gains(relayed, relayed), upstream.reshape(-1, 1, 1, 1))
    weights, wrong = combiner.weights(seen), seen.instant.error_rate
    both = chance.reshape(-1, 1, 1) * last_chance
    mean = amplitude * weights * relayed
    return _mixture_cdf(
        edges,
        torch.cat([mean, -mean]),
        torch.cat([weights, weights]),
        torch.cat([both * (1 - wrong), both * wrong]),
    )


def _mixture_cdf(edges: Tensor, mean: Tensor, weight: Tensor, chance: Tensor) -> NDArray[Any]:
    """Return the CDF at ``edges`` of a mixture of N(mean, weight² / 2)."""
    keep = chance > 1e-60
    mean, chance, slope = mean[keep], chance[keep], math.sqrt(2) / weight[keep].clamp(min=1e-100)
    parts = [
        q_function(((mean - t[:, None]) * slope).clamp(max=30)) @ chance for t in edges.split(16)
    ]
    return torch.cat(parts).cpu().numpy()


def _below_zero(axis: NDArray[Any], cdf: NDArray[Any], others: list[NDArray[Any]]) -> float:
    """Return P(sum < 0) of independent terms whose CDFs are given at sinh(axis)."""
    centres = np.sinh((axis[1:] + axis[:-1]) / 2)
    shifted = np.arcsinh(np.sinh(axis)[:, None] - centres).clip(axis[0], axis[-1])
    for index, other in enumerate(others, 1):
        if index == len(others):
            shifted = shifted[len(axis) // 2]
        log_cdf = PchipInterpolator(axis, np.log(cdf.clip(min=1e-300)))
        cdf = np.exp(log_cdf(shifted)) @ np.diff(other)
    return float(cdf)
