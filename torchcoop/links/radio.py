"""A hop as real radios cross it, sample by sample and antenna by antenna.

pilots and symbols → sender's impairments → complex fade → noise → receiver's impairments
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torchcoop.impairments import Impairment, ImpulsiveNoise, NoiseLaw, RadioLink
from torchcoop.impairments.hits import NoiseWithImpulses, has_few_hits
from torchcoop.links.tracking import pilot_mean
from torchcoop.streams import Noise


class RadioHop:
    """One hop of all parallel branches, for one batch.

    Args:
        amplitude: The true gains, ``(frames, antennas · branches, fades)``, antenna by antenna.
        antennas: How many the receiver has. They share what the sender's impairments do.
        impairments: Those that act on this hop, in their order.
        link: The source of its random numbers.
        tracking: The largest offset that its receiver searches for, or None.
    """

    def __init__(
        self,
        amplitude: Tensor,
        antennas: int,
        impairments: Sequence[Impairment],
        link: RadioLink,
        tracking: float | None,
    ) -> None:
        self.link, self.antennas, self.tracking = link, antennas, tracking
        self.branches = amplitude.shape[1] // antennas
        self._amplitude, self._impairments = amplitude, impairments if self.branches else ()
        turns = torch.empty_like(amplitude).uniform_(0, math.tau, generator=link.generator)
        self._carrier = torch.complex(turns.cos(), turns.sin())
        self._gain = self._reference = amplitude * self._carrier
        self.rehearsal: Tensor | None = None
        """With pilots, what arrives if the sender has the source's symbols."""
        self.crossings = 0

    def as_noise(self) -> Noise | None:
        """Return noise that does all that this hop does to its corrected samples, if there is any.

        That is so for one antenna that knows its gain, and meets at most a few impulses.
        """
        link, gain = self.link, self._amplitude
        if self.antennas > 1 or link.framing.pilots or not link.modulation.coherent:
            return None
        if [type(each) for each in self._impairments] not in ([], [ImpulsiveNoise]):
            return None
        law = next((each.added_to(NoiseLaw(), 1) for each in self._impairments), NoiseLaw())
        assert law is not None
        if not has_few_hits(law, link._noise, (len(gain), link.framing.symbols), gain.device):
            return None
        return NoiseWithImpulses(link._noise, law) if law.probability else link._noise

    def sound(self, symbols: Tensor) -> Tensor:
        """Send the pilots. Return their mean in the true phase, shaped like the gains."""
        framing = self.link.framing
        self.rehearsal = self._crossed(symbols)
        pilots = framing.by_fade(self.rehearsal)[..., : framing.pilots]
        self._reference = pilot_mean(pilots, self.tracking, self.antennas)
        return self._reference * self._carrier.conj()

    def cross(self, sent: Tensor | None) -> Tensor:
        """Return each antenna's pilots and data. None sends what :meth:`sound` did."""
        self.crossings += 1
        if self.rehearsal is not None:
            self.link.rewind()
        arrived = self.rehearsal if sent is None else self._crossed(sent)
        assert arrived is not None
        return arrived

    def _crossed(self, sent: Tensor) -> Tensor:
        link, framing = self.link, self.link.framing
        shape = *sent.shape[:-3], len(self._gain), self.branches, framing.symbols
        signal = sent.expand(shape).to(self._gain.dtype, copy=True)
        if framing.pilots:
            signal = framing.joined(signal.new_ones(1), signal)
        link.move_to(torch.ones_like(self._amplitude[:, : self.branches, :1]))
        for each in self._impairments:
            signal = each.applied("transmit", signal, link)
        if self.antennas > 1:
            signal = torch.cat([signal] * self.antennas, -2)
        link.move_to(self._amplitude, self._carrier)
        samples = torch.addcmul(link.thermal_noise(), signal, framing.spread(self._gain))
        for each in self._impairments:
            samples = each.applied("receive", samples, link)
        return samples

    def combined(self, arrived: Tensor) -> tuple[Tensor, Tensor]:
        """Remove the phase that the receiver knows of, and join its antennas by MRC.

        Also return that phase at the first antenna, ``(frames, branches, fades)``.
        """
        reference, spread = self._reference, self.link.framing.spread
        phase = torch.where(reference == 0, 1, reference.sgn())[:, : self.branches]
        if self.antennas == 1:
            return arrived * spread(phase.conj()), phase
        size = self.summed(reference.abs().square()).sqrt().clamp(min=1e-30)
        return self.summed(arrived * spread(reference.conj())) / spread(size), phase

    def summed(self, values: Tensor) -> Tensor:
        """Add up each link's antennas."""
        return torch.unflatten(values, -2, (self.antennas, self.branches)).sum(-3)
