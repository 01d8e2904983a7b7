"""λ-MRC: the linear combiner with the lowest error rate, found by numerical search.

The weight λ on the relayed branch is due to Sendonaris, Erkip and Aazhang 2003. It has no closed
form, so the conditional BER (Wang et al. 2007) is minimised for each fade.
"""

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from torchcoop.combiners.base import LinearCombiner
from torchcoop.combiners.cooperative import CooperativeMRC
from torchcoop.combiners.declarations import Description, Formula
from torchcoop.core.numerics import log_q_function
from torchcoop.modulation.base import label_bits
from torchcoop.observation import Gains, Knowledge, Observation, Scenario

MAX_BRANCHES = 4
_SCAN, _ZOOM, _ZOOMS, _SWEEPS = 33, 9, 4, 4
_ROOM = 2**18
"""Values of λ are tried in groups, so that a tensor holds about this many numbers at most."""


def log_linear_error(gains: Gains, weights: Tensor, log_odds: Tensor) -> Tensor:
    """Return ln P(error) of BPSK, given the fades, when each branch is multiplied by a weight.

    This is Wang et al. 2007, eq. 12, 21 and 28, and El-Ganainy and El-Khamy 2012, eq. 5: a
    Gaussian tail for each of the 2^branches patterns of wrong relays. Arguments are shaped
    ``(..., branches, symbols)`` and the result ``(..., symbols)``.
    """
    # +1 for a right relay and −1 for a wrong one. Patterns come first: a short last axis is slow.
    signs = 1 - 2 * label_bits(branches := weights.shape[-2], weights.device).to(weights.dtype)
    axes = max(each.ndim for each in (weights, log_odds, gains.relayed, gains.direct))
    sign = signs.view(len(signs), *[1] * (axes - 2), branches, 1)
    direct = torch.atleast_2d(gains.direct).square().squeeze(-2)
    fixed = direct if gains.own is None else direct + _total(weights * gains.own)
    mean = fixed + _total(weights * gains.relayed * sign)
    variance = (direct + _total(weights.square())) / 2
    log_tail = log_q_function(mean * variance.clamp(min=1e-300).rsqrt())
    terms = _total(logsigmoid(log_odds * sign)) + log_tail
    return terms.logsumexp(0)


def _total(values: Tensor) -> Tensor:
    return values.squeeze(-2) if values.shape[-2] == 1 else values.sum(-2)


class LambdaMRC(LinearCombiner):
    """MRC with the λ in [0, 1] that minimises the error rate of each fade.

    The error rate is not convex in λ, and the best λ can be tiny. So ln λ is scanned on a
    grid, which is then narrowed around its best point. Several branches start from C-MRC's λ and
    are optimised one at a time. No gradient passes through the search.

    >>> import torchcoop as tc
    >>> known = dict(direct_gain=1, relayed_gain=2, source_relay_snr_db=3)
    >>> seen = tc.observe([0.5], [-2.0], noise_variance=0.5, **known)  # the links disagree
    >>> tc.LambdaMRC()(seen).round(decimals=2)  # LLRs, (frames, bits)
    tensor([[2.0700]])
    """

    name = "lambda_mrc"
    description = Description(
        "λ-MRC",
        "MRC with the best weight λ for each fade",
        "#661100",
        "rhombus",
        ("sendonaris2003cooperation", "wang2007cmrc"),
    )
    formulas = Formula.LINEAR
    knowledge = Knowledge.FULL
    symbolwise = ignores_raw = True
    needs_binary = True
    needs_relay_errors = True

    def refusal(self, scenario: Scenario) -> str | None:
        if scenario.branches > MAX_BRANCHES:
            return f"its cost doubles with each branch, so it takes at most {MAX_BRANCHES}"
        if scenario.branches == 1 and not (scenario.direct or scenario.superposed):
            return "with one branch and no direct link, every λ gives the same error rate"
        return super().refusal(scenario)

    @torch.no_grad()
    def confidence(self, seen: Observation) -> Tensor:
        gains = seen.gains.scaled(seen.modulation._half_distance)
        log_odds = seen.instant.log_odds
        # Below this weight a branch no longer changes the sum.
        floor = (1e-4 * gains.direct.square().clamp(1e-8, 1) / (1 + gains.total.square())).log()
        best = CooperativeMRC().confidence(seen)
        floor, best = floor + torch.zeros_like(best), best + torch.zeros_like(floor)
        branches = best.shape[1]
        for branch in list(range(branches)) * (1 if branches == 1 else _SWEEPS):
            best = _search(gains, log_odds, best, branch, floor)
        return best


def _search(gains: Gains, log_odds: Tensor, current: Tensor, branch: int, floor: Tensor) -> Tensor:
    """Return ``current`` with the λ of one branch optimised."""
    chosen = (torch.arange(current.shape[1], device=current.device) == branch).unsqueeze(-1)
    low = floor[:, branch : branch + 1]
    high = torch.zeros_like(low)
    together = 1 + _ROOM // (1 + current.numel() * 2 ** current.shape[1])
    for points in (_SCAN, *[_ZOOM] * _ZOOMS):
        step = (high - low) / (points - 1)
        # Descending, so that a tie goes to the larger λ.
        trial = high - step * torch.arange(points, device=low.device).view(-1, 1, 1, 1)
        parts = [trial] if torch.compiler.is_compiling() else trial.split(together)
        weights = (torch.where(chosen, part.exp(), current) * gains.total for part in parts)
        index = torch.cat([log_linear_error(gains, x, log_odds) for x in weights]).min(0).indices
        best = high - step * index.unsqueeze(1)
        low, high = best - step, (best + step).clamp(max=0)
    return torch.where(chosen, best.exp(), current)
