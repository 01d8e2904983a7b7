"""What is known of particular shipped models: their theory, and settings that do not match."""

import math
from collections.abc import Container, Iterator

from torchcoop.metrics import BitErrorRate, FrameErrorRate, Metric, Outage, Throughput
from torchcoop.models.model import Model
from torchcoop.models.origins import is_shipped
from torchcoop.models.shipped import decoding_snr
from torchcoop.theory.protocols import laneman_outage, link_theory


def shipped_theory(model: Model, metric: Metric, curve: str, snr: float) -> float | None:
    """Return the theory of a shipped protocol under a built-in metric, or None."""
    is_link = is_shipped(model.function) and curve in model.called.reader.bits
    if is_link and type(metric) in (BitErrorRate, FrameErrorRate, Throughput):
        return link_theory(model.called.name, curve, snr, metric.name, **model.arguments)
    limits = _laneman_limits(model, metric, curve)
    return laneman_outage(curve, snr, *limits) if limits else None


def shipped_cautions(model: Model, metric: Metric, curves: Container[str]) -> Iterator[str]:
    """Warn if the selective relay of ``laneman`` decodes at another rate than the outage's."""
    limits = _laneman_limits(model, metric, "selection") if "selection" in curves else None
    if limits and not math.isclose(*limits):
        yield "the model's rate is not that of the outage, so selection is mistuned"


def _laneman_limits(model: Model, metric: Metric, curve: str) -> tuple[float, float] | None:
    """Return the SNRs that an outage of the model ``laneman`` and its relay need."""
    if model.called.name == "laneman" and is_shipped(model.function) and type(metric) is Outage:
        return metric.needed(model.of_curve(curve)), decoding_snr(model.arguments["rate"])
    return None
