"""The joint posterior of the relays' error statistics, given all the symbols of a fade.

A *hypothesis* is one candidate for a relay's transition matrix P(x̂ | x). Two methods keep the cost
linear in the number of relays. A beam search takes the relays one after another, and keeps only the
most likely joint hypotheses so far. It is exact for two relays, if the beam holds every hypothesis.
Belief propagation drops no hypothesis, and does better among many relays.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchcoop.combiners.joint.alphabet import Alphabet
from torchcoop.combiners.joint.fits import LOG_FLOOR, Fits, below_top, log_sum
from torchcoop.combiners.joint.gains import Soft

_CENTRE = 45.0
_LOG_UNLIKELY = -45.0  # a floor on a hypothesis's log-posterior, which avoids denormals


class Belief(NamedTuple):
    """The posterior from :func:`pool`. Axis h is the beam, and k the last relay's hypotheses."""

    fits: Fits
    transitions: Tensor
    source: Tensor
    """ln P(x) given every link but the last branch, ``(x, rows, h, symbols)``."""
    likelihood: Tensor
    """Each symbol's likelihood under each hypothesis, ``(k, rows, h, symbols)``."""
    weight: Tensor
    """The posterior probability of each hypothesis, ``(rows, h, turns, k)``."""
    earlier: Tensor
    """One-hot: the other relays' hypotheses, ``(rows, h, branches − 1, k)``."""
    evidence: Tensor
    """ln P(samples), ``(rows,)``."""

    def log_symbols(self) -> Tensor:
        """Return the log-posterior of the source's symbols, ``(x, rows, symbols)``.

        The turns are summed over.
        """
        return self._log_symbols(self.weight.sum(2, keepdim=True))[0]

    def log_turned_back(self, alphabet: Alphabet) -> Tensor:
        """Return :meth:`log_symbols` where a turn is a phase error of the direct link's gain.

        The two most likely rotations are undone and summed over.
        """
        chance = self.weight.detach().sum((1, 3))
        # Turns at the floor tie, and each runtime would break the tie in its own way.
        tilt = 1 - 1e-3 * torch.arange(alphabet.order, dtype=chance.dtype, device=chance.device)
        turn = (chance * tilt).topk(min(2, alphabet.order), 1).indices
        each = self._log_symbols(_take(self.weight.transpose(1, 2), turn).transpose(1, 2))
        label = alphabet.distances.argmin(-1)[turn].permute(1, 2, 0).unsqueeze(-1)
        return log_sum(each.gather(1, label.expand_as(each)), 0)

    def _log_symbols(self, weight: Tensor) -> Tensor:
        mixed = weight.unsqueeze(3) * self.transitions.flatten(1).T
        # Dividing by a symbol's likelihood takes it out of the posterior.
        chances = mixed.flatten(2, 3) @ self.likelihood.reciprocal().permute(1, 2, 0, 3)
        chances = chances.unflatten(2, (-1, *self.transitions.shape[1:])).permute(2, 3, 4, 0, 1, 5)
        relayed = (chances * self.fits.heard[:, :, :, -1:]).sum(2)
        return log_sum(self.source + relayed.log(), 3)

    def soft_symbols(self, alphabet: Alphabet) -> Soft:
        """Return each link's soft symbols. A relay is taken to err at its posterior mean rates."""
        source = self.log_symbols().clamp(min=LOG_FLOOR).exp().unsqueeze(2)
        weight = self.weight.sum(2)
        earlier = (weight.sum(2)[..., None, None] * self.earlier).sum(1)
        each = torch.cat([earlier, weight.sum(1, keepdim=True)], 1)
        pairs = _mean_transitions(each, self.transitions) * self.fits.heard
        relays = (pairs * (source / pairs.sum(1)).unsqueeze(1)).sum(0)
        return Soft.of(alphabet, torch.cat([source, relays], 2))


def _log_product(likelihood: Tensor) -> Tensor:
    """Return Σ ln over the last axis. Four at a time are multiplied first, as ln is slow."""
    if likelihood.shape[-1] % 4 or likelihood.requires_grad or torch.compiler.is_compiling():
        return likelihood.log().sum(-1)
    # No likelihood is below e⁻³⁰, so two lie within float32, and four do once they are centred.
    one, other = likelihood.chunk(2, -1)
    one, other = (one * other).chunk(2, -1)
    return (one * math.exp(_CENTRE)).mul_(other).log_().sub_(_CENTRE).sum(-1)


