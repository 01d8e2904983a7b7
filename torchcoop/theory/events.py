"""The probability of a bit, symbol or frame error on one link, given its instantaneous SNR."""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import ndtr

from torchcoop.modulation import QAM, Modulation
from torchcoop.modulation.base import label_bits
from torchcoop.pipelines import Pipeline
from torchcoop.theory.grids import Array
from torchcoop.theory.point_to_point import ber_given, phase_tail, wrong_bits

_NEARLY_ONE = 1 - 1e-16


class Event(NamedTuple):
    """An error event: a bit error, or at least one error among ``symbols`` symbols of one fade.

    ``symbols`` is 0 for a bit error.
    """

    modulation: Modulation
    symbols: int

    def given(self, snr: Array) -> Array:
        """Return the event's probability at each SNR, which is not in dB."""
        gain = torch.from_numpy(np.sqrt(snr)).to(self.modulation.points.device)
        if not self.symbols or self.modulation.binary:
            return self.of_each(ber_given(self.modulation, gain).cpu().numpy())
        order = 2**self.modulation.bits_per_symbol
        if isinstance(self.modulation, QAM):
            axis = 2 * (1 - order**-0.5) * ndtr(-np.sqrt(3 * snr / (order - 1)))
            return self.of_each(axis * (2 - axis))
        return self.of_each(2 * phase_tail(np.sqrt(snr), np.array(math.pi / order)))

    def of_each(self, chance: Array) -> Array:
        """Return the event's probability, given the error probability of one bit or symbol."""
        return any_of(chance, self.symbols or 1)

    def cost(self) -> Array:
        """Return the matrix, ``(sent, detected)``, that weights transitions into a BER or SER."""
        order = 2**self.modulation.bits_per_symbol
        if self.symbols:
            return np.where(np.eye(order), 0, 1 / order)
        return wrong_bits(label_bits(self.modulation.bits_per_symbol)).numpy()

    @property
    def ceiling(self) -> float:
        """The SNR above which the event's probability underflows."""
        return 750 * self.modulation.fade_scale


def any_of(chance: Array, tries: int) -> Array:
    """Return 1 − (1 − chance)^tries."""
    return chance if tries == 1 else -np.expm1(tries * np.log1p(-chance.clip(0, _NEARLY_ONE)))


def log_complement(chance: float) -> float:
    """Return ln(1 − chance), which stays finite if rounding has made an event certain."""
    return math.log1p(-min(chance, _NEARLY_ONE))


def is_bitwise(metric: str, modulation: Modulation) -> bool:
    """Say whether the metric of this name is the bit error rate, as a binary symbol's is too."""
    return metric == "ber" or (metric == "ser" and modulation.binary)


def frame_events(pipeline: Pipeline) -> list[tuple[Event, int]]:
    """Return the error event for each length of fade in a frame, and the number of such fades."""
    length, fades = pipeline.frame_length, pipeline.channel.blocks(pipeline.frame_length)
    size = length if fades == 1 else pipeline.channel.coherence or length
    sizes = {size: length // size, length % size: 1}
    return [(Event(pipeline.modulation, each), count) for each, count in sizes.items() if each]
