"""Links that are known from pilots."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from typing import Self

import torch
from torch import Tensor

from torchcoop.channels import Channel
from torchcoop.core.checks import SettingError
from torchcoop.core.part import overrides
from torchcoop.links import lmmse
from torchcoop.links.in_phase import Blur, InPhase
from torchcoop.links.links import Links, OverLinks, Where, gathered
from torchcoop.modulation import Modulation
from torchcoop.observation import Estimates, Observation
from torchcoop.relays import AmplifyAndForward, Relay
from torchcoop.sampling import Noise

_TINY = 1e-30


class PilotedLinks(Links):
    """Each receiver removes its estimate's phase, and counts the estimate's error as noise.

    All noise is drawn in the frame of a link's true phase, where the sampler can tilt it, and is
    turned afterwards. That is exact, because the noise is circular.

    Args:
        fades: The true amplitudes, ``(frames, links, fades)``.
        mean: What scales the channel's law to that of ``fades``, ``(1 or frames, links)``.
        power: The mean power of that law, ``(links,)``.
        pilots: For each fade.
        channel: It says which symbols share a fade.
        symbols: Symbols in a frame.
        modulation: What is sent.
        noise: Of the pilots, and of the data.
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
    ) -> None:
        self._channel, self._symbols, self._pilots = channel, symbols, pilots
        mean_snr, root = mean.square() * power, math.sqrt(pilots)
        super().__init__(fades, mean * lmmse.loss(mean_snr, pilots, modulation), modulation, noise)
        self.error_variance = lmmse.error_variance(mean_snr, pilots)
        mean_pilot = noise.per_fade((root * fades).to(fades.dtype.to_complex())) / root
        self._take(fades, mean_pilot, self.error_variance.unsqueeze(-1).to(fades.dtype))
        turns = torch.rand(
            fades.shape, generator=noise.generator, dtype=fades.dtype, device=fades.device
        )
        self._carrier = torch.polar(torch.ones_like(turns), math.tau * turns)

    def _take(self, true: Tensor, mean_pilot: Tensor, variance: Tensor) -> None:
        """Estimate each fade from the mean of its pilots, which is given in its true phase."""
        self._true, self._mean_pilot, self._variance = true, mean_pilot, variance
        self._estimate = mean_pilot * (self._pilots * variance)
        whiten = lmmse.whitening(variance, self._modulation)
        self._taken = self._estimate.abs() * whiten
        self._receiver = mean_pilot.sgn().conj() * whiten
        self.gain = self._spread(self._taken)
        self._heard: list[tuple[Tensor, Estimates]] = []

    def _spread(self, values: Tensor) -> Tensor:
        return self._channel.per_symbol(values, self._symbols)

    @property
    def _fade_length(self) -> int | None:
        return self._channel._fade_length

    def joined(self, summed: OverLinks, one: OverLinks) -> Self:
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

    def picked(self, places: OverLinks) -> Self:
        links, where = copy(self), places(self._taken)
        known = self._true, self._mean_pilot, self._variance
        links._take(*(gathered(each, where) for each in known))
        links._carrier, links._places = gathered(self._carrier, where), self._spread(where)
        return links

    def in_phase(self) -> InPhase:
        turn = self._mean_pilot.sgn().conj()
        blur = Blur(self._estimates(slice(None), turn), self._spread, self._fade_length)
        return InPhase(self._spread(self._true * turn), self._spread(self._estimate.abs()), blur)

    def absent(self, symbols: Tensor, link: Where) -> Tensor:
        nothing = super().absent(symbols, link)
        self._keep(nothing, link, 0)
        return nothing

    def send(self, symbols: Tensor, link: Where) -> Tensor:
        route = _Route(self._cross, [link], self._noise, "modulation")
        samples = self._modulation.transmit(symbols, self.gain[:, link], route)
        self._keep(route.arrived(), link)
        return samples

    def relay(
        self, relay: Relay, symbols: Tensor, gains: Tensor, hops: Sequence[Where], **told: object
    ) -> tuple[Tensor, Tensor]:
        route = _Route(self._cross, hops, self._noise, "relay")
        # An amplifier passes on both axes, and a later phase error mixes them.
        both = isinstance(relay, AmplifyAndForward) and not overrides(relay, "forward")
        sent = symbols.to(self._carrier.dtype) if both else symbols
        samples, gain = relay(sent, gains, self._modulation, route, **told)
        self._keep(route.arrived(), hops[-1], gain[..., :: self._fade_length or self._symbols] != 0)
        return samples if symbols.is_complex() else samples.real, gain

    def _cross(self, signal: Tensor, link: Where) -> tuple[Tensor, Tensor]:
        """Return the samples of what was scaled by ``gain``, and those in the true phase."""
        truth = self._spread(self._true[:, link] / self._taken[:, link].clamp(min=_TINY))
        arrived = self._noise((signal * truth).to(self._carrier.dtype))
        samples = arrived * self._spread(self._receiver[:, link])
        return samples if signal.is_complex() else samples.real.contiguous(), arrived

    def _estimates(self, link: Where, carrier: Tensor, sending: Tensor | int = 1) -> Estimates:
        """Return what the pilots say of some links, turned from their true phase by ``carrier``."""
        return Estimates(
            pilots=self._mean_pilot[:, link] * carrier * sending,
            pilot_variance=self._variance.new_full((1, 1, 1), 1 / self._pilots),
            gain=self._estimate[:, link] * carrier * sending,
            error_variance=self._variance[:, link].expand(carrier.shape) * sending,
        )

    def _keep(self, arrived: Tensor, link: Where, sending: Tensor | int = 1) -> None:
        carrier = self._carrier[:, link]
        raw = arrived * self._spread(carrier)
        self._heard.append((raw, self._estimates(link, carrier, sending)))

    def complete(self, seen: Observation) -> Observation:
        raw, each = zip(*self._heard, strict=True)
        joined = {
            name: torch.cat([getattr(estimates, name) for estimates in each], 1)
            for name in ("pilots", "gain", "error_variance")
        }
        return seen.with_pilots(torch.cat(raw, 1), each[0]._replace(**joined), self._fade_length)


class _Route(Noise):
    """The noise that a relay or a modulation is handed: each call crosses the next hop.

    The part scales its symbols by the gain that the receiver takes the hop to have. This puts the
    true one in its place, so a part that was written for exact gains needs no change.
    """

    def __init__(
        self,
        cross: Callable[[Tensor, Where], tuple[Tensor, Tensor]],
        hops: Sequence[Where],
        noise: Noise,
        part: str,
    ) -> None:
        super().__init__(noise.generator)
        self._cross, self._ahead, self._noise, self._part = cross, list(hops), noise, part
        self._last: Tensor | None = None

    def __call__(self, signal: Tensor) -> Tensor:
        if not self._ahead or signal.ndim != 3:
            raise self._lost()
        samples, self._last = self._cross(signal, self._ahead.pop(0))
        if samples.shape[1] != signal.shape[1]:
            raise self._lost()
        return samples

    def per_fade(self, signal: Tensor) -> Tensor:
        return self._noise.per_fade(signal)

    def arrived(self) -> Tensor:
        """Return the last hop's samples, in its true phase."""
        if self._ahead or self._last is None:
            raise self._lost()
        return self._last

    def _lost(self) -> SettingError:
        return SettingError(
            self._part,
            "with pipeline.pilots it must call noise() once for each hop, in their order and for "
            "all branches at once, because that is where an estimate's error is added",
        )
