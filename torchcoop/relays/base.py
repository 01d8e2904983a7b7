"""What every relay protocol offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from torch import Tensor

from torchcoop.coding import Code
from torchcoop.core.part import Part
from torchcoop.modulation import Modulation
from torchcoop.sampling import Noise


class Known(NamedTuple):
    """What relays know beyond their present gains."""

    mean: Tensor
    """Root of each hop's mean SNR, ``(1 or frames, branches, hops, 1 or symbols)``."""
    code: Code | None


class Delivery(NamedTuple):
    """What branches do for a code that needs some SNR. Both are ``(frames, branches, fades)``."""

    snr: Tensor
    """At the destination. It is 0 for a silent branch."""
    spoilt: Tensor
    """Whether a relay sends on what it could not decode."""


class Relay(Part, ABC):
    """Carries symbols over the hops of every branch at once."""

    forwards_errors = False
    """Whether the symbol on the last hop can differ from the source's."""
    symbolwise = False
    """A claim: each symbol is relayed without regard to the others."""
    _claims = ("symbolwise",)

    @abstractmethod
    def forward(
        self, symbols: Tensor, gains: Tensor, modulation: Modulation, noise: Noise
    ) -> tuple[Tensor, Tensor]:
        """Return the destination's samples, with unit noise, and the gain of the symbol in them.

        Args:
            symbols: The source's symbols, ``(frames, 1, symbols)``.
            gains: Root SNR of each hop, ``(frames, branches, hops, 1 or symbols)``.
            modulation: How symbols are sent and detected.
            noise: Adds the noise of each hop.
        """

    @property
    def needs_known(self) -> bool:
        """Whether :meth:`forward` takes a :class:`Known`, as the keyword ``known``."""
        return False

    def check(self, modulation: Modulation, code: Code | None) -> None:
        """Raise a ``SettingError`` unless this relay can carry such a signal."""

    def delivery(self, snr: Tensor, mean: Tensor, needed: float) -> Delivery:
        """Say what the branches deliver to a code that needs an SNR. Only outage asks this.

        ``snr`` is each hop's, ``(frames, branches, hops, fades)``, and ``mean`` is its mean.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define an outage")
