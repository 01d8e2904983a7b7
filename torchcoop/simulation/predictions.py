"""The theory column of a point, within its time budget."""

import warnings
from typing import Any

from torchcoop.combiners import Combiner
from torchcoop.core.checks import TorchcoopWarning
from torchcoop.metrics import BitErrorRate, FrameErrorRate, Metric, Outage, SymbolErrorRate
from torchcoop.models.model import Curve, Model
from torchcoop.pipelines import Pipeline, RelayPipeline
from torchcoop.simulation.record import Record
from torchcoop.simulation.stopping import Stop
from torchcoop.simulation.study import Case, Study
from torchcoop.theory.lookup import asymptote, error_rate
from torchcoop.theory.outage import outage_probability
from torchcoop.theory.time_limit import OutOfTime, time_limit

_SHARE, _LEAST_SECONDS = 0.5, 1.5  # that the formulas get, beside the point's own budget


def theory(
    study: Study, case: Case, snr_db: float, stop: Stop, saved: Record | None = None
) -> dict[str, Any]:
    """Return the fields of a point's record that need no simulation.

    A formula that takes too long for the budget leaves what was ``saved``, or nothing.
    """
    pipeline, esn0_db = case.pipeline, case.pipeline.esn0_db(snr_db, study.snr_unit)
    found = []
    with time_limit(stop.max_seconds and max(_SHARE * stop.max_seconds, _LEAST_SECONDS)):
        for index, (name, combiner) in enumerate(case.combiners.items()):
            try:
                found.append(predictions(case.metric, pipeline, combiner, esn0_db))
            except OutOfTime:
                found.append(
                    (saved.theory[index], saved.asymptote[index]) if saved else (None, None)
                )
                if found[-1][0] is None:
                    text = (
                        f"the theory of {name} takes too long for stop.max_seconds, and is left out"
                    )
                    warnings.warn(text, TorchcoopWarning, stacklevel=1)
    return dict(zip(("theory", "asymptote"), map(list, zip(*found, strict=True)), strict=True))


def predictions(
    metric: Metric, pipeline: Pipeline, combiner: Combiner, snr_db: float
) -> tuple[float | None, float | None]:
    """Return a metric's value at Es/N0 = ``snr_db`` and its asymptote, or None for either."""
    kind = type(metric)
    if isinstance(pipeline, Model) and isinstance(combiner, Curve):
        return pipeline.formula(combiner.key, snr_db), None
    if type(metric) is Outage and isinstance(pipeline, RelayPipeline):
        return outage_probability(pipeline, combiner, snr_db, metric.needed(pipeline)), None
    if kind not in (BitErrorRate, SymbolErrorRate, FrameErrorRate):
        return None, None
    bitwise = kind is BitErrorRate or (kind is SymbolErrorRate and pipeline.modulation.binary)
    limit = asymptote(pipeline, combiner, snr_db) if bitwise else None
    return error_rate(pipeline, combiner, snr_db, metric.name), limit
