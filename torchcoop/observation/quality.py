"""Source-relay CSI for the destination: mean and instantaneous SNRs and error rates.

A decode-and-forward relay forwards a wrong bit with some probability p. These classes derive p, its
log-odds and the symbol transition probabilities from the SNRs of the hops up to the last relay.
"""

from collections.abc import Callable
from functools import reduce

import torch
from torch import Tensor

from torchcoop.channels import Law
from torchcoop.core.arrays import as_real, as_tensor, readable
from torchcoop.core.checks import SettingError
from torchcoop.core.numerics import error_log_odds, limiter
from torchcoop.modulation import Modulation


class RelayQuality:
    """The instantaneous reliability of each branch's last relay, from the hops that lead to it.

    Derived values are float64, and are computed once.

    Args:
        modulation: The modulation that the relays detect.
        gain: √SNR of those hops, ``(1 or frames, branches, hops − 1, 1 or symbols)``.
            A negative gain stands for a hop that is wrong more often than right.

    >>> import torch, torchcoop as tc
    >>> relays = tc.RelayQuality(tc.BPSK(), torch.ones(1, 1, 1, 1))  # one hop at 0 dB
    >>> round(float(relays.error_rate), 4)
    0.0786
    """

    def __init__(self, modulation: Modulation, gain: Tensor) -> None:
        self.modulation = modulation
        self.gain = as_real("gain", gain, None, "|h| over unit noise, the root of an SNR").double()

    @classmethod
    def from_error_rate(cls, modulation: Modulation, error_rate: Tensor) -> "RelayQuality":
        """Describe relays by their error rate, ``(1 or frames, branches, 1 or symbols)``."""
        rate = as_tensor("error_rate", error_rate)
        if rate.is_complex() or (readable(rate) and not ((rate >= 0) & (rate <= 1)).all()):
            raise SettingError("error_rate", "must be a probability, neither per cent nor dB")
        if rate.ndim != 3:
            wanted = "(1 or frames, branches, 1 or symbols)"
            raise SettingError("error_rate", f"must be shaped {wanted}, not {tuple(rate.shape)}")
        gain = modulation.equivalent_gain(error_log_odds(rate.double()))
        return cls(modulation, gain.unsqueeze(2))

    @property
    def log_odds(self) -> Tensor:
        """ln((1 − p) / p) of the last relay's bit, ``(1 or frames, branches, 1 or symbols)``."""
        return self._once("log_odds", lambda: reduce(limiter, self._hop_log_odds().unbind(2)))

    @property
    def error_rate(self) -> Tensor:
        """The probability p that the last relay's bit is wrong, shaped like :attr:`log_odds`."""
        return torch.sigmoid(-self.log_odds)

    @property
    def transitions(self) -> Tensor:
        """P(last relay's label | source's label), with axes (source, relay) appended."""
        return self._once(
            "transitions", lambda: reduce(torch.matmul, self._hop_transitions().unbind(2))
        )

    def _once(self, name: str, derive: Callable[[], Tensor]) -> Tensor:
        """Cache a derived value, except while compiling: a graph must not change its input."""
        if torch.compiler.is_compiling():
            return derive()
        if (key := f"_kept_{name}") not in vars(self):
            setattr(self, key, derive())
        kept: Tensor = getattr(self, key)
        return kept

    def _hop_log_odds(self) -> Tensor:
        return self.modulation.log_odds(self.gain)

    def _hop_transitions(self) -> Tensor:
        return self.modulation.transitions(self.gain)


