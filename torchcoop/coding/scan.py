"""Turbo decoding in batched tensor operations: any device, differentiable.

The BCJR recursions (Bahl, Cocke, Jelinek and Raviv 1974) are linear in the state metrics. So the
trellis is cut into blocks, and three loops of the order of √k passes replace one of k passes:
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

_MATRIX_TOP, _MATRIX_FLOOR = 2.0**100, 2.0**-110
"""The range of a transfer matrix. No two are multiplied, so it can be wider than that of the state
metrics: all columns share one scale, which is renewed only on every fourth step."""
_LARGEST_FACTOR = 2.0**126


class BlockedScan(nn.Module):
    """The exact MAP decoder of one constituent code. Frames are on the last axis throughout.

    With its states' bits reversed, the backward recursion has the same butterflies as the forward
    one. So the two run as one, along an axis of size 2, from the ends of each block. Once they have
    crossed in the middle, each pass of the loop (a *turn*) yields two LLRs. So blocks are stored
    folded: steps t and length − 1 − t lie side by side, on an axis called *side*. LLRs stay in that
    order, ``(turn · side · block, frames)``, from the first iteration to the last.

    Args:
        trellis: The code.
        k: Information bits in a frame.
        tail: Steps that return the encoder to state 0. With none, it may end in any state.
    """

    fold: Tensor
    unfold: Tensor
    informative: Tensor
    signs: Tensor
    labels: Tensor
    pairs: Tensor
    chain: Tensor
    allowed: Tensor

    def __init__(self, trellis: Trellis, k: int, tail: int) -> None:
        super().__init__()
        self.states = states = trellis.states
        self.steps = k + tail
        half = -(-math.isqrt(self.steps) // 3)  # a block's turns cost more than its two edges
        self.spare = -self.steps % (2 * half)
        time = torch.arange(-self.spare, self.steps).view(-1, 2 * half).T
        time = torch.stack([time[:half], time[half:].flip(0)], 1)  # (turn, side, block)
        # The first block is padded with zero bits, which keep the encoder in state 0. Their LLRs
        # are magnified until they are certain.
        size = torch.where(time < 0, 100, 1)[..., None]
        mirror = [int(f"{state:0{trellis.memory}b}"[::-1], 2) for state in range(states)]
        allowed = torch.ones(states, 2, 1, dtype=torch.bool)  # at the frame's start and end
        allowed[1:, 0], allowed[1:, 1] = False, tail == 0
        for name, table in {
            "fold": time.flatten() + self.spare,
            "unfold": time.flatten().argsort()[self.spare : self.spare + k],
            "informative": ((time >= 0) & (time < k)).view(-1, 1),
            "signs": torch.stack([-size, size], 1),
            "labels": _labels(trellis, mirror),
            "pairs": _pairs(trellis, mirror),
            "chain": _chain(mirror, time.shape[-1]),
            "allowed": allowed,
        }.items():
            self.register_buffer(name, table, persistent=False)

    def folded(self, rows: Tensor, padding: int) -> Tensor:
        """Put a row number for each step, ``(..., steps or k)``, in the folded order."""
        ends = self.spare, self.steps - rows.shape[-1]
        return pad(rows, ends, value=padding).index_select(-1, self.fold)

    def chances(self, llr: Tensor) -> Tensor:
        """Map folded LLRs to P(bit), ``(turn, bit, side, blocks · frames)``."""
        signs = self.signs.to(llr.dtype)
        return (signs * llr.view(len(signs), 1, *signs.shape[2:-1], -1)).sigmoid_().flatten(3)

    def forward(self, systematic: Tensor, parity: Tensor) -> Tensor:
        """Map the folded systematic LLRs and the parity's :meth:`chances` to extrinsic LLRs."""
        gamma = (self.chances(systematic)[:, :, None] * parity[:, None]).flatten(1, 3).unbind()
        edges = self._across(self._transfer(gamma), systematic.shape[1])
        return self._inside(edges, gamma, parity).view_as(systematic)

    def _transfer(self, gamma: Sequence[Tensor]) -> Tensor:
        """Return the blocks' transfer matrices, ``(end · start, width)``."""
        early, late = self.labels[..., :1].contiguous()
        floor, top = (gamma[0].new_full((), each) for each in (_MATRIX_FLOOR, _MATRIX_TOP))
        matrix = top * torch.eye(self.states, dtype=top.dtype, device=top.device)[..., None]
        for turn, step in enumerate([*gamma, *reversed(gamma)]):
            if turn and turn % 4 == 0:  # γ is smaller than the matrix, so it takes the factor
                step = step * _factor(matrix.flatten(0, 2), top).clamp_(max=_LARGEST_FACTOR)
            matrix = _advance(matrix, step, early if turn < len(gamma) else late, floor)
        return matrix.flatten(0, 2)

    def _across(self, matrices: Tensor, frames: int) -> Tensor:
        """Return α before and β after each block, ``(states, 2, blocks · frames)``."""
        floor, least = (matrices.new_full((), each) for each in (_MATRIX_FLOOR, FLOOR / TOP))
        edges = [torch.where(self.allowed, 1, least).expand(-1, -1, frames)]
        for both in _rows(matrices.view(-1, frames), self.chain).unbind():
            reached = torch.addcmul(floor, both, edges[-1]).sum(1)
            edges.append(torch.addcdiv(least, reached, reached.detach().amax(0)))
        alpha, beta = torch.stack(edges, 2).unbind(1)
        return TOP * torch.stack([alpha, beta.flip(1)], 1).flatten(2)

    def _inside(self, metrics: Tensor, gamma: Sequence[Tensor], parity: Tensor) -> Tensor:
        """Return ln Σ α P(z) β for bit 1, less that for bit 0, ``(turn, side, width)``."""
        (early, late), (ours, theirs) = self.labels, self.pairs
        floor, top = metrics.new_full((), FLOOR), metrics.new_full((), TOP)
        history: list[Tensor] = []
        llrs, sides, width = [], list(parity.unbind()), metrics.shape[-1]
        for turn, step in enumerate([*gamma, *reversed(gamma)]):
            crossed = turn >= len(gamma)
            if not crossed:
                history.append(metrics.view(-1, width))
            else:
                before, after = _rows(history.pop(), ours), _rows(metrics.view(-1, width), theirs)
                zero, one = _dot(_dot(before, after), sides.pop()).log()
                llrs.append(one - zero)
                if not history:
                    break
            metrics = _advance(metrics, step, late if crossed else early, floor)
            if turn % 2:
                metrics.mul_(_factor(metrics.flatten(0, 1), top))
        return torch.stack(llrs[::-1])


