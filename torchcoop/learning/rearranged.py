"""Decode-and-forward with a rearranged constellation: the strongest baseline that learns nothing.

The relay sends the label a as the point π(a), so that neighbours on the direct link lie far apart
on the relayed one. Which π is best depends on the links, so it is searched for.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchcoop.combiners import MaximumLikelihood
from torchcoop.combiners.likelihood import gaussian_llrs
from torchcoop.core.arrays import as_axes, from_axes
from torchcoop.links import Link
from torchcoop.modulation import Modulation
from torchcoop.modulation.base import label_bits, power
from torchcoop.observation import Observation
from torchcoop.pipelines import Batch
from torchcoop.relays import Regenerating, SideInformation
from torchcoop.streams import stream

_MOST_POINTS = 32  # beyond it, only the axes of a square QAM are rearranged
_DECISIONS = 5  # of the relay, for each symbol: the right one and its likeliest errors
_DISTANCES, _DESCENTS, _KEPT = 24, 48, 3


class RearrangedDF(Regenerating):
    """Detects the nearest symbol, of label a, and sends the point of label ``order[a]``.

    A shorter ``order`` rearranges the levels on each axis of a square QAM.
    """

    forwards_errors = symbolwise = True

    def __init__(self, *, order: list[int]) -> None:
        super().__init__()
        self.order = list(order)

    def carry(
        self, symbols: Tensor, hops: Sequence[Link], known: SideInformation | None = None
    ) -> tuple[Tensor, Tensor]:
        decided, modulation = self._at_last_relay(symbols, hops, known), hops[0].modulation
        axis = _axis(modulation, self.order)
        alike, values = axis or modulation, as_axes(decided) if axis else decided
        sent = alike.points[self.order][alike.metrics(values, values.real.new_ones(1)).argmax(-1)]
        return hops[-1].send(from_axes(sent) if axis else sent), hops[-1].gain


class RearrangedML(MaximumLikelihood):
    """The exact LLR behind a :class:`RearrangedDF` of the same ``order``."""

    name = "ml_rearranged"
    symbolwise = ignores_raw = True

    def __init__(self, *, order: list[int]) -> None:
        super().__init__()
        self.order = list(order)

    def _of_symbols(self, seen: Observation) -> Tensor:
        return gaussian_llrs(seen, seen.instant, _axis(seen.modulation, self.order), self.order)


def _axis(modulation: Modulation, order: list[int]) -> Modulation | None:
    """Return the modulation's axis, if that is what the order rearranges."""
    return modulation.axis if len(order) < 2**modulation.bits_per_symbol else None


def candidates(batch: Batch) -> list[list[int]]:
    """Return the orders with the least union bound, on the fades of a batch of plain DF."""
    kinds = batch.seen.modulation, batch.seen.modulation.axis
    small = (each for each in kinds if each and len(each.points) <= _MOST_POINTS)
    return [order for each in small for order in _searched(each, batch)]


def _searched(modulation: Modulation, batch: Batch) -> list[list[int]]:
    """Descend by the best swap of two points, from random orders. Return the best that differ."""
    points, generator = modulation.points, stream("rearranged")
    size, squares = len(points), power(points[:, None] - points).double()
    # Distances that differ by a few percent share an entry of the table.
    logs = squares.clamp(min=1e-12).log()
    step = (logs.max() - logs[squares > 0].min() + 1e-3) / _DISTANCES
    _, kinds = (logs / step).round().unique(return_inverse=True)
    distances = torch.stack([squares[kinds == n].mean() for n in range(int(kinds.max()) + 1)])
    table, labels = _bound(modulation, batch, distances), torch.arange(size)
    first, second = torch.triu_indices(size, size, 1)
    swaps = labels.repeat(len(first) + 1, 1)  # the last row changes nothing
    swaps[torch.arange(len(first)), first], swaps[torch.arange(len(first)), second] = second, first
    ends = {}
    for _ in range(_DESCENTS):
        order = torch.randperm(size, generator=generator)
        while True:
            orders = order[swaps]
            chosen = kinds[orders[:, :, None], orders[:, None]].flatten(1)
            costs = table.gather(0, chosen).sum(1)
            if not costs.min() < costs[-1] * (1 - 1e-9):
                break
            order = orders[costs.argmin()]
        ends[float(f"{costs[-1]:.3e}")] = order.tolist()
    return [ends[cost] for cost in sorted(ends)[:_KEPT]]


def _bound(modulation: Modulation, batch: Batch, distances: Tensor) -> Tensor:
    """Return each pair of decisions' share of the union bound, ``(distances, labels²)``.

    The source sends x, and the relay decides a, with the chance T(a | x). The receiver prefers x′
    and b with the chance Q((D² + ln T(a | x) − ln T(b | x′)) / (√2 D)), where D² adds up the
    squared distances of x from x′ and of π(a) from π(b), each times its link's SNR.
    """
    seen, points, size = batch.seen, modulation.points, len(modulation.points)
    # Several relays count as the first one, with the last hops of all.
    gains = (
        seen.gains.direct,
        seen.gains.relayed.norm(dim=1, keepdim=True),
        seen.instant.gain[:, :, 0],
    )
    rows = torch.stack([x[:, 0, 0].double().expand(len(seen)) for x in gains], 1)
    rows, index = rows.unique(dim=0, return_inverse=True)  # links that do not fade have one
    fades = rows.new_ones(len(seen)) if batch.weights.fades is None else batch.weights.fades[:, 0]
    weight = rows.new_zeros(len(rows)).index_add_(0, index, fades)
    chances = modulation.transitions(rows[:, 2]).double()
    decided = (weight @ chances.flatten(1)).view(size, size).topk(min(_DECISIONS, size)).indices
    sent = torch.arange(size).repeat_interleave(decided.shape[1])
    decided, bits = decided.flatten(), label_bits(modulation.bits_per_symbol)[sent]
    chance = chances[:, sent, decided].clamp(min=1e-300)
    odds = chance.log()[:, :, None] - chance.log()[:, None]
    share = (weight[:, None] * chance)[:, :, None] * (bits[:, None] != bits).sum(-1)
    direct = rows[:, 0, None, None] ** 2 * power(points[sent, None] - points[sent])
    pairs, table = (decided[:, None] * size + decided).flatten(), []
    for distance in distances:
        square = (direct + rows[:, 1, None, None] ** 2 * distance).clamp(min=1e-12)
        errors = (share * ((square + odds) / (2 * square.sqrt())).erfc()).sum(0)
        table.append(errors.new_zeros(size * size).index_add_(0, pairs, errors.flatten()))
    return torch.stack(table)
