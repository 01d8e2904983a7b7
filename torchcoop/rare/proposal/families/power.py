"""Families of biased distributions for a fade's power gain x. A bias is a shape and a mean."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor

from torchcoop.rare import tuning
from torchcoop.rare.proposal.families.base import Family, is_biased, means

_SHAPES = 0.2, 1e11
"""The smallest and largest gamma shape. With a larger one, float64 cannot resolve the density."""
_MEANS = 1e-40, 1e3
_DECADES, _STEPS = (-4, 26), 24
"""``TiltFamily`` tabulates its tilts θ between the powers of ten in ``_DECADES``, with ``_STEPS``
entries per decade."""


@dataclass(frozen=True)
class GammaFamily(Family):
    """Gamma distributions, which make a link weak or strong, or hold it within a narrow range.

    The sufficient statistics are x, ln x, ln p(x) and 1, where p is the true density.

    Args:
        mean_snr: Each link's mean SNR over the SNR at which errors become likely, ``(links, 1)``.
        caution: Scales the margin by which a fit is made wider than the errors; 1 is the usual
            margin. Its cost in variance multiplies over all draws that are biased together.
        deepest: The search's random fades go down to exp(−``deepest``) times the SNR at which
            errors become likely.
    """

    mean_snr: Tensor
    caution: float = field(default=1.0, kw_only=True)
    deepest: float = field(default=20.0, kw_only=True)
    parameters, statistics_count = 2, 4

    @staticmethod
    def statistics(power: Tensor, log_density: Callable[[Tensor], Tensor]) -> Tensor:
        """Return x, ln x, ln p(x) and 1 for each power gain x, stacked on a new first axis."""
        power = power.double().clamp(min=1e-300)
        return torch.stack([power, power.log(), log_density(power), torch.ones_like(power)])

    @staticmethod
    def draw(biases: Tensor, generator: torch.Generator | None) -> Tensor:
        """Draw one power gain from the gamma distribution of each bias.

        A bias of all zeros gives 0, which the caller replaces by a draw from the true distribution.
        """
        shape, mean = biases.unbind(-1)
        shape = shape.clamp(min=_SHAPES[0])
        # torch.distributions draws with this function too, but takes no generator.
        return torch._standard_gamma(shape, generator) * (mean / shape)

    def natural(self, biases: Tensor) -> Tensor:
        shape, mean = biases.where(is_biased(biases).unsqueeze(-1), 1).unbind(-1)
        rate = shape / mean
        terms = [-rate, shape - 1, -torch.ones_like(rate), shape * rate.log() - shape.lgamma()]
        return torch.stack(terms, -1) * is_biased(biases).unsqueeze(-1)

    def _mean(self, sums: Tensor) -> Tensor:
        return means(sums)[0].clamp(*_MEANS)

    def fitted(self, sums: Tensor) -> Tensor:
        mean = self._mean(sums)
        gap = (mean.log() - means(sums)[1]).clamp(min=1e-13)
        shape = (3 - gap + ((gap - 3) ** 2 + 24 * gap).sqrt()) / (12 * gap)  # near the ML estimate
        of_broad, of_sharp = tuning.SHAPE_KEPT
        kept = of_sharp + (of_broad - of_sharp) / (1 + shape / tuning.SHARP_SHAPE)
        kept = kept if self.caution == 1 else 1 - self.caution * (1 - kept)
        shape = shape.minimum(1 + kept * (shape - 1)).clamp(*_SHAPES)
        ease = tuning.EASE / shape.clamp(min=1).sqrt()
        ease += tuning.EASE_OF_BROAD / (shape / 2).clamp(min=1)
        return torch.stack([shape, mean * (1 + self.caution * ease * (mean < 1))], -1)

    def centred(self, biases: Tensor, sums: Tensor) -> Tensor:
        return torch.stack([biases[..., 0], self._mean(sums) * is_biased(biases)], -1)

    def pinned(self, sums: Tensor) -> Tensor:
        mean = self._mean(sums)
        return torch.stack([torch.full_like(mean, _SHAPES[1]), mean], -1)

    def around(self, sums: Tensor) -> Tensor:
        mean = self._mean(sums)
        return torch.stack([(mean * self.mean_snr).clamp(2, 8).maximum(2 * mean), mean], -1)

    def random(self, kind: Tensor, size: Tensor) -> Tensor:
        unit = -self.mean_snr.clamp(min=1).log()  # ln x where errors become likely
        ranges = (
            # The first row whose limit exceeds `kind` applies: (limit, lowest ln mean, highest).
            (0.38, unit - 3.5, unit + 3.5),
            (0.50, unit - 2, 0),
            (0.55, unit - self.deepest, unit),
            (0.65, -3, 0),
            (0.75, 0.3, 3.7),
        )
        level = torch.zeros_like(size)
        for end, low, high in reversed(ranges):
            level = torch.where(kind < end, low + size * (high - low), level)
        biases = torch.stack([torch.where(level > 0, 10.0, 2.0), level.exp()], -1)
        return biases * (kind < ranges[-1][0]).unsqueeze(-1)

    def reversing(self, size: Tensor) -> Tensor:
        mean = (tuning.HIGHEST_REVERSAL * size).exp() / self.mean_snr
        return torch.stack([torch.full_like(mean, 6), mean], -1) * (mean < 1).unsqueeze(-1)

    def carried(self, biases: Tensor, origin: Tensor) -> Tensor:
        shape, mean = biases.unbind(-1)
        same_snr = (mean * self.mean_snr[origin, 0] / self.mean_snr).clamp(max=1)
        return torch.stack([shape, same_snr.where(mean < 0.05, mean)], -1)

    def widened(self, biases: Tensor) -> Tensor:
        shape, mean = biases.unbind(-1)
        wider = (shape / tuning.WIDENING).clamp(min=_SHAPES[0])
        deviation = wider.clamp(min=1).rsqrt()
        shallower = mean * (1 + deviation / 2 + deviation**2)
        return torch.stack([wider * (shape > 0), shallower.minimum(mean.clamp(min=1))], -1)

    def with_width(self, biases: Tensor, factor: Tensor) -> Tensor:
        shape, mean = biases.unbind(-1)
        return torch.stack([(shape * factor).clamp(1, _SHAPES[1]) * (shape > 0), mean], -1)

    def classes(self, biases: Tensor, sums: Tensor) -> tuple[Tensor, Tensor]:
        shape, mean = biases.unbind(-1)
        way = torch.where(shape > 1000, 3, 1 + (mean > 1.3).long()) * (shape > 0)
        level = ((mean * self.mean_snr).clamp(min=1e-300).log() / 2).floor().long()
        return way, level * (shape > 0)


class TailFamily(GammaFamily):
    """Gamma distributions for an exponential variate that causes errors only when it is large."""

    def random(self, kind: Tensor, size: Tensor) -> Tensor:
        return self.reversing(size) * (kind > tuning.IDLE_TAILS).unsqueeze(-1)

    def reversing(self, size: Tensor) -> Tensor:
        return torch.stack([torch.full_like(size, 10), (0.5 + 3.2 * size).exp()], -1)


class EventFamily(TailFamily):
    """Gamma distributions for an exponential variate that triggers a rare event when it is small.

    The event, such as a noise impulse, occurs when the variate is below about 1 / ``mean_snr``.
    """

    def reversing(self, size: Tensor) -> Tensor:
        mean = ((0.2 + 0.4 * size) / self.mean_snr).clamp(max=1)
        return torch.stack([torch.full_like(mean, 2), mean], -1)


def line_of_sight_lost(tilt: Tensor) -> Tensor:
    """Return θ / (1 + θ), the fraction by which a tilt shrinks the mean of a gain √K + CN(0, 1).

    The tilt θ multiplies the density of the gain h by exp(−θ |h|²).
    """
    return tilt / (1 + tilt)


@dataclass(frozen=True)
class TiltFamily(GammaFamily):
    """Exponential tilts, q(x) ∝ p(x) exp(−θ x), for channels whose density cannot be used directly.

    A bias's mean selects from a table the θ that gives that mean, and its shape is ignored. A link
    is never made stronger. The sufficient statistics are x, K and 1. K is the power of a line of
    sight that is added to a Rayleigh link, or 0. With a line of sight, a bias's mean is the mean
    power of the scattered part.

    Args:
        mean_snr: Each link's mean SNR over the SNR at which errors become likely, ``(links, 1)``.
        tilts: The tabulated values of θ, rising from 0.
        log_laplace: ln E exp(−θ x) of each link at each θ, ``(links, tilts)``.
    """

    tilts: Tensor
    log_laplace: Tensor
    statistics_count = 3

    @classmethod
    def tabulated(cls, mean_snr: Tensor, log_laplace: Callable[[Tensor], Tensor]) -> "TiltFamily":
        """Build the family by evaluating ``log_laplace``, ln E exp(−θ x), on a grid of tilts θ."""
        low, high = _DECADES
        tilts = torch.logspace(low, high, (high - low) * _STEPS + 1, dtype=torch.float64)
        tilts = torch.cat([tilts.new_zeros(1), tilts])
        values = log_laplace(tilts.to(mean_snr.device).expand(len(mean_snr), -1))
        return cls(mean_snr.cpu(), tilts, values.double().cpu())

    @staticmethod
    def statistics_of(power: Tensor, k_factor: Tensor) -> Tensor:
        """Return each draw's power x, Rice factor K and 1, shaped ``(3, ..., 1)``."""
        return torch.stack([power.double(), k_factor, torch.ones_like(k_factor)]).unsqueeze(-1)

    def _entry(self, biases: Tensor) -> Tensor:
        # ln E exp(−θ x) is convex, and its slope is minus the tilted mean.
        slopes = (self.log_laplace.diff() / self.tilts.diff()).cummax(-1).values.to(biases.device)
        return torch.searchsorted(slopes, -biases[..., 1].contiguous()) * is_biased(biases)

    def tilt(self, biases: Tensor) -> Tensor:
        """Return the tabulated θ for which p(x) exp(−θ x), normalised, has each bias's mean."""
        return self.tilts.to(biases.device)[self._entry(biases)]

    def natural(self, biases: Tensor) -> Tensor:
        entry = self._entry(biases)
        tilt = self.tilts.to(biases.device)[entry]
        norm = self.log_laplace.to(biases.device).gather(1, entry)
        return torch.stack([-tilt, line_of_sight_lost(tilt), -norm], -1)

    def _mean(self, sums: Tensor) -> Tensor:
        # With a line of sight the mean is u + K u², of which u is scattered.
        mean, k_factor = means(sums)
        return (2 * mean / (1 + (1 + 4 * k_factor * mean).sqrt())).clamp(*_MEANS)

    def fitted(self, sums: Tensor) -> Tensor:
        return self.centred(
            torch.ones_like(sums[..., :2]), sums * sums.new_tensor([1 + tuning.EASE, 1, 1])
        )

    def pinned(self, sums: Tensor) -> Tensor:
        return self.fitted(sums)

    def with_width(self, biases: Tensor, factor: Tensor) -> Tensor:
        return biases
