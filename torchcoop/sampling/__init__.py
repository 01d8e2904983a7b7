"""Random streams, and all of importance sampling. A part says what it draws, and no more."""

from torchcoop.sampling.biased_noise import biased_noise
from torchcoop.sampling.fades import BiasedFades, Fades, draw_fades
from torchcoop.sampling.fixed import MAX_FADE_WEIGHT, MAX_NOISE_WEIGHT
from torchcoop.sampling.gammas import standard_gamma
from torchcoop.sampling.network import Network
from torchcoop.sampling.noise import DIRECT, Noise
from torchcoop.sampling.normals import normal
from torchcoop.sampling.quantiles import draw_quantiles
from torchcoop.sampling.sampler import Weights
from torchcoop.sampling.streams import Sampling, random_bits, stream

__all__ = [
    "DIRECT",
    "MAX_FADE_WEIGHT",
    "MAX_NOISE_WEIGHT",
    "BiasedFades",
    "Fades",
    "Network",
    "Noise",
    "Sampling",
    "Weights",
    "biased_noise",
    "draw_fades",
    "draw_quantiles",
    "normal",
    "random_bits",
    "standard_gamma",
    "stream",
]
