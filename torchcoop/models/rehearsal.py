"""What a few trials show of a model before it is run: its symmetries and its mistakes."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import torch
from torch import Tensor

from torchcoop.core.arrays import trusted
from torchcoop.models.function import Function, at, rows, same
from torchcoop.models.mistakes import ModelError
from torchcoop.models.variables import Sample

_SNRS = 1e-9, 0.1, 30.0, 1e6
_REVERSED = 0.75  # of the bits; guesses at 61 bits get so many wrong once in 20,000 times


def like_sizes(function: Function) -> Iterator[tuple[int, ...]]:
    """Yield each size whose elements can change places without effect."""
    (samples, snr, usual), variables = _telling(function), function.variables
    for size in dict.fromkeys(each.size for each in variables if each.elements > 1):
        order = list(range(math.prod(size)))
        for changed in [*order[1:], 0], [1, 0, *order[2:]]:
            pairs = zip(variables, samples, strict=True)
            moved = [at(x, (..., changed)) if each.size == size else x for each, x in pairs]
            if not same(usual, function(moved, snr)):
                break
        else:
            yield size


def check_trials_stand_alone(function: Function) -> None:
    """Refuse a model whose result for one trial depends on the other trials."""
    samples, snr, whole = _telling(function)
    few = slice(len(samples[0].base) // 2)
    among, alone = {k: v[few] for k, v in whole.items()}, function(rows(samples, few), snr)
    for curve in function.reader.bits:  # rounding differs with the batch, and may turn a decision
        errors = among[curve][:, 0]
        if (errors - alone[curve][:, 0]).abs().sum() <= 1 + 0.002 * errors.sum():
            alone[curve][:, 0] = errors
    # If it does not repeat itself, it has random numbers of its own, of which a run warns.
    if not same(among, alone) and same(whole, function(samples, snr)):
        raise ModelError(
            f"in model {function.name} a trial depends on the others, as through a mean, a maximum "
            "or a sort over axis 0. The sampler does not draw trials from their true distribution, "
            "so use the exact mean, and reduce other axes only"
        )


def doubtful_llrs(function: Function) -> Iterator[str]:
    """Yield a warning for each ``Decoded`` whose LLRs look like probabilities, or reversed."""
    reader, clear = function.reader, {}
    with suppress(ModelError), trusted():  # it need not work at an SNR that was not asked for
        clear = function(function.usual(), _SNRS[-1]) if reader.bits else {}
    for curve, bits in reader.bits.items():
        if curve in reader.positive:
            cure = "Above 0 means 1, so for the probabilities of a 1 return p > 0.5"
            yield f"in {reader.about(curve)}, every LLR is above 0. {cure}"
        elif curve in clear and clear[curve][:, 0].nanmean() > _REVERSED * bits:
            yield (
                f"in {reader.about(curve)}, most bits are wrong at a high SNR, so the sign of its "
                "LLRs is probably reversed. An LLR is ln P(1) / P(0), and BPSK sends bit 0 as +1"
            )


def is_event(function: Function, curve: str) -> bool:
    """Say whether a curve is true or false, or else 0 or 1 at every SNR and not always the same."""
    values = _over_snr(function)[curve]
    binary = ((values == 0) | (values == 1)).all() and values.min() < values.max()
    return curve in function.reader.events or bool(binary)


def falls(function: Function, curve: str) -> bool:
    """Say whether a curve falls as the SNR rises, as an error rate does."""
    means = _over_snr(function)[curve].flatten(1).mean(1)
    return bool(means[-1] < 0.1 * means[0])


def sinks(function: Function, curve: str) -> bool:
    """Say whether a curve ends lower at a high SNR, or is an event too rare to be seen at all."""
    means = _over_snr(function)[curve].flatten(1).double().nanmean(1)
    return bool(means[-1] < means[0] or means[-1] == 0)


def is_proportional(function: Function, curve: str) -> bool:
    """Say whether a curve is the SNR times a gain that does not depend on it."""
    values = _over_snr(function)[curve]
    if len(values) < len(_SNRS):
        return False
    gains = values.flatten(1) / values.new_tensor(_SNRS)[:, None]
    return torch.allclose(gains, gains[:1], rtol=1e-4, atol=0)


@lru_cache(maxsize=1)  # both checks of a new model start from it
def _telling(function: Function) -> tuple[list[Sample], float, dict[str, Tensor]]:
    """Return the usual trials, an SNR and their results there.

    A whole link that makes no errors shows nothing of how it works, so its SNR is lowered.
    """
    samples = function.usual()
    snr, found = 1.0, function(samples, 1.0)
    with suppress(ModelError):
        for lower in 0.1, 1e-3, 1e-9:
            if all((found[x][:, 0] > 0).double().mean() > 0.3 for x in function.reader.bits):
                break
            snr, found = lower, function(samples, lower)
    return samples, snr, found


@lru_cache(maxsize=1)  # the curves are asked for in turn
def _over_snr(function: Function) -> dict[str, Tensor]:
    """Return each curve's values at rising SNRs, ``(SNRs, trials, ...)``."""
    samples, found = function.usual(), []
    for snr in _SNRS:
        with suppress(ModelError):  # it need not work at an SNR that was not asked for
            found.append(function(samples, snr))
    found = found or [dict.fromkeys(function.curves, torch.zeros(1))]  # the run will say why
    return {curve: torch.stack([each[curve] for each in found]) for curve in function.curves}
