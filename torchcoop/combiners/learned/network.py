"""Small networks that estimate a relay's reliability, and the links' gains, from one frame.

``learned_blind`` uses both. ``learned`` uses :class:`TrustNetwork` only with the first release's
weights, and otherwise just the :class:`Perceptron`.
"""

import math
from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

_FIRST_ODDS = (0.15, 0.6, 1.2, 2.0, 3.0, 4.5, 7.0, 20.0)
_FIRST_PRIOR = -5.0  # the untrained log-prior of each hypothesis over the last, a perfect relay
_MIN_RATE = 1e-15  # so that a squared reciprocal fits in float32
_WINDOWS = (3, 12)  # symbols on each side
_SYMBOL_WIDTH = 8


class Perceptron(nn.Sequential):
    """Two hidden layers over the last axis. Its output is 0 at first, and has the input's dtype."""

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        last = nn.Linear(width, outputs)
        super().__init__(
            nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), last
        )
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)

    def forward(self, input: Tensor) -> Tensor:
        values = input.to(next(self.parameters()).dtype)
        for layer in self:
            values = layer(values)
        return values.to(input.dtype)


def level(power: Tensor) -> Tensor:
    """Return a power on a logarithmic scale that levels off below −20 dB and above 70 dB."""
    return ((power + 0.01) / (1 + power * 1e-7)).log() / 3 - 0.5


def _full_precision(device: torch.device) -> AbstractContextManager[object]:
    supported = torch.amp.is_autocast_available(device.type)
    return torch.autocast(device.type, enabled=False) if supported else nullcontext()


class TrustNetwork(nn.Module):
    """Gives the log-odds that a relay is right, for each of its symbols.

    1. Each symbol's agreement with the source is scored under a few learned error rates.
    2. The scores are summed over the frame. From the sums and the link summary, a perceptron
       gives a prior over those rates, which ``ml_frame`` takes from statistical CSI.
    3. Each symbol takes the posterior's log-odds given the other symbols, and a small layer
       corrects it from the symbol's own magnitudes and its neighbours' agreement.

    No input changes if a symbol's samples are all negated, and all branches share the weights.

    Args:
        summary: How many features describe a branch's links.
        width: Units in each hidden layer of the perceptron.
    """

    def __init__(self, summary: int, width: int) -> None:
        super().__init__()
        rates = len(_FIRST_ODDS)
        self.log_log_odds = nn.Parameter(torch.tensor(_FIRST_ODDS).log())
        self.frame = Perceptron(summary + rates + 1, width, rates + _SYMBOL_WIDTH)
        self.symbol = nn.Linear(4 + len(_WINDOWS), _SYMBOL_WIDTH, bias=False)
        self.correction = nn.Parameter(torch.zeros(_SYMBOL_WIDTH))

    def forward(self, source: Tensor, relays: Tensor, agreement: Tensor, summary: Tensor) -> Tensor:
        """Return log-odds shaped like ``relays``.

        The first three arguments come from :func:`split_evidence` and :func:`agreement`, and
        ``summary`` is ``(frames, branches, features)``.
        """
        dtype, symbols = relays.dtype, relays.shape[-1]
        agreement = agreement.clamp(-40, 40)
        rate = torch.sigmoid(-self.log_log_odds.to(dtype).exp()).clamp(min=_MIN_RATE)[:, None]
        likelihood = torch.addcmul(rate, 1 - 2 * rate, agreement.sigmoid().unsqueeze(-2))
        scores = likelihood.log()
        total = scores.sum(-1)
        lead = total[..., :-1] - total[..., -1:]
        length = total.new_tensor([symbols**-0.5, math.log(min(symbols, 1000)) / 2 - 2])
        context = [summary, lead.asinh() / 3, length.expand(*lead.shape[:-1], -1)]
        prior, bias = self.frame(torch.cat(context, -1)).split([len(rate), _SYMBOL_WIDTH], -1)
        log_posterior = pad(lead + _FIRST_PRIOR, (0, 1)) + 4 * prior
        # The floor keeps exp away from denormals, which are slow.
        posterior = log_posterior.log_softmax(-1).clamp(min=-50).exp().unsqueeze(-1)
        with _full_precision(relays.device):  # dividing takes each symbol out of the posterior
            chances = (torch.cat([1 - rate, rate], 1) * posterior).mT @ likelihood.reciprocal()
        right, wrong = chances.log().unbind(-2)
        pooled: Tensor = right - wrong
        features = [
            pooled / 4 - 1,
            agreement / (2 + agreement.abs()),
            source.abs().log1p().clamp(max=8).expand_as(relays) - 2,
            relays.abs().log1p().clamp(max=8) / 2 - 1,
            *_nearby(agreement),
        ]
        weights = self.symbol.weight.to(dtype)
        hidden = (weights @ torch.stack(features).flatten(1)).view(len(weights), *relays.shape)
        hidden = (hidden + bias.movedim(-1, 0).unsqueeze(-1)).relu_()
        correction: Tensor = self.correction.to(dtype) @ hidden.flatten(1)
        return pooled + correction.view_as(pooled)