def _labels(trellis: Trellis, mirror: list[int]) -> Tensor:
    """Return the rows of γ, (label, side), that the branches take before and after the crossing.

    The other axes are the bit shifted out, the new state's top bit and rest, and the direction.
    """
    labels = torch.empty(2, trellis.states, 2, dtype=torch.long)
    for start, end, label in trellis.branches():
        labels[start & 1, end, 0] = 2 * label
        labels[mirror[end] & 1, mirror[start], 1] = 2 * label + 1
    return torch.unflatten(torch.stack([labels, labels ^ 1]), 2, (2, -1))


def _pairs(trellis: Trellis, mirror: list[int]) -> Tensor:
    """Return the rows of the stored and of the current metrics, (state, direction), for branches.

    The other axes are a branch's place among those of its label, its parity bit, its own bit, and
    the side.
    """
    ordered = sorted(trellis.branches(), key=lambda branch: branch.label)
    ends = torch.tensor([[2 * start, 2 * mirror[end] + 1] for start, end, _ in ordered])
    ends = ends.view(2, 2, -1, 2).transpose(0, 2)
    return torch.stack([ends, ends.flip(-1)])


def _chain(mirror: list[int], blocks: int) -> Tensor:
    """Return the rows of the transfer matrices, (end, start, block), in the order of their use.

    The axes are the pass, the new state, the old one and the direction. β takes the transposes,
    from the last block to the second.
    """
    rows = torch.arange(len(mirror) ** 2 * blocks).view(len(mirror), len(mirror), blocks)
    backward = rows[mirror][:, mirror].transpose(0, 1).flip(2)
    return torch.stack([rows, backward], 3).movedim(2, 0)[:-1].contiguous()


def _rows(table: Tensor, index: Tensor) -> Tensor:
    """Return ``table[index]``, by copying whole rows."""
    return torch.embedding(table, index)


