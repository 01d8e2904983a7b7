"""Amplify-and-forward, with a variable or a fixed gain (Hasna and Alouini 2003, 2004)."""

from typing import ClassVar, TypeVar

import torch
from torch import Tensor

from torchcoop.coding import Code
from torchcoop.core.checks import SettingError, choice
from torchcoop.modulation import Modulation
from torchcoop.relays.base import Delivery, Known, Relay
from torchcoop.sampling import Noise

_Snr = TypeVar("_Snr")


class AmplifyAndForward(Relay):
    """Each relay scales its samples, noise and all, to unit energy and sends them on.

    The destination is taken to know the SNR of the whole cascade.

    Args:
        gain: ``variable`` gives unit energy in each fade, so that two hops act as one of SNR
            γ₁γ₂ / (γ₂ + γ₁ + 1). ``fixed`` gives it on average: γ₁γ₂ / (γ₂ + γ̄₁ + 1).
    """

    symbolwise = True
    _added: ClassVar[dict[str, object]] = {"gain": "variable"}

    def __init__(self, *, gain: str = "variable") -> None:
        super().__init__()
        self.gain = choice("gain", gain, ("variable", "fixed"))

    @property
    def needs_known(self) -> bool:
        return self.gain == "fixed"

    def check(self, modulation: Modulation, code: Code | None) -> None:
        if not modulation.coherent:
            raise SettingError("relay", "af needs a coherent modulation; use df or selective")

    def forward(
        self,
        symbols: Tensor,
        gains: Tensor,
        modulation: Modulation,
        noise: Noise,
        known: Known | None = None,
    ) -> tuple[Tensor, Tensor]:
        if self.needs_known and known is None:
            raise SettingError("relay.gain", "fixed needs mean SNRs: pass known=Known(mean, code)")
        signal, *later = gains.unbind(2)
        samples, whiten = modulation.transmit(symbols, signal, noise), signal.new_ones(())
        for hop, gain in enumerate(later):
            if self.needs_known and known:  # the relay's own samples are not whitened
                through = gain * (1 + known.mean[:, :, hop].square()).rsqrt().to(gain) / whiten
            else:
                through = gain * (1 + signal * signal).rsqrt()
            whiten = (1 + through * through).rsqrt()
            samples = whiten * modulation.transmit(samples, through, noise)
            signal = whiten * through * signal
        return samples, signal

    def joined(self, hop: _Snr, mean: _Snr | float, rest: _Snr) -> _Snr:
        """Return the SNR of a hop of this mean, followed by a relay and hops of SNR ``rest``."""
        heard = mean if self.gain == "fixed" else hop
        return hop * rest / (rest + heard + 1)  # type: ignore[operator, no-any-return]

    def delivery(self, snr: Tensor, mean: Tensor, needed: float) -> Delivery:
        total = snr[:, :, -1]
        for hop in reversed(range(snr.shape[2] - 1)):
            total = self.joined(snr[:, :, hop], mean[:, :, hop], total)
        return Delivery(total, torch.zeros_like(total, dtype=torch.bool))
