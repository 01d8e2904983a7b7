"""The network of ``learned``: a Bayesian receiver with learned priors and corrections.

It is model-based. Channel estimation and inference are the fixed steps of ``combiners.joint``,
unrolled, and small perceptrons supply what would otherwise need source-relay CSI.
"""

import math
from typing import TypeVar

import torch
from torch import Tensor, nn

from torchcoop.combiners.joint.alphabet import Alphabet
from torchcoop.combiners.joint.fades import Fades, by_fade, with_flat_prior
from torchcoop.combiners.joint.fits import Exact, estimated_fits, exact_fits, log_sum
from torchcoop.combiners.joint.gains import Sums, from_best_relay
from torchcoop.combiners.joint.initial import refined_alone
from torchcoop.combiners.joint.pooling import pool, propagate
from torchcoop.combiners.learned.drift import Drift, gain_change
from torchcoop.combiners.learned.prior import HYPOTHESES, RelayPrior, Summary, rayleigh_logits
from torchcoop.combiners.slices import in_slices, mapped
from torchcoop.observation import Observation

_BEAM = HYPOTHESES  # so that inference is exact for two relays with perfect CSI
_FEW_RELAYS = 3  # among more, the beam drops a bad relay's hypothesis too early
_ROUNDS_OF_MESSAGES = 2
_ROUNDS_ALONE = 3
_CANDIDATES = 2
_Links = TypeVar("_Links", Exact, Fades)


