"""Links whose receivers estimate the gains from pilots."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from torchcoop.channels import Channel
from torchcoop.links import lmmse
from torchcoop.links.exact import Links, OverLinks, gathered
from torchcoop.links.in_phase import InPhaseLink
from torchcoop.links.link import Link
from torchcoop.links.lmmse import Estimates
from torchcoop.modulation import Modulation
from torchcoop.streams import Noise

_TINY = 1e-30


@dataclass(frozen=True)
class PilotedLink(Link):
    """The receiver removes its estimate's phase, and counts the estimate's error as noise.

    Noise is drawn in the link's true phase, where the sampler can bias it, and is turned
    afterwards. That is exact, because the noise is circular. The tensors below have a value for
    each fade, ``(frames, branches, fades)``.

    Args:
        truth: The true amplitude over ``gain``.
        correction: What the receiver multiplies by, to remove the phase and whiten the noise.
        carrier: The true phase, as a complex number of size 1.
        estimates: What the pilots say, in that true phase.
        spread: Repeats the value of each fade for its symbols.
        arrivals: Collects what has arrived, if the receiver keeps its raw samples.
        is_lean: Whether nobody needs more than the corrected samples, in unbiased noise.
    """

    truth: Tensor
    correction: Tensor
    carrier: Tensor
    estimates: Estimates
    spread: Callable[[Tensor], Tensor]
    arrivals: list[Tensor] | None
    is_lean: bool = False

    def send(self, symbols: Tensor, gain: Tensor | None = None) -> Tensor:
        if not self.is_lean or symbols.is_complex():
            return super().send(symbols, gain)
        # Circular noise has the same law in the estimate's phase, so one axis of it will do.
        size = self.correction.abs()
        along = self.spread(self.truth * self.correction.real / size.clamp(min=_TINY))
        arrived = self.noise.scaled(along * (self.gain if gain is None else gain), symbols)
        return arrived.mul_(self.spread(size))

    def receive(self, signal: Tensor) -> Tensor:
        arrived = self.noise(self.with_both_axes(signal * self.spread(self.truth)))
        if self.arrivals is not None:
            self.arrivals.append(arrived)
        samples = arrived * self.spread(self.correction)
        return samples if signal.is_complex() else samples.real.contiguous()

    def with_both_axes(self, symbols: Tensor) -> Tensor:
        return symbols.to(self.carrier.dtype)

    def raw(self, arrived: Tensor, sending: Tensor | int) -> tuple[Tensor, Estimates]:
        """Return an arrival and the estimates at the receiver's own phase, as it records them.

        ``sending`` is 0 for each fade in which the sender is silent, and otherwise 1.
        """
        pilots, variance, gain, error, _ = self.estimates
        turn, error = self.carrier * sending, error.expand(self.carrier.shape) * sending
        estimates = Estimates(pilots * turn, variance, gain * turn, error)
        return arrived * self.spread(self.carrier), estimates


class PilotedLinks(Links):
    """Sends the pilots of all links, and estimates each gain from them.

    Args:
        fades: The true amplitudes, ``(frames, links, fades)``.
        mean: What scales the channel's law to that of ``fades``, ``(1 or frames, links)``.
        power: The mean power of that law, ``(links,)``.
        pilots: How many pilot symbols each fade has.
        channel: It says which symbols share a fade.
        symbols: Symbols in a frame.
        modulation: What is sent.
        noise: The source of the noise on pilots and on data.
        mean_pilot: The mean of each fade's pilots in its true phase, if they have been sent.
    """

    error_variance: Tensor

    def __init__(
        self,
        fades: Tensor,
        mean: Tensor,
        power: Tensor,
        *,
        pilots: int,
        channel: Channel,
        symbols: int,
        modulation: Modulation,
        noise: Noise,
        mean_pilot: Tensor | None = None,
    ) -> None:
        self._channel, self._symbols, self._pilots = channel, symbols, pilots
        mean_snr = mean.square() * power
        super().__init__(fades, mean * lmmse.loss(mean_snr, pilots, modulation), modulation, noise)
        self.error_variance = lmmse.error_variance(mean_snr, pilots)
        if mean_pilot is None:
            mean_pilot = lmmse.sound(fades.to(fades.dtype.to_complex()), pilots, noise)
        self._take(fades, mean_pilot, self.error_variance.unsqueeze(-1).to(fades.dtype))
        turns = torch.rand(
            fades.shape, generator=noise.generator, dtype=fades.dtype, device=fades.device
        )
        phase = math.tau * turns
        self._carrier = torch.complex(phase.cos(), phase.sin())  # quicker than torch.polar

    def _take(self, true: Tensor, mean_pilot: Tensor, variance: Tensor) -> None:
        """Estimate each fade from the mean of its pilots, which is given in its true phase."""
        self._true, self._mean_pilot, self._variance = true, mean_pilot, variance
        self._estimate = lmmse.estimate(mean_pilot, self._pilots, variance)
        whiten = lmmse.whitening(variance, self._modulation)
        self._taken = self._estimate.abs() * whiten
        self._correction = mean_pilot.sgn().conj() * whiten
        self.gain = self._spread(self._taken)

    def _spread(self, values: Tensor) -> Tensor:
        return self._channel.per_symbol(values, self._symbols)

    def combined(self, summed: OverLinks, one: OverLinks) -> Self:
        """Weigh the antennas by their pilots p, as one link of true gain pᴴg / ‖p‖.

        Its pilot has the size ‖p‖, and given the pilots its estimate errs as one antenna's does.
        """
        links, pilot = copy(self), self._mean_pilot
        size = summed(pilot.real.square() + pilot.imag.square()).sqrt()
        true = summed(pilot.conj() * self._true) / size.clamp(min=_TINY)
        links.mean, links.error_variance = one(self.mean), one(self.error_variance)
        links._take(true.abs(), size * true.sgn().conj(), one(self._variance))
        links._carrier = one(self._carrier)
        return links

    def selected(self, choose: OverLinks) -> Self:
        links, where = copy(self), choose(self._taken)
        known = self._true, self._mean_pilot, self._variance
        links._take(*(gathered(each, where) for each in known))
        links._carrier, links._selected = gathered(self._carrier, where), self._spread(where)
        return links

    def link(self, where: slice, hop: int, *, last: bool) -> PilotedLink:
        return PilotedLink(
            self.gain[:, where],
            self._modulation,
            self._noise.of_hop(hop),
            truth=self._true[:, where] / self._taken[:, where].clamp(min=_TINY),
            correction=self._correction[:, where],
            carrier=self._carrier[:, where],
            estimates=self._estimates(where),
            spread=self._spread,
            arrivals=[] if last and not self.is_lean else None,
            is_lean=self.is_lean,
        )

    def in_phase(self, where: slice, hop: int) -> InPhaseLink:
        pilots, variance, gain, error, _ = self._estimates(where)
        turn = pilots.sgn().conj()
        return InPhaseLink(
            self._spread(gain.abs()),
            self._modulation,
            self._noise.of_hop(hop),
            actual=self._spread(self._true[:, where] * turn),
            estimates=Estimates(pilots * turn, variance, gain * turn, error.expand(turn.shape)),
        )

    def _estimates(self, where: slice) -> Estimates:
        variance = self._variance.new_full((1, 1, 1), 1 / self._pilots)
        pilots, gain, error = (
            x[:, where] for x in (self._mean_pilot, self._estimate, self._variance)
        )
        return Estimates(pilots, variance, gain, error)
