"""The bit error rate of one link."""

from torchcoop.channels import Channel
from torchcoop.modulation import Modulation
from torchcoop.modulation.base import label_bits
from torchcoop.quality import MeanQuality


def point_to_point_ber(modulation: Modulation, channel: Channel, snr_db: float) -> float:
    """Return the exact BER of nearest-symbol detection at a mean Es/N0.

    The closed-form symbol transitions are averaged over the fading, to about nine digits.

    >>> from torchcoop import BPSK, Rayleigh
    >>> f"{point_to_point_ber(BPSK(), Rayleigh(), 10):.4e}"
    '2.3269e-02'
    """
    law = channel.law("sd")
    gain = law.gain.new_full((1, 1, 1, 1), 10 ** (snr_db / 20))
    transitions = MeanQuality(modulation, gain, law).transitions[0, 0, 0]
    bits = label_bits(modulation.bits_per_symbol, gain.device)
    wrong = (bits[:, None] != bits).double().mean(-1)
    return float((transitions * wrong).sum(-1).mean())