def _nearby(agreement: Tensor) -> list[Tensor]:
    """Return how much each symbol's neighbours disagree with the source, which locates a fade."""
    disagreement = (-agreement.detach()).clamp(0, 4)
    reach, symbols = max(_WINDOWS), disagreement.shape[-1]
    running = pad(disagreement, (reach + 1, reach)).cumsum(-1)
    sums = (
        running.narrow(-1, reach + 1 + side, symbols) - running.narrow(-1, reach - side, symbols)
        for side in _WINDOWS
    )
    return [(each - disagreement).clamp(min=0).log1p() for each in sums]


class GainNetwork(nn.Module):
    """Estimates the gains of the direct link and of each branch from a frame's samples.

    A link's energy above the noise is a first estimate. It is poor in a deep fade, where the
    correlation with the other link says more. A perceptron corrects it from both.

    Args:
        width: Units in each hidden layer of the perceptron.
    """

    FEATURES = 10

    def __init__(self, width: int) -> None:
        super().__init__()
        self.frame = Perceptron(self.FEATURES + 1, width, 2)

    def forward(self, direct: Tensor, branches: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the two amplitudes, ``(frames, 1 or branches, 1)``, and the features used."""
        resolution = direct.shape[-1] ** -0.5
        if not branches.shape[1]:
            nothing = branches.new_zeros(len(branches), 0, self.FEATURES)
            return _amplitude(direct.square().mean(-1, True), resolution), nothing[..., :1], nothing
        both = torch.stack(torch.broadcast_tensors(direct, branches), -2)
        energy = both.square().mean(-1)
        first = _amplitude(energy, resolution)
        soft = (2 * first.unsqueeze(-1) * both).tanh()
        # The gain of each link, were the other link's decisions its data.
        aided = (both * soft.flip(-2)).mean(-1) / (soft.square().mean(-1).flip(-1) + resolution**2)
        size = both.abs()  # centred first: the energy of a strong link would round the noise away
        spread = (size - size.mean(-1, keepdim=True)).square().mean(-1)
        features = torch.cat(
            [
                level(first.square()),
                (2 * energy - 1).asinh().clamp(max=4),
                (4 * aided).asinh().clamp(-4, 4) / 2,
                (aided / first).clamp(-3, 3),
                (spread + 0.05).clamp(0.05, 50).log() + 1,
            ],
            -1,
        )
        factor = self.frame(pad(features, (0, 1), value=resolution)).clamp(-5, 5).exp()
        gains = first * factor
        return gains[..., :1].mean(1, keepdim=True), gains[..., 1:], features


def _amplitude(energy: Tensor, resolution: float) -> Tensor:
    """Return √(energy − 1/2), with a soft floor at the estimate's own statistical error."""
    excess = energy - 0.5
    return ((excess + (excess.square() + resolution**2).sqrt()).clamp(min=1e-6) / 2).sqrt()