def likelihoods(source: Tensor, heard: Tensor, transitions: Tensor) -> Tensor:
    """Return Σ P(x) P(x̂ | x) heard(x, x̂) for each hypothesis, on a new first axis."""
    pairs = source.clamp(min=LOG_FLOOR).exp().unsqueeze(1) * heard
    each = transitions.flatten(1) @ pairs.flatten(0, 1).flatten(1)
    return torch.unflatten(each, 1, pairs.shape[2:])


def pool(fits: Fits, transitions: Tensor, log_prior: Tensor, beam: int) -> Belief:
    """Return the joint posterior over the hypotheses of all relays, for each row.

    Args:
        fits: The likelihoods of the samples, with at least one branch.
        transitions: P(x̂ | x) under each hypothesis, ``(k, x, x̂)``. No entry is below e⁻³⁰.
        log_prior: ln P(hypothesis), ``(rows, branches, turns, k)``. The ``turns`` axis is for any
            unknown that all relays share and that the likelihoods do not depend on, such as a phase
            ambiguity. That unknown's own prior must be counted once in the sum over the branches.
        beam: How many joint hypotheses to keep from one relay to the next.
    """
    count, branches = len(transitions), fits.heard.shape[3]
    source, score = fits.source.unsqueeze(2), torch.zeros_like(log_prior[:, :1, :, :1])
    earlier = source.new_zeros(source.shape[1], 1, 0, count)
    for branch in range(branches):
        heard = fits.heard[:, :, :, branch : branch + 1]
        likelihood = likelihoods(source, heard, transitions)
        before = score + log_prior[:, branch : branch + 1]
        score = before + _log_product(likelihood).permute(1, 2, 0).unsqueeze(2)
        if branch == branches - 1:
            break
        ranked = log_sum(score.detach(), 2).flatten(1)
        kept = ranked.topk(min(beam, ranked.shape[1]), 1).indices
        parent, choice = kept // count, kept % count
        pairs = transitions[choice].permute(2, 3, 0, 1).unsqueeze(-1) * heard
        source = _take(source.movedim(0, 2), parent).movedim(2, 0) + pairs.sum(1).log()
        top = source.detach().amax(0)
        source = source - top
        score = (_take(before.mT.flatten(1, 2), kept) + top.sum(-1, keepdim=True)).unsqueeze(-1)
        chosen = choice[..., None, None] == torch.arange(count, device=choice.device)
        earlier = torch.cat([_take(earlier, parent), chosen.to(top.dtype)], 2)
    total = log_sum(score.flatten(1), 1)
    weight = (score - total[:, None, None, None]).clamp(min=_LOG_UNLIKELY).exp()
    return Belief(fits, transitions, source, likelihood, weight, earlier, total + fits.offset)


def propagate(fits: Fits, transitions: Tensor, log_prior: Tensor, rounds: int) -> Tensor:
    """Return the log-posterior of the source's symbols, ``(x, rows, symbols)``.

    In each round, every relay is pooled alone against what the other links said of the symbols
    in the round before. At first a relay errs at its prior mean rates.

    Args:
        fits: The likelihoods of the samples.
        transitions: As for :func:`pool`.
        log_prior: ln P(hypothesis), ``(rows, branches, k)``.
        rounds: How often the relays are judged.
    """
    heard = fits.heard.flatten(2, 3).unsqueeze(3)  # each branch becomes a row
    alone = log_prior.flatten(0, 1)[:, None, None]
    said = (_mean_transitions(log_prior.exp(), transitions) * fits.heard).sum(1).log()
    for _ in range(rounds):
        others = below_top(((fits.source + said.sum(2)).unsqueeze(2) - said).flatten(1, 2))
        belief = pool(Fits(others, heard, others.new_zeros(())), transitions, alone, 1)
        said = (belief.log_symbols() - others).reshape(said.shape)
    return fits.source + said.sum(2)


def _mean_transitions(chances: Tensor, transitions: Tensor) -> Tensor:
    """Average P(x̂ | x) over ``(rows, branches, k)`` chances, into the shape of ``Fits.heard``."""
    mean = torch.unflatten(chances @ transitions.flatten(1), 2, transitions.shape[1:])
    return mean.permute(2, 3, 0, 1).unsqueeze(-1)


def _take(values: Tensor, index: Tensor) -> Tensor:
    """Index axis 1, with separate indices for each row."""
    return values[torch.arange(index.shape[0], device=index.device)[:, None], index]
