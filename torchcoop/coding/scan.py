"""Turbo decoding in batched tensor operations: any device, differentiable.

The BCJR recursions (Bahl, Cocke, Jelinek and Raviv 1974) are linear in the state metrics. So the
trellis is cut into about √k blocks of √k steps, and three loops of √k turns replace one of k:
the transfer matrices of all blocks at once, the metrics at the blocks' edges, and those inside.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchcoop.coding.limits import (
    CHANNEL_LIMIT,
    FLOOR,
    LLR_LIMIT,
    LOUD,
    MAX_HALVINGS,
    SURE,
    TOP,
)
from torchcoop.coding.trellis import Trellis

_LOG_FLOOR = math.log(FLOOR / TOP)


class BlockedScan(nn.Module):
    """The exact MAP decoder of one constituent code. Frames are on the last axis throughout.

    With its states' bits reversed, the backward recursion has the same butterflies as the forward
    one. The two therefore run as one, along an axis of size 2.
    """

    labels: Tensor
    mirror: Tensor
    starts: Tensor
    ends: Tensor
    edges: Tensor

    def __init__(self, trellis: Trellis, terminated: bool) -> None:
        super().__init__()
        self.states = states = trellis.states
        branches = trellis.branches()
        mirror = [int(f"{state:0{trellis.memory}b}"[::-1], 2) for state in range(states)]
        labels = torch.empty(2, states, 2, dtype=torch.long)  # bit shifted out, new state, way
        for start, end, label in branches:
            labels[start & 1, end, 0] = 2 * label
            labels[mirror[end] & 1, mirror[start], 1] = 2 * label + 1
        by_label = sorted(branches, key=lambda branch: branch.label)
        edges = torch.zeros(states, 2, 1, dtype=torch.bool)  # the states ruled out at either end
        edges[1:, 0], edges[1:, 1] = True, terminated
        for name, table in {
            "labels": labels,
            "mirror": torch.tensor(mirror),
            "starts": torch.tensor([branch.start for branch in by_label]),
            "ends": torch.tensor([mirror[branch.end] for branch in by_label]),
            "edges": edges,
        }.items():
            self.register_buffer(name, table, persistent=False)

    def forward(self, systematic: Tensor, parity: Tensor) -> Tensor:
        """Map LLRs ``(steps, frames)`` to the extrinsic LLRs of the systematic bits."""
        steps, frames = systematic.shape
        length = math.isqrt(steps - 1) + 1
        spare = -steps % length
        # Certain zeros fill the first block: they keep the encoder in its first state.
        llr = pad(torch.stack([systematic, parity]), (0, 0, spare, 0), value=-math.inf)
        llr = llr.unflatten(1, (-1, length)).permute(2, 0, 1, 3).flatten(2)
        chances = torch.stack([-llr, llr], 2).sigmoid()  # (length, stream, bit, blocks · frames)
        gamma = (chances[:, 0, :, None] * chances[:, 1, None]).flatten(1, 2)
        edges = self._across(self._transfer(gamma).unflatten(-1, (-1, frames)))
        alpha, beta = self._inside(edges, gamma)
        paths = alpha.index_select(1, self.starts) * beta.index_select(1, self.ends)
        paths = paths.unflatten(1, (2, 2, -1)).sum(3)
        zero, one = (paths * chances[:, 1, None]).sum(2).log().unbind(1)
        return (one - zero).unflatten(1, (-1, frames)).transpose(0, 1).flatten(0, 1)[spare:]

    def _advance(self, metrics: Tensor, gamma: Tensor, floor: Tensor) -> tuple[Tensor, Tensor]:
        """Take ``(states, ...)`` one step on; also return what it was divided by."""
        even, odd = metrics.unflatten(0, (-1, 2)).unbind(1)
        from_even, from_odd = gamma.unbind()
        metrics = torch.addcmul(floor, from_even, even).addcmul_(from_odd, odd).flatten(0, 1)
        size = metrics.detach().amax(0) / TOP
        return metrics / size, size

    def _transfer(self, gamma: Tensor) -> Tensor:
        """Return ln P(block, end state | start state), ``(end, start, blocks · frames)``."""
        labels, floor = self.labels[..., 0].flatten() // 2, gamma.new_full((), FLOOR)
        matrix = TOP * torch.eye(self.states, dtype=gamma.dtype, device=gamma.device)[..., None]
        shape, sizes = (2, 2, self.states // 2, 1, -1), []
        for step in gamma.unbind():
            matrix, size = self._advance(matrix, step.index_select(0, labels).view(shape), floor)
            sizes.append(size)
        scale = torch.stack(sizes).log()
        # What all start states share is dropped before the sum, where it would cost digits.
        return (matrix / TOP).log() + (scale - scale.amax(1, keepdim=True)).sum(0)

    def _across(self, transfer: Tensor) -> Tensor:
        """Return α before and β after each block, ``(states, 2, blocks · frames)``."""
        backward = transfer[self.mirror][:, self.mirror].transpose(0, 1).flip(2)
        both = torch.stack([transfer, backward], 3).permute(2, 0, 1, 3, 4)
        edges = [torch.zeros_like(both[0, 0]).masked_fill(self.edges, _LOG_FLOOR)]
        for matrix in both[:-1].unbind():
            edges.append((matrix + edges[-1]).logsumexp(1).log_softmax(0))
        alpha, beta = (TOP * torch.stack(edges, 2).exp()).unbind(1)
        return torch.stack([alpha, beta.flip(1)], 1).flatten(2)

    def _inside(self, edges: Tensor, gamma: Tensor) -> tuple[Tensor, Tensor]:
        """Return α before and β after each step, ``(length, states, blocks · frames)``."""
        labels, floor = self.labels.flatten(), gamma.new_full((), FLOOR)
        shape, metrics = (2, 2, self.states // 2, 2, -1), [edges]
        for step in torch.stack([gamma, gamma.flip(0)], 2).flatten(1, 2)[:-1].unbind():
            branches = step.index_select(0, labels).view(shape)
            metrics.append(self._advance(metrics[-1], branches, floor)[0])
        alpha, beta = torch.stack(metrics).unbind(2)
        return alpha, beta.flip(0)


def decode(
    llr: Tensor,
    scan: BlockedScan,
    positions: Tensor,
    permutation: Tensor,
    *,
    steps: int,
    iterations: int,
    early_stopping: bool,
) -> Tensor:
    """Map channel LLRs ``(frames, n)`` to information-bit LLRs ``(frames, k)``.

    Args:
        llr: The channel's LLRs.
        scan: The constituent decoder.
        positions: Where each coded bit lies in the four streams x, z, x′, z′, laid end to end.
        permutation: The interleaver.
        steps: The length of a stream: k and the tail.
        iterations: How often both constituent decoders run.
        early_stopping: Whether a frame's result is that of the first iteration that is sure.
    """
    k, inverse = len(permutation), permutation.argsort()
    scale = _loudness(llr.detach(), k)
    received = (llr / scale).clamp(-CHANNEL_LIMIT, CHANNEL_LIMIT).T
    streams = llr.new_zeros(4 * steps, len(llr)).index_copy(0, positions, received)
    first, first_parity, second, second_parity = streams.unflatten(0, (4, steps))
    result = prior = systematic = first[:k]
    done = torch.zeros(len(llr), dtype=torch.bool, device=llr.device)
    for _ in range(iterations):
        extrinsic = scan(torch.cat([prior, first[k:]]), first_parity)[:k]
        prior = _saturate(systematic + extrinsic)
        extrinsic = scan(torch.cat([prior[permutation], second[k:]]), second_parity)[inverse]
        result = torch.where(done, result, _saturate(prior + extrinsic))
        prior = _saturate(systematic + extrinsic)
        if early_stopping:
            done = result.detach().abs().amin(0) >= SURE
            if not done.is_meta and done.all():
                break
    return result.T.contiguous() * scale


def _saturate(llr: Tensor) -> Tensor:
    return llr.clamp(-LLR_LIMIT, LLR_LIMIT)


def _loudness(llr: Tensor, k: int) -> Tensor:
    """Return the power of two that each frame is divided by, ``(frames, 1)``. See ``LOUD``."""
    weak = llr.abs().kthvalue((llr.shape[1] - k) // 2, keepdim=True).values
    bounds = LOUD * (1 << torch.arange(MAX_HALVINGS - 1, device=llr.device))
    beyond = (weak > bounds).sum(1, keepdim=True)
    return (1 << (beyond + beyond.sign())).to(llr.dtype)
