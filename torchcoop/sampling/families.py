"""The laws that a fade or a noise sample is drawn from in place of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

ENDS = (1.6, 3.0, 5.5, 18.0)
"""Of the bands of :class:`Shifts`, for a path's weakest hop. Further signals count as the last."""
BANDS = len(ENDS) + 2
"""A stronger hop has two more: in a path whose weakest is in the last band, and in any other."""
_EASE = 0.2  # deviations by which a fitted fade is shallower than the errors' own
_STRONG = 2.5  # times its true mean power, below which a link is not made stronger
_DECADES, _STEPS = (-4, 26), 24


class Tilts(NamedTuple):
    """Densities times exp(−θ · power). A state has a θ for each link of its unit."""

    log_laplace: Callable[[Tensor], Tensor]
    """Maps θ, ``(..., units, states, links)``, to ln E exp(−θ · power)."""

    def natural(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """See ``Family``."""
        return -states, self.log_laplace(states).sum(-1)

    def refit(self, draws: Tensor, sums: Tensor, squares: Tensor) -> Tensor:
        """See ``Family``. Only :meth:`tabulated` tilts are fitted."""
        table = self.log_laplace
        assert isinstance(table, _Table)
        mean, square = (each / draws.clamp(min=1e-300).unsqueeze(-1) for each in (sums, squares))
        spread = (square - mean * mean).relu().sqrt()
        # ln E exp(−θ · power) is convex, and its slope is minus the tilted mean.
        means = (table.values.diff() / table.tilts.diff()).cummax(-1).values
        wanted = -torch.add(mean, spread, alpha=_EASE).transpose(1, 2).contiguous()
        theta, true = table.tilts[torch.searchsorted(means, wanted)], means[..., table.zero, None]
        return theta.where(wanted < _STRONG * true, theta.relu()).transpose(1, 2)

    def tabulated(self, shape: Sequence[int], device: torch.device, least: float = 0.0) -> "Tilts":
        """Return the family on a grid from θ = ``least``, in numbers that can leave a worker."""
        (units, links), (low, high) = shape, _DECADES
        tilts = torch.logspace(low, high, (high - low) * _STEPS + 1, dtype=torch.float64)
        below = torch.linspace(least, 0, _STEPS + 1 if least else 1, dtype=torch.float64)
        tilts = torch.cat([below, tilts])
        values = self.log_laplace(tilts.to(device)[:, None].expand(units, -1, links))
        return Tilts(_Table(tilts, values.transpose(1, 2).contiguous().cpu()))


@dataclass(frozen=True)
class _Table:
    tilts: Tensor
    values: Tensor
    """``(units, links, tilts)``."""

    @property
    def zero(self) -> int:
        """The place of θ = 0."""
        return int((self.tilts < 0).sum())

    def __call__(self, states: Tensor) -> Tensor:
        theta = states.transpose(1, 2).contiguous()
        above = torch.searchsorted(self.tilts, theta).clamp_(1, len(self.tilts) - 1)
        part = (theta - self.tilts[above - 1]) / self.tilts.diff()[above - 1]
        ends = (self.values.gather(2, index) for index in (above - 1, above))
        return torch.lerp(*ends, part).transpose(1, 2)  # type: ignore[call-overload, no-any-return]


def is_weak(band: Tensor) -> Tensor:
    """Return whether the b of :class:`Shifts` applies in each band."""
    return band < len(ENDS) - 1


class Shifts(NamedTuple):
    """Noise of variance 1/2 per axis, widened by 1 + w, and moved by a · g or b towards an error.

    g is how far the link's signal is from an error. There is an a for each band of g, so a state
    can cancel the links that have faded, whichever they are, and leave the strong ones. A hop that
    is not its path's weakest, m, matters only by m² / g, which then stands for g. A state with a
    b has no a, and moves every link but those of the last band of ``ENDS`` and of stronger hops.

    A state is the a's, b and w. For each of the a's and b, the statistics have its factor times
    the noise along that direction; then the factors' squares; and then the noise's energy.
    """

    axes: Tensor
    """For each link, 1 if real and 2 if complex, or 0 if it got no noise. ``(units, 1)``."""

    def natural(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """See ``Family``."""
        slope, wider = states[..., :-1], states[..., -1:]
        precision = (1 + wider) ** -2
        eta = torch.cat([2 * slope * precision, -slope * slope * precision, 1 - precision], -1)
        return eta, self.axes * wider[..., 0].log1p()

    def refit(self, draws: Tensor, sums: Tensor, squares: Tensor) -> Tensor:
        """See ``Family``. The noise is never narrowed, since that makes heavy weights."""
        along, signal = sums[..., :-1].chunk(2, -1)
        slope = along / (
            signal + sums.new_tensor([*ENDS, 1, 1, 1]).square()
        )  # one more draw that says 0
        explained = slope * (2 * along - slope * signal)
        steady = explained[..., -1:] > explained[..., :-1].sum(-1, keepdim=True)
        kept = torch.cat([~steady.expand(-1, -1, BANDS), steady], -1)
        slope, energy = slope * kept, sums[..., -1] - (explained * kept).sum(-1)
        variance = 2 * energy / (draws * self.axes).clamp(min=1e-300)
        return torch.cat([slope, (variance.clamp(min=1).sqrt() - 1).unsqueeze(-1)], -1)
