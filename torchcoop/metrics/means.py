"""Metrics that are no probabilities: the ergodic capacity, and the mean of a model's own result."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torchcoop.combiners import Combiner
from torchcoop.core.checks import count
from torchcoop.core.words import Fact, Settings, some
from torchcoop.metrics.base import Metric
from torchcoop.metrics.sinr import Network, SinrMetric
from torchcoop.models.model import Model
from torchcoop.models.rehearsal import sinks
from torchcoop.pipelines import Pipeline, RelayPipeline

_BISECTIONS = 30


class Capacity(SinrMetric):
    """The ergodic capacity in bits per channel use: the mean of log₂(1 + SINR) / slots.

    In a relay network each fade counts with the highest rate at which it has no :class:`Outage`.

    Args:
        slots: As for :class:`Outage`.

    >>> import torchcoop as tc
    >>> link = tc.RelayPipeline(relays=0, channel=tc.AWGN())
    >>> round(tc.compare(link, "direct", 10, metric=Capacity()).rows[0].value, 3)
    3.459
    """

    name = "capacity"
    is_probability = False
    _largest = 200.0  # an SINR of 600 dB

    def __init__(self, *, slots: int | None = None) -> None:
        super().__init__()
        self.slots = None if slots is None else count("slots", slots, 1, 1000)

    def needed(self, pipeline: RelayPipeline | Model) -> float:
        return 1.0

    def of_model(self, values: Tensor, model: Model) -> Tensor:
        return values.log1p() / (math.log(2) * self.slots_of(model))

    def of_network(self, network: Network, kinds: list[type]) -> list[Tensor]:
        found = []
        for kind in kinds:
            nats = network.combined([kind], 0.0)[0].double().log1p()  # if every relay decodes
            excess = torch.zeros_like(nats)
            for turn in range(1, _BISECTIONS + 1):
                needed = (nats - (tried := excess + nats / 2**turn)).expm1()
                excess = tried.where(network.combined([kind], needed[:, None])[0] < needed, excess)
            found.append((nats - excess) / (math.log(2) * self.slots_of(network.pipeline)))
        return found

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        slots = settings.get("slots")
        over = some(slots, "slot") if slots else "the slots that the protocol reserves"
        clause = f"the capacity is the mean of log2(1 + SINR), divided by {over}"
        return Fact("capacity", clause, sources=("goldsmith1997capacity",))


class Mean(Metric):
    """The mean of what a model returns, such as its own share of wrong bits. None may be negative.

    >>> import torchcoop as tc
    >>> def bpsk(draw, snr):
    ...     return snr**0.5 + draw.rayleigh().real < 0
    >>> f"{tc.simulate(bpsk, 13, metric=Mean()).rows[0].value:.0e}"
    '1e-10'
    """

    name = "mean"
    counts_bits = is_probability = takes_sinr = False

    def trials(self, pipeline: Pipeline) -> int:
        return 1

    def _falls(self, pipeline: Pipeline, curves: Sequence[str]) -> list[bool]:
        assert isinstance(pipeline, Model)
        return [sinks(pipeline.called, curve) for curve in curves]

    def _link_refusal(self, pipeline: Pipeline, combiner: Combiner) -> str | None:
        return "it averages what a model returns; use tc.simulate, or model=NAME"

    def of_model(self, values: Tensor, model: Model) -> Tensor:
        return values
