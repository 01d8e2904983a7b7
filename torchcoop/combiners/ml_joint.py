"""The receiver that estimates the gains, the relays' reliability and the data together.

It extends ``ml_frame`` to pilot-based CSI by expectation maximisation (EM). EM finds only a local
optimum, so it is run from several initial estimates and the results are averaged.
"""

import math
from itertools import product

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchcoop.combiners.declarations import Description
from torchcoop.combiners.joint.alphabet import Alphabet
from torchcoop.combiners.joint.fades import Fades, by_fade, with_lmmse_prior
from torchcoop.combiners.joint.fits import estimated_fits, log_sum
from torchcoop.combiners.joint.gains import Sums, from_best_relay, relayed_alone
from torchcoop.combiners.joint.initial import refined_alone
from torchcoop.combiners.joint.pooling import pool
from torchcoop.combiners.ml_frame import FrameML
from torchcoop.combiners.slices import in_slices, mapped
from torchcoop.core.checks import count
from torchcoop.core.numerics import q_function
from torchcoop.modulation.regions import binary_transitions
from torchcoop.observation import Observation
from torchcoop.observation.quality import MeanQuality

_ODDS = (-12, -3.5, -1.7, -0.7, -0.15, 0.3, 0.8, 1.4, 2.1, 3.0, 4.2, 6.0, 9.5, 30)
"""The log-odds of the hypotheses. A relay whose phase is wrong errs more often than not."""
_EDGES = (-6, -2.4, -1.15, -0.4, 0.08, 0.55, 1.1, 1.75, 2.55, 3.6, 5.1, 7.7, 14)
"""The log-odds at which one hypothesis's cell ends and the next begins."""
_FINE_NODES = 256
_ROUNDS_ALONE = 3
_BEAM = 6  # joint hypotheses that the beam search keeps from one relay to the next


class JointML(FrameML):
    """``ml_frame`` for gains that are known from pilots only.

    1. Each relay's error rate has a prior from the mean source-relay SNR and from the error of the
       relay's own channel estimate.
    2. Each gain is refined from its own link's data, which leaves its sign ambiguous. Every choice
       of signs is an initial estimate. Further ones take the direct gain from its correlation with
       a relay's soft symbols. That makes six for one relay.
    3. From each initial estimate, EM refines all gains jointly, with soft symbols from the
       posterior over the error rates.
    4. The resulting bit posteriors are averaged, weighted by their likelihoods, pilots included.

    With perfect CSI this is ``ml_frame``.

    Args:
        rounds: The number of joint EM iterations.
        nodes: As for :class:`FrameML`. It is used only with perfect CSI.

    >>> import torchcoop as tc
    >>> JointML()(tc.RelayPipeline(pilots=1)(4, 10.0).seen).shape
    torch.Size([4, 100])
    """

    name = "ml_joint"
    description = Description(
        "Joint ML",
        "joint estimation of the gains, the relay's reliability and the data",
        "#AA4499",
        "star5",
        ("torchcoop",),
    )
    refines_gains = True

    def __init__(self, *, rounds: int = 2, nodes: int = 16) -> None:
        super().__init__(nodes=nodes)
        self.rounds = count("rounds", rounds, 0, 100)

    def combine(self, seen: Observation) -> Tensor:
        if not seen.estimated:
            return super().combine(seen)
        frames, dtype = with_lmmse_prior(seen), seen.raw.real.dtype
        alphabet, branches = Alphabet.of(seen.modulation, dtype), seen.branches.shape[1]
        log_prior = _log_prior(seen.average).to(dtype)
        if not branches:
            log_prior = log_prior.new_zeros(1, 1, len(_ODDS))

        def receive(fades: Fades, prior: Tensor) -> Tensor:
            joint = len(_ODDS) * (_BEAM if prior.shape[1] > 1 else 1)
            cost = 3 * 2 ** prior.shape[1] * joint * fades.samples.re.shape[-1]
            return in_slices(lambda *part: self._llrs(alphabet, *part), cost, fades, prior)

        return by_fade(receive, seen, frames.with_a_branch(), log_prior).squeeze(1)

    def _llrs(self, alphabet: Alphabet, fades: Fades, log_prior: Tensor) -> Tensor:
        """Return LLRs, ``(rows, 1, symbols)``."""
        initial, rows = _initial_estimates(fades, alphabet), len(log_prior)
        copies = len(initial.energy) // rows
        fades = mapped(lambda each: each.repeat(copies, 1, 1), fades)
        log_prior = log_prior.repeat(copies, 1, 1).unsqueeze(2)
        transitions = binary_transitions(log_prior.new_tensor(_ODDS))
        sums = initial
        for remaining in range(self.rounds, -1, -1):
            gain = sums.gain(fades)
            belief = pool(estimated_fits(alphabet, fades, gain), transitions, log_prior, _BEAM)
            if remaining:
                soft = belief.soft_symbols(alphabet)
                sums = Sums.of(relayed_alone(fades, gain, soft), soft)
        evidence = (belief.evidence + sums.log_prior(fades)).view(copies, rows, 1)
        each = belief.log_symbols().unflatten(1, (copies, rows))
        zero, one = log_sum(each + (evidence - evidence.detach().amax(0)), 1).unbind(0)
        return (one - zero).unsqueeze(1)


def _initial_estimates(fades: Fades, alphabet: Alphabet) -> Sums:
    """Return the EM statistics of every initial estimate, concatenated along the row axis."""
    _, soft, alone = refined_alone(fades, alphabet, _ROUNDS_ALONE)
    links, initial = alone.energy.shape[1], []
    for signs in product((1.0, -1.0), repeat=links):
        sign = alone.energy.new_tensor(signs)[:, None]
        initial.append(alone._replace(matched=alone.matched.scaled(sign)))
        if signs[0] > 0:
            turned = soft._replace(mean=soft.mean.scaled(sign))
            initial.append(from_best_relay(fades, turned, initial[-1]))
    return Sums.stacked(initial)


def _log_prior(average: MeanQuality) -> Tensor:
    """Return ln P(hypothesis), ``(1 or frames, branches, hypotheses)``.

    If a relay estimates its link's amplitude as t, the real gain over which it detects is Gaussian.
    The mean is t, before the scaling that counts the estimation error as noise, and the variance is
    half that of the estimation error.
    """
    modulation = average.modulation
    grid, weight = average.distribution(_FINE_NODES)
    edges = modulation.equivalent_gain(grid.new_tensor(_EDGES))
    variance = torch.zeros_like(average.gain)
    if average.error_variance is not None:
        variance = variance + average.error_variance
    variance = variance.mean(2).unsqueeze(-1).clamp(min=1e-12)
    mean = grid[:, None] * (1 + modulation.points.abs().square().mean() * variance).sqrt()
    below = q_function((mean - edges) * (math.sqrt(2) * variance.rsqrt()))
    cells = pad(pad(below, (1, 0)), (0, 1), value=1).diff()
    return (weight.unsqueeze(-1) * cells).sum(-2).clamp(min=1e-30).log()
