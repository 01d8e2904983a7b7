"""Fit a mixture to the draws that led to errors, by the cross-entropy method.

The best proposal is the true law times the score. The weighted errors of a pilot are a sample of
it, and EM fits a mixture to that sample. A poor fit costs time, and never biases a count.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchcoop.sampling.evidence import Evidence
from torchcoop.sampling.mixture import (
    Drawn,
    Family,
    Layer,
    Mixture,
    Ratio,
    first_units,
    floored,
    layer_ratio,
    mixed_states,
    state_ratios,
    true_share,
    weights,
)

_HEAVIEST = 0.025  # share of a combiner's errors that one row may stand for
_CAUTION = 0.7
_EXPLORING = 0.15  # share of the starting mixture in a fitted one
_STRAY, _STRAYS = 0.12, 0.8  # chance that a unit takes a starting state, and their most in a row
_SAMPLES, _ROUNDS = 2000, 10
_FEWEST = 4.0  # effective samples below which a state or a chance stays near where it started
_SMALL = 0.03  # share of a layer that is not worth keeping
_RARE = 0.004  # and that of a component or a state
_WORTH = 1.0  # nats by which an optional mixture must make the errors likelier
_THRIFT = 0.9  # odds against a layer that explains the errors no better than the true law


def fit(
    evidence: Evidence, current: Mixture | None, needs: list[float], *, sure: bool, last: bool
) -> Mixture:
    """Return a better mixture than the ``current`` one, or than the start if there is none yet.

    ``needs`` says how much each combiner's errors count. An optional mixture may be dropped once
    the errors are enough to be ``sure`` of, and a costly layer in the ``last`` round.
    """
    drawn, scores, family, start, least_true, costly, optional = evidence
    if not scores.any():
        return current or start
    # The variance comes from the heaviest rows, so these count twice.
    erred = [(one / one.max(), need) for one, need in zip(scores, needs, strict=True) if one.any()]
    weight = sum(need * (_clipped(one) + _CAUTION * _clipped(one * one)) for one, need in erred)
    assert isinstance(weight, Tensor)
    rows, weight = _thinned(weight, _SAMPLES)
    weight, drawn = weight / weight.sum(), drawn.of_rows(rows)
    layers = list(current or start)
    ratios = [layer_ratio(layer, family, drawn) for layer in layers]
    belongs = _belonging(layers, ratios, weight, rounds=3)
    fitted = []
    for fresh in start:
        alike = [n for n, each in enumerate(layers) if _picks_alike(each, fresh)]
        if (share := float(sum(belongs[n].sum() for n in alike))) > _SMALL:
            there = torch.stack([belongs[n][:, None] * ratios[n].chances() for n in alike]).sum(0)
            fitted.append(_fit_layer(fresh._replace(share=share), family, drawn, there))
    fitted = _scaled(fitted, 0.9)
    ratios = [layer_ratio(layer, family, drawn) for layer in fitted]
    shares = _belonging(fitted, ratios, weight, rounds=25).sum(1).tolist()
    kept = [each._replace(share=s) for each, s in zip(fitted, shares, strict=True) if s > _SMALL]
    kept = _scaled(kept, (1 - least_true) * (1 - _EXPLORING))
    if (
        (sure or last)
        and optional
        and (not kept or -weight @ weights(kept, family, drawn).log() < _WORTH)
    ):
        return []
    if last and costly:
        start = [one for one in start if not one.rate or any(_picks_alike(one, k) for k in kept)]
    spare = min(1 - least_true, 1 - true_share(start)) * _EXPLORING / len(start)
    return [
        _guarded(next((each for each in kept if _picks_alike(each, fresh)), None), fresh, spare)
        for fresh in start
    ]


def _guarded(fitted: Layer | None, start: Layer, spare: float) -> Layer:
    """Add the starting layer, whole and unit by unit, for the errors that the pilot did not meet.

    Those are mostly like the ones that it did meet, but for one or two units.
    """
    if fitted is None:
        return start._replace(share=spare)
    stray = min(_STRAY, _STRAYS / len(start.group))
    anywhere = (start.mix @ start.chances)[:, None] + 1 / start.chances.shape[2]
    anywhere = stray * anywhere / anywhere.sum(-1, keepdim=True)
    own = pad(fitted.chances * (1 - stray), (0, start.chances.shape[2] - 1))
    own[..., :1] += anywhere[..., :1]
    own[..., fitted.chances.shape[2] :] += anywhere[..., 1:]
    between = start.chances.new_zeros(*start.chances.shape[:2], fitted.chances.shape[2] - 1)
    whole = torch.cat([start.chances[..., :1], between, start.chances[..., 1:]], 2)
    mix = torch.cat([fitted.mix * fitted.share, start.mix * spare])
    return fitted._replace(
        share=float(mix.sum()),
        mix=mix / mix.sum(),
        chances=floored(torch.cat([own, whole], 1)),
        states=torch.cat([fitted.states, start.states[:, 1:]], 1),
    )


def _picks_alike(one: Layer, other: Layer) -> bool:
    return one.span == other.span and bool(one.rate) == bool(other.rate)


def _scaled(layers: list[Layer], most: float) -> list[Layer]:
    factor = min(1, most / max(1 - true_share(layers), 1e-9))
    return [layer._replace(share=layer.share * factor) for layer in layers]


def _clipped(scores: Tensor) -> Tensor:
    """Return shares of 1 in which the heaviest are level, so that a few rows cannot decide."""
    ordered = scores[scores > 0].sort(descending=True).values
    below = ordered.flip(0).cumsum(0).flip(0)
    heaviest = max(_HEAVIEST, 3 / len(ordered))
    allowed = ordered <= heaviest * (below + ordered * torch.arange(len(ordered)))
    scores = scores.clamp(max=ordered[allowed.int().argmax()])
    return scores / scores.sum()


def _thinned(weight: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """Return the indices and weights of about ``most`` entries, by systematic resampling."""
    step = weight.sum() / most
    ends = (weight.clamp(max=step).cumsum(0) / step + 0.5).floor()
    kept = (ends.diff(prepend=ends.new_zeros(1)) > 0).nonzero()[:, 0]
    return kept, weight[kept].clamp(min=step)


def _belonging(layers: list[Layer], ratios: list[Ratio], weight: Tensor, rounds: int) -> Tensor:
    """Share out each row's weight among the layers and the true law, and return the layers'."""
    logs = torch.stack([torch.zeros_like(weight), *(each.total.double() for each in ratios)])
    shares = weight.new_tensor([true_share(layers), *(layer.share for layer in layers)])
    odds = (logs - logs.amax(0)).clamp(min=-600).exp()
    odds[1:] *= _THRIFT
    for _ in range(rounds):
        belongs = shares[:, None] * odds
        belongs *= weight / belongs.sum(0)
        shares = belongs.sum(1) + 1e-6
    return belongs[1:]


def _fit_layer(layer: Layer, family: Family, drawn: Drawn, there: Tensor) -> Layer:
    """Run EM from a starting layer. ``there`` is the weight of each row's stretches."""
    values, sizes, *_ = drawn.pooled(layer.span)
    if layer.rate:
        picked = max(float(there.sum()) / layer.share, 1)
        layer = layer._replace(rate=min(picked * drawn.ways / there.shape[1], 0.95))
    index, weight = _thinned(there.flatten(), _SAMPLES)
    values, sizes = (
        values.flatten(2)[..., index].double(),
        sizes.expand(there.shape).flatten()[index].double(),
    )
    weight = weight * (weight.sum() / weight.square().sum())  # they add up to the effective number
    sample = Drawn(values.unsqueeze(-1), sizes[:, None])
    moments = torch.cat([sizes.expand(len(values), 1, -1), values, values.square() / sizes], 1).mT
    group, first, before = layer.group, first_units(layer.group), layer

    def by_group(per_unit: Tensor) -> Tensor:
        return per_unit.new_zeros(len(first), *per_unit.shape[1:]).index_add_(0, group, per_unit)

    for _ in range(_ROUNDS):
        ratios = state_ratios(layer, family, sample, weight.dtype)[0]
        mixed = mixed_states(layer, ratios)
        logs = mixed.log().sum(0) + layer.mix.log()[:, None]
        belongs = (logs - logs.amax(0)).clamp_(min=-60).softmax(0) * weight
        scaled, chances = belongs / mixed, layer.chances[group]
        counts = by_group(chances * (scaled @ ratios.mT))
        sums = by_group(((chances.mT @ scaled) * ratios) @ moments)[group]
        states = family.refit(sums[..., 0], *sums[..., 1:].chunk(2, -1))[first]
        used = counts.sum(1)
        states = torch.where((used > _FEWEST).unsqueeze(-1), states, layer.states)
        states[:, 0] = 0
        mix = belongs.sum(1) + 1e-9
        chances = floored(counts + 0.5 * before.chances)
        layer = layer._replace(mix=mix / mix.sum(), chances=chances, states=states)
    return _pruned(layer, used / used.sum(1, keepdim=True))


def _pruned(layer: Layer, used: Tensor) -> Layer:
    """Drop the components and states that few errors have, which only cost time."""
    used[:, 0] = 2
    # A rare state of one among many units is not rare in a row.
    common = used * layer.group.bincount()[:, None] > _RARE
    order = used.argsort(dim=1, descending=True, stable=True)[:, : int(common.sum(1).max())]
    states = layer.states.take_along_dim(order.unsqueeze(-1), 1)
    kept = layer.mix > _RARE
    chances = floored(layer.chances.take_along_dim(order.unsqueeze(1), 2)[:, kept])
    return layer._replace(
        mix=layer.mix[kept] / layer.mix[kept].sum(), chances=chances, states=states
    )
