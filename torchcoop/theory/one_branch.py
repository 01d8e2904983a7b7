"""The BER of the direct link and one branch, by quadrature over all combinations of their fades.

This covers two cases that the convolution of ``linear`` cannot: a branch on which the source also
sends, as in the CDMA pair, and the blind combiners, whose weights depend on the samples.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import torch
from torch import Tensor

from torchcoop.channels import Channel, Law
from torchcoop.combiners import LambdaMRC, LinearCombiner
from torchcoop.combiners.blind import UNIT_NOISE, BlindLambda
from torchcoop.modulation import Modulation
from torchcoop.observation import Gains, Knowledge
from torchcoop.observation.quality import MeanQuality, RelayQuality
from torchcoop.pipelines import CdmaPairPipeline, RelayPipeline
from torchcoop.theory.accuracy import settled
from torchcoop.theory.claims import error_model, uses_outdated_csi
from torchcoop.theory.elganainy import blind_ber
from torchcoop.theory.linear import conditional_ber, fades_only
from torchcoop.theory.time_limit import check_time

# The two uplinks take successive refinements. On equal grids, a jump in the BER at equal gains
# would always fall on nodes.
_REFINEMENTS = (1, 2, 3, 5, 8, 13, 21, 34, 55, 89)
_AGREE = 0.001
_MAX_NODES = 1_200_000
_FEW_NODES = 1000
_ROUGH_FLOOR = 1e-12  # below this, the far noise that the rough rule leaves out could matter
_BLOCK = 2048
_Even = Callable[[Tensor], tuple[Tensor, Tensor]]


def cdma_pair_ber(
    pipeline: CdmaPairPipeline, combiner: LinearCombiner, snr_db: float
) -> float | None:
    """Return the BER of a linear or blind combiner at Es/N0, or None where this does not apply.

    It needs orthogonal codes and perfect CSI. If the combiner has instantaneous CSI of the link
    between the users, either that link or the even interval's amplitudes must not fade.

    >>> pipeline = CdmaPairPipeline(even_amplitudes=[0.8, 0.6], partner_error=0.1)
    >>> f"{cdma_pair_ber(pipeline, BlindLambda(), 0):.2e}"
    '5.05e-02'
    """
    # With pilots, a symbol's two intervals share the error of an estimate.
    if not pipeline.access.orthogonal or pipeline.pilots or uses_outdated_csi(pipeline, combiner):
        return None
    mean = pipeline.mean_gain(pipeline.link_db(snr_db))
    partner = pipeline.partner_quality(mean)
    last = float(mean[0, 2]) if pipeline.even_amplitudes is None else None
    return _average(
        pipeline.channel, combiner, float(mean[0, 0]), last, partner, pipeline.even_gains
    )


def blind_relay_ber(pipeline: RelayPipeline, combiner: BlindLambda, snr_db: float) -> float | None:
    """Return the BER of a blind combiner with one decode-and-forward branch, or None."""
    if pipeline.relays != 1 or not pipeline.relay.forwards_errors:
        return None
    model = error_model(pipeline, combiner, snr_db)
    if model is None or model.direct is None:
        return None
    law, (*hops, last) = pipeline.channel.law("sr"), model.branches[0]
    upstream = MeanQuality(pipeline.modulation, law.gain.new_tensor(hops).view(1, 1, -1, 1), law)

    def alone(uplinks: Tensor) -> tuple[Tensor, Tensor]:
        return torch.zeros_like(uplinks), uplinks.flip(1)

    return _average(pipeline.channel, combiner, model.direct, last, upstream, alone)


def _average(
    channel: Channel,
    combiner: LinearCombiner,
    direct: float,
    last: float | None,
    partner: MeanQuality,
    even: _Even,
) -> float | None:
    """Refine the grids until two agree. ``last`` is None if the partner's fade plays no part."""
    modulation, blind = partner.modulation, isinstance(combiner, BlindLambda)
    if modulation.bits_per_symbol > (1 if blind else 2) or not modulation.coherent:
        return None
    if not channel.independent_links:
        return None
    # The BER is linear in the partner's error rate, so its mean will do unless it is known.
    averaged = combiner.knowledge < Knowledge.FULL or len(partner.law.gain) == 1
    if not averaged and last is not None:
        return None  # three fading links and a jump between two of them would take seconds
    gain = modulation.equivalent_gain(partner.log_odds).flatten()
    most = _MAX_NODES // (8 if isinstance(combiner, BlindLambda | LambdaMRC) else 1)

    def estimates() -> Iterator[float]:
        for first, second in pairwise(_REFINEMENTS):
            laws = [
                pruned(channel.law("sd", first), direct),
                Law.constant(channel.device),
                Law(gain, torch.ones_like(gain)),
            ]
            if last is not None:
                laws[1] = pruned(channel.law("rd", second), last)
            if not averaged:
                laws[2] = pruned(channel.law("sr", second), float(partner.gain))
            count = math.prod(len(law.gain) for law in laws)
            if count > most:
                return
            nodes = torch.cartesian_prod(*(law.gain for law in laws))
            chance = torch.cartesian_prod(*(law.weight for law in laws)).prod(1)
            rough = blind and count > _FEW_NODES
            parts = [
                _conditional_ber(combiner, modulation, each, even, rough)
                for each in nodes.split(_BLOCK)
            ]
            ber = float(torch.cat(parts) @ chance)
            if rough and ber < _ROUGH_FLOOR:
                return
            yield ber

    return settled(estimates(), _AGREE)


def _conditional_ber(
    combiner: LinearCombiner, modulation: Modulation, nodes: Tensor, even: _Even, rough: bool
) -> Tensor:
    """Return the BER at each row of ``nodes``: the user's, partner's and inter-user gains."""
    check_time()
    own, relayed = (each[:, :1] for each in even(nodes[:, :2, None]))
    gains, inter = Gains(nodes[:, :1, None], relayed, own), nodes[:, 2:, None, None]
    if not isinstance(combiner, BlindLambda):
        return conditional_ber(combiner, fades_only(modulation, gains, inter)).flatten()
    scale = UNIT_NOISE * modulation.fade_scale**-0.5
    rate = RelayQuality(modulation, inter).error_rate
    ber = blind_ber(combiner, scale * gains.direct, scale * own, scale * relayed, rate, rough=rough)
    return ber.flatten()


def pruned(law: Law, mean: float) -> Law:
    """Scale a distribution by ``mean``, merge the gains near 0, and drop nodes of no weight."""
    dead = int((law.gain * mean < 0.01 * min(1, mean)).sum())
    weight = law.weight[dead:].clone()
    weight[0] += law.weight[:dead].sum()
    return Law(law.gain[dead:][weight > 0] * mean, weight[weight > 0])
