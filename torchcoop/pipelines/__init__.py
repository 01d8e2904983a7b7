"""Whole links: random bits in, the destination's observation out."""

from torchcoop.pipelines.base import Batch, Pipeline, Weights
from torchcoop.pipelines.cdma_pair import CdmaPairPipeline
from torchcoop.pipelines.recorded import RecordedPipeline
from torchcoop.pipelines.relay import RelayPipeline
from torchcoop.pipelines.turbo_cdma import TurboCdmaPipeline