class Receiver(nn.Module):
    """Gives the posterior of each symbol, from the samples and the gains or the pilots.

    With perfect CSI it averages over hypotheses of how the relays err, as ``ml_frame`` does, under
    a learned prior. With pilots it is ``ml_joint`` with two initial estimates and no joint EM
    iteration. The other initial estimates differ by rotations of the constellation, which the
    samples cannot tell apart, so they are summed over inside the prior.

    Args:
        width: Units in each hidden layer of the perceptron.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.prior = RelayPrior(width)
        self.drift = Drift()

    def forward(self, seen: Observation) -> Tensor:
        """Return ln P(x) up to a constant, ``(frames, labels, symbols)``."""
        symbols = self._receive(seen)
        if not torch.is_grad_enabled():
            return symbols
        # A batch uses only some of the parameters, and DDP waits for a gradient of each.
        every = torch.stack([each.sum() for each in self.parameters()]).sum()
        return symbols + 0 * every.to(symbols.dtype)

    def by_axis(self, seen: Observation) -> Tensor | None:
        """Return the same for each axis of a QAM, ``(frames, levels, 2 · symbols)``, if it can.

        Under every hypothesis a relay errs on the two axes independently, so the work then grows
        with the points and not with their square. It needs exact gains that last the frame, and
        serves decisions only: the floors on tiny probabilities fall elsewhere.
        """
        axis = seen.modulation.axis
        if axis is None or seen.estimated or not seen.max_log:
            return None
        links = Exact.of(seen)
        if links.gain.shape[-1] > 1 or axis.binary:
            return None
        whole, half = (Alphabet.of(each, links.samples.dtype) for each in (seen.modulation, axis))
        links = links._replace(samples=links.samples.flatten(2).unsqueeze(-1))
        cost = _cost(half, links.samples[..., 0], _FEW_RELAYS)
        return in_slices(lambda part, _: self._exact(whole, part, half), cost, links, links.gain)

    def _receive(self, seen: Observation) -> Tensor:
        if seen.estimated:
            frames = with_flat_prior(seen).with_a_branch()
            alphabet = Alphabet.of(seen.modulation, frames.variance.dtype)
            strongest = frames.samples.power().mean(-1).amax(1, keepdim=True)

            def receive(fades: Fades, context: Tensor) -> Tensor:
                cost = _CANDIDATES * _cost(alphabet, fades.samples.re)
                return in_slices(lambda *part: self._piloted(alphabet, *part), cost, fades, context)

            return by_fade(receive, seen, frames, strongest)
        links = Exact.of(seen)
        alphabet = Alphabet.of(seen.modulation, links.samples.dtype)
        cost = _cost(alphabet, links.samples[..., 0], _FEW_RELAYS)
        return in_slices(lambda part, _: self._exact(alphabet, part), cost, links, links.gain)

    def _exact(self, alphabet: Alphabet, links: Exact, axis: Alphabet | None = None) -> Tensor:
        if few := links.gain.shape[1] <= 1 + _FEW_RELAYS:
            links = _strongest_first(links, links.gain.square().mean(-1))
        power = links.gain.square().mean(-1) * (alphabet.spacing / 4)
        strongest, length = power.amax(1, keepdim=True), links.samples.shape[2]
        summary = Summary(power[:, :1], power[:, 1:], strongest, length // 2 if axis else length)
        log_prior = self.prior.exact(summary, alphabet)
        alphabet = axis or alphabet
        fits, transitions = exact_fits(alphabet, links), self.prior.transitions(alphabet, 1)
        if few:
            symbols = pool(fits, transitions, log_prior.unsqueeze(2), _BEAM).log_symbols()
        else:
            symbols = propagate(fits, transitions, log_prior, _ROUNDS_OF_MESSAGES)
        if links.gain.shape[-1] > 1:
            priors = log_prior, rayleigh_logits(summary)
            symbols = self.drift(symbols, fits, transitions, *priors, gain_change(links.gain))
        return symbols.transpose(0, 1)

    def _piloted(self, alphabet: Alphabet, fades: Fades, strongest: Tensor) -> Tensor:
        fades = _strongest_first(fades, fades.mean.power().squeeze(-1))
        _, soft, alone = refined_alone(fades, alphabet, _ROUNDS_ALONE)
        shared, scale = from_best_relay(fades, soft, alone), alphabet.spacing / 4
        power = alone.gain(fades).power().squeeze(-1) * scale
        strongest = (strongest - 1).clamp(min=0) * (scale / alphabet.points.power().mean())
        summary = Summary(power[:, :1], power[:, 1:], strongest, fades.samples.re.shape[-1])
        shown = shared.aligned(fades, alphabet).gain(fades).power()[:, 0] * scale
        log_prior, tuning = self.prior.piloted(summary, alphabet, fades.variance.amax(1), shown)
        lean, *direct, relayed = tuning.unbind(-1)
        # A weak link's amplitude is overestimated from its own decisions. A strong one's is right.
        resize = torch.cat([torch.cat([each.mean(1, True), relayed], 1) for each in direct])
        resize = (resize / (10 + 10 * power.repeat(_CANDIDATES, 1))).exp().unsqueeze(-1)
        fades = mapped(lambda each: each.repeat(_CANDIDATES, 1, 1), fades)
        sums = Sums.stacked([alone, shared]).aligned(fades, alphabet)
        fits = estimated_fits(alphabet, fades, sums.gain(fades).scaled(resize))
        log_prior = log_prior.repeat(_CANDIDATES, 1, 1, 1)
        log_prior = _rotated_prior(log_prior, sums.turn_scores(fades, alphabet))
        belief = pool(fits, self.prior.transitions(alphabet, alphabet.order), log_prior, _BEAM)
        symbols = belief.log_turned_back(alphabet)
        first, second = (belief.evidence + sums.log_prior(fades)).view(_CANDIDATES, -1).unbind(0)
        lead = second - first + lean.mean(1)
        weight = torch.stack([-lead, lead]).clamp(max=0).unsqueeze(-1)
        return log_sum(symbols.unflatten(1, (_CANDIDATES, -1)) + weight, 1).transpose(0, 1)


def _rotated_prior(log_prior: Tensor, scores: Tensor) -> Tensor:
    """Return the prior for :func:`pool` when each estimated gain may be off by a rotation.

    If the direct gain is off by g₀, a branch's by g and the relay's own by r, the relay's symbols
    appear rotated by g + r − g₀. ``scores`` is ln P(g) of each link, ``(rows, links, turns)``.
    """
    order = scores.shape[-1]
    turn = torch.arange(order, device=scores.device)
    relayed = scores[:, 1:, None, (turn[:, None] - turn) % order]
    both = log_sum(log_prior.unsqueeze(-2) + relayed, -1)
    seen = both[..., (turn[:, None] + turn) % order].transpose(2, 3).flatten(3)
    return seen + scores[:, :1, :, None] / seen.shape[1]


def _strongest_first(links: _Links, power: Tensor) -> _Links:
    """Sort more than two branches, so that the beam does not depend on their order."""
    if power.shape[1] <= 3:
        return links
    order = power[:, 1:].topk(power.shape[1] - 1, 1).indices
    every = torch.cat([torch.zeros_like(order[:, :1]), order + 1], 1)
    rows = torch.arange(order.shape[0], device=order.device)[:, None]
    ordered: _Links = mapped(
        lambda each: each[rows, every if each.shape[1] == every.shape[1] else order], links
    )
    return ordered


def _cost(alphabet: Alphabet, samples: Tensor, beam_up_to: float = math.inf) -> int:
    """Return about how many numbers are held in memory for one row of ``samples``."""
    _, links, symbols = samples.shape
    at_once = _BEAM if 1 < links - 1 <= beam_up_to else links - 1
    return (alphabet.size**2 + HYPOTHESES) * symbols * at_once
