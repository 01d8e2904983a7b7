"""One batch's links, as the nodes at their ends know them."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Self

import torch
from torch import Tensor

from torchcoop.links.in_phase import InPhase
from torchcoop.modulation import Modulation
from torchcoop.observation import Observation
from torchcoop.relays import Relay
from torchcoop.sampling import Noise

Where = slice | list[int]
"""Some links, by their place on axis 1."""
OverLinks = Callable[[Tensor], Tensor]
"""A function that changes axis 1."""


def gathered(values: Tensor, places: Tensor) -> Tensor:
    """Return the links at ``places``, ``(frames, links, fades)``. Other axes broadcast."""
    return values.expand(len(places), -1, places.shape[2]).gather(1, places)


class Links:
    """Links whose gains are known exactly. They lie on axis 1, whatever the network.

    Attributes:
        gain: The amplitude that each link's receiver takes it to have, over what it counts as
            noise: ``(frames, links, 1 or symbols)``.
        mean: What scales the channel's law to that of ``gain``, ``(1 or frames, links)``.
        error_variance: Of each link's estimate, shaped like ``mean``. None for exact gains.
    """

    error_variance: Tensor | None = None
    _places: Tensor | None = None

    def __init__(self, gain: Tensor, mean: Tensor, modulation: Modulation, noise: Noise) -> None:
        self.gain, self.mean = gain, mean
        self._modulation, self._noise = modulation, noise

    def joined(self, summed: OverLinks, one: OverLinks) -> Self:
        """Return these links after MRC over antennas.

        ``summed`` adds up the values of each link's antennas, and ``one`` keeps those of the first.
        ``mean`` and ``error_variance`` become those of one antenna.
        """
        links = copy(self)
        links.gain, links.mean = summed(self.gain.square()).sqrt(), one(self.mean)
        return links

    def picked(self, places: OverLinks) -> Self:
        """Return the links at the ``places`` of their gains, which may differ from fade to fade.

        ``mean`` and ``error_variance`` stay those of all links.
        """
        links = copy(self)
        links._places = places(self.gain)
        links.gain = links.of_heard(self.gain)
        return links

    def of_heard(self, values: Tensor) -> Tensor:
        """Keep those of all links' ``values``, ``(1 or frames, links, 1 or symbols)``, picked."""
        return values if self._places is None else gathered(values, self._places)

    def in_phase(self) -> InPhase:
        """Return these links for senders whose signals add up at the receiver."""
        return InPhase(self.gain, self.gain)

    def absent(self, symbols: Tensor, link: Where) -> Tensor:
        """Return the samples of links that do not exist, in place of :meth:`send`."""
        return torch.zeros_like(symbols)

    def send(self, symbols: Tensor, link: Where) -> Tensor:
        """Return the destination's samples of ``symbols`` over links that end there."""
        return self._modulation.transmit(symbols, self.gain[:, link], self._noise)

    def relay(
        self, relay: Relay, symbols: Tensor, gains: Tensor, hops: Sequence[Where], **told: object
    ) -> tuple[Tensor, Tensor]:
        """Return what ``relay`` does. ``hops[k]`` is the place of the links ``gains[:, :, k]``."""
        relayed: tuple[Tensor, Tensor] = relay(
            symbols, gains, self._modulation, self._noise, **told
        )
        return relayed

    def complete(self, seen: Observation) -> Observation:
        """Add to ``seen`` what pilots gave the destination, in the order of the calls above."""
        return seen
