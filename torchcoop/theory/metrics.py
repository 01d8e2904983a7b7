"""The theoretical value of a metric, which is reported beside the simulated one."""

from torchcoop.combiners import Combiner
from torchcoop.metrics import BitErrorRate, FrameErrorRate, Metric, Outage, SymbolErrorRate
from torchcoop.pipelines import Pipeline, RelayPipeline
from torchcoop.theory.lookup import asymptote, error_rate
from torchcoop.theory.outage import outage_probability


def predictions(
    metric: Metric, pipeline: Pipeline, combiner: Combiner, snr_db: float
) -> tuple[float | None, float | None]:
    """Return a metric's value at Es/N0 = ``snr_db`` and its asymptote, or None for either."""
    kind = type(metric)
    if type(metric) is Outage and isinstance(pipeline, RelayPipeline):
        return outage_probability(pipeline, combiner, snr_db, metric.needed(pipeline)), None
    if kind not in (BitErrorRate, SymbolErrorRate, FrameErrorRate):
        return None, None
    bitwise = kind is BitErrorRate or (kind is SymbolErrorRate and pipeline.modulation.binary)
    limit = asymptote(pipeline, combiner, snr_db) if bitwise else None
    return error_rate(pipeline, combiner, snr_db, metric.name), limit
