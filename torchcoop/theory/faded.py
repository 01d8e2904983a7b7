"""The conditional BER of a linear combiner (Wang et al. 2007), averaged over independent fades.

Given the fades, each branch adds a mixture of two Gaussians to the decision statistic: one for a
correct relay and one for a wrong one. Branches fade independently, so averaging over the fades is a
convolution of their distributions. Its cost is linear in the number of branches M, whereas the
paper's sum has 2^M terms inside a (2M + 1)-fold integral.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import expit

from torchcoop.channels.base import LINKS
from torchcoop.impairments import AddedNoise
from torchcoop.modulation import Modulation
from torchcoop.observation.quality import MeanQuality, MixedNoiseQuality, RelayQuality
from torchcoop.theory.accuracy import SMALLEST, extrapolated, settled
from torchcoop.theory.convolution import Axis
from torchcoop.theory.grids import (
    Array,
    Laws,
    Link,
    TooFineError,
    afford,
    odds_above,
    spread,
    upstream_odds,
)

_COARSEST, _LEVELS = 0.32, 7
_AGREE, _APPROACH = 0.0015, 0.04
_MARGIN = 12  # the logarithm of the BER over what the grids neglect


@dataclass(frozen=True, kw_only=True)
class FadedSum:
    """The decision statistic of a linear combiner over fading links.

    Args:
        modulation: BPSK, BFSK or QPSK.
        channel: Its ``law`` gives the fading distribution of each kind of link.
        direct: The square root of the direct link's mean SNR.
        branches: The same for the hops of each branch.
        weights: A branch's weights, ``(rows, gains)``, given the log-odds of its last relay's bit,
            ``(rows,)``, and the gain of its last hop, ``(gains,)``.
        informed: Whether the weights depend on those log-odds, which is instantaneous CSI.
        cooperative: Whether the weights are C-MRC's, under which a branch contributes no more than
            the log-odds that it is correct.
        least_snr: Below this SNR of its first hop, a branch of two hops is silent.
        noise: What impairments add to the thermal noise, for branches of two hops.
    """

    modulation: Modulation
    channel: Laws
    direct: float
    branches: Sequence[tuple[float, ...]]
    weights: Callable[[Array, Array], Array]
    informed: bool
    cooperative: bool = False
    least_snr: float = 0.0
    noise: AddedNoise | None = None

    def ber(self) -> float | None:
        """Return the BER to 0.3%, or None if it underflows or no affordable grids agree."""
        try:
            return settled(self._estimates(), _AGREE, approach=_APPROACH)
        except TooFineError:
            return None

    def _estimates(self) -> Iterator[float]:
        """Halve the step of every grid, and extrapolate."""
        # Grids that are coarse beside the fading itself could agree by chance.
        narrowest = min(spread(self.channel.law(link)) for link in LINKS)
        coarsest = min(_COARSEST, max(3 * narrowest, _COARSEST / 4))
        return extrapolated(self._on_grids(coarsest), 0.5)

    def _on_grids(self, coarsest: float) -> Iterator[float]:
        ber = SMALLEST
        for level in range(_LEVELS):
            # By Chernoff's bound, a path of C-MRC with log-odds L leaves an error a chance below
            # 2^branches · e^(−L/2). Grids need not tell such paths from better ones.
            enough = 2 * (len(self.branches) + _MARGIN - math.log(ber))
            capped = self.cooperative and not (self.least_snr or self.noise)
            yield (ber := self._on_grid(coarsest / 2**level, enough if capped else math.inf))

    def _on_grid(self, step: float, most_odds: float) -> float:
        sd, sr, rd = (Link(self.channel, link, step) for link in LINKS)
        amplitude = self.modulation.fade_scale**-0.5
        most = math.sqrt(most_odds) / amplitude
        peak = max(self.direct * sd.top, *(hops[-1] * rd.top for hops in self.branches))
        peak = min(peak, 1.5 * most)
        widest = self._noise_at(np.array([peak]))[0].max()
        axis = Axis(0.5 * min(1, self.direct), 2 * peak * (peak + 8 * widest), step)
        gain, chance = sd.amplitudes(self.direct, most)
        first = self._term(axis, gain, gain[None], chance[None], 0 * chance[None])
        terms = {}
        for hops in set(self.branches):
            odds, odds_chance = self._upstream(sr, hops[:-1], step, most_odds)
            gain, chance = rd.amplitudes(hops[-1])
            afford(2 * len(odds) * len(gain))
            true = self._true_odds(odds)
            right, wrong = (np.outer(odds_chance * expit(side), chance) for side in (true, -true))
            if not self.informed:
                odds, right, wrong = odds[:1], right.sum(0)[None], wrong.sum(0)[None]
            terms[hops] = self._term(axis, gain, self.weights(odds, gain), right, wrong)
            if self.least_snr:  # a silent branch adds 0
                silent = sr.below(self.least_snr**0.5 / hops[0])
                terms[hops] += silent * (np.sign(axis.places) + 1) / 2
        return axis.below_zero(first, [terms[hops] for hops in self.branches])

    def _noise_at(self, gain: Array) -> tuple[Array, Array]:
        """Return the deviations of the destination's noise, ``(gains, n)``, and their chances."""
        law = (self.noise or AddedNoise()).destination
        variance, chance = law.mixture(torch.from_numpy(gain).unsqueeze(-1))
        return variance.sqrt().numpy(), chance.numpy()

    def _term(self, axis: Axis, gain: Array, weight: Array, right: Array, wrong: Array) -> Array:
        """Return ``Axis.term`` of a link. More noise is a weaker signal under a larger weight."""
        (deviation, share), signal = self._noise_at(gain), self.modulation.fade_scale**-0.5 * gain
        terms = (
            chance * axis.term(signal / each, weight * each, right, wrong)
            for each, chance in zip(deviation.T, share, strict=True)
        )
        return np.asarray(sum(terms))

    def _true_odds(self, odds: Array) -> Array:
        """Return a relay's log-odds, given those that it would have in thermal noise alone."""
        if self.noise is None:
            return odds
        gain = self.modulation.equivalent_gain(torch.from_numpy(odds)).view(-1, 1, 1, 1)
        thermal = RelayQuality(self.modulation, gain)
        return MixedNoiseQuality(thermal, self.noise.relays.mixture).log_odds.flatten().numpy()

    def _upstream(
        self, link: Link, hops: tuple[float, ...], step: float, most_odds: float
    ) -> tuple[Array, Array]:
        """Return a grid of log-odds of the last relay's bit, and the probability of each."""
        if self.least_snr:
            return odds_above(self.modulation, link, hops[0], step, self.least_snr)
        if self.cooperative:
            return upstream_odds(self.modulation, link, hops, step, 1, most_odds)
        if self.informed or self.noise:
            # One grid for all branches. A weight ∝ 1 / p saturates where p γ_RD falls below 1.
            saturation = 5 + math.log1p(max(each[-1] for each in self.branches) ** 2)
            return upstream_odds(self.modulation, link, hops, step, saturation)
        # The BER is linear in the relay's error rate, so its mean will do.
        law = self.channel.law("sr", math.ceil(0.3 / step))
        mean = MeanQuality(self.modulation, law.gain.new_tensor(hops).view(1, 1, -1, 1), law)
        return mean.log_odds.flatten().cpu().numpy(), np.ones(1)
