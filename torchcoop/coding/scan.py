"""Turbo decoding in batched tensor operations: any device, differentiable.

The BCJR recursions (Bahl, Cocke, Jelinek and Raviv 1974) are linear in the state metrics. So the
trellis is cut into about √k blocks of √k steps, and three loops of √k passes replace one of k:
the transfer matrices of all blocks at once, the metrics at the blocks' edges, and those inside.
Metrics are rescaled on every second step, which ``FLOOR`` makes safe.
"""

import math
from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchcoop.coding.limits import (
    CEILING,
    CHANNEL_LIMIT,
    CONTRADICTED,
    FLOOR,
    LLR_LIMIT,
    MAX_HALVINGS,
    SCALED_LLR,
    STRONG,
    SURE,
    TOP,
)
from torchcoop.coding.trellis import Trellis

_LOG_FLOOR = math.log(FLOOR / TOP)


class BlockedScan(nn.Module):
    """The exact MAP decoder of one constituent code. Frames are on the last axis throughout.

    With its states' bits reversed, the backward recursion has the same butterflies as the forward
    one. So the two run as one, along an axis of size 2, from the ends of each block. Once they have
    crossed in the middle, each pass of the loop (a *turn*) yields two LLRs. So blocks are stored
    folded: steps t and length − 1 − t lie side by side, on an axis called *side*.

    Args:
        trellis: The code.
        k: Information bits in a frame.
        tail: Steps that return the encoder to state 0. With none, it may end in any state.
    """

    fold: Tensor
    unfold: Tensor
    labels: Tensor
    pairs: Tensor
    mirror: Tensor
    ruled_out: Tensor

    def __init__(self, trellis: Trellis, k: int, tail: int) -> None:
        super().__init__()
        self.states = states = trellis.states
        self.steps = k + tail
        half = -(-math.isqrt(self.steps) // 2)
        self.spare = -self.steps % (2 * half)
        time = torch.arange(self.spare + self.steps).view(-1, 2 * half).T
        fold = torch.stack([time[:half], time[half:].flip(0)], 1)  # (turn, side, block)
        mirror = [int(f"{state:0{trellis.memory}b}"[::-1], 2) for state in range(states)]
        # Rows of γ, (label, side), by the bit shifted out, the new state and the direction.
        labels = torch.empty(2, states, 2, dtype=torch.long)
        for start, end, label in trellis.branches():
            labels[start & 1, end, 0] = 2 * label
            labels[mirror[end] & 1, mirror[start], 1] = 2 * label + 1
        # Rows of the metrics, (state, direction), at both ends of each branch. They are ordered by
        # the branch's place among those of its label, then by its parity bit, then by its own bit.
        ordered = sorted(trellis.branches(), key=lambda branch: branch.label)
        pairs = torch.tensor([[2 * start, 2 * mirror[end] + 1] for start, end, _ in ordered])
        pairs = pairs.view(2, 2, -1, 2).transpose(0, 2).flatten(0, 2)
        ruled_out = torch.zeros(states, 2, 1, dtype=torch.bool)  # at the frame's start and end
        ruled_out[1:, 0], ruled_out[1:, 1] = True, tail > 0
        for name, table in {
            "fold": fold,
            "unfold": fold.flatten().argsort()[self.spare : self.spare + k],
            "labels": torch.stack([labels, labels ^ 1]).flatten(1, 2),  # before, after crossing
            "pairs": torch.stack([pairs, pairs.flip(1)]).flatten(1),
            "mirror": torch.tensor(mirror),
            "ruled_out": ruled_out,
        }.items():
            self.register_buffer(name, table, persistent=False)

    def chances(self, llr: Tensor) -> Tensor:
        """Map LLRs ``(steps, frames)`` to folded P(bit), ``(turn, bit, side, blocks · frames)``."""
        # The first block is padded with known zero bits, which keep the encoder in state 0.
        llr = pad(llr, (0, 0, self.spare, 0), value=-math.inf).index_select(0, self.fold.flatten())
        llr = llr.view(len(self.fold), 2, -1)
        return torch.stack([-llr, llr], 1).sigmoid_()

    def forward(self, systematic: Tensor, parity: Tensor) -> Tensor:
        """Map both streams' :meth:`chances` to the extrinsic LLRs, ``(k, frames)``."""
        gamma = (systematic[:, :, None] * parity[:, None]).flatten(1, 3).unbind()
        extrinsic = self._inside(self._across(*self._transfer(gamma)), gamma, parity)
        return extrinsic.view(self.fold.numel(), -1).index_select(0, self.unfold)

    def _advance(self, metrics: Tensor, gamma: Tensor, labels: Tensor, floor: Tensor) -> Tensor:
        """Return α′(end) = Σ γ α(start) + floor, for metrics ``(states, any, width)``."""
        branches = gamma.index_select(0, labels).view(2, 2, self.states // 2, -1, gamma.shape[1])
        from_even, from_odd = branches.unbind()
        even, odd = metrics.view(-1, 2, *metrics.shape[1:]).unbind(1)
        return torch.addcmul(floor, from_even, even).addcmul_(from_odd, odd).flatten(0, 1)

    def _transfer(self, gamma: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """Return a block's transfer matrix ``(end, start, width)``, and its columns' ln scale."""
        early, late = self.labels[..., 0].contiguous()
        floor, top = gamma[0].new_full((), FLOOR), gamma[0].new_full((), TOP)
        matrix = top * torch.eye(self.states, dtype=top.dtype, device=top.device)[..., None]
        scale = torch.zeros_like(top)
        for turn, step in enumerate([*gamma, *reversed(gamma)]):
            matrix = self._advance(matrix, step, early if turn < len(gamma) else late, floor)
            if turn % 2:
                scale = scale - _rescale(matrix, top).log()
        return matrix, scale

    def _across(self, matrix: Tensor, scale: Tensor) -> Tensor:
        """Return α before and β after each block, ``(states, 2, blocks · frames)``.

        The scales may lie too far apart for float32, so they are applied to logarithms: to ln α
        before a block's matrix, and to ln β after its transpose.
        """
        matrix, scale = (each.unflatten(-1, (self.fold.shape[-1], -1)) for each in (matrix, scale))
        backward = matrix.index_select(0, self.mirror).index_select(1, self.mirror)
        both = torch.stack([matrix, backward.transpose(0, 1).flip(2)], 2)
        behind = pad(scale.index_select(0, self.mirror)[:, 1:].flip(1), (0, 0, 1, 0))
        scales = torch.stack([scale, behind], 1)
        edges = [torch.zeros_like(scales[:, :, 0]).masked_fill(self.ruled_out, _LOG_FLOOR)]
        for each, shift in zip(both.unbind(3)[:-1], scales.unbind(2), strict=False):
            edges.append((each * (edges[-1] + shift).softmax(0)).sum(1).log())
        alpha, beta = torch.stack(edges, 2).unbind(1)
        return TOP * torch.stack([alpha, (beta + behind).flip(1)], 1).flatten(2).softmax(0)

    def _inside(self, metrics: Tensor, gamma: Sequence[Tensor], parity: Tensor) -> Tensor:
        """Return ln Σ α P(z) β for bit 1, less that for bit 0, ``(turn, side, width)``."""
        early, late = self.labels.flatten(1)
        ours, theirs = self.pairs
        floor, top = metrics.new_full((), FLOOR), metrics.new_full((), TOP)
        history: list[Tensor] = []
        sums, sides, width = [], list(parity.unbind()), metrics.shape[-1]
        for turn, step in enumerate([*gamma, *reversed(gamma)]):
            crossed = turn >= len(gamma)
            if not crossed:
                history.append(metrics)
            else:
                before = history.pop().view(-1, width).index_select(0, ours)
                after = metrics.view(-1, width).index_select(0, theirs)
                by_label = _dot(before.view(-1, 8, width), after.view(-1, 8, width))
                sums.append(_dot(by_label.view(2, 2, 2, width), sides.pop()))
                if not history:
                    break
            metrics = self._advance(metrics, step, late if crossed else early, floor)
            if turn % 2:
                _rescale(metrics, top)
        zero, one = torch.stack(sums[::-1], 1).log()
        return torch.sub(one, zero)


def _dot(one: Tensor, other: Tensor) -> Tensor:
    """Return the sum of products over a short first axis, without storing the products."""
    (first, second), *rest = zip(one.unbind(), other.unbind(), strict=True)
    return reduce(lambda total, pair: total.addcmul_(*pair), rest, first * second)


def _rescale(metrics: Tensor, top: Tensor) -> Tensor:
    """Scale the best state to ``top``, in place, and return the factor. It cancels in LLRs."""
    factor = torch.div(top, metrics.detach().amax(0))
    metrics.mul_(factor)
    return factor


def decode(
    llr: Tensor,
    scan: BlockedScan,
    positions: Tensor,
    permutation: Tensor,
    *,
    iterations: int,
    early_stopping: bool,
) -> Tensor:
    """Map channel LLRs ``(frames, n)`` to information-bit LLRs ``(frames, k)``.

    Args:
        llr: The channel's LLRs.
        scan: The constituent decoder.
        positions: Where each coded bit lies in the four streams x, z, x′, z′, laid end to end.
        permutation: The interleaver.
        iterations: Decoder iterations. Each runs both constituent decoders once.
        early_stopping: End a frame after an iteration that leaves no LLR weaker than ``SURE``.
    """
    k, inverse = len(permutation), permutation.argsort()
    llr = llr.clamp(-CEILING, CEILING)

    def streams(llr: Tensor) -> Tensor:
        received = llr.clamp(-CHANNEL_LIMIT, CHANNEL_LIMIT).T
        unpunctured = llr.new_zeros(4 * scan.steps, len(llr)).index_copy(0, positions, received)
        return unpunctured.view(4, scan.steps, -1)

    scale = llr.new_ones(len(llr), 1)
    # A GPU waits here once, which mostly spares it a thirteenth pass over the trellis.
    if llr.is_meta or torch.compiler.is_compiling() or (llr.detach().abs() > STRONG).any():
        overconfident = _overconfident(scan, *streams(llr.detach())[:2])
        scale = torch.where(overconfident, _scale_down(llr.detach(), k), 1)[:, None]
    first, first_parity, second, second_parity = streams(llr / scale)
    first_parity, second_parity = scan.chances(first_parity), scan.chances(second_parity)
    result = prior = systematic = first[:k]
    done = torch.zeros(len(llr), dtype=torch.bool, device=llr.device)
    for _ in range(iterations):
        extrinsic = scan(scan.chances(torch.cat([prior, first[k:]])), first_parity)
        prior = _saturate(systematic + extrinsic)
        interleaved = torch.cat([prior.index_select(0, permutation), second[k:]])
        extrinsic = scan(scan.chances(interleaved), second_parity).index_select(0, inverse)
        result = torch.where(done, result, _saturate(prior + extrinsic))
        prior = _saturate(systematic + extrinsic)
        if early_stopping:
            done = result.detach().abs().amin(0) >= SURE
            if not done.is_meta and done.all():
                break
    return torch.mul(result.T.contiguous(), scale)


def _saturate(llr: Tensor) -> Tensor:
    return llr.clamp(-LLR_LIMIT, LLR_LIMIT)


def _overconfident(scan: BlockedScan, systematic: Tensor, parity: Tensor) -> Tensor:
    """Say of each frame whether the first decoder contradicts a strong LLR. See ``STRONG``."""
    extrinsic: Tensor = scan(scan.chances(systematic), scan.chances(parity))
    channel = systematic[: len(extrinsic)]
    return ((channel.abs() > STRONG) & (channel.sign() * (channel + extrinsic) < CONTRADICTED)).any(
        0
    )


def _scale_down(llr: Tensor, k: int) -> Tensor:
    """Return the power of two by which each frame's LLRs are divided if it is overconfident."""
    weak = llr.abs().kthvalue((llr.shape[1] - k) // 2, keepdim=True).values
    bounds = SCALED_LLR * (1 << torch.arange(MAX_HALVINGS, device=llr.device))
    return (weak > bounds).sum(1).to(llr.dtype).exp2()
