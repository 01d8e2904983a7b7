"""A source, a destination, and branches of relays on orthogonal channels."""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from typing import Any, Self

import torch
from torch import Tensor

from torchcoop.channels import Channel
from torchcoop.channels.base import LINKS
from torchcoop.coding import Code
from torchcoop.core.checks import choice, count, flag, number
from torchcoop.core.modules import copied
from torchcoop.core.words import Fact, Settings, as_text, some
from torchcoop.engine.weights import Sampling
from torchcoop.impairments import Impairment
from torchcoop.links import Estimation
from torchcoop.links.tracking import MAX_OFFSET
from torchcoop.modulation import Modulation
from torchcoop.observation import Knowledge, Observation, Scenario
from torchcoop.pipelines.base import Pipeline, Weights
from torchcoop.pipelines.layout import NetworkLayout
from torchcoop.pipelines.radios import Radios
from torchcoop.pipelines.topology import mean_gains_db
from torchcoop.pipelines.wiring import MAX_FRAME_SAMPLES as MAX_FRAME_SAMPLES
from torchcoop.pipelines.wiring import Wiring
from torchcoop.rare.proposal import current_proposer
from torchcoop.relays import DecodeAndForward, Relay
from torchcoop.relays.selection import SELECTIONS, SPANS

MAX_RELAYS, MAX_HOPS, MAX_ANTENNAS = 64, 16, 64


