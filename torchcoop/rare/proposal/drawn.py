"""What a sampler and a draw call exchange: which draws to bias, and what was then drawn."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from torchcoop.rare.proposal.families import GammaFamily

if TYPE_CHECKING:
    from torchcoop.rare.proposal.sampler import Sampler


class Moves(NamedTuple):
    """The draws of one draw call that are to be biased, and the bias that each one gets.

    A draw may be listed with state 0, the true distribution. It is then left unchanged.
    """

    index: Tensor  # type: ignore[assignment]
    """The index of each biased draw in the call's flattened ``(frames, links, length)``."""
    bias: Tensor
    """For each biased draw, the index of its bias in the call's flattened ``(links, states)``."""
    direction: Tensor | None = None


class Draws(NamedTuple):
    """The values that one draw call drew, kept so that their weights can be computed later."""

    tensors: tuple[Tensor, ...]
    """The drawn values, and whatever else their density depends on. Each tensor is
    ``(frames, links, length)``."""
    statistics: Callable[..., Tensor]
    """Maps matching slices of ``tensors`` to the draws' sufficient statistics,
    ``(statistics, ..., directions)``. The last axis counts the directions in which noise can be
    pushed."""

    def of(self, part: Callable[[Tensor], Tensor]) -> Tensor:
        """Return the sufficient statistics of the draws that ``part`` selects from each tensor."""
        return self.statistics(*map(part, self.tensors))


def unit_weights(frames: int, like: Tensor) -> Tensor:
    """Return placeholder weights of 1, ``(frames, 1)``. A sampler computes the real ones later."""
    return torch.ones((frames, 1), dtype=torch.float64, device=like.device)


def biased_exponentials(served: "tuple[Sampler, int]", values: Tensor) -> Tensor:
    """Redraw, in place, the exponential variates that a sampler biases, and record all ``values``.

    ``served`` is the sampler and the index of the draw call, as ``Proposer.begin`` returns them.
    """
    sampler, call = served
    if call in sampler.draws:  # the sampler has needed them already
        return sampler.draws[call].tensors[0]
    moves = sampler.moves(call)
    if moves:
        drawn = GammaFamily.draw(sampler.biases[call].flatten(0, 1)[moves.bias], sampler.generator)
        values.put_(moves.index, drawn.where(drawn > 0, values.take(moves.index)))
    sampler.draws[call] = Draws((values,), _exponential_statistics)
    return values


def _exponential_statistics(power: Tensor) -> Tensor:
    return GammaFamily.statistics(power, torch.neg).unsqueeze(-1)
