"""Maximum-likelihood combining that is told the law of the added noise.

Bursts are inferred as by Alam, Labeau and Kaddoum (arXiv:1903.00495): the forward-backward
algorithm gives each sample the chance of an impulse from the link's other samples.
"""

import math

import torch
from torch import Tensor

from torchcoop.combiners.declarations import Description
from torchcoop.combiners.non_gaussian import NonGaussianML
from torchcoop.impairments import Framing, NoiseLaw
from torchcoop.observation import Conditions, Observation, Scenario


class MatchedML(NonGaussianML):
    """``ml`` for the impulses, the distortion and the interferer that the links really have.

    It takes an interferer for Gaussian noise whose power it infers in each fade, and does not
    cancel it. It knows each relay's mean error rate at its present SNR.

    >>> import torchcoop as tc
    >>> seen = tc.RelayPipeline(impairments=[tc.ImpulsiveNoise()])(4, 10.0).seen
    >>> tc.MatchedML()(seen).shape  # LLRs, (frames, bits)
    torch.Size([4, 100])
    """

    name = "ml_matched"
    description = Description(
        "Matched ML",
        "ML detection given the law of the added noise",
        "#004488",
        "trapeziumdown",
        ("alam2019impulsive",),
    )
    symbolwise = True  # an impaired pipeline is not

    def refusal(self, scenario: Scenario) -> str | None:
        if scenario.amplified and scenario.impairments:
            return "the law of the noise behind an amplifying relay is not worked out"
        return super().refusal(scenario)

    def caution(self, conditions: Conditions) -> str | None:
        impairments = conditions.scenario.impairments
        untold = [type(each).__name__ for each in impairments if not each.added_to(NoiseLaw(), 1)]
        return f"it is told nothing of {', '.join(untold)}" if untold else None

    def relay_noise(self, gain: Tensor, seen: Observation) -> tuple[Tensor, Tensor]:
        return seen.added_noise.relays.mixture(gain)

    def log_likelihoods(
        self, distances: Tensor, gain: Tensor, dimensions: float, seen: Observation
    ) -> Tensor:
        law = seen.added_noise.destination
        impulse, chance = gain.new_tensor(law.impulses()).T[..., None, None, None]
        powers, share = law.interferer(gain)
        # The axes are the interferer's power, the label, the impulse, and those of the samples.
        variance = law.variance(gain.square(), powers.view(-1, 1, 1, 1, 1, 1)) + impulse
        logs = torch.addcmul(-dimensions * variance.log(), distances[:, None], -1 / variance)
        prior = chance.log()
        if law.interference:
            evidence = (logs + prior).logsumexp((1, 2))
            others = _from_the_fade(evidence, seen.framing) + share.log().view(-1, 1, 1, 1)
            logs = (logs + others.log_softmax(0)[:, None, None]).logsumexp(0, keepdim=True)
        logs = logs[0]
        if len(impulse) == 1:
            return logs[:, 0]
        odds = prior[1] - prior[0]
        if law.burst is not None:
            clean, hit = logs.logsumexp(0)
            odds = _burst_odds(hit - clean, law)
        return torch.logaddexp(logs[:, 0], logs[:, 1] + odds)


def _from_the_fade(evidence: Tensor, framing: Framing) -> Tensor:
    """Return, for each symbol, the sum over the other symbols of its fade."""
    return framing.spread(framing.by_fade(evidence).sum(-1)) - evidence


def _burst_odds(evidence: Tensor, law: NoiseLaw) -> Tensor:
    """Return the log-odds of an impulse at each sample, given the others' log-likelihood ratios.

    The chain is reversible, so one recursion serves both directions.
    """
    (begins, ends), prior = law.switching, math.log(law.probability / (1 - law.probability))
    both = torch.stack([evidence, evidence.flip(-1)]).movedim(-1, 0).contiguous()
    odds = [torch.full_like(both[0], prior)]
    for each in both[:-1]:
        odds.append(((odds[-1] + each).sigmoid() * (1 - ends - begins) + begins).logit(1e-12))
    forward, backward = torch.stack(odds, -1).clamp(max=30)
    return torch.add(forward, backward.flip(-1)) - prior
