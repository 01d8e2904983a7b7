"""The performance metrics: bit, symbol and frame error rates, and outage probability."""

from torchcoop.metrics.base import Faults, Metric
from torchcoop.metrics.errors import BitErrorRate, CombinerError, FrameErrorRate, SymbolErrorRate
from torchcoop.metrics.names import METRICS, resolve_metric
from torchcoop.metrics.outage import Outage
from torchcoop.metrics.scoring import score_frames
