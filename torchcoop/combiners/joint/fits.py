"""The likelihood of the samples under each symbol of the source and each decision of a relay.

Noise is Gaussian, so a log-likelihood (a *fit*) is minus a squared distance.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchcoop.combiners.joint.alphabet import Alphabet
from torchcoop.combiners.joint.fades import Fades
from torchcoop.combiners.joint.plane import Plane
from torchcoop.observation import Observation

LOG_FLOOR = -35.0
"""A floor on exponents, far below any relay's error rate. It avoids slow denormal numbers."""


class Fits(NamedTuple):
    """ln P(samples | x, every x̂) = ``source`` + Σ ln ``heard`` + a constant for each symbol.

    Each link's log-likelihood is shifted to a maximum of 0 before the sum, or a strong link would
    round a weak one away.
    """

    source: Tensor
    """The log-likelihood of the source's symbol, ``(x, rows, symbols)``, with a maximum of 0."""
    heard: Tensor
    """The likelihood of each relay's symbol, ``(1 or x, x̂, rows, branches, symbols)``.

    Its maximum over x̂ is 1. It depends on x only where source and relay send at once.
    """
    offset: Tensor
    """The sum of the constants, ``(rows,)``."""


class Exact(NamedTuple):
    """Samples with perfect CSI. The direct link comes first, then at least one branch."""

    samples: Tensor
    """``(rows, links, symbols, axes)``: the real part, and any imaginary one."""
    gain: Tensor
    """The real gain of each link, ``(rows, links, 1 or symbols)``."""
    own: Tensor | None
    """``Gains.own``: the source's gain on each branch, ``(rows, branches, 1 or symbols)``."""

    @staticmethod
    def of(seen: Observation) -> "Exact":
        """Make a row of each frame. If there is no branch, a silent one is added."""
        parts = [
            torch.stack(Plane.of(each), -1) if each.is_complex() else each.unsqueeze(-1)
            for each in (seen.direct, seen.branches)
        ]
        rows, branches = max(parts[0].shape[0], parts[1].shape[0]), parts[1].shape[1]
        samples = torch.cat([each.expand(rows, -1, -1, -1) for each in parts], 1)
        direct, relayed, own = seen.gains
        given = (direct, relayed) if own is None else (direct, relayed, own)
        length = max([each.shape[-1] if each.ndim else 1 for each in given])
        gains = [direct.expand(rows, 1, length), relayed.expand(rows, branches, length)]
        gain = torch.cat(gains, 1).to(samples.dtype)
        if not branches:
            return Exact(pad(samples, (0, 0, 0, 0, 0, 1)), pad(gain, (0, 0, 0, 1)), None)
        own = None if own is None else own.expand(rows, branches, length).to(samples.dtype)
        return Exact(samples, gain, own)


def below_top(logs: Tensor, floor: float = LOG_FLOOR) -> Tensor:
    """Shift logarithms to a maximum of 0 over the first axis, and raise them to a floor."""
    return (logs - logs.detach().amax(0)).clamp(min=floor)


def log_sum(values: Tensor, dim: int) -> Tensor:
    """Return ``logsumexp`` over ``dim``, with a floor on the terms that makes it faster."""
    if values.shape[dim] == 1:
        return values.squeeze(dim)
    top = values.detach().amax(dim, keepdim=True)
    return top.squeeze(dim) + (values - top).clamp(min=LOG_FLOOR).exp().sum(dim).log()


def estimated_fits(alphabet: Alphabet, fades: Fades, gain: Plane) -> Fits:
    """Return the likelihoods under estimated complex gains, shaped ``(rows, links, 1)``."""
    clean = gain.times(alphabet.leading(3))
    rest = fades.samples.minus(clean)
    if fades.own is None:
        misfit = rest.power()
        return _fits(misfit[:, :, 0], misfit[None, :, :, 1:])
    own = clean.each(lambda part: part[:, None, :, :1]).scaled(fades.own)
    branches = rest.each(lambda part: part[:, :, 1:]).minus(own)
    return _fits(rest.each(lambda part: part[:, :, 0]).power(), branches.power())


def exact_fits(alphabet: Alphabet, links: Exact) -> Fits:
    """Return the likelihoods under known real gains."""
    source, branches = [], []
    for axis, points in zip(links.samples.unbind(-1), alphabet.leading(3), strict=False):
        rest = axis - links.gain * points
        source.append(rest[:, :, 0].square())
        rest = rest[None, :, :, 1:]
        own = links.own
        branches.append((rest if own is None else rest - own * points.unsqueeze(1)).square())
    return _fits(sum(source[1:], source[0]), sum(branches[1:], branches[0]))


def _fits(direct: Tensor, branches: Tensor) -> Fits:
    """Turn squared distances, shaped like ``source`` and ``heard``, into normalised likelihoods."""
    nearest = branches.amin(1)
    heard = (nearest.unsqueeze(1) - branches).clamp(min=LOG_FLOOR).exp()
    least, floor = direct.amin(0), nearest.amin(0)
    source, offset = least - direct, -(least + floor.sum(1)).sum(-1)
    if len(nearest) > 1:  # the source's own signal is on the branches too
        source = source + (floor - nearest).sum(2)
        top = torch.amax(source, 0)
        source, offset = source - top, offset + top.sum(-1)
    return Fits(source, heard, offset)
