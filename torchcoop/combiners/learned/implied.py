"""The equivalent MRC weight λ of a nonlinear receiver, for inspecting and plotting it."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchcoop.combiners.mrc import MRC, Direct
from torchcoop.observation import Estimates, Gains, Observation

_TINY = 1e-12


def implied_confidence(combine: Callable[[Observation], Tensor], seen: Observation) -> Tensor:
    """Return the λ in [0, 1] at which MRC comes nearest to ``combine``'s LLRs.

    Each branch is taken alone with the direct link, and its λ is a least-squares fit over each
    symbol's bits. For a binary modulation, the difference that remains from the LLR of all branches
    together is then shared among the branches whose λ can still move that way.
    """
    frames, branches, symbols = seen.branches.shape
    if not branches:
        return seen.branches.real
    direct: Tensor = Direct()(seen)

    def added(receiver: Callable[[Observation], Tensor]) -> Tensor:
        each = [receiver(_one_branch(seen, branch)) - direct for branch in range(branches)]
        return torch.stack(each, 1).view(frames, branches, symbols, -1)

    trusted = added(MRC())
    confidence = ((added(combine) * trusted).sum(-1) / (trusted.square().sum(-1) + _TINY)).clamp(
        0, 1
    )
    if branches == 1 or not seen.modulation.binary:
        return confidence
    trusted = trusted.squeeze(-1)
    lack = (combine(seen) - direct).unsqueeze(1) - (confidence * trusted).sum(1, keepdim=True)
    room = (lack * trusted > 0).to(confidence.dtype) - confidence
    share = lack.abs() / ((room * trusted).sum(1, keepdim=True).abs() + _TINY)
    return (confidence + room * share.clamp(max=1)).clamp(0, 1)


def _one_branch(seen: Observation, branch: int) -> Observation:
    def taken(values: Tensor | None, links: list[int]) -> Tensor | None:
        shared = values is None or values.ndim < 2 or values.shape[-2] == 1
        return values if values is None or shared else values[..., links, :]

    direct, *others = seen.gains
    alone = Observation(
        modulation=seen.modulation,
        direct=seen.direct,
        branches=seen.branches[:, [branch]],
        gains=Gains._make([direct, *(taken(each, [branch]) for each in others)]),
    )
    alone.max_log = seen.max_log
    if not seen.estimated:
        return alone
    links, estimates = [0, 1 + branch], seen.estimates
    each_link: list[Any] = [taken(each, links) for each in estimates[:-1]]
    selected = Estimates._make([*each_link, taken(estimates.own, [branch])])
    return alone.with_pilots(seen.raw[:, links], selected, seen.fade_length)
