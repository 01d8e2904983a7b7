"""A proposal for one kind of draw, and its exact density over the true one.

The draws of a *row*, such as a frame, lie at *places* in time, and each place has *units*, such as
the paths of a network. A row follows the true law or one :class:`Layer`. The layer picks places;
there it picks a component; and by that component's chances each unit takes a *state*, which is a
member of an exponential family. So 2⁸ ways for eight branches to fail are one component.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from torchcoop.arrays import flat_memory, kernel_for

FLOOR = 1e-4
"""The least chance of a state. It keeps the sums of :func:`mixed_states` from underflowing."""
_SAFE_UNITS = 7  # so many floors multiply without underflow in float32
DEEPEST = -60.0
"""Of an exponent, relative to the largest beside it."""
_KERNELS = "torchcoop.sampling.mixture_kernel"
_TILE = 288  # places that the kernel takes at once; a power of 2 would crowd the cache


class Family(Protocol):
    """Laws whose log-density over the true one is η · statistics − norm. Zeros are the true law."""

    def natural(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """Return η, ``(..., units, states, statistics)``, and the norm of one draw."""

    def refit(self, draws: Tensor, sums: Tensor, squares: Tensor) -> Tensor:
        """Return the states that suit some draws, ``(units, states)``, of weighted errors.

        ``sums`` adds up their statistics, and ``squares`` the squares of each stretch's mean.
        """


class Layer(NamedTuple):
    """One part of a mixture. The true law has the share that the layers leave."""

    share: float
    span: int
    """Neighbouring places that take the same states. They make a *stretch*."""
    rate: float
    """The chance that each place is picked, or 0 to pick exactly one stretch."""
    mix: Tensor
    """The chance of each component."""
    chances: Tensor
    """``(groups, components, states)``."""
    states: Tensor
    """``(groups, states, parameters)``, the first being zeros. Or that for each frame."""
    group: Tensor
    """For each unit, the group whose chances and states it has."""

    @classmethod
    def of(
        cls, share: float, span: int, rate: float, mix: Tensor, chances: Tensor, states: Tensor
    ) -> "Layer":
        """Return a layer with a group for each unit, from chances in any scale."""
        group = torch.arange(len(chances), device=chances.device)
        return cls(share, span, rate, mix / mix.sum(), floored(chances), states, group)

    def tied(self, group: Tensor) -> "Layer":
        """Return the layer in which each of these groups is like its first unit."""
        first = self.group[first_units(group)]
        return self._replace(chances=self.chances[first], states=self.states[first], group=group)

    def to(self, device: torch.device) -> "Layer":
        """Return the layer on a device."""
        return Layer(*(each.to(device) if isinstance(each, Tensor) else each for each in self))  # type: ignore[arg-type]

    def to_plain(self) -> dict[str, Any]:
        """Return numbers and lists that JSON keeps exactly."""
        return {k: v.tolist() if isinstance(v, Tensor) else v for k, v in self._asdict().items()}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Layer":
        """Invert :meth:`to_plain`. Chances are normalised here, so that rounding does no harm."""
        mix, chances, states = (
            torch.tensor(plain[name], dtype=torch.float64) for name in ("mix", "chances", "states")
        )
        picks = float(plain["share"]), int(plain["span"]), float(plain["rate"])
        fits = chances.shape == (len(states), len(mix), states.shape[1])
        if not (
            fits
            and min(*picks, float(mix.min()), float(chances.min())) >= 0
            and states.isfinite().all()
        ):
            raise ValueError("a layer of the proposal is impossible")
        chances = chances / chances.sum(-1, keepdim=True)
        return cls(*picks, mix / mix.sum(), chances, states, torch.tensor(plain["group"]))


Mixture = Sequence[Layer]


def floored(chances: Tensor) -> Tensor:
    """Return chances that sum to 1 along the last axis, none of them below about ``FLOOR``."""
    chances = chances / chances.sum(-1, keepdim=True).clamp(min=1e-300) + FLOOR
    return chances / chances.sum(-1, keepdim=True)


def first_units(group: Tensor) -> Tensor:
    """Return the first unit of each group."""
    return (group == torch.arange(int(group.max()) + 1)[:, None]).int().argmax(1)


def true_share(mixture: Mixture) -> float:
    """Return the share of the true law. No weight exceeds its inverse."""
    return 1 - sum(layer.share for layer in mixture)


def pooled(values: Tensor, span: int) -> Tensor:
    """Sum the last axis over each stretch of ``span`` places."""
    if span == 1:
        return values
    whole = values.shape[-1] // span * span
    sums = torch.unflatten(values[..., :whole], -1, (whole // span, span)).sum(-1)
    rest = values[..., whole:]
    return torch.cat([sums, rest.sum(-1, keepdim=True)], -1) if rest.shape[-1] else sums


class Drawn(NamedTuple):
    """What some rows drew."""

    statistics: Tensor
    """``(units, statistics, rows, places)``, summed over the draws at a place."""
    sizes: Tensor
    """The draws at each place, ``(places,)``, or ``(rows, places)``."""
    prior: Tensor | None = None
    """The chance of each place to be the only one picked, ``(rows, places)``, if not even."""
    frame: Tensor | None = None
    """Each row's frame, for states that differ by frame."""
    ways: int = 1
    """Equally likely ways to apply a state at a place. Each has its own entry in ``statistics``."""
    boost: Tensor | None = None
    """What the layers' shares are multiplied by in each row, ``(rows,)``."""

    def of_rows(self, rows: Tensor) -> "Drawn":
        """Return some of the rows, as far as a fit needs them."""
        prior = None if self.prior is None else self.prior[rows]
        return Drawn(self.statistics[:, :, rows], self.sizes, prior, ways=self.ways)

    def pooled(self, span: int) -> "Drawn":
        """Return the draws with a place for each stretch."""
        if span == 1:
            return self
        return Drawn(pooled(self.statistics, span), pooled(self.sizes, span), None, self.frame)


