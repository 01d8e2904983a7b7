"""The SNR distribution of the hop into a relay, conditional on that relay's sending.

A relay that was selected, or has passed a threshold, errs far less often than an arbitrary one, and
the mean CSI must say so. The fading law is cut into cells, and each is weighted by the chance that
the relay sends at that SNR.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchcoop.channels import Law

FINE = 16
"""The ``refine`` of the laws that are passed in."""
_LOWEST, _HIGHEST, _STEP = -34.0, 4.6, 0.125  # of ln γ, relative to the highest mean SNR
_TINY = 1e-300


def below(law: Law, snr: Tensor, smooth: bool) -> Tensor:
    """Return P(gain² < ``snr``). Unless it is ``smooth``, the law's nodes are atoms."""
    level, order = (2 * law.gain.clamp(min=1e-100).log()).sort()
    weight, at = law.weight[order], snr.clamp(min=_TINY).log()
    above = torch.searchsorted(level, at.contiguous())
    steps = pad(weight.cumsum(0), (1, 0))[above]
    if not smooth:
        return steps
    chance = (weight.cumsum(0) - weight / 2).clamp(min=_TINY).log()
    high = above.clamp(1, len(level) - 1)
    share = (at - level[high - 1]) / (level[high] - level[high - 1]).clamp(min=1e-12)
    return torch.where(above == high, chance[high - 1].lerp(chance[high], share).exp(), steps)


@torch.no_grad()
def conditional_law(
    mean: Tensor, first: Law, last: Law | None, *, least_snr: float, chosen: bool, smooth: bool
) -> Law:
    """Return the law of the absolute gain of each hop into a relay that sends.

    Args:
        mean: What scales each hop's law, ``(1 or frames, branches, hops, 1)``.
        first: The law of the hops into a relay.
        last: That of the last hop, if the branch with the strongest weakest hop is chosen.
        least_snr: Below this a relay is silent.
        chosen: Whether one branch of two hops is chosen. The law is then that of whichever it is.
        smooth: Whether the laws stand for densities, rather than for atoms.

    Returns:
        Gains and weights, ``(1 or frames, 1 or branches, hops − 1, nodes)``.
    """
    snr = mean.square()
    upstream = snr[:, :, :-1]
    top = upstream.amax(1, keepdim=True) if chosen else upstream
    ramp = torch.arange(_LOWEST, _HIGHEST, _STEP, dtype=snr.dtype, device=snr.device).exp()
    edges = least_snr + top * pad(ramp, (1, 0))
    kept = edges.shape[-1] - 1
    if least_snr and last is not None:  # the last hop may be the weakest, and below the threshold
        lower = least_snr * ramp[: int(-_LOWEST / _STEP)]
        edges = torch.cat([lower.expand(*edges.shape[:-1], -1), edges], -1)
    centres = (edges[..., 1:] + edges[..., :-1]) / 2
    weight = below(first, edges / upstream, smooth).diff().clamp(min=0)
    if chosen:
        weaker = below(first, centres / upstream, smooth)
        if last is None:
            wins = _all_others(weaker)
        else:
            other = below(last, centres / snr[:, :, -1:], smooth)
            cells = below(last, edges / snr[:, :, -1:], smooth).diff().clamp(min=0)
            wins = _all_others(weaker + other - weaker * other)
            wins = (wins * cells).cumsum(-1) + wins * ((1 - other).clamp(min=0) - cells / 2)
        weight = (weight * wins.clamp(min=0)).sum(1, keepdim=True)
    # A relay that never sends is taken to be at its threshold.
    weight = weight[..., -kept:] + pad(ramp.new_full((1,), _TINY), (0, kept - 1))
    return Law(centres[..., -kept:].sqrt(), weight / weight.sum(-1, keepdim=True))


def _all_others(chances: Tensor) -> Tensor:
    """Return, for each branch, the product over the other branches."""
    logs = chances.clamp(min=_TINY).log()
    return (logs.sum(1, keepdim=True) - logs).exp()
