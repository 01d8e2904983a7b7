"""``learned_robust``: a receiver that infers a radio's faults from each frame.

It holds a belief about the symbol in every sample, and improves it in three rounds:

1. ``NoiseFit`` infers the law of the residuals y − g · x, which gives each link's likelihoods.
2. ``_combined`` infers how often each relay errs, and combines the links into new beliefs.
3. ``SignalFit`` corrects the sample that each symbol should give, for the next round's residuals.

The formulas are built in. Perceptrons correct their parameters, once for each link and frame.
Tensors are ``(labels, frames, links, time)``. For a network of your own, copy the far shorter
``combiners/learned_demapper.py``.
"""

from collections.abc import Callable
from functools import partial
from itertools import zip_longest
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchcoop.combiners.declarations import Description
from torchcoop.combiners.joint.fits import below_top
from torchcoop.combiners.learned import robust_released
from torchcoop.combiners.learned.base import LearnedCombiner
from torchcoop.combiners.learned.robust_frame import Frame, Residuals, dot
from torchcoop.combiners.learned.robust_noise import NoiseFit
from torchcoop.combiners.learned.robust_signal import SignalFit
from torchcoop.combiners.learned.weights import WeightsFile
from torchcoop.combiners.slices import by_frames
from torchcoop.modulation.demapping import marginal_llrs
from torchcoop.observation import Knowledge, Observation, Scenario

_ROUNDS = 3
_FIRST_DOUBT = 0.03  # the error rate of a relay before it is judged
_SHARPNESS = (0.2, 0.9, 1.6, 2.5, 3.5, 4.8, 6.5, 40.0)
"""L for each kind of relay, from one that nearly guesses to one that never errs."""


class LearnedRobust(LearnedCombiner):
    """A network for noise and faults of an unknown law, which it infers from each frame.

    It uses both axes of the samples, and the gains or the pilots of the links that end at the
    destination. It takes any frame length and number of branches.

    Args:
        checkpoint: The ``weights.pt`` or ``last.ckpt`` of a training run. By default, the shipped
            weights, which were trained on clean and on impaired links; ``"0.2.0"`` gives the
            network of that release.

    >>> import torchcoop as tc
    >>> seen = tc.RelayPipeline(impairments=[tc.ImpulsiveNoise()])(4, 10.0).seen
    >>> tc.LearnedRobust()(seen).shape  # LLRs, (frames, bits)
    torch.Size([4, 100])
    """

    name = kind = "learned_robust"
    description = Description(
        "Learned robust", "a neural network's likelihoods", "#EE7733", "slant", ("torchcoop",)
    )
    knowledge = Knowledge.LOCAL
    needs_coherent = True
    _first_release = "0.2.0"

    @classmethod
    def untrained(cls, *, width: int = 24, seed: int = 0) -> Self:
        """Return a new network with ``width`` units in each hidden layer. The shipped has 48."""
        return super().untrained(width=width, seed=seed)

    @classmethod
    def _is_first(cls, file: WeightsFile) -> bool:
        return "receiver.0.of_symbol.weight" in file.state

    def _add_layers(self) -> None:
        self.receiver: Any
        if self._first:
            self.receiver = robust_released.layers(self.width)
        else:
            noise = [NoiseFit(self.width, further=len(_SHARPNESS) - 1) for _ in range(_ROUNDS)]
            signal = [SignalFit(self.width) for _ in range(_ROUNDS - 1)]
            steps = {"noise": nn.ModuleList(noise), "signal": nn.ModuleList(signal)}
            self.receiver = nn.ModuleDict(steps)

    def refusal(self, scenario: Scenario) -> str | None:
        if scenario.superposed:
            return "it needs the source and the relays on channels of their own"
        if scenario.modulation.bits_per_symbol > 6:
            return "its cost grows with the square of the points, so it takes at most 64"
        return super().refusal(scenario)

    def combine(self, seen: Observation) -> Tensor:
        points = len(seen.modulation.points)
        if self._first:
            released = partial(robust_released.llrs, self.receiver)
            return by_frames(released, 2 * self.width * points, seen)
        return by_frames(self._llrs, 12 * points, seen)

    def _llrs(self, seen: Observation) -> Tensor:
        frame = Frame.of(seen)
        sends = _relays(frame, seen.modulation.fade_scale)
        residual, belief = frame.residual, _first_belief(frame.residual)
        relayed = torch.zeros_like(belief[:, :, 1:])
        for noise, signal in zip_longest(self.receiver["noise"], self.receiver["signal"]):
            residuals = Residuals.of(residual, belief)
            scores, correction = noise(frame, residuals, belief)
            prior = _prior(frame, residuals, correction)
            logs, relayed, beliefs = _combined(scores, sends, prior, relayed)
            if signal is not None:
                belief = beliefs()
                residual = signal(frame, residuals, belief)
        return marginal_llrs(logs.squeeze(2).movedim(0, -1), seen.max_log).flatten(-2)


