"""All the links of a network for one batch, when their gains are known exactly."""

from collections.abc import Callable
from copy import copy
from typing import Self

from torch import Tensor

from torchcoop.links.in_phase import InPhaseLink
from torchcoop.links.link import Link
from torchcoop.modulation import Modulation
from torchcoop.streams import Noise

OverLinks = Callable[[Tensor], Tensor]
"""A function that changes axis 1, on which the links lie."""


def gathered(values: Tensor, indices: Tensor) -> Tensor:
    """Return the links at ``indices``, ``(frames, links, fades)``. Other axes broadcast."""
    return values.expand(len(indices), -1, indices.shape[2]).gather(1, indices)


class Links:
    """The gains of all links, side by side on axis 1. :meth:`link` gives those of one hop.

    Attributes:
        gain: The amplitude that each link's receiver takes it to have, over what it counts as
            noise: ``(frames, links, 1 or symbols)``.
        mean: What scales the channel's law to that of ``gain``, ``(1 or frames, links)``.
        error_variance: Of each link's estimate, shaped like ``mean``. None for exact gains.
        is_lean: Whether nobody needs more than the corrected samples.
    """

    error_variance: Tensor | None = None
    is_lean = False
    _selected: Tensor | None = None

    def __init__(self, gain: Tensor, mean: Tensor, modulation: Modulation, noise: Noise) -> None:
        self.gain, self.mean = gain, mean
        self._modulation, self._noise = modulation, noise

    def combined(self, summed: OverLinks, one: OverLinks) -> Self:
        """Return these links after MRC over antennas.

        ``summed`` adds up the values of each link's antennas, and ``one`` keeps those of the first.
        ``mean`` and ``error_variance`` become those of one antenna.
        """
        links = copy(self)
        links.gain, links.mean = summed(self.gain.square()).sqrt(), one(self.mean)
        return links

    def selected(self, choose: OverLinks) -> Self:
        """Keep the links whose indices ``choose`` gives for the gains, anew in each fade.

        ``mean`` and ``error_variance`` stay those of all links.
        """
        links = copy(self)
        links._selected = choose(self.gain)
        links.gain = links.of_selected(self.gain)
        return links

    def of_selected(self, values: Tensor) -> Tensor:
        """Select from all links' ``values``, ``(1 or frames, links, 1 or symbols)``, likewise."""
        return values if self._selected is None else gathered(values, self._selected)

    def without_raw_samples(self) -> Self:
        """Return these links for a receiver that needs only the corrected samples."""
        links = copy(self)
        links.is_lean = True
        return links

    def link(self, where: slice, hop: int, *, last: bool) -> Link:
        """Return the links at ``where``. ``hop`` is as for ``Noise.of_hop``.

        ``last`` says that they end at the destination, which keeps its raw samples.
        """
        return Link(self.gain[:, where], self._modulation, self._noise.of_hop(hop))

    def in_phase(self, where: slice, hop: int) -> InPhaseLink:
        """Do the same for senders that align their carriers, so that their signals can add up."""
        gain = self.gain[:, where]
        return InPhaseLink(gain, self._modulation, self._noise.of_hop(hop), gain)
