"""Choosing the formula, if there is one, for the error rate of a pipeline and a combiner.

The papers' own formulas are tried first, and then the general integration of ``networks``.
"""

from torchcoop.channels.fading import is_rayleigh
from torchcoop.combiners import (
    BlindLambda,
    Combiner,
    Direct,
    LinearCombiner,
    ModifiedLLR,
    PiecewiseLinear,
)
from torchcoop.combiners.declarations import Formula
from torchcoop.core.checks import choice
from torchcoop.pipelines import CdmaPairPipeline, Pipeline, RelayPipeline
from torchcoop.theory.chen import noncoherent_asymptote, noncoherent_pl_ber
from torchcoop.theory.claims import error_model, papers_system
from torchcoop.theory.events import is_bitwise
from torchcoop.theory.linear import linear_ber
from torchcoop.theory.networks import network_rate
from torchcoop.theory.one_branch import blind_relay_ber, cdma_pair_ber
from torchcoop.theory.piloted_link import piloted_link_ber
from torchcoop.theory.point_to_point import in_added_noise, point_to_point_ber


def error_rate(
    pipeline: Pipeline, combiner: Combiner, snr_db: float, metric: str = "ber"
) -> float | None:
    """Return the ``ber``, ``ser`` or ``fer`` at Es/N0 = ``snr_db``, or None if none is known.

    >>> import torchcoop as tc
    >>> f"{error_rate(tc.RelayPipeline(), tc.CooperativeMRC(), 30):.1e}"
    '4.8e-07'
    """
    pipeline.refresh()
    snr_db, metric = float(snr_db), choice("metric", metric, ("ber", "ser", "fer"))
    if pipeline.code is not None:
        return None
    bitwise = is_bitwise(metric, pipeline.modulation)
    if pipeline._impaired:
        return _impaired_error_rate(pipeline, combiner, snr_db) if bitwise else None
    if type(pipeline) is CdmaPairPipeline and bitwise:
        return _pair_error_rate(pipeline, combiner, snr_db)
    if type(pipeline) is not RelayPipeline:
        return None
    rate = _relay_error_rate(pipeline, combiner, snr_db) if bitwise else None
    return _network_rate(pipeline, combiner, snr_db, metric) if rate is None else rate


def _impaired_error_rate(pipeline: Pipeline, combiner: Combiner, snr_db: float) -> float | None:
    formulas = Formula.of(combiner)
    model = error_model(pipeline, combiner, snr_db, added_noise=True)
    if model is None or model.noise is None or Formula.NEAREST not in formulas:
        return None
    if model.direct and not model.branches:
        return in_added_noise(pipeline.modulation, model, model.direct, model.noise.destination)
    linear = Formula.LINEAR in formulas and isinstance(combiner, LinearCombiner)
    return linear_ber(model.pipeline, combiner, snr_db) if linear else None  # type: ignore[arg-type]


def _direct_error_rate(pipeline: RelayPipeline | CdmaPairPipeline, snr_db: float) -> float | None:
    link = pipeline.modulation, pipeline.channel, snr_db + pipeline.mean_db[0]
    pilots = pipeline.pilots
    return point_to_point_ber(*link) if pilots is None else piloted_link_ber(*link, pilots)


def asymptote(pipeline: Pipeline, combiner: Combiner, snr_db: float) -> float | None:
    """Return the high-SNR form of :func:`error_rate`, or None if no paper gives one.

    >>> import torchcoop as tc
    >>> pipeline = tc.RelayPipeline(modulation=tc.NoncoherentBFSK())
    >>> f"{asymptote(pipeline, tc.PiecewiseLinear(), 30):.2e}"
    '1.19e-05'
    """
    snrs = _noncoherent_snrs(pipeline, combiner, float(snr_db))
    # Chen and Laneman's eq. 13 means nothing where the log of the source-relay SNR is negative.
    return noncoherent_asymptote(*snrs) if snrs and snrs[1] >= 1 else None


def _noncoherent_snrs(pipeline: Pipeline, combiner: Combiner, snr_db: float) -> list[float]:
    """Return the sd, sr and rd mean SNRs if this is Chen and Laneman's system, otherwise []."""
    if type(pipeline) is not RelayPipeline or type(combiner) is not PiecewiseLinear:
        return []
    if not papers_system(pipeline):
        return []
    one_relay = len(pipeline.mean_db) == 3 and pipeline.relay.forwards_errors
    applies = one_relay and not pipeline.modulation.coherent
    applies = applies and pipeline.channel.independent_links and is_rayleigh(pipeline.channel)
    return [10 ** ((snr_db + gain) / 10) for gain in pipeline.mean_db] if applies else []


def _pair_error_rate(pipeline: CdmaPairPipeline, combiner: Combiner, snr_db: float) -> float | None:
    if type(combiner) is Direct and pipeline.access.orthogonal:
        return _direct_error_rate(pipeline, snr_db)
    if not papers_system(pipeline):
        return None
    formulas = Formula.of(combiner)
    covered = Formula.LINEAR in formulas or Formula.BLIND in formulas
    if covered and isinstance(combiner, LinearCombiner):
        return cdma_pair_ber(pipeline, combiner, snr_db)
    return None


def _relay_error_rate(pipeline: RelayPipeline, combiner: Combiner, snr_db: float) -> float | None:
    """Return the BER by the papers' own formulas."""
    formulas = Formula.of(combiner)
    if type(combiner) is Direct or (pipeline.relays == 0 and Formula.NEAREST in formulas):
        one_link = pipeline.direct and pipeline.antennas == 1
        return _direct_error_rate(pipeline, snr_db) if one_link else None
    if Formula.LINEAR in formulas and isinstance(combiner, LinearCombiner):
        lone = pipeline.relays == 1 and not pipeline.direct
        return None if lone else linear_ber(pipeline, combiner, snr_db)
    if not papers_system(pipeline):
        return None
    if Formula.BLIND in formulas and isinstance(combiner, BlindLambda):
        return blind_relay_ber(pipeline, combiner, snr_db)
    snrs = _noncoherent_snrs(pipeline, combiner, snr_db)
    return noncoherent_pl_ber(*snrs) if snrs else None


def _network_rate(
    pipeline: RelayPipeline, combiner: Combiner, snr_db: float, metric: str
) -> float | None:
    formulas = Formula.of(combiner)
    model = error_model(pipeline, combiner, snr_db, doubt=True)
    if model is None or Formula.NEAREST not in formulas:
        return None
    # A lone branch's sample is detected as it is, unless a model of the relay's errors moves it.
    keeps_sign = pipeline.modulation.binary and type(combiner) is not ModifiedLLR
    plain = keeps_sign or Formula.TRUSTING in formulas
    return network_rate(model, combiner, metric) if plain or not model.branches else None
