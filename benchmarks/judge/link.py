"""Averages over the SNR of one fading link, by a quadrature that shares no code with torchcoop."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

Array = NDArray[np.float64]
Range = tuple[float, float]
ANY: Range = (0, 1e30)
"""The range of SNRs that excludes none."""
_PANELS, _NODES = 600, 6


def noise_above(level: Array | float) -> Array:
    """Return the probability that the noise on one axis, of variance 1/2, exceeds ``level``."""
    return np.asarray(special.erfc(level) / 2)


@dataclass(frozen=True)
class Link:
    """A link to the destination, after maximum-ratio combining of its antennas.

    Args:
        snr_db: The mean SNR at one antenna.
        m: The Nakagami shape. It is 1 for Rayleigh and Rician fading, and infinite for none.
        k_factor: The Rician K.
        antennas: How many independent fades are added.
        symbols: The length of a frame.
        coherence: How many symbols share a fade.
        pilots: The pilot symbols in each fade, if the gain is estimated.
    """

    snr_db: float
    m: float = 1
    k_factor: float = 0
    antennas: int = 1
    symbols: int = 100
    coherence: int = 100
    pilots: int | None = None

    @property
    def mean(self) -> float:
        """The mean SNR of all antennas together."""
        return self.antennas * 10 ** (self.snr_db / 10)

    @property
    def law(self) -> Any:
        """The SciPy distribution of the instantaneous SNR."""
        if self.k_factor:
            freedom, sight = 2 * self.antennas, 2 * self.antennas * self.k_factor
            return stats.ncx2(freedom, sight, scale=self.mean / (freedom + sight))
        shape = self.m * self.antennas
        return stats.gamma(shape, scale=self.mean / shape)

    def average(self, function: Callable[[Array], Array], snr: Range = ANY) -> float:
        """Return the mean of a function of the amplitude, taken as 0 outside a range of SNRs."""
        if math.isinf(self.m):
            return float(function(np.sqrt([self.mean]))[0]) * (snr[0] <= self.mean < snr[1])
        low, high = max(snr[0], 1e-12), min(snr[1], 100 * self.mean)
        edges, step = np.linspace(math.log(low), math.log(high), _PANELS, False, retstep=True)
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        power = np.exp(edges[:, None] + step * (nodes + 1) / 2)
        terms = function(np.sqrt(power)) * self.law.pdf(power) * power
        return max(float(step), 0) * float((terms @ weights).sum()) / 2

    def pipeline(self) -> dict[str, object]:
        """Return the arguments that give ``RelayPipeline`` such links, as source code."""
        coherence = "'frame'" if self.coherence >= self.symbols else self.coherence
        if math.isinf(self.m):
            channel = "tc.AWGN()"
        elif self.k_factor:
            channel = f"tc.Rician(k_factor={self.k_factor}, coherence={coherence})"
        elif self.m == 1:
            channel = f"tc.Rayleigh(coherence={coherence})"
        else:
            channel = f"tc.Nakagami(m={self.m}, coherence={coherence})"
        sizes = {"antennas": self.antennas, "frame_length": self.symbols, "pilots": self.pilots}
        return {"channel": channel, **sizes}