def _advance(metrics: Tensor, gamma: Tensor, labels: Tensor, floor: Tensor) -> Tensor:
    """Return α′(end) = Σ γ α(start) + floor, as ``(2, states / 2, any, width)``."""
    from_even, from_odd = _rows(gamma, labels).unbind()
    even, odd = metrics.view(-1, 2, *metrics.shape[-2:]).unbind(1)
    return torch.addcmul(floor, from_even, even).addcmul_(from_odd, odd)


def _dot(one: Tensor, other: Tensor) -> Tensor:
    """Return the sum of products over a short first axis, without storing the products."""
    (first, second), *rest = zip(one.unbind(), other.unbind(), strict=True)
    return reduce(lambda total, pair: total.addcmul_(*pair), rest, first * second)


def _factor(metrics: Tensor, top: Tensor) -> Tensor:
    """Return the factor that brings the best of the first axis to ``top``. It cancels in LLRs."""
    return torch.div(top, metrics.detach().amax(0))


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
    llr = llr.clamp(-CEILING, CEILING)
    sources = _sources(scan, positions, permutation)
    scale = llr.new_ones(len(llr), 1)
    # A GPU waits here once, which mostly spares it a thirteenth pass over the trellis.
    if llr.is_meta or torch.compiler.is_compiling() or (llr.detach().abs() > STRONG).any():
        overconfident = _overconfident(scan, *_streams(llr.detach(), sources[:2]))
        scale = torch.where(overconfident, _scale_down(llr.detach(), len(permutation)), 1)[:, None]
    first, first_parity, second, second_parity = _streams(llr / scale, sources)
    first_parity, second_parity = scan.chances(first_parity), scan.chances(second_parity)
    in_second = scan.unfold[permutation.argsort()]  # the row of each information bit
    to_first, to_second = (scan.folded(each, 0) for each in (in_second, scan.unfold[permutation]))
    informative = scan.informative.to(llr.dtype)

    def informed(systematic: Tensor, extrinsic: Tensor) -> Tensor:
        return _saturate(torch.addcmul(systematic, informative, extrinsic))

    prior, result = first, first[: len(permutation)]
    done = torch.zeros(len(llr), dtype=torch.bool, device=llr.device)
    for left in reversed(range(iterations)):
        prior = informed(second, _rows(scan(prior, first_parity), to_second))
        extrinsic = scan(prior, second_parity)
        if early_stopping or not left:
            result = torch.where(done, result, _rows(informed(prior, extrinsic), in_second))
            done = result.detach().abs().amin(0) >= SURE
            if not left or (not done.is_meta and done.all()):
                break
        prior = informed(first, _rows(extrinsic, to_first))
    return torch.mul(result.T, scale)


def _sources(scan: BlockedScan, positions: Tensor, permutation: Tensor) -> Tensor:
    """Return the coded bit for each folded step of x, z, x′, z′: n if punctured, n + 1 to pad."""
    n, k = len(positions), len(permutation)
    sent = torch.arange(n, device=positions.device)
    sources = sent.new_full((4 * scan.steps,), n).index_copy(0, positions, sent).view(4, -1)
    sources[2, :k] = sources[0, permutation]
    return scan.folded(sources, n + 1)


def _streams(llr: Tensor, sources: Tensor) -> Tensor:
    """Return the saturated LLRs of these streams, ``(streams, folded steps, frames)``."""
    erased = llr.new_zeros(1, len(llr))
    table = torch.cat([llr.T, erased, erased - CHANNEL_LIMIT])
    return _rows(table.clamp(-CHANNEL_LIMIT, CHANNEL_LIMIT), sources)


def _saturate(llr: Tensor) -> Tensor:
    return llr.clamp(-LLR_LIMIT, LLR_LIMIT)


def _overconfident(scan: BlockedScan, systematic: Tensor, parity: Tensor) -> Tensor:
    """Say of each frame whether the first decoder contradicts a strong LLR. See ``STRONG``."""
    posterior = systematic + scan(systematic, scan.chances(parity))
    contradicted = (systematic.abs() > STRONG) & (systematic.sign() * posterior < CONTRADICTED)
    return torch.any(contradicted & scan.informative, 0)


def _scale_down(llr: Tensor, k: int) -> Tensor:
    """Return the power of two by which each frame's LLRs are divided if it is overconfident."""
    weak = llr.abs().kthvalue((llr.shape[1] - k) // 2, keepdim=True).values
    bounds = SCALED_LLR * (1 << torch.arange(MAX_HALVINGS, device=llr.device))
    return (weak > bounds).sum(1).to(llr.dtype).exp2()