class MeanQuality(RelayQuality):
    """The reliability of each branch's last relay, averaged over the fading of each hop.

    Args:
        modulation: The modulation that the relays detect.
        gain: The square root of each hop's mean SNR, ``(1 or frames, branches, hops − 1, 1)``.
        law: The distribution of a hop's amplitude, relative to ``gain``. By default it does not
            fade. Its quadrature nodes are on the last axis, and any other axes broadcast with those
            of ``gain``.
        coherence: Symbols that share one fade, or None for the whole frame.
        error_variance: The error variance of the relays' channel estimates, over unit noise and
            shaped like ``gain``, or None for perfect CSI. ``gain`` already counts the error as
            noise.

    >>> import torchcoop as tc
    >>> round(float(tc.RelayPipeline()(4, 10.0).seen.average.error_rate), 4)
    0.0233
    """

    def __init__(
        self,
        modulation: Modulation,
        gain: Tensor,
        law: Law | None = None,
        coherence: int | None = None,
        error_variance: Tensor | None = None,
    ) -> None:
        super().__init__(modulation, gain)
        self.law = Law.constant(self.gain.device) if law is None else law
        self.coherence, self.error_variance = coherence, error_variance

    def _hop_log_odds(self) -> Tensor:
        odds = self.modulation.log_odds(self.gain * self.law.gain)
        log_weight = self.law.weight.clamp(min=1e-300).log()
        right, wrong = (
            (log_weight + torch.nn.functional.logsigmoid(side)).logsumexp(-1, keepdim=True)
            for side in (odds, -odds)
        )
        return right - wrong

    def _hop_transitions(self) -> Tensor:
        each = self.modulation.transitions(self.gain * self.law.gain)
        return (each * self.law.weight[..., None, None]).sum(-3, keepdim=True)

    def distribution(self, nodes: int) -> Law:
        """Return the gain distribution of one equivalent hop that errs as often as the last relay.

        Its ``gain`` is ``(nodes,)``: a fixed grid from 0 to 30, past which a relay never errs.
        Its ``weight`` is ``(1 or frames, branches, nodes)``.
        """
        knee, top = 0.2, 5.7  # gain = knee · sinh(u), with u up to top
        grid = (
            knee
            * torch.linspace(0, top, nodes, dtype=torch.float64, device=self.gain.device).sinh()
        )

        def on_grid(gain: Tensor, weight: Tensor) -> Tensor:
            place = ((gain / knee).asinh() * ((nodes - 1) / top)).clamp(0, nodes - 1)
            below = place.floor().clamp(max=nodes - 2)
            upper = weight * (place - below)
            index = below.long().expand_as(upper)
            total = upper.new_zeros(*upper.shape[:-1], nodes)
            return total.scatter_add(-1, index, weight - upper).scatter_add(-1, index + 1, upper)

        hops = torch.broadcast_tensors(self.gain * self.law.gain, self.law.weight)
        first, *later = zip(*(each.unbind(2) for each in hops), strict=True)
        weight = on_grid(*first)
        for gain, chance in later:
            odds = self.modulation.log_odds
            both = self.modulation.equivalent_gain(
                limiter(odds(grid)[:, None], odds(gain)[..., None, :])
            )
            weight = on_grid(
                both.flatten(-2), (weight[..., None] * chance[..., None, :]).flatten(-2)
            )
        return Law(grid, weight)


class MixedNoiseQuality(RelayQuality):
    """Relays that take the nearest symbol in noise of a random variance, which acts as a fade.

    Args:
        thermal: Their CSI, with gains over the thermal noise.
        mixture: Gives the variances at some gains, and their probabilities, on the last axis.
    """

    def __init__(
        self, thermal: RelayQuality, mixture: Callable[[Tensor], tuple[Tensor, Tensor]]
    ) -> None:
        self.modulation, self.gain = thermal.modulation, thermal.gain
        gain = self.gain.flatten(2).unsqueeze(-1)  # each hop's symbols stand as further hops
        variance, chance = mixture(gain)
        self._mean = MeanQuality(self.modulation, gain, Law(variance.rsqrt(), chance))

    def _hop_log_odds(self) -> Tensor:
        return self._mean._hop_log_odds().view(self.gain.shape)

    def _hop_transitions(self) -> Tensor:
        each = self._mean._hop_transitions()
        return each.reshape(*self.gain.shape, *each.shape[-2:])
