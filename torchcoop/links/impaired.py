"""The link of radios that are impaired, or that track their carriers."""

from dataclasses import dataclass, field, replace
from typing import Self

import torch
from torch import Tensor

from torchcoop.core.checks import SettingError
from torchcoop.links import lmmse
from torchcoop.links.exact import gathered
from torchcoop.links.link import Link
from torchcoop.links.lmmse import Estimates
from torchcoop.links.piloted import PilotedLink
from torchcoop.links.radio import RadioHop
from torchcoop.links.tracking import tracked


@dataclass(frozen=True)
class ImpairedLink(Link):
    """The receiver works with the gain of an unimpaired link, or with its estimate from pilots.

    Args:
        hop: What happens to the signal, on all branches and at all antennas.
        source: The source's symbols.
        assumed: ``gain``, which a user's relay may replace.
        estimates: What the receiver knows of each fade, without the phase.
        branch: The branch that is selected, ``(frames, 1, 1 or symbols)``, or None for all.
        amplified: The gain of the source's symbol and the variance of the noise, if the sender
            amplifies. The carrier tracker needs them.
        arrivals: Collects the complex samples and their phases, for the destination to keep.
    """

    hop: RadioHop
    source: Tensor
    assumed: Tensor
    estimates: Estimates
    branch: Tensor | None
    amplified: tuple[Tensor, Tensor] | None = None
    arrivals: list[tuple[Tensor, Tensor]] = field(default_factory=list)

    @classmethod
    def of(cls, link: Link, hop: RadioHop, source: Tensor, branch: Tensor | None) -> Self:
        """Return the link whose receiver knows what that of ``link`` does."""
        if isinstance(link, PilotedLink):
            known = link.estimates
            known = known._replace(pilots=known.pilots.abs(), gain=known.gain.abs())
        else:
            gain = link.gain[..., :: hop.link.framing.fade_length]
            exact = gain.new_zeros(1, 1, 1)
            known = Estimates(gain, exact, gain, exact)
        return cls(link.gain, link.modulation, link.noise, hop, source, link.gain, known, branch)

    def send(self, symbols: Tensor, gain: Tensor | None = None) -> Tensor:
        if self.modulation.coherent:
            same = symbols is self.source and gain is None and self.gain is self.assumed
            if same and self.hop.rehearsal is not None and self.modulation.sends_plainly:
                return self._received(None, symbols.is_complex())
            return super().send(symbols, gain)
        # The first tone is the one that is sent.
        tone = self._over_assumed(self.gain if gain is None else gain).expand(
            -1, -1, symbols.shape[2]
        )
        energy = self.hop.summed(self.hop.cross(torch.stack([tone, 0 * tone])).abs().square())
        return symbols.sign() * self._selected(energy[0] - energy[1])

    def receive(self, signal: Tensor) -> Tensor:
        if not self.modulation.coherent:
            problem = "an impaired noncoherent link carries both tones at once: use Link.send"
            raise SettingError("relay", problem)
        return self._received(self._over_assumed(signal), signal.is_complex())

    def _over_assumed(self, signal: Tensor) -> Tensor:
        return signal / self.assumed.clamp(min=1e-30)

    def _selected(self, values: Tensor, step: int = 1) -> Tensor:
        if self.branch is None:
            return values
        return gathered(values, self.branch[..., ::step].expand(-1, -1, values.shape[2]))

    def _received(self, sent: Tensor | None, both_axes: bool) -> Tensor:
        hop, framing = self.hop, self.hop.link.framing
        if framing.pilots and hop.crossings:
            raise SettingError("relay", "with pilots, it may send once on an impaired hop")
        joined, phase = hop.combined(hop.cross(sent))
        samples = self._selected(framing.data(joined))
        whiten = lmmse.whitening(self.estimates.error_variance, self.modulation)
        if hop.tracking is not None:
            samples = samples * self._turns(joined, samples, whiten, hop.tracking)
        self.arrivals.append((samples, self._selected(phase, framing.fade_length)))
        samples = samples if both_axes else samples.real
        return samples * framing.without_pilots.spread(whiten)

    def _turns(self, joined: Tensor, data: Tensor, whiten: Tensor, largest: float) -> Tensor:
        """Track the carrier through each fade, and return the correction of its data."""
        framing = self.hop.link.framing
        plain = framing.without_pilots
        sounded = framing.by_fade(joined)[..., : framing.pilots].unbind(-1)
        pilots = torch.stack([self._selected(each, framing.fade_length) for each in sounded], -1)
        gain, variance = self.amplified or (self.assumed, whiten.new_ones(()))
        scale = variance.rsqrt()
        samples = framing.joined(pilots * whiten[..., None], data * (plain.spread(whiten) * scale))
        gains = framing.joined(
            (self.estimates.gain * whiten)[..., None], (gain * scale).expand(data.shape)
        )
        by_fade = framing.by_fade(samples), framing.by_fade(gains)
        return framing.data(
            framing.in_a_row(tracked(*by_fade, framing.pilots, self.modulation, largest))
        )

    def with_both_axes(self, symbols: Tensor) -> Tensor:
        return symbols.to(symbols.real.dtype.to_complex())

    def behind_amplifier(self, gain: Tensor, variance: Tensor) -> Self:
        return replace(self, amplified=(gain, variance))

    def raw(
        self, arrived: tuple[Tensor, Tensor], sending: Tensor | int
    ) -> tuple[Tensor, Estimates]:
        """Return an arrival and the estimates in the receiver's own phase, as it records them."""
        (samples, phase), known = arrived, self.estimates
        turn, error = phase * sending, known.error_variance.expand(phase.shape) * sending
        estimates = Estimates(known.pilots * turn, known.pilot_variance, known.gain * turn, error)
        return samples * self.hop.link.framing.without_pilots.spread(phase), estimates
