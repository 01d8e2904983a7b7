"""The base class of metrics.

Of a pipeline, a metric simulates a batch and marks its errors. One that applies to a model has a
method ``of_model`` as well, which ``of_models.py`` describes.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import torch
from torch import Tensor

from torchcoop.combiners import Combiner
from torchcoop.core.part import Part
from torchcoop.engine.system import Faults as Faults
from torchcoop.engine.weights import Sampling, Weights
from torchcoop.metrics.decisions import wrong_bits
from torchcoop.models.model import Model
from torchcoop.pipelines import Pipeline


class Metric(Part, ABC):
    """A probability or a mean, which the stopping rule, the intervals and the theory refer to."""

    name: ClassVar[str]
    """Its key on the command line and in ``results.csv``."""
    counts_bits: ClassVar[bool] = True
    """Whether :meth:`faults` marks wrong bits, so that the BER is reported as well."""
    is_probability: ClassVar[bool] = True
    """Whether it lies between 0 and 1."""
    _largest: ClassVar[float | None] = None
    """If it is no probability, a value that no trial exceeds, where one is known."""
    _is_plain: ClassVar[bool] = False
    """Whether it has no rare event, so that its frames are never weighted."""
    takes_sinr: ClassVar[bool] = True
    """Whether what a model returns is an SINR to it."""
    further_combiners: ClassVar[tuple[str, ...]] = ()
    """Combiners that the command line adds to its default ones for this metric."""

    @abstractmethod
    def trials(self, pipeline: Pipeline) -> int:
        """Return the number of trials in a frame, such as its bits for the BER."""

    def faults(
        self,
        pipeline: Pipeline,
        combiners: Mapping[str, Combiner],
        frames: int,
        esn0_db: float,
        generator: torch.Generator,
        sampling: Sampling,
    ) -> Faults:
        """Simulate one batch, and mark each combiner's errors: by default its wrong bits."""
        batch = pipeline(frames, esn0_db, generator, sampling=sampling)
        wrong = [wrong_bits(pipeline, name, each, batch) for name, each in combiners.items()]
        return Faults(wrong, batch.weights)

    def scores(
        self, pipeline: Pipeline, wrong: Tensor, weights: Weights, of_faults: Tensor
    ) -> Tensor | None:
        """Return the metric's counts for each frame, in the form of :func:`score_frames`.

        ``of_faults`` is that function's result for ``wrong``. None means that it is the metric's
        too. A ratio of two means has its denominator in a fourth row.
        """
        return None

    def refusal(self, pipeline: Pipeline, combiner: Combiner) -> str | None:
        """Return why the metric has no meaning for this pairing, or None."""
        reason: str | None = pipeline._refused_by(self, combiner)
        return reason

    def symbolwise(self, pipeline: Pipeline, combiners: Mapping[str, Combiner]) -> bool:
        """Say whether each symbol or fade block may have its own importance weight."""
        return pipeline.symbolwise and all(each.symbolwise for each in combiners.values())

    def chunk_frames(self, pipeline: Pipeline, usual: int) -> int:
        """Return how many frames to simulate at once. ``usual`` is the number for an error rate."""
        return usual

    def _falls(self, pipeline: Pipeline, curves: Sequence[str]) -> list[bool] | None:
        """Say whether each curve falls as the SNR rises, where the metric alone does not tell."""
        return None

    def _link_refusal(self, pipeline: Pipeline, combiner: Combiner) -> str | None:
        """Return why the metric has no meaning for these links and this combiner, or None."""
        return None

    def _model_refusal(self, model: Model) -> str | None:
        """Return why the metric has no meaning for this model, or None."""
        return None if hasattr(self, "of_model") else "it cannot score what a model returns"

    def _decoded_refusal(self, model: Model) -> str | None:
        """Return why the metric has no meaning for a whole link's ``Decoded``, or None."""
        return "the model returns bits in a Decoded, which only ber, fer and throughput count"