def _relays(frame: Frame, fade_scale: float) -> Tensor:
    """Return P(x̂ | x) for each kind of relay, ``(kinds, x, x̂)``.

    It is proportional to exp(−L |x̂ − x|² / d²), where d is the distance between neighbours.
    """
    points = frame.points
    distances = (points[:, :, None] - points[:, None]).square().sum(0) * (fade_scale / 4)
    return _chances(-points.new_tensor(_SHARPNESS)[:, None] * distances[:, None]).permute(1, 2, 0)


def _prior(frame: Frame, residuals: Residuals, correction: Tensor) -> Tensor:
    """Return ln P(kind of relay) up to a constant, ``(kinds, frames, branches, 1)``.

    As on a Rayleigh hop, the chance of any kind that errs falls as 1 / SNR, which full diversity
    needs. The strongest link in sight stands in for that hop, and ``correction`` is bounded.
    """
    noise = 0.5 + residuals.expected.mean((1, 2), keepdim=True)
    erring = correction[:, :, 1:] - (3 + frame.strongest / noise).log()
    return torch.cat([erring, torch.zeros_like(erring[:1])])


def _combined(
    scores: Tensor, sends: Tensor, prior: Tensor, relayed: Tensor
) -> tuple[Tensor, Tensor, Callable[[], Tensor]]:
    """Combine the links. A relay is trusted as far as it agrees with them on the other symbols.

    Args:
        scores: ln p(y | what the link carried), with the direct link first.
        sends: P(x̂ | x) for each kind of relay.
        prior: ln P(kind) for each relay.
        relayed: ln p(y | x) on each branch, from the round before.

    Returns:
        ln P(x) up to a constant, the new ``relayed``, and a function that gives
        P(what each link carried), which the last round does not need.
    """
    direct, heard = scores[:, :, :1], _chances(scores[:, :, 1:])
    # Each kind of relay explains each symbol more or less well, given the other links.
    rest = _chances(direct + (relayed.sum(2, keepdim=True) - relayed))
    explained = torch.tensordot(sends, heard, 1)
    agreement = dot(explained, rest[None], 1)
    posterior = _chances(prior + agreement.log().sum(-1, keepdim=True), floor=-50)
    kinds = (posterior / agreement).unsqueeze(1)  # without the symbol's own evidence
    relayed = (explained * kinds).sum(0).log()
    logs = direct + relayed.sum(2, keepdim=True)

    def beliefs() -> Tensor:
        carried = heard * torch.tensordot(sends.movedim(2, 0), kinds * rest, 2)
        return torch.cat([_chances(logs), carried / carried.sum(0)], 2)

    return logs, relayed, beliefs


def _first_belief(residual: Tensor) -> Tensor:
    """Return P(what each link carried) in heavy-tailed noise, if each relay errs now and then."""
    scores = -2.5 * (0.5 + dot(residual, residual)).log1p()
    direct, heard = scores[:, :, :1], _chances(scores[:, :, 1:])
    logs = direct + (heard + _FIRST_DOUBT).log().sum(2, keepdim=True)
    return torch.cat([_chances(logs), heard], 2)


def _chances(logs: Tensor, floor: float = -25) -> Tensor:
    """Return the softmax over the first axis. The floor keeps slow denormal numbers away."""
    if len(logs) == 2:
        lead = (logs[0] - logs[1]).clamp(floor, -floor)
        return torch.stack([lead, -lead]).sigmoid()
    each = below_top(logs, floor).exp()
    return each / each.sum(0)