def state_ratios(
    layer: Layer, family: Family, drawn: Drawn, dtype: torch.dtype
) -> tuple[Tensor, Tensor]:
    """Return each state's density over a unit's largest, and ln of that one over the true density.

    They are ``(units, states, rows · places)`` of ``dtype``, and ``(units, 1, rows · places)``.
    """
    values = drawn.statistics
    eta, norm = (
        each.to(values.dtype) for each in family.natural(layer.states[..., layer.group, :, :])
    )
    sizes = drawn.sizes.to(values.dtype).expand(values.shape[2:])
    if layer.states.ndim == 3:
        logs = (eta @ values.flatten(2)).addcmul_(norm.unsqueeze(-1), sizes.flatten(), value=-1)
    else:
        logs = torch.einsum("nujw,uwnp->ujnp", eta[drawn.frame], values)
        logs = (logs - norm[drawn.frame].permute(1, 2, 0).unsqueeze(-1) * sizes).flatten(2)
    top = logs.amax(1, keepdim=True)
    return logs.sub_(top).to(dtype).clamp_(min=DEEPEST).exp_(), top


def mixed_states(layer: Layer, ratios: Tensor) -> Tensor:
    """Mix :func:`state_ratios` by each component's chances: ``(units, components, ...)``."""
    return layer.chances[layer.group].to(ratios.dtype) @ ratios


def _place_ratios(layer: Layer, family: Family, drawn: Drawn) -> Tensor:
    """Return ln of a picked place's density over the true one, ``(rows · places,)``."""
    values, safe = drawn.statistics, len(layer.group) <= _SAFE_UNITS
    mix = layer.mix.float()
    shared = safe and layer.states.ndim == 3
    if shared and (kernel := kernel_for(_KERNELS, "place_ratios", torch.float32, values)):
        eta, norm = family.natural(layer.states[layer.group])
        eta, chances = torch.cat([eta, -norm.unsqueeze(-1)], -1), layer.chances[layer.group]
        least = chances.amin(-1, keepdim=True)  # most chances are at this floor
        chances = torch.cat([chances - least, least], -1)
        sizes = drawn.sizes.expand(values.shape[2:]).flatten()
        there = values.new_empty(len(sizes))
        work = values.new_zeros(sum(eta.shape[1:]) + len(mix) + 3, _TILE)
        arrays = values.flatten(2), sizes, eta, chances, mix, there, work
        kernel(*(flat_memory(each.float()) for each in arrays))
        return there
    ratios, top = state_ratios(layer, family, drawn, mix.dtype)
    mixed = mixed_states(layer, ratios)
    if safe:
        there = (mix @ reduce(torch.mul, mixed)).log_()
    else:
        there = _log_total(mixed.log_().sum(0) + mix.log()[:, None], 0)
    return there + top.sum((0, 1))


class Ratio(NamedTuple):
    """ln of a layer's density over the true one."""

    total: Tensor
    """``(rows,)``."""
    picked: Tensor
    """The part of it in which a stretch is picked in a way, ``(rows, stretches, ways)``."""
    either: Tensor
    """What that is a part of: the total, or where picks are independent the stretch's factor."""

    def chances(self) -> Tensor:
        """Return the chance of each pick given the draws, ``(rows, stretches · ways)``."""
        return (self.picked - self.either.unsqueeze(-1)).exp().flatten(1)


def layer_ratio(layer: Layer, family: Family, drawn: Drawn) -> Ratio:
    """Compare a layer with the true law on some rows."""
    drawn = drawn.pooled(layer.span)
    picked = _place_ratios(layer, family, drawn).view(drawn.statistics.shape[2], -1, drawn.ways)
    if layer.rate:
        picked = picked + math.log(layer.rate / drawn.ways)
        either = _log_total(picked, 2).logaddexp(picked.new_full((), math.log1p(-layer.rate)))
        return Ratio(either.sum(1), picked, either)
    if drawn.prior is None:
        picked = picked - math.log(picked.shape[1] * drawn.ways)
    else:
        picked = picked + (drawn.prior.to(picked.dtype) / drawn.ways).log().unsqueeze(-1)
    total = _log_total(picked.flatten(1), 1)
    return Ratio(total, picked, total[:, None])


def _log_total(logs: Tensor, axis: int) -> Tensor:
    """Return ``logsumexp``, without the denormals that make it slow."""
    if logs.shape[axis] == 1:
        return logs.squeeze(axis)
    top = logs.amax(axis, keepdim=True)
    return (logs - top).clamp_(min=DEEPEST).exp_().sum(axis).log_() + top.squeeze(axis)


def weights(mixture: Mixture, family: Family, drawn: Drawn) -> Tensor:
    """Return the true density over the mixture's for each row, in float64."""
    ratios = [layer_ratio(layer, family, drawn).total.double().exp() for layer in mixture]
    boost = 1 if drawn.boost is None else drawn.boost.double()
    moved = reduce(
        torch.add, (ratio * layer.share for layer, ratio in zip(mixture, ratios, strict=True))
    )
    return 1 / (1 + boost * (moved - (1 - true_share(mixture))))
