"""From a matched filter's output to the log-likelihoods of points, and from those to bit LLRs."""

import torch
from torch import Tensor

from torchcoop.core.arrays import interleaved


def log_likelihoods(matched: Tensor, energy: Tensor, points: Tensor) -> Tensor:
    """Return 2 Re(matched · x*) − energy · |x|² for points x, by broadcasting."""
    cost = energy * -points.abs().square()
    if matched.is_complex() or points.is_complex():
        return (matched * (2 * points.conj())).real + cost
    # The product gets the type and the shape of the sum. addcmul is slow where factors broadcast.
    matched = matched.to(torch.promote_types(matched.dtype, cost.dtype))
    matched, _ = torch.broadcast_tensors(matched, energy)
    return (matched * (2 * points)).add_(cost)


def marginal_llrs(metrics: Tensor, max_log: bool) -> Tensor:
    """Turn log-likelihoods by label, ``(..., 2**m)``, into bit LLRs, ``(..., m)``."""

    def pool(values: Tensor, axis: int) -> Tensor:
        if values.shape[axis] == 1:
            return values.squeeze(axis)
        if max_log and values.shape[axis] == 2:  # twice as fast as a reduction
            return torch.maximum(*values.unbind(axis))
        return values.amax(axis) if max_log else values.logsumexp(axis)

    llrs = []
    # Labels go first, so that every reduction runs over long contiguous rows.
    metrics = metrics.movedim(-1, 0).contiguous()
    while len(metrics) > 1:
        halves = metrics.unflatten(0, (2, -1))
        zero, one = pool(halves, 1)
        llrs.append(one - zero)
        metrics = pool(halves, 0) if len(metrics) > 2 else metrics[:1]
    return interleaved([each.unsqueeze(-1) for each in llrs])
