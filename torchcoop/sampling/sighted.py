"""The fades of one relay whose first hop has a line of sight, of a power K that differs by frame.

With h = √K + CN(0, 1), ln E exp(−θ |h|²) is −ln(1 + θ) − K θ / (1 + θ). That is linear in K, so K
joins the statistics of a draw, and one proposal serves every frame.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchcoop.sampling.fades import FadeSite
from torchcoop.sampling.mixture import Drawn, Family

SIGHTED = 1
"""The link that has the line of sight. It is the first of the second path."""


def sight_lost(tilt: Tensor) -> Tensor:
    """Return the part of √K that a tilt takes away."""
    return tilt / (1 + tilt)


class SightedTilts(NamedTuple):
    """``Tilts`` with a last statistic: the K of each unit's first link."""

    scattered: Family

    def natural(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """See ``Family``."""
        eta, norm = self.scattered.natural(states)
        return torch.cat([eta, sight_lost(states[..., :1])], -1), norm

    def refit(self, draws: Tensor, sums: Tensor, squares: Tensor) -> Tensor:
        """See ``Family``. The tilted mean is u + K u², of which u = 1 / (1 + θ) is scattered."""
        means = sums / draws.clamp(min=1e-300).unsqueeze(-1)
        share = 2 / (1 + (1 + 4 * means[..., :1] * means[..., -1:]).sqrt())
        share = pad(share, (0, sums.shape[-1] - 2), value=1)
        return self.scattered.refit(draws, sums[..., :-1] * share, squares[..., :-1] * share**2)


class SightedFadeSite(FadeSite):
    """The links ``sd``, ``sr`` and ``rd``. ``sr`` has one antenna, and ``power`` has its sight."""

    _kind = "sighted fades"
    k_factor: Tensor
    """``(frames, 1)``."""

    def _log_laplace(self, states: Tensor) -> Tensor:
        own = (self._links == SIGHTED)[:, None]
        return torch.where(own, -states.log1p(), super()._log_laplace(states))

    def family(self, portable: bool = False) -> Family:
        return SightedTilts(super().family(portable))

    def drawn(self, rows: Tensor) -> Drawn:
        drawn = super().drawn(rows)
        sight = pad((self.k_factor[rows] * drawn.sizes)[None, None], (0, 0, 0, 0, 0, 0, 1, 0))
        return drawn._replace(statistics=torch.cat([drawn.statistics, sight.double()], 1))
