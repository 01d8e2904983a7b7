"""What every metric offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from torchcoop.combiners import Combiner
from torchcoop.core.part import Part
from torchcoop.pipelines import Pipeline
from torchcoop.sampling import Sampling, Weights


class Faults(NamedTuple):
    """What went wrong in a batch."""

    wrong: list[Tensor]
    """For each combiner, ``uint8`` ``(frames, n)``: 1 for each wrong bit, or each failed block."""
    weights: Weights
    """As the pipeline or ``draw_fades`` reported them."""


class Metric(Part, ABC):
    """A probability to estimate. Stopping, intervals and theory are those of the metric."""

    name: ClassVar[str]
    """Its key on the command line and in ``results.csv``."""
    counts_bits: ClassVar[bool] = True
    """Whether :meth:`faults` gives wrong bits, so that the BER comes with it."""
    further_combiners: ClassVar[tuple[str, ...]] = ()
    """Those that the command adds to its default combiners."""

    @abstractmethod
    def trials(self, pipeline: Pipeline) -> int:
        """Return how often the event can happen in a frame."""

    @abstractmethod
    def faults(
        self,
        pipeline: Pipeline,
        combiners: Mapping[str, Combiner],
        frames: int,
        esn0_db: float,
        generator: torch.Generator,
        sampling: Sampling,
    ) -> Faults:
        """Simulate a batch, which all the combiners share."""

    def scores(
        self, pipeline: Pipeline, wrong: Tensor, weights: Weights, of_faults: Tensor
    ) -> Tensor | None:
        """Return the metric's ``score_frames``, or None if that of ``wrong`` will do."""
        return None

    def refusal(self, pipeline: Pipeline, combiner: Combiner) -> str | None:
        """Return why the metric has no meaning for this pairing, or None."""
        return None

    def symbolwise(self, pipeline: Pipeline, combiners: Mapping[str, Combiner]) -> bool:
        """Say whether each symbol or block may have a weight of its own."""
        return pipeline.symbolwise and all(each.symbolwise for each in combiners.values())

    def chunk_frames(self, pipeline: Pipeline, usual: int) -> int:
        """Return the frames in a chunk, given those that suit the pipeline's samples."""
        return usual
