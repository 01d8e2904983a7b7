"""The learned prior of ``learned``: hypotheses of how a relay errs, and their probabilities.

The destination has no source-relay CSI, so the prior is predicted from the links that it can
measure. A *turn* is a rotation that maps the constellation onto itself.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchcoop.combiners.joint.alphabet import Alphabet
from torchcoop.combiners.learned.network import Perceptron, level

_FIRST_SHARPNESS = (0.03, 0.13, 0.35, 0.7, 1.15, 1.7, 2.4, 3.3, 4.5, 6.5, 10.0, 30.0)
HYPOTHESES = len(_FIRST_SHARPNESS)
_LOG_MIN_RATE = -30.0
_ASSUMED_SNR_RATIO = 10**0.5  # the untrained mean source-relay SNR over the strongest link's SNR
_MAX_CORRECTION = 8.0  # the most that training can move a log-probability


class Summary(NamedTuple):
    """The link SNRs that the perceptrons take, as those of BPSK with the same error rate."""

    direct: Tensor
    """The SNR of the direct link, ``(rows, 1)``."""
    relayed: Tensor
    """The SNR of each branch's last hop, ``(rows, branches)``."""
    strongest: Tensor
    """The SNR of the frame's strongest link, ``(rows, 1)``."""
    symbols: int
    """The number of symbols in a row."""

    def features(self, alphabet: Alphabet, *levels: Tensor) -> Tensor:
        """Return ``levels`` and four features of the frame, ``(rows, branches, levels + 4)``."""
        length = math.log(min(self.symbols, 1000)) / 2 - 2
        fixed = self.relayed.new_tensor([self.symbols**-0.5, length, alphabet.size > 2])
        each = [*levels, alphabet.spacing.clamp(min=0.15).log() / 2, *fixed.unbind(0)]
        return torch.stack([value.expand_as(self.relayed) for value in each], -1)


class RelayPrior(nn.Module):
    """Hypotheses of how a relay errs, and a prior over them.

    Under a hypothesis of sharpness L, P(x̂ | x) ∝ exp(−L |x̂ − x|² / d²), where d is the minimum
    distance of the constellation. For BPSK, L is the log-odds. The prior is that of a Rayleigh hop
    whose mean SNR is 5 dB above the destination's strongest link, corrected by perceptrons. The
    corrections are bounded, so the probability of an unreliable relay falls as 1 / SNR, which full
    diversity needs.

    Args:
        width: Units in each hidden layer of the perceptrons.
    """

    TUNING = 4

    def __init__(self, width: int) -> None:
        super().__init__()
        self.log_sharpness = nn.Parameter(torch.tensor(_FIRST_SHARPNESS).log())
        self.outward = nn.Parameter(torch.zeros(HYPOTHESES))  # noise favours the outer points
        self.links = Perceptron(7, width, HYPOTHESES + 1)
        self.pilots = Perceptron(8, width, 2 * HYPOTHESES + self.TUNING)

    def transitions(self, alphabet: Alphabet, turns: int) -> Tensor:
        """Return P(x̂ | x), ``(hypotheses · turns, x, x̂)``."""
        distance = alphabet.distances[:turns] / alphabet.spacing
        sharpness = self.log_sharpness.to(distance.dtype).exp()[:, None, None, None]
        outward = self.outward.to(distance.dtype)[:, None, None, None] * alphabet.points.power()
        logits = (outward - sharpness * distance).log_softmax(-1)
        return logits.clamp(min=_LOG_MIN_RATE).exp().flatten(0, 1)

    def exact(self, summary: Summary, alphabet: Alphabet) -> Tensor:
        """Return ln P(hypothesis) under perfect CSI, ``(rows, branches, hypotheses)``."""
        return (rayleigh_logits(summary) + self._correction(summary, alphabet)).log_softmax(-1)

    def piloted(
        self, summary: Summary, alphabet: Alphabet, variance: Tensor, shared: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the prior of a relay whose phase may be wrong, and corrections to the gains.

        Args:
            summary: The SNRs as estimated from each link's own samples.
            alphabet: The constellation.
            variance: The noise variance of the mean of P pilots, 1 / P, ``(rows, 1)``.
            shared: The direct link's SNR as estimated with a relay's soft symbols, ``(rows, 1)``.

        Returns:
            ln P(hypothesis, turn), ``(rows, branches, hypotheses, turns)``, and
            ``(rows, branches, TUNING)``.
        """
        deviation = variance.clamp(1e-12, 4.0).sqrt()
        # Only weak links are estimated badly, so these levels end at 10 dB.
        weak = [level(each / (1 + each / 10)) for each in (summary.direct, summary.relayed, shared)]
        answer = _bounded(self.pilots(summary.features(alphabet, deviation, *weak)))
        kept, turned, tuning = answer.split([HYPOTHESES, HYPOTHESES, self.TUNING], -1)
        amplitude, span = answer.new_tensor(_cells()).unbind(1)
        # A phase error moves some probability to the rotated hypotheses. A relay with P pilots
        # takes a wrong rotation about as often as a hop P times as strong gives a wrong symbol.
        moved = 0.28 * deviation.unsqueeze(-1)
        stay = rayleigh_logits(summary, moved) + kept
        steps = (alphabet.turns.re[1:] - 1) / (alphabet.turns.re[1:2] - 1)
        z = (amplitude / deviation.unsqueeze(-1)).unsqueeze(-1) * steps.sqrt()
        turn = (2 * span * moved / _mean_snr(summary)).log() + turned
        logits = torch.cat([stay.unsqueeze(-1), turn.unsqueeze(-1) - z * (z + 1.4)], -1)
        logits = logits + self._correction(summary, alphabet).unsqueeze(-1)
        return logits.flatten(2).log_softmax(-1).view_as(logits), tuning

    def _correction(self, summary: Summary, alphabet: Alphabet) -> Tensor:
        levels = [level(each) for each in (summary.direct, summary.relayed, summary.strongest)]
        answer = _bounded(self.links(summary.features(alphabet, *levels)))
        each, bad = torch.split(answer, [HYPOTHESES, 1], -1)
        return each + pad(bad.expand(-1, -1, HYPOTHESES - 1), (0, 1))


def rayleigh_logits(summary: Summary, moved: Tensor | float = 0.0) -> Tensor:
    """Return the untrained ln P(hypothesis), up to a constant, ``(rows, 1, hypotheses)``."""
    amplitude, span = summary.strongest.new_tensor(_cells()).unbind(1)
    mean_snr = _mean_snr(summary)
    mass = (2 * span * (amplitude + moved) / mean_snr).log()
    return pad(mass[..., :-1], (0, 1)) - amplitude.square() / mean_snr


def _mean_snr(summary: Summary) -> Tensor:
    return (_ASSUMED_SNR_RATIO * summary.strongest + 1).unsqueeze(-1)


def _bounded(answer: Tensor) -> Tensor:
    return _MAX_CORRECTION * (answer * (2 / _MAX_CORRECTION)).tanh()


def _cells() -> list[list[float]]:
    """Return the amplitude of a hop that errs as each hypothesis says, and its cell's width.

    The last hypothesis, a reliable relay, covers all amplitudes from its own upwards.
    """
    roots = [odds / math.sqrt(4.6 + 0.8 * odds) for odds in _FIRST_SHARPNESS[:-1]]
    padded = [-roots[0], *roots, 2 * roots[-1] - roots[-2]]
    cells = [[root, (padded[at + 2] - padded[at]) / 2] for at, root in enumerate(roots)]
    return [*cells, [(padded[-1] + roots[-1]) / 2, 1.0]]
