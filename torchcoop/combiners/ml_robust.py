"""Maximum-likelihood combining with heavy-tailed likelihoods, for noise of an unknown law."""

import torch
from torch import Tensor

from torchcoop.combiners.declarations import Description
from torchcoop.combiners.non_gaussian import NonGaussianML
from torchcoop.core.checks import number
from torchcoop.observation import Observation

_NODES = 16


class RobustML(NonGaussianML):
    """``ml`` for Student's t noise, so that a sample far from every symbol counts for little.

    It is told nothing of any impairment.

    Args:
        freedom: The degrees of freedom ν. Fewer give heavier tails, and many give ``ml``.

    >>> import torchcoop as tc
    >>> known = dict(direct_gain=1, relayed_gain=2, source_relay_snr_db=3)
    >>> seen = tc.observe([0.5], [-2.0], noise_variance=0.5, **known)  # the links disagree
    >>> tc.RobustML()(seen).round(decimals=2)  # LLRs, (frames, bits)
    tensor([[0.9700]])
    """

    name = "ml_robust"
    description = Description(
        "Robust ML", "ML detection for Student's t noise", "#BB5566", "trapezium"
    )
    symbolwise = True

    def __init__(self, *, freedom: float = 3.0) -> None:
        super().__init__()
        self.freedom = number("freedom", freedom, 1, 1000)

    def log_likelihoods(
        self, distances: Tensor, gain: Tensor, dimensions: float, seen: Observation
    ) -> Tensor:
        return (distances * (2 / self.freedom)).log1p() * -(self.freedom / 2 + dimensions)

    def relay_noise(self, gain: Tensor, seen: Observation) -> tuple[Tensor, Tensor]:
        # Such noise is Gaussian, with a precision that has a gamma law of shape ν / 2 and mean 1.
        shape = self.freedom / 2
        ends = -12 / shape - 4 / shape**0.5, min(2.0, 4 / shape**0.5)
        level = torch.linspace(*ends, _NODES, dtype=gain.dtype, device=gain.device)
        return (-level).exp(), (shape * (level - level.exp())).softmax(0)
