"""Draw the fades of a network, from their true law or with deep fades made common."""

import math
from functools import cached_property, reduce
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchcoop.part import is_ours
from torchcoop.sampling.families import Tilts
from torchcoop.sampling.mixture import Drawn, Family, Layer, Mixture, pooled
from torchcoop.sampling.network import FadeLaw, Network
from torchcoop.sampling.picks import pick
from torchcoop.sampling.sampler import Sampler, Site
from torchcoop.sampling.starts import fade_chances, fade_ladder, spans
from torchcoop.sampling.streams import Sampling

MAX_FADE_WEIGHT = 10.0
"""No weight of the fixed mixture exceeds this, because the true law has a tenth of it."""
_DEEP = 5.0


class Fades(NamedTuple):
    """Link amplitudes √γ, ``(frames, links, 1 or symbols)``, and their sampling weights.

    ``weight`` is ``(frames, 1)``, ``(frames, blocks)`` for ``SYMBOL`` sampling, or None for plain.
    """

    gain: Tensor
    weight: Tensor | None


def draw_fades(
    channel: FadeLaw,
    mean_gain: Tensor,
    *,
    frames: int,
    symbols: int,
    hops: int = 2,
    generator: torch.Generator | None,
    sampling: Sampling = Sampling.PLAIN,
    fade_scale: float = 1.0,
    network: Network | None = None,
    per_symbol: bool = True,
) -> Fades:
    """Draw the float64 gains of a direct link and its branches.

    Args:
        channel: The law of each link.
        mean_gain: Root of each link's mean SNR, ``(1 or frames, links)``.
        frames: Frames to draw.
        symbols: Symbols per frame.
        hops: Links per branch.
        generator: The source of randomness.
        sampling: Whether, and how, deep fades are favoured.
        fade_scale: The SNR around which errors become likely.
        network: The links, if they are not a direct one and branches of ``hops``.
        per_symbol: Whether a gain is repeated for each symbol of its block.
    """
    network = network or Network.of_branches((mean_gain.shape[1] - 1) // hops, hops)
    shape = (frames, mean_gain.shape[1], channel.blocks(symbols))
    if sampling is Sampling.PLAIN:
        power, weight = network.draw(channel, shape, generator, None), None
    else:
        mean_snr = mean_gain.detach().double().square() / fade_scale
        site = FadeSite(channel, network, mean_snr, (frames, symbols), sampling)
        site.power = power = network.draw(channel, shape, generator, site.tilt(generator))
        weight = site.reported()
    gain = mean_gain.unsqueeze(-1) * power.sqrt()
    return Fades(channel.per_symbol(gain, symbols) if per_symbol else gain, weight)


class FadeSite(Site):
    """The fades of a batch. Draw them with :meth:`tilt`, and then set :attr:`power`.

    A unit is a path, and a place is a block. Fades that depend on each other are tilted at one
    block only, whose own law then gives the weight.

    Args:
        channel: The law of each link.
        network: The links.
        mean_snr: Of each link over the SNR at which errors become likely, ``(1 or frames, links)``.
        shape: Frames, and symbols in a frame.
        sampling: ``FRAME`` or ``SYMBOL``.
        copies: Independent fades, such as antennas, that share a link's tilt and its power.
    """

    _kind = "fades"
    power: Tensor
    """``(frames, links, blocks)``."""

    def __init__(
        self,
        channel: FadeLaw,
        network: Network,
        mean_snr: Tensor,
        shape: tuple[int, int],
        sampling: Sampling,
        copies: int = 1,
    ) -> None:
        sampler = Sampler.of(shape[0])
        self._channel, self._network, self._mean, self._copies = channel, network, mean_snr, copies
        self._symbols, self.blocks = shape[1], channel.blocks(shape[1])
        self._pooling, self._loose = sampling is Sampling.FRAME, channel.independent_blocks
        self._least = channel._least_tilt if self._loose and is_ours(type(channel)) else 0.0
        self._grain = sampler.grain(self.blocks)
        self._links, self._hops = (
            mean_snr.new_tensor(t, dtype=torch.long) for t in network.table()
        )
        self._apart = self._loose and not self._pooling
        super().__init__(sampler, self._kind, self.blocks if self._apart else 1, mean_snr.device)
        sampler.fades = sampler.fades or self

    @property
    def places(self) -> int:
        return 1 if self._apart else -(-self.blocks // self._grain)

    def start(self, exploring: bool) -> Mixture:
        if not self._channel.tiltable:
            return []
        picks = [(1, 0.0)]
        if exploring and self._loose and self.places > 1:
            picks += [(1, min(0.5, 2.5 / self.places))]
            picks += [(span, 0.0) for span in spans(self.places) if span > 1 and self.coded]
        share = (1 - 1 / MAX_FADE_WEIGHT) / len(picks)
        return [self._layer(share, span, rate, exploring) for span, rate in picks]

    def _layer(self, share: float, span: int, rate: float, exploring: bool) -> Layer:
        draws = span * self._grain if self._loose else 1
        mean = self._mean[:, self._links]
        hop = torch.arange(max(map(len, self._network.paths)), device=self.device)
        within = (self._hops[:, None] == hop[:, None]).double()  # (paths, hops, links)
        ladder = fade_ladder(mean, draws, exploring, self._least)
        tilts = ladder.transpose(2, 3)[:, :, None] * within[:, :, None]
        states = pad(tilts.flatten(2, 3), (0, 0, 1, 0))
        # A branch's weakest hop is the likeliest to fade, but a strong one can matter too.
        exists = within.amax(-1)
        likely = (self._log_laplace(tilts[:, :, :, 0]).sum(-1) + exists.log()).softmax(-1).mean(0)
        hop_chance = 0.75 * likely + 0.25 * exists / exists.sum(-1, keepdim=True)
        mix, chances = fade_chances(hop_chance, draws, self._pooling, exploring)
        return Layer.of(share, span, rate, mix, chances, states.squeeze(0))

    def _log_laplace(self, states: Tensor) -> Tensor:
        """Return ln E exp(−θ · power) of states, ``(..., paths, states, links)``."""
        return self._copies * self._network.log_laplace(self._channel, states, self._links[:, None])

    def family(self, portable: bool = False) -> Family:
        tilts = Tilts(self._log_laplace)
        if not portable:
            return tilts
        used = (self._hops >= 0)[:, None]
        return Tilts(lambda s: self._log_laplace(s * used)).tabulated(
            self._links.shape, self.device, self._least
        )

    def tilt(self, generator: torch.Generator | None) -> Tensor | None:
        """Draw θ for every link, ``(frames, links, blocks)``, or None if there is no tilt."""
        if not self.mixture:
            return None
        frames, links = self.frames, self._mean.shape[1]
        shape, width = (frames, self.cells, self.places), self._links.shape[1]
        rows, where, state, table = pick(self.mixture, shape, generator)
        slot = self._links.new_tensor(self._network.slots())[:, None, None]
        at = torch.add(slot % width, state[(slot.flatten() // width) % len(state)], alpha=width)
        by_link = table.take(at) * (where & (slot < self._links.numel()))
        tilt = by_link.new_zeros(links, frames * self.cells, self.places)
        tilt = tilt.index_copy_(1, rows, by_link).view(links, frames, -1).transpose(0, 1)
        if self._grain == 1:
            return tilt.contiguous()
        if self._loose:
            return tilt.repeat_interleave(self._grain, -1)[..., : self.blocks]
        spaced = tilt.new_zeros(frames, links, self.blocks)
        spaced[..., :: self._grain] = tilt
        return spaced

    def drawn(self, rows: Tensor) -> Drawn:
        frame, sizes = rows // self.cells, torch.ones(self.places, device=self.device)
        if self._apart:
            power = self.power[frame, :, rows % self.cells].unsqueeze(-1)
        elif self._loose:
            power = pooled(self.power[rows], self._grain)
            sizes = pooled(sizes.new_ones(self.blocks), self._grain)
        else:
            power = self.power[..., :: self._grain][rows]
        by_path = power.transpose(0, 1)[self._links].double() * (self._hops >= 0)[..., None, None]
        return Drawn(by_path, sizes, frame=frame)

    def by_cell(self, values: Tensor) -> Tensor:
        if self.cells == 1 or values.shape[1] == self.cells:
            return super().by_cell(values)
        each = values.shape[1] // self._symbols
        return pooled(values, each * (self._channel.coherence or 1))

    def groups(self) -> Tensor:
        kinds, mean = self._network.kinds, self._mean[0].tolist()
        marks = [
            tuple(tuple((kinds[link], mean[link]) for link in hop) for hop in path)
            for path in self._network.paths
        ]
        return torch.tensor([list(dict.fromkeys(marks)).index(mark) for mark in marks])

    @cached_property
    def weakest(self) -> Tensor:
        """The least SNR on each path, over the fade scale: ``(frames, paths, blocks)``."""
        snr = (self.power * self._mean.unsqueeze(-1))[:, self._links]
        hops = (self._hops == hop for hop in range(max(map(len, self._network.paths))))
        sums = ((snr * at.unsqueeze(-1)).sum(2).where(at.any(1, True), math.inf) for at in hops)
        return reduce(torch.minimum, sums)

    def per_symbol(self, values: Tensor, length: int) -> Tensor:
        """Repeat a last axis of blocks to make up ``length``, unless it has size 1."""
        return self._channel.per_symbol(values, length)

    def weakness(self, length: int) -> Tensor | None:
        """Return where in a frame errors are likely, ``(frames, length)``, if that is uneven."""
        if self.blocks == 1 or length not in (self.blocks, self._symbols):
            return None
        # Level over the depths at which errors happen, so that a deeper fade does not take all.
        mean, first = self.weakest.mean(1) / _DEEP, self.weakest[:, 0] / _DEEP
        weak = 1 / (1 + mean**3) + 0.1 / (1 + first**3)
        weak = self.per_symbol(weak, length)
        return 0.8 * weak / weak.sum(1, keepdim=True) + 0.2 / length
