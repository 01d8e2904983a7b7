"""The training loss: the cross-entropy of the combined LLRs, normalised across SNRs.

Cross-entropy falls by many decades as the SNR rises. Dividing it by that of a good reference
receiver makes every SNR and geometry count about equally.
"""

import torch
from torch import Tensor
from torch.nn.functional import softplus

from torchcoop.combiners import MRC, Combiner, CooperativeMRC, FrameML, MatchedML, RobustML
from torchcoop.combiners.likelihood import MaximumLikelihood
from torchcoop.impairments import NoiseLaw
from torchcoop.learning.hard_frames import difficulty, resample
from torchcoop.learning.teacher import Teaching
from torchcoop.observation import Knowledge, Scenario
from torchcoop.pipelines import Batch, Pipeline
from torchcoop.theory.claims import formulas_apply

GROUP = 32
"""The number of consecutive frames in a batch that share their mean SNRs."""

_MAX_LLR = 40.0  # nothing is left to learn beyond this, and exp would reach slow denormals
_LOSS_KNEE = 8.0  # above this, a group's loss counts only logarithmically
_FLOOR = 1e-4  # the least reference loss that sampling resolves, per unit of importance weight
_UNTOLD_FLOOR = 1e-4  # the same under an impairment whose law the reference is not told
_RECORDED = 10.0  # the weight of a recorded frame, which brings a usual loss near 1


def cross_entropy(llr: Tensor, target: Tensor) -> Tensor:
    """Return each frame's mean cross-entropy in nats, against a target that is also an LLR."""
    target = target.clamp(-_MAX_LLR, _MAX_LLR)
    if_one, if_zero = (softplus((side * llr).clamp(min=-_MAX_LLR)) for side in (-1, 1))
    return (target.sigmoid() * if_one + (-target).sigmoid() * if_zero).mean(-1)


def certain(bits: Tensor) -> Tensor:
    """Return the LLRs of bits that are known."""
    return (2 * bits.float() - 1) * _MAX_LLR


def _is_told(scenario: Scenario) -> bool:
    """Say whether ``ml_matched`` knows the law of every impairment."""
    return all(each.added_to(NoiseLaw(), 1) for each in scenario.impairments)


def _good_receiver(scenario: Scenario) -> Combiner:
    """Return a receiver whose LLRs say about how often it errs."""
    good: list[Combiner] = [MaximumLikelihood(), CooperativeMRC(), MRC()]
    if scenario.impairments:
        good = [*[MatchedML()] * _is_told(scenario), RobustML(), *good]
    return next((each for each in good if not each.refusal(scenario)), MRC())


class Lesson:
    """A training batch: an observation, the target LLRs, and the weight of each frame.

    A frame's weight is its importance weight divided by the cross-entropy of a good receiver on its
    group. Without that, only the lowest SNR would count.

    The target is the transmitted bit, or that bit's exact posterior where it can be computed. The
    expected gradient is the same with either, but the posterior's is far less noisy.

    This is not a tuple, so that Lightning's precision settings leave its tensors alone.

    Args:
        pipeline: The pipeline that simulated the batch.
        batch: A whole number of groups of frames.
        teaching: The targets and weights from a :class:`Teacher`, if the pipeline has one.
        knowledge: The network's level of CSI. A posterior is a valid target only if it is
            conditioned on at least as much.
        candidates: A group of ``batch`` is this many times as large, and its hard frames are kept.
        generator: The source of randomness for that choice.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        batch: Batch,
        teaching: Teaching | None = None,
        knowledge: Knowledge = Knowledge.LOCAL,
        *,
        candidates: int = 1,
        generator: torch.Generator | None = None,
    ) -> None:
        self.seen, self._has_knee = batch.seen, teaching is not None or candidates > 1
        weight = torch.ones_like(batch.bits[:, 0], dtype=torch.float64).view(-1, GROUP * candidates)
        for part in batch.weights:
            weight = weight if part is None else weight * part.view_as(weight)
        if teaching is not None:
            self.weight = (weight.flatten() * teaching.weight).float()
            self.target: Tensor = teaching.target
            return
        scenario = pipeline.scenario
        if pipeline.is_recorded:  # all of its frames count alike
            self.weight, self.target = _RECORDED * weight.flatten().float(), certain(batch.sent)
            return
        best = _good_receiver(scenario)(batch.seen)
        least = cross_entropy(best, best).double().view_as(weight)
        scale = (weight * least).mean(1, True) + _FLOOR / weight.reciprocal().mean(1, True)
        if not _is_told(scenario):  # its LLRs then miss an error floor, so its errors are counted
            wrong = ((best > 0) != batch.sent).double().mean(-1).view_as(weight)
            scale = scale + (weight * wrong).mean(1, True) + _UNTOLD_FLOOR
        self.weight, sent = (weight / scale).flatten().float(), batch.sent
        if candidates > 1:
            worth = weight * difficulty(batch, scenario, best).view_as(weight)
            kept, factor = resample(worth, GROUP, generator)
            self.seen, sent = self.seen[kept], sent[kept]
            self.weight = self.weight[kept] * factor.float()
        exact = pipeline.symbolwise and pipeline.tiltable and pipeline.channel.tiltable
        simple = scenario.branches == 1 and not FrameML().refusal(scenario)
        if exact and simple and knowledge < Knowledge.FULL and formulas_apply(pipeline):
            self.target = FrameML(nodes=12)(self.seen)
        else:
            self.target = certain(sent)

    def loss(self, llr: Tensor) -> Tensor:
        """Return the cross-entropy above the target's entropy, relative to a good receiver's."""
        excess = cross_entropy(llr, self.target) - cross_entropy(self.target, self.target)
        groups = (self.weight * excess).view(-1, GROUP).mean(1)
        # A network that is far off at 60 dB must not forget the SNRs at which it can do well.
        return (_LOSS_KNEE * (groups / _LOSS_KNEE).asinh() if self._has_knee else groups).mean()
