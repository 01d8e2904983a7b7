"""The radios of a relay network: their impairments and tracking, and the hops that result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchcoop.channels import Multipath
from torchcoop.core.checks import SettingError
from torchcoop.impairments import AddedNoise, Impairment, NoiseLaw, RadioLink, acting_on
from torchcoop.links import Estimation, Link, Links
from torchcoop.links.impaired import ImpairedLink
from torchcoop.links.radio import RadioHop
from torchcoop.links.subcarriers import check_subcarriers
from torchcoop.modulation import Modulation
from torchcoop.pipelines.layout import NetworkLayout
from torchcoop.streams import DIRECT, Noise


@dataclass(frozen=True)
class Radios:
    """The impairments of all nodes, and the largest offset that they track, if they do."""

    impairments: Sequence[Impairment] = ()
    tracking: float | None = None

    def __bool__(self) -> bool:
        return bool(self.impairments) or self.tracking is not None

    def check(self, layout: NetworkLayout, estimation: Estimation) -> None:
        """Refuse settings that would have no effect, or no meaning."""
        channel, modulation = estimation.channel, estimation.modulation
        check_subcarriers(channel, estimation.symbols, modulation, self.impairments)
        if self.tracking is not None and isinstance(channel, Multipath):
            problem = "follows a carrier in time, and channel=multipath sends a frame at once"
            raise SettingError("tracking", problem)
        if self.tracking is not None and not estimation.pilots:
            raise SettingError(
                "tracking", "needs pipeline.pilots, which tell a symbol from its turn"
            )
        if not layout.relays and any(each.at == "relays" for each in self.impairments):
            raise SettingError("impairment", "at=relays has no effect with pipeline.relays=0")
        if self and not (modulation.coherent or modulation.sends_plainly):
            raise SettingError("modulation", "has its own transmit(), which impaired tones skip")

    def _law(self, energy: float, destination: bool) -> tuple[NoiseLaw, list[Impairment]]:
        law, left_out = NoiseLaw(), list[Impairment]()
        for each in acting_on(self.impairments, destination=destination):
            added = each.added_to(law, energy)
            law, left_out = added or law, left_out + [each] * (added is None)
        return law, left_out

    def laws(self, modulation: Modulation) -> AddedNoise:
        """Return the law of the noise at one antenna of each kind of node."""
        return AddedNoise(*(self._law(modulation.energy, each)[0] for each in (False, True)))

    def left_out(self) -> list[Impairment]:
        """Return the impairments that those laws do not express."""
        return [*self._law(1, False)[1], *self._law(1, True)[1]]


class RadioHops:
    """Every hop of a network for one batch, by its number or ``DIRECT``.

    Args:
        fades: The true amplitudes of all links and antennas, ``(frames, links, fades)``.
        symbols: The source's, ``(frames, 1, symbols)``.
    """

    def __init__(
        self,
        radios: Radios,
        layout: NetworkLayout,
        estimation: Estimation,
        fades: Tensor,
        symbols: Tensor,
        noise: Noise,
    ) -> None:
        self._layout, self._symbols, self._fades = layout, symbols, fades
        self._hops: dict[int, RadioHop] = {}
        for hop in (*[DIRECT] * layout.direct, *range(layout.hops)):
            ends = hop in (DIRECT, layout.hops - 1)
            link = RadioLink(estimation.modulation, estimation.framing, noise.of_hop(hop), symbols)
            self._hops[hop] = RadioHop(
                fades[:, layout.links_of(hop)],
                layout.antennas if ends else 1,
                acting_on(radios.impairments, destination=ends),
                link,
                radios.tracking,
            )

    def sound(self) -> Tensor:
        """Send all pilots, and return the mean of each fade's in its true phase."""
        means = self._fades.to(self._fades.dtype.to_complex())
        for number, hop in self._hops.items():
            means[:, self._layout.links_of(number)] = hop.sound(self._symbols)
        return means

    def impaired(self, link: Link, hop: int, heard: Links) -> Link:
        """Return one of the links that are ``heard``, with its impairments."""
        layout, branch = self._layout, None
        if hop not in self._hops:
            return link
        noise = self._hops[hop].as_noise() if heard.is_lean and not layout.selects else None
        if noise:
            return replace(link, noise=noise)
        if layout.selects and hop != DIRECT:
            numbers = torch.arange(layout.relays * layout.hops + 1, device=link.gain.device)
            branch = heard.of_selected(numbers.view(1, -1, 1))[:, 1:2] // layout.hops
        return ImpairedLink.of(link, self._hops[hop], self._symbols, branch)
