"""What the sampler is told of a network: its links, and the law that they fade by."""

from itertools import chain
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

Hop = tuple[int, ...]
"""Links that fail only if all of them fade, such as those to each antenna."""
Path = tuple[Hop, ...]
"""Hops from the source to the destination. It fails if any one of them does."""


class Network(NamedTuple):
    """The links of a frame, by their place on axis 1 of the fades."""

    kinds: tuple[str, ...]
    """``sd``, ``sr`` or ``rd`` for each link."""
    paths: tuple[Path, ...]
    """A link is in at most one. A link in none is never tilted."""

    @classmethod
    def of_branches(cls, branches: int, hops: int) -> "Network":
        """Return a direct link, followed by the hops of each branch."""
        starts = range(1, 1 + branches * hops, hops)
        relayed = (tuple((start + hop,) for hop in range(hops)) for start in starts)
        return cls(("sd", *(("sr",) * (hops - 1) + ("rd",)) * branches), (((0,),), *relayed))

    def table(self) -> tuple[list[list[int]], list[list[int]]]:
        """Return each path's links, and the hop of each. Padding is link 0 in hop −1."""
        found = [[(link, n) for n, hop in enumerate(path) for link in hop] for path in self.paths]
        rows = [row + [(0, -1)] * (max(map(len, found)) - len(row)) for row in found]
        return [[link for link, _ in row] for row in rows], [[n for _, n in row] for row in rows]

    def slots(self) -> list[int]:
        """Return where each link is in the flattened :meth:`table`, or one past its end."""
        links, hops = (list(chain.from_iterable(part)) for part in self.table())
        found = {link: slot for slot, link in enumerate(links) if hops[slot] >= 0}
        return [found.get(link, len(links)) for link in range(len(self.kinds))]

    def _laws(self, channel: "FadeLaw") -> dict[str, "FadeLaw"]:
        """Return the law of each kind of link, or nothing if the channel is the law of all."""
        laws = {kind: channel.on(kind) for kind in dict.fromkeys(self.kinds)}
        return laws if any(law is not channel for law in laws.values()) else {}

    def draw(
        self,
        channel: "FadeLaw",
        shape: tuple[int, int, int],
        generator: torch.Generator | None,
        tilt: Tensor | None,
    ) -> Tensor:
        """Draw every link's power gain, as ``Channel.forward`` does."""
        if not (laws := self._laws(channel)):
            return channel(shape, generator) if tilt is None else channel(shape, generator, tilt)
        power = torch.empty(shape, dtype=torch.float64, device=channel.device)
        for kind, law in laws.items():
            links = [link for link, each in enumerate(self.kinds) if each == kind]
            part = None if tilt is None else tilt[:, links]
            power[:, links] = law((shape[0], len(links), shape[2]), generator, part)
        return power

    def log_laplace(self, channel: "FadeLaw", tilt: Tensor, links: Tensor) -> Tensor:
        """Return ``Channel.log_laplace`` of tilts, each of which belongs to one of ``links``."""
        if not (laws := self._laws(channel)):
            return channel.log_laplace(tilt)
        kind = links.new_tensor([list(laws).index(each) for each in self.kinds])[links]
        each = [law.log_laplace(tilt) * (kind == n) for n, law in enumerate(laws.values())]
        return torch.stack(each).sum(0)


class FadeLaw(Protocol):
    """What the sampler asks of a ``Channel``."""

    tiltable: bool
    independent_blocks: bool
    coherence: int | None

    @property
    def device(self) -> torch.device: ...

    @property
    def _least_tilt(self) -> float: ...

    def on(self, link: str) -> "FadeLaw": ...

    def blocks(self, symbols: int) -> int: ...

    def per_symbol(self, values: Tensor, symbols: int) -> Tensor: ...

    def log_laplace(self, tilt: Tensor) -> Tensor: ...

    def __call__(
        self,
        shape: tuple[int, int, int],
        generator: torch.Generator | None = None,
        tilt: Tensor | None = None,
    ) -> Tensor: ...