class RelayPipeline(Pipeline):
    """The network of Wang et al. 2007, fig. 5: a direct link and parallel relayed branches.

    Args:
        relays: Number of branches. 0 is a point-to-point link.
        hops: Links in each branch.
        direct: Whether the destination hears the source.
        selection: ``all`` branches send, or in each fade only the one whose weakest hop
            (``best``) or first hop (``partial``) is strongest.
        selection_per: ``fade``, which in OFDM is a subcarrier, or ``frame``, to choose the branch
            whose worst fade is strongest by that rule.
        antennas: At the destination. They fade independently, and are joined by MRC.
        gain_db: Mean SNR above ``snr_db`` of ``sd``, ``sr`` (all hops but the last) and ``rd``.
            ``sr`` and ``rd`` may be lists with a number for each branch.
        positions: Where the relays are, with the source at 0 and the destination at 1:
            ``"even"``, one x, or an x or [x, y] for each relay. Path loss adds to ``gain_db``.
        path_loss_exponent: ν in d^(−ν). It goes with ``positions``, and is 3 by default.
        power: ``per_node``, or ``total`` to split one node's power evenly among all senders. A
            number is the source's share of that total, and the relays that send split the rest.
        relay: Decode-and-forward by default.
        pilots: Pilot symbols for each fade of every link. By default all gains are known exactly.
        feedback_correlation: ρ, between a source-relay gain and the CSI that level ``full`` gets.
        impairments: Faults of the radios, such as ``[ImpulsiveNoise()]``, in the order they act.
        tracking: The largest carrier offset that every node searches for, in cycles a symbol, as
            it follows its carrier through the frame. It needs pilots. By default none tracks.

    The other arguments are those of :class:`Pipeline`.

    >>> batch = RelayPipeline(relays=2)(8, 10.0, torch.Generator().manual_seed(0))
    >>> batch.seen.branches.shape
    torch.Size([8, 2, 100])
    """

    tiltable = True
    fixed_db: Tensor
    link_kind: Tensor
    _keeps_raw = True

    def __init__(
        self,
        *,
        relays: int = 1,
        hops: int = 2,
        direct: bool = True,
        selection: str = "all",
        selection_per: str = "fade",
        antennas: int = 1,
        gain_db: Mapping[str, Any] | None = None,
        positions: Any = None,
        path_loss_exponent: float | None = None,
        power: str | float = "per_node",
        relay: Relay | None = None,
        pilots: int | None = None,
        feedback_correlation: float = 1.0,
        impairments: Iterable[Impairment] = (),
        tracking: float | None = None,
        modulation: Modulation | None = None,
        channel: Channel | None = None,
        code: Code | None = None,
        frame_length: int | None = None,
    ) -> None:
        super().__init__(
            modulation=modulation, channel=channel, code=code, frame_length=frame_length
        )
        self.relays = count("relays", relays, 0, MAX_RELAYS)
        self.hops = count("hops", hops, 2, MAX_HOPS)
        self.direct = flag("direct", direct)
        self.selection = choice("selection", selection, SELECTIONS)
        self.selection_per = choice("selection_per", selection_per, SPANS)
        self.antennas = count("antennas", antennas, 1, MAX_ANTENNAS)
        self.relay = DecodeAndForward() if relay is None else relay
        layout = NetworkLayout(
            self.relays, self.hops, self.direct, self.selection, self.antennas, self.selection_per
        )
        estimation = self._estimating(layout.network.kinds, pilots, feedback_correlation)
        self.tracking = None if tracking is None else number("tracking", tracking, 0, MAX_OFFSET)
        radios = Radios(self._impair(impairments), self.tracking)
        self._impaired = bool(radios)
        self._wiring = Wiring(layout, self.relay, self.code, estimation, radios)
        self.mean_db = mean_gains_db(layout, gain_db, positions, path_loss_exponent, power)
        kinds = [LINKS.index(kind) for kind in layout.network.kinds[: len(self.mean_db)]]
        fixed_db = torch.tensor(self.mean_db, dtype=torch.float64)
        self.register_buffer("fixed_db", fixed_db, persistent=False)
        self.register_buffer("link_kind", torch.tensor(kinds), persistent=False)
        self._revisions = self._part_revisions()

    def _part_revisions(self) -> list[int]:
        recipe = getattr(self._modules.get("relay"), "_recipe", None)
        return [*super()._part_revisions(), recipe.revision if recipe else 0]

    @property
    def _estimation(self) -> Estimation:  # type: ignore[override]
        return self._wiring.estimation

    @property
    def wiring(self) -> Wiring:
        """The parts, checked against each other."""
        return self._wiring

    @property
    def layout(self) -> NetworkLayout:
        """The links, and which of them the destination hears."""
        return self._wiring.layout

    @property
    def _slots_of_message(self) -> int:
        """The time slots that a message takes."""
        return self.layout.slots

    @property
    def scenario(self) -> Scenario:
        return self._wiring.scenario

    @property
    def noisy_links(self) -> int:
        return self.layout.noisy_links(self.modulation.coherent)

    @property
    def samples_per_symbol(self) -> int:
        return self._wiring.samples_per_symbol

    @property
    def symbolwise(self) -> bool:
        return super().symbolwise and self.relay.symbolwise and not self.layout.selects_per_frame

    def cautions(self, knowledge: Knowledge) -> Iterator[str]:
        yield from super().cautions(knowledge)
        yield from self._wiring.cautions(knowledge)

    def gains_db(self) -> dict[str, list[float]]:
        direct, *hops = self.mean_db
        upstream = [gain for index, gain in enumerate(hops, 1) if index % self.hops]
        last = hops[self.hops - 1 :: self.hops]
        return {"sd": [direct] * self.direct, "sr": upstream, "rd": last}

    def mean_gain(self, link_db: Tensor) -> Tensor:
        """Return the root of every link's mean SNR, ``(1 or frames, 1 + relays · hops)``."""
        return torch.pow(10.0, (link_db[:, self.link_kind] + self.fixed_db) / 20)

    def split(self, links: Tensor) -> tuple[Tensor, Tensor]:
        """Split axis 1 into the direct link, of size 1, and ``(branches, hops)``."""
        return self.layout.split(links)

    def without_raw_samples(self) -> Self:
        """Return this pipeline for combiners that ignore ``Observation.raw``, in plain sampling.

        With pilots or with impulses that is a faster copy, in which a real constellation meets
        only one axis of the noise.
        """
        if bool(self.pilots) == self._impaired:
            return self
        lean = copied(self)
        lean._keeps_raw = False
        return lean

    def _without_memoryless_noise(self) -> Self | None:
        """Return a copy marked as unimpaired, if the impairments only add noise without memory.

        Otherwise return None. The copy is for asking whether the rest of the link is symbolwise,
        and not for simulating.
        """
        adds = [x.has_theory and not getattr(x, "burst", None) for x in self._impairments]
        if self.pilots or not (adds and all(adds)):
            return None
        clean = copy(self)
        clean._impaired = False
        return clean

    def observe(
        self,
        symbols: Tensor,
        link_db: Tensor,
        generator: torch.Generator | None,
        sampling: Sampling,
    ) -> tuple[Observation, Weights]:
        wiring, mean = self._wiring, self.mean_gain(link_db)
        frames, dtype, scale = len(symbols), symbols.real.dtype, self.modulation.fade_scale
        if wiring.radios:
            laws = wiring.radios.laws(self.modulation)
            loudest = max(x.interference + x.impulse_power * bool(x.probability) for x in laws)
            scale *= current_proposer(frames).fade_margin(loudest)
        fades = wiring.fades(mean, (frames, self.frame_length), generator, sampling, scale, dtype)
        noise = self.noise(symbols, generator, sampling)
        hops = wiring.impaired(true := fades.gain.to(dtype), symbols, noise)
        every = wiring.estimated(true, mean, noise, hops)
        heard = self.layout.heard(every)
        if not self._keeps_raw:
            heard = heard.without_raw_samples()
        direct, branches, gains, raw = wiring.propagate(symbols, heard, hops)
        seen = Observation(
            modulation=self.modulation,
            direct=direct,
            branches=branches,
            gains=gains,
            average=wiring.csi.average(heard),
            instant=wiring.csi.instant(heard.of_selected(wiring.fed_back(every, mean, generator))),
        )
        if raw:
            seen = seen.with_pilots(*raw, self.channel._fade_length, exact=not self.pilots)
        if wiring.radios.impairments:
            seen = seen.with_added_noise(wiring.added_noise())
        return seen, Weights(fades.weight, noise.weight())

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        relays, hops = settings.pop("relays", 1), settings.pop("hops", 2)
        if relays == 0:
            return Fact("no relay", "the source reaches the destination without a relay")
        chains = f"{some(relays, 'chain')} of {as_text(hops)} hops"
        tag = some(relays, "relay") if hops == 2 else chains
        clause = f"the source is helped by {tag} on orthogonal channels"
        return Fact(tag, clause, usual=(relays, hops) == (1, 2))
