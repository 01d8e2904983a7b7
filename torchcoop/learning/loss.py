"""The loss: cross-entropy of the combined LLR, weighted so that every scenario counts alike."""

import torch
from torch import Tensor
from torch.nn.functional import softplus

from torchcoop.combiners import MRC, CooperativeMRC, FrameML
from torchcoop.combiners.likelihood import MaximumLikelihood
from torchcoop.learning.teacher import Teaching
from torchcoop.observation import Knowledge
from torchcoop.pipelines import Batch, Pipeline
from torchcoop.theory.claims import formulas_apply

GROUP = 32
"""Consecutive frames of a batch that share their mean SNRs."""

_MAX_LLR = 40.0  # an LLR past which nothing is left to learn, and exp would reach slow denormals
_LOSS_KNEE = 8.0  # a group's loss, beyond which it counts logarithmically
_FLOOR = 1e-4  # of a group's loss, in its most favoured frames: what sampling can still resolve


def cross_entropy(llr: Tensor, target: Tensor) -> Tensor:
    """Return each frame's mean cross-entropy in nats, against a target that is also an LLR."""
    target = target.clamp(-_MAX_LLR, _MAX_LLR)
    if_one, if_zero = (softplus((side * llr).clamp(min=-_MAX_LLR)) for side in (-1, 1))
    return (target.sigmoid() * if_one + (-target).sigmoid() * if_zero).mean(-1)


class Lesson:
    """A training batch: an observation, the LLRs to aim for, and the weight of each frame.

    A frame's weight is its importance weight over the cross-entropy of a good receiver on its
    group. Without that, the lowest SNR would be all that counted.

    The target is the sent bit. Where the exact posterior of that bit is known, it stands in: the
    expected gradient is the same, and far less noisy.

    It is not a tuple, so that Lightning's precision settings leave its tensors alone.

    Args:
        pipeline: What made the batch.
        batch: Whole groups of frames.
        teaching: What the :class:`Teacher` says of it, if it can.
        knowledge: The network's level. A target must know at least as much.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        batch: Batch,
        teaching: Teaching | None = None,
        knowledge: Knowledge = Knowledge.LOCAL,
    ) -> None:
        self.seen, self._taught = batch.seen, teaching is not None
        weight = torch.ones_like(batch.bits[:, 0], dtype=torch.float64).view(-1, GROUP)
        for part in batch.weights:
            weight = weight if part is None else weight * part.view_as(weight)
        if teaching is not None:
            self.weight = (weight.flatten() * teaching.weight).float()
            self.target: Tensor = teaching.target
            return
        scenario = pipeline.scenario
        good = MaximumLikelihood(), CooperativeMRC(), MRC()
        best = next((each for each in good if not each.refusal(scenario)), MRC())(batch.seen)
        least = cross_entropy(best, best).double().view(-1, GROUP)
        scale = (weight * least).mean(1, True) + _FLOOR / weight.reciprocal().mean(1, True)
        self.weight = (weight / scale).flatten().float()
        exact = pipeline.symbolwise and pipeline.tiltable and pipeline.channel.tiltable
        simple = scenario.branches == 1 and not (scenario.estimated or FrameML().refusal(scenario))
        if exact and simple and knowledge < Knowledge.FULL and formulas_apply(pipeline):
            self.target = FrameML(nodes=12)(batch.seen)
        else:
            self.target = (2 * batch.sent.float() - 1) * _MAX_LLR

    def loss(self, llr: Tensor) -> Tensor:
        """Return the cross-entropy above the target's own, in units of a good receiver's."""
        excess = cross_entropy(llr, self.target) - cross_entropy(self.target, self.target)
        groups = (self.weight * excess).view(-1, GROUP).mean(1)
        # A network that is far off at 60 dB must not forget the SNRs at which it can do well.
        return (_LOSS_KNEE * (groups / _LOSS_KNEE).asinh() if self._taught else groups).mean()
