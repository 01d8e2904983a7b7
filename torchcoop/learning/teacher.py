"""Training targets from the exact bit posterior, and importance weights for rare events.

At 60 dB, a network that distrusts its relay too readily errs when noise makes a reliable relay
*look* unreliable. That is as rare as an unreliable relay, and biasing one fade or one noise sample
does not make it common. But the samples are then just like those of a relay that *is* unreliable.
So every other frame is drawn with a weak source-relay link, and each frame is weighted by the
likelihood of its samples:

    weight = P(samples | true link) / (½ P(samples | true link) + ½ P(samples | weak link))

That is the balance heuristic of multiple importance sampling. It leaves the loss unbiased.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchcoop.channels.base import LINKS
from torchcoop.combiners import LearnedLambda
from torchcoop.combiners.joint.alphabet import Alphabet
from torchcoop.combiners.joint.fits import Exact, exact_fits
from torchcoop.combiners.joint.pooling import pool
from torchcoop.modulation.demapping import marginal_llrs
from torchcoop.observation import Observation
from torchcoop.observation.quality import MeanQuality
from torchcoop.pipelines import Pipeline
from torchcoop.theory.claims import formulas_apply

_NODES = 24
_WEAK_DB = 8.0  # the weak link's mean SNR for BPSK, at which good and bad relays are both common
_MIN_CHANCE = math.exp(-30)
_LOSS_OF_FAILURE = 0.6  # nats: a good receiver's cross-entropy over the chance that all paths fail


class Teaching(NamedTuple):
    """The targets and frame weights that a :class:`Teacher` gives a batch."""

    target: Tensor
    """The LLRs of the Bayesian receiver that knows the source-relay link's distribution."""
    weight: Tensor
    """Each frame's weight, divided by the approximate cross-entropy of a good receiver."""


class Teacher:
    """Computes the targets and weights for one pipeline.

    ``link_db`` is always ``(frames, 3)``: the mean SNRs of the sd, sr and rd links in dB, before
    the pipeline's own gains are added.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline

    @staticmethod
    def knows(pipeline: Pipeline) -> bool:
        """Say whether the posterior is exact and cheap on this pipeline."""
        scenario, gains = pipeline.scenario, pipeline.gains_db()
        return (
            formulas_apply(pipeline)
            and pipeline.channel.tiltable
            and pipeline.channel.blocks(pipeline.frame_length) == 1
            and pipeline.symbolwise
            and not LearnedLambda.untrained(width=1).refusal(scenario)
            and len(gains["sr"]) == len(gains["rd"]) == scenario.branches in (1, 2)
        )

    def lowered(self, link_db: Tensor) -> Tensor:
        """Return the mean SNRs to simulate at: in odd frames, the source-relay links are weak."""
        odd = torch.arange(len(link_db), device=link_db.device) % 2
        sd, sr, rd = link_db.unbind(1)
        return torch.stack([sd, sr - odd * self._excess(link_db), rd], 1)

    def __call__(self, seen: Observation, link_db: Tensor) -> Teaching:
        """Return the targets and weights of frames that were simulated at ``lowered(link_db)``."""
        modulation, average, links = seen.modulation, seen.average, Exact.of(seen)
        dtype, back = links.samples.dtype, link_db[:, 1] - self.lowered(link_db)[:, 1]
        priors = []
        for shift_db in (back, back - self._excess(link_db)):
            gain = average.gain * torch.pow(10.0, shift_db / 20).view(-1, 1, 1, 1)
            grid, mass = MeanQuality(modulation, gain, average.law).distribution(_NODES)
            priors.append(mass.clamp(min=1e-40).log().to(dtype))
        transitions = modulation.transitions(grid).clamp(min=_MIN_CHANCE).to(dtype)
        fits = exact_fits(Alphabet.of(modulation, dtype), links)
        belief = pool(fits, transitions, torch.stack(priors, 2), _NODES)
        true = belief._replace(weight=belief.weight[:, :, :1])
        target = marginal_llrs(true.log_symbols().movedim(0, -1), max_log=False).flatten(-2)
        share = 2 * true.weight.sum((1, 2, 3)).double()
        return Teaching(target, share / (_LOSS_OF_FAILURE * self._failure(link_db)))

    def _excess(self, link_db: Tensor) -> Tensor:
        """Return by how many dB the weakest source-relay link must be lowered to count as weak."""
        pipeline = self._pipeline
        weak_db = _WEAK_DB + 10 * math.log10(pipeline.modulation.fade_scale)
        return (link_db[:, 1] + (min(pipeline.gains_db()["sr"]) - weak_db)).clamp(min=0)

    def _failure(self, link_db: Tensor) -> Tensor:
        """Approximate the probability that the direct link and a hop of every branch are faded."""
        pipeline, faded = self._pipeline, []
        for kind, level_db in zip(LINKS, link_db.unbind(1), strict=True):
            mean_db = level_db[:, None] + link_db.new_tensor(pipeline.gains_db()[kind])
            snr = torch.pow(10.0, mean_db / 10) / pipeline.modulation.fade_scale
            faded.append(pipeline.channel.log_laplace(snr).exp())
        sd, sr, rd = faded
        return sd[:, 0] * (sr + rd - sr * rd).prod(1)
