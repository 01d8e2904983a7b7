"""The union bound on the error rates of a terminated convolutional code on AWGN."""

import math

import numpy as np

from torchcoop.channels import AWGN
from torchcoop.coding import ConvolutionalCode
from torchcoop.combiners import ChannelBlind, Combiner, Direct
from torchcoop.combiners.declarations import Formula
from torchcoop.core.own import is_patched
from torchcoop.core.part import replaced
from torchcoop.modulation import BFSK, BPSK, PSK, QAM, Modulation
from torchcoop.pipelines import Pipeline, RelayPipeline
from torchcoop.theory.accuracy import representable
from torchcoop.theory.model import has_theory
from torchcoop.theory.time_limit import check_time

_ANGLES = (np.arange(64) + 0.5) * math.pi / 128
"""The midpoint rule over a quarter turn. Its error is below 1e-9 down to rates of 1e-280."""
_USELESS = {"ber": 0.5, "fer": 1.0}


def union_bound(code: ConvolutionalCode, snr: float, metric: str = "ber") -> float | None:
    """Return an upper bound on the ``ber`` or ``fer`` of the Viterbi decoder, with BPSK on AWGN.

    FER ≤ Σ Q(√(2dγ)) and BER ≤ Σ w Q(√(2dγ)) / k, where γ is ``snr``, the Es/N0 of a coded bit.
    The sums run over all error events that fit the frame, of weight d and with w wrong bits. Since
    Q(√(2dγ)) = ∫ Dᵈ dθ / π over a quarter turn, with D = exp(−γ / sin²θ), the code's transfer
    function gives them with no term left out. The result is None where it is no better than a
    guess, or below 1e-280.

    >>> f"{union_bound(ConvolutionalCode(), 10**0.7 * 200 / 412):.3e}"
    '5.573e-11'
    """
    total = 0.0
    for frames, bits in code.error_events().transfer(np.exp(-snr / np.sin(_ANGLES) ** 2)):
        check_time()
        total += float(np.mean(bits / code.k if metric == "ber" else frames)) / 2
        if total >= _USELESS[metric]:
            return None
    return representable(total)


def coded_bound(pipeline: Pipeline, combiner: Combiner, snr_db: float, metric: str) -> float | None:
    """Return :func:`union_bound` if the decoder gets the exact LLRs of one ideal AWGN link."""
    code = pipeline.code
    if type(pipeline) is not RelayPipeline or type(code) is not ConvolutionalCode:
        return None
    if any(is_patched(part) or replaced(part) for part in (code, pipeline)):
        return None
    # BCJR has the fewest wrong bits of any decoder, but may have more wrong frames than Viterbi.
    bounded = metric == "ber" or (metric == "fer" and code.decoder == "viterbi")
    nearest = Formula.NEAREST in Formula.of(combiner) and type(combiner) is not ChannelBlind
    one_link = type(combiner) is Direct or (pipeline.relays == 0 and nearest)
    ideal = not (pipeline.pilots or pipeline._impaired)
    plain = pipeline.direct and pipeline.antennas == 1 and type(pipeline.channel.on("sd")) is AWGN
    share = _share_of_a_bit(pipeline.modulation)
    if not (bounded and one_link and ideal and plain and share):
        return None
    return union_bound(code, share * 10 ** ((snr_db + pipeline.mean_db[0]) / 10), metric)


def _share_of_a_bit(modulation: Modulation) -> float | None:
    """Return the share of Es/N0 with which each bit is like BPSK, or None if the bits are not."""
    if not has_theory(modulation):
        return None
    if type(modulation) in (BPSK, PSK, QAM) and modulation.bits_per_symbol <= 2:
        return 1 / modulation.bits_per_symbol
    return 0.5 if type(modulation) is BFSK else None
