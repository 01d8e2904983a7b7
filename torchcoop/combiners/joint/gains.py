"""Data-aided channel estimation by expectation maximisation (EM), under a Gaussian prior.

The E-step finds each symbol's posterior mean x̄, the soft symbol. A link's samples y then give
S = Σ y x̄* and E = Σ E|x|². Under the prior CN(m, v), the M-step gives the gain the mean
(m + v S) / (1 + v E) and the variance v / (1 + v E).
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchcoop.combiners.joint.alphabet import Alphabet
from torchcoop.combiners.joint.fades import Fades
from torchcoop.combiners.joint.fits import below_top
from torchcoop.combiners.joint.plane import Plane, joined


class Soft(NamedTuple):
    """Soft symbols: the posterior x̄ and E|x|² on each link, ``(rows, links, symbols)``."""

    mean: Plane
    power: Tensor

    @staticmethod
    def of(alphabet: Alphabet, chances: Tensor) -> "Soft":
        """Take the moments of symbol probabilities, ``(labels, rows, links, symbols)``."""
        values = torch.stack([*alphabet.points, alphabet.points.power()])
        re, im, power = (values @ chances.flatten(1)).unflatten(1, chances.shape[1:]).unbind(0)
        return Soft(Plane(re, im), power)


class Sums(NamedTuple):
    """The statistics S (``matched``) and E (``energy``) of each link, ``(rows, links, 1)``."""

    matched: Plane
    energy: Tensor

    @staticmethod
    def of(samples: Plane, soft: Soft) -> "Sums":
        """Correlate samples with soft symbols."""
        matched = samples.against(soft.mean).each(lambda part: part.sum(-1, keepdim=True))
        return Sums(matched, soft.power.sum(-1, keepdim=True))

    @staticmethod
    def stacked(each: list["Sums"]) -> "Sums":
        """Concatenate rows."""
        return Sums(joined([s.matched for s in each], 0), torch.cat([s.energy for s in each]))

    def gain(self, fades: Fades) -> Plane:
        """Return each gain's posterior mean."""
        total = fades.mean.plus(self.matched.scaled(fades.variance))
        return total.scaled(1 / (1 + fades.variance * self.energy))

    def turn_scores(self, fades: Fades, alphabet: Alphabet) -> Tensor:
        """Return ln P(the gain is ω times its mean) over that of ω = 1, ``(rows, links, turns)``.

        The data fit every rotation ω equally well, so only the prior from the pilots decides.
        """
        lean = fades.mean.against(self.matched).scaled(2 / (1 + fades.variance * self.energy))
        return lean.dot(Plane(alphabet.turns.re - 1, alphabet.turns.im))

    def aligned(self, fades: Fades, alphabet: Alphabet) -> "Sums":
        """Resolve the phase ambiguity: return the sums under the prior's most likely rotation."""
        best = self.turn_scores(fades, alphabet).argmax(-1, keepdim=True)
        return Sums(self.matched.times(alphabet.turns.each(lambda part: part[best])), self.energy)

    def log_prior(self, fades: Fades) -> Tensor:
        """Return −|gain − m|² / v, summed over the links, in a form that allows v = 0."""
        pull = self.matched.minus(fades.mean.scaled(self.energy))
        pull = pull.scaled(1 / (1 + fades.variance * self.energy))
        return -(fades.variance * pull.power()).sum((1, 2))


def soft_symbols(alphabet: Alphabet, samples: Plane, gain: Plane) -> Soft:
    """Return each link's soft symbols, from that link's samples alone."""
    if alphabet.antipodal:
        size = alphabet.points.re[0]
        mean = size * samples.dot(gain.scaled(2 * size)).tanh()
        return Soft(Plane.of(mean), size.square().expand_as(mean))
    fit = -samples.minus(gain.times(alphabet.leading(3))).power()
    return Soft.of(alphabet, below_top(fit).softmax(0))


def relayed_alone(fades: Fades, gain: Plane, soft: Soft) -> Plane:
    """Return the samples, with the source's expected signal subtracted from each branch."""
    if fades.own is None:
        return fades.samples
    source = gain.times(soft.mean).each(lambda part: part[:, :1])
    own = source.scaled(fades.own)
    return fades.samples.minus(joined([source.each(torch.zeros_like), own], 1))


def each_alone(fades: Fades, alphabet: Alphabet, gain: Plane) -> tuple[Plane, Soft]:
    """Return the result of :func:`relayed_alone`, and each link's soft symbols from it."""
    soft = soft_symbols(alphabet, fades.samples, gain)
    if fades.own is None:
        return fades.samples, soft
    samples = relayed_alone(fades, gain, soft)
    return samples, soft_symbols(alphabet, samples, gain)


def from_best_relay(fades: Fades, soft: Soft, sums: Sums) -> Sums:
    """Return ``sums``, with the direct link's correlated against a relay's soft symbols.

    The relay is the one that correlates best. In a deep fade the direct link's own estimate is
    mostly noise, and makes a reliable relay look unreliable.
    """
    direct = fades.samples.each(lambda part: part[:, :1])
    relays = soft.mean.each(lambda part: part[:, 1:])
    matched, energy = Sums.of(direct, Soft(relays, relays.power()))
    best = (matched.power() / (energy + 1e-3)).argmax(1, keepdim=True)

    def replaced(old: Tensor, new: Tensor) -> Tensor:
        return torch.cat([new.gather(1, best), old[:, 1:]], 1)

    old = sums.matched
    taken = Plane(replaced(old.re, matched.re), replaced(old.im, matched.im))
    return Sums(taken, replaced(sums.energy, energy))
