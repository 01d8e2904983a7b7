"""Fading laws, and how their fades are sampled."""

from torchcoop.channels.base import Channel, Law
from torchcoop.channels.fading import AWGN, Rayleigh, Rician
from torchcoop.channels.importance import MAX_FADE_WEIGHT, Fades, draw_fades
from torchcoop.channels.markov import Markov
from torchcoop.channels.trace import Trace

__all__ = [
    "AWGN",
    "MAX_FADE_WEIGHT",
    "Channel",
    "Fades",
    "Law",
    "Markov",
    "Rayleigh",
    "Rician",
    "Trace",
    "draw_fades",
]
