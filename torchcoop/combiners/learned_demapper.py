"""A receiver that learns what the relays send. Copy this file to try a network of your own."""

import torch
from torch import Tensor, nn

from torchcoop.combiners.base import sum_branches
from torchcoop.combiners.declarations import Description
from torchcoop.combiners.learned.own import Network
from torchcoop.core.checks import count
from torchcoop.core.weights import Checkpoint
from torchcoop.modulation.constellation import MAX_POINTS
from torchcoop.modulation.demapping import marginal_llrs
from torchcoop.observation import Observation


class LearnedDemapper(Network):
    """Scores a branch by ln Σₖ wₖ CN(y; gain · cₖ, 1 + gain² · vₖ), which a perceptron corrects.

    Each label of the source has three clouds k of learned weight w, centre c and variance v. They
    start alike, so a new network hears only the direct link. ``width`` is the units in a layer.

    >>> import torchcoop as tc
    >>> LearnedDemapper()(tc.RelayPipeline(relay=tc.LearnedRelay())(4, 10.0).seen).shape
    torch.Size([4, 100])
    """

    name = "learned_demapper"
    description = Description("Learned demapper", "a trained demapper", "#33BBEE", "star6")
    symbolwise = ignores_raw = needs_coherent = True

    def __init__(self, *, width: int = 32, checkpoint: Checkpoint = None) -> None:
        super().__init__()
        self.width = width = count("width", width, 1, 1024)
        self.shared = nn.Parameter(0.3 * torch.randn(2, 3, 1))  # it tells a label's clouds apart
        self.clouds = nn.Parameter(torch.zeros(4, 3, MAX_POINTS))
        self.hidden = nn.Sequential(nn.Linear(3, width), nn.SiLU(), nn.Linear(width, width))
        self.output = nn.Parameter(torch.zeros(width, MAX_POINTS))
        self.load(checkpoint)

    def combine(self, seen: Observation) -> Tensor:
        gain, labels = seen.gains.direct, 2**seen.modulation.bits_per_symbol
        direct = seen.modulation.metrics(gain * seen.direct, gain * gain)
        relayed = self.scores(seen.branches + 0j, seen.gains.relayed, labels)
        return marginal_llrs(sum_branches(direct, relayed), seen.max_log).flatten(-2)

    def scores(self, samples: Tensor, gain: Tensor, labels: int) -> Tensor:
        """Return each label's log-likelihood, ``(frames, branches, symbols, labels)``."""
        x, y, g = (each[..., None, None] for each in (samples.real, samples.imag, gain))
        real, imag, spread, weight = self.clouds[..., :labels]
        real, imag = real + self.shared[0], imag + self.shared[1]
        variance = 1 + g * g * (4 * spread).exp()
        fits = ((x - g * real) ** 2 + (y - g * imag) ** 2) / -variance - variance.log()
        fits = fits + (4 * weight).log_softmax(0)
        fits = (fits - fits.detach().amax((-2, -1), True)).clamp(min=-80).logsumexp(-2)
        view = torch.broadcast_tensors(2 * x * g, 2 * y * g, g * g)
        features = (torch.cat(view, -1) / (1 + g * g)).squeeze(-2)  # bounded at any gain
        return torch.add(fits, nn.functional.silu(self.hidden(features)) @ self.output[:, :labels])
