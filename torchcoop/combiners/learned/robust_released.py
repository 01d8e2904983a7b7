"""The network of ``learned_robust`` in release 0.2.0, kept unchanged for that release's weights.

Each round scores every symbol that a sample may hold with a perceptron, and then judges the relays.
Tensors have the symbol's label first: ``(labels, frames, links, time)``.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from torchcoop.modulation.demapping import marginal_llrs
from torchcoop.observation import Observation

_ROUNDS, _NOTES = 3, 3
_RELAY_ODDS = (0.5, 1.5, 2.6, 3.8, 5.2, 7.0, 10.0, 20.0)  # the kinds of relay that are told apart
_TINY = 1e-20


def layers(width: int) -> nn.ModuleList:
    """Return the rounds of a new network."""
    return nn.ModuleList(_Round(width) for _ in range(_ROUNDS))


def llrs(rounds: nn.ModuleList, seen: Observation) -> Tensor:
    """Return the LLRs that these rounds give."""
    re, im, gain = seen.side_by_side()
    xy = seen.modulation.coordinates.double()
    xy = torch.stack([xy, 0 * xy], 1) if xy.ndim == 1 else xy
    distances = (xy[:, None] - xy).square().sum(-1) * (seen.modulation.fade_scale / 4)
    x = xy.T[..., None, None, None]
    y = torch.stack([re, 0 * re if im is None else im]).unsqueeze(1)
    frame = _Frame(
        residual=(y - gain * x).to(re.dtype),  # in float64, as a strong link's terms cancel
        x=x.to(re.dtype),
        gain=gain,
        distances=distances.to(re.dtype),
        has_pilots=seen.estimated,
        has_quadrature=im is not None,
    )
    context, relayed = re.new_zeros(8 + 2 * _NOTES, 1, 1, 1), re.new_zeros(())
    for turn, each in enumerate(rounds, 1):
        logs, relayed, context = each(frame, context, relayed, last=turn == _ROUNDS)
    return marginal_llrs(logs.movedim(0, -1), seen.max_log).flatten(-2)


class _Frame(NamedTuple):
    residual: Tensor
    """y − g · x for each symbol x. A complex number has its two axes first."""
    x: Tensor
    """The constellation."""
    gain: Tensor
    distances: Tensor
    """The squared distances between its points, over that of nearest neighbours."""
    has_pilots: bool
    has_quadrature: bool


class _Dense(nn.Linear):
    """A linear layer whose features lie on the first axis."""

    def forward(self, features: Tensor) -> Tensor:
        flat = torch.addmm(self.bias[:, None], self.weight, features.flatten(1))
        return flat.view(len(flat), *features.shape[1:])


class _Round(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.of_symbol, self.of_sample = _Dense(7, width), _Dense(7 + 2 * _NOTES, width)
        self.hidden, self.head = _Dense(width, width), _Dense(width, 5 + _NOTES)
        self.of_links, self.prior = _Dense(8, width), _Dense(width, len(_RELAY_ODDS))
        self.log_odds = nn.Parameter(torch.tensor(_RELAY_ODDS).log())
        self.caution = nn.Parameter(torch.tensor([4.0, 1.0]))  # with exact gains, and with pilots
        for values in (*self.head.parameters(), *self.prior.parameters()):
            nn.init.zeros_(values)

    def forward(
        self, frame: _Frame, context: Tensor, relayed: Tensor, last: bool
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return ln P(symbol), each branch's share of it, and the context for the next round."""
        error, mean, square, power, notes = context.split([2, 2, 2, 2, 2 * _NOTES])
        power = power.relu()  # rounding in a sum over the others may have left it below 0
        residual = frame.residual - _times(error.unsqueeze(1), frame.x)
        energy, doubled = residual.square().sum(0), _times(residual, residual)
        # The residual along and across the main axis of the other samples' residuals.
        oval = (square.square().sum(0) + 1e-2).sqrt()
        tilt = (doubled * (square / oval).unsqueeze(1)).sum(0)
        along, across = (energy + tilt).relu() / 2, (energy - tilt).relu() / 2
        turned = _times(residual, _conjugate(frame.x))
        sizes = torch.stack([energy, along, across]).log1p()
        amplitude = frame.x.square().sum(0, keepdim=True).expand_as(turned[:1])
        usual = (residual * mean.unsqueeze(1)).sum(0, keepdim=True)  # like the others' mean
        of_symbol = torch.cat([sizes, turned / (4 + frame.gain), amplitude, usual]).clamp(-20, 20)
        known = _features(
            frame.gain.square().log1p(), *power.log1p(), oval.log1p(), *notes,
            frame.has_pilots, frame.has_quadrature, _is_direct(frame.gain),
        )  # fmt: skip
        hidden = self.of_symbol(of_symbol / 2) + self.of_sample(known / 2).unsqueeze(1)
        out = self.head(silu(self.hidden(silu(hidden, inplace=True)), inplace=True))
        sharp = _precision(out[:2])
        miss = (along + 1e-3).sqrt() - out[2] * oval.sqrt()
        scores = 2 * out[3] - sharp[0] * miss.square() - sharp[1] * across
        logs, relayed, belief = self._joined(frame, scores, relayed, power)
        if last:
            return logs, relayed, context
        weight = belief * (2 + out[4]).sigmoid()
        fit = _others((weight * _times(frame.residual, _conjugate(frame.x))).sum(1))
        held = _others((weight * amplitude[0]).sum(0)) + self.caution[int(frame.has_pilots)].exp()
        moments = torch.cat([residual, doubled, energy[None]]).mul(weight).sum(1)
        notes = (belief * out[5:].tanh()).sum(1)
        count = max(energy.shape[-1] - 1, 1)
        context = torch.cat([
            fit / held,
            _others(moments) / (_others(weight.sum(0)) + 1),
            _others((belief * energy).sum(0, keepdim=True)) / count,
            4 * _others(notes) / count,
            _neighbours(notes),
        ])  # fmt: skip
        return logs, relayed, context

    def _joined(
        self, frame: _Frame, scores: Tensor, relayed: Tensor, power: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return ln P(symbol), each branch's share of it, and P(what each link carried)."""
        direct, heard = scores[:, :, :1], _chances(scores[:, :, 1:])
        rest = _chances(direct + (relayed.sum(2, keepdim=True) - relayed if relayed.ndim else 0))
        errs = _chances((-self.log_odds.exp()[:, None] * frame.distances[:, None]).clamp(min=-40))
        explained = torch.tensordot(errs.permute(2, 1, 0), heard, 1)  # label, kind of relay, ...
        evidence = _others((explained * rest.unsqueeze(1)).sum(0).add(_TINY).log())
        level = _features(frame.gain.square().log1p(), *power.log1p()).mean(-1, keepdim=True)
        near, far = level[:, :, :1], level[:, :, 1:]
        links = _features(*near, *far, frame.has_pilots, frame.has_quadrature)
        kind = _chances(evidence + 2 * self.prior(silu(self.of_links(links / 4))))
        relayed = (explained * kind).sum(1).add(_TINY).log()
        logs = direct + relayed.sum(2, keepdim=True)
        expected = (torch.tensordot(errs, rest, 1) * kind).sum(1)
        carried = heard * expected + _TINY
        return logs.squeeze(2), relayed, torch.cat([_chances(logs), carried / carried.sum(0)], 2)


def _precision(values: Tensor) -> Tensor:
    """Return exp(2 asinh x), up to e². torch's own asinh is twenty times as slow.

    Under exp alone, training can push a precision to 0, where no gradient brings it back.
    """
    values = values.clamp(max=math.sinh(1))
    return ((values.square() + 1).sqrt() - values).pow(-2)


def _times(one: Tensor, other: Tensor) -> Tensor:
    """Multiply complex numbers. They are pairs of real ones, which ONNX can export."""
    (a, b), (c, d) = one, other
    return torch.stack([(a * c).addcmul_(b, d, value=-1), (a * d).addcmul_(b, c)])


def _conjugate(values: Tensor) -> Tensor:
    return torch.stack([values[0], -values[1]])


def _chances(logs: Tensor) -> Tensor:
    """Return the softmax over the first axis, without slow denormal numbers."""
    each = (logs - logs.detach().amax(0)).clamp_(min=-30).exp_()
    return each / each.sum(0)


def _others(values: Tensor) -> Tensor:
    """Return, for each sample, the sum over the other samples of its frame."""
    wide = values.double()  # or one large value would round the others away
    return (wide.sum(-1, keepdim=True) - wide).to(values.dtype)


def _neighbours(values: Tensor) -> Tensor:
    """Return a weighted sum over the two samples on either side."""
    wide = pad(values, (2, 2))
    return wide[..., 1:-3] + wide[..., 3:-1] + (wide[..., :-4] + wide[..., 4:]) / 2


def _is_direct(gain: Tensor) -> Tensor:
    return (torch.arange(gain.shape[1], device=gain.device) == 0).to(gain.dtype)[:, None]


def _features(first: Tensor, *others: Tensor | bool) -> Tensor:
    """Stack tensors and flags of any shapes that broadcast."""
    each = (x if isinstance(x, Tensor) else first.new_full((), float(x)) for x in others)
    return torch.stack(torch.broadcast_tensors(first, *each))
