"""Whole links: random bits in, the destination's observation out."""

from torchcoop.pipelines.base import Batch, Pipeline, Weights
from torchcoop.pipelines.relay import RelayPipeline

__all__ = ["Batch", "Pipeline", "RelayPipeline", "Weights"]
