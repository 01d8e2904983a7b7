"""The sampler of one batch. It gives each kind of draw its proposal, and weighs the result."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from torchcoop.arrays import acts_as
from torchcoop.sampling.mixture import Drawn, Family, Mixture, weights
from torchcoop.sampling.picks import chosen

Proposal = Mapping[str, Mixture]
"""A mixture for each site, by its name. Any other has its fixed one; in ``{}`` all explore."""

_ROOM = {"cpu": 2**21, "cuda": 2**25}  # numbers in one step of weighing
_MOST_PLACES = 64
_thread = threading.local()


class Weights(NamedTuple):
    """Importance weights. Either is None where the true law was used."""

    fades: Tensor | None = None
    """``(frames, 1)``, or ``(frames, blocks)`` under ``SYMBOL`` sampling."""
    noise: Tensor | None = None
    """``(frames, 1)``, or ``(frames, symbols)`` under ``SYMBOL`` sampling."""


class Sampler:
    """Holds the sites of a batch, and what they tell each other.

    Args:
        frames: Of the batch.
        proposal: None for the fixed mixtures, which suit Rayleigh fading and need no pilot.
        coded: Whether a code spreads each bit over the frame.
    """

    def __init__(self, frames: int, proposal: Proposal | None = None, coded: bool = False) -> None:
        self.frames, self.proposal, self.coded = frames, proposal, coded
        self.tuned = proposal is not None and (not proposal or any(proposal.values()))
        """Whether a pilot is running, or has run."""
        self.sites: dict[str, Site] = {}
        self.fades: Site | None = None
        """The network's fades, once drawn."""

    @staticmethod
    def of(frames: int) -> "Sampler":
        """Return the sampler that is open in this thread, or else one that weighs at once."""
        found: Sampler | None = getattr(_thread, "sampler", None)
        return found if found is not None and found.frames == frames else Sampler(frames)

    @contextmanager
    def open(self) -> Iterator["Sampler"]:
        """Serve all draws of this thread. Sites then report weights of 1, and keep their own.

        Only draws that led to an error need a weight, and :meth:`weigh` computes no others.
        """
        before, _thread.sampler = getattr(_thread, "sampler", None), self
        try:
            yield self
        finally:
            _thread.sampler = before

    def grain(self, draws: int) -> int:
        """Return how many neighbouring draws make a place. A code outlasts any single one."""
        return -(-draws // _MOST_PLACES) if self.coded else 1

    def weigh(self, reported: Weights, wrong: Tensor) -> Weights:
        """Complete the weights that a pipeline reported, wherever ``wrong`` is not zero.

        ``wrong`` is ``(frames, n)``, with each symbol's or block's entries side by side.
        """
        found = reported._asdict()
        for site in self.sites.values():
            if site.mixture:
                weight = site.weights(site.by_cell(wrong) > 0)
                before = found[site.level]
                found[site.level] = weight if before is None else before * weight
        return Weights(**found)


class Site(ABC):
    """One kind of draw in one batch, such as the fades. A subclass draws from :attr:`mixture`."""

    level: ClassVar[str] = "fades"
    """The field of ``Weights`` that its weights go to."""
    least_true = 0.05
    """The least share of the true law in a fitted mixture."""
    costly = False
    """Whether a layer of several picks is too slow to keep if it met no errors."""
    optional = False
    """Whether the whole mixture is too slow to keep, unless it helps much."""

    def __init__(self, sampler: Sampler, kind: str, cells: int, device: torch.device) -> None:
        # Keeping the sampler would make a cycle, and a batch's tensors would outlive it.
        self.frames, self.tuned, self.coded = sampler.frames, sampler.tuned, sampler.coded
        self.device, self._deferred = device, getattr(_thread, "sampler", None) is sampler
        self.cells = cells
        """Rows in a frame, each with a weight of its own."""
        name = f"{kind} {sum(each.startswith(kind) for each in sampler.sites) + 1}"
        sampler.sites[name] = self
        known = (sampler.proposal or {}).get(name)
        self.mixture: Mixture = (
            self.start(sampler.proposal == {})
            if known is None
            else [layer.to(device) for layer in known]
        )

    @abstractmethod
    def start(self, exploring: bool) -> Mixture:
        """Return the fixed mixture, or a broader one that meets every kind of error."""

    @abstractmethod
    def family(self, portable: bool = False) -> Family:
        """Return the family of the states; if ``portable``, as numbers on the CPU."""

    @abstractmethod
    def drawn(self, rows: Tensor) -> Drawn:
        """Return what these rows drew."""

    @abstractmethod
    def groups(self) -> Tensor:
        """Return a number for each unit, from 0, which is the same for units that are alike."""

    @property
    @abstractmethod
    def places(self) -> int:
        """Places in a row."""

    def by_cell(self, values: Tensor) -> Tensor:
        """Sum ``(frames, n)``, which runs through the frame's time, over each row."""
        if values.shape[1] == self.cells:
            return values
        return torch.unflatten(values, 1, (self.cells, -1)).sum(-1, dtype=_roomy(values))

    def weights(self, wanted: Tensor | None = None) -> Tensor:
        """Return float64 ``(frames, cells)``. Weights that are not ``wanted`` may be left at 1."""
        found = torch.ones(self.frames * self.cells, dtype=torch.float64, device=self.device)
        rows = (
            torch.arange(len(found), device=self.device)
            if wanted is None
            else chosen(wanted.flatten())
        )
        each = self.places * max(
            len(layer.group) * max(layer.chances.shape[1:]) for layer in self.mixture
        )
        family = self.family()
        for part in rows.split(_ROOM[acts_as(self.device)] // each + 1) if len(rows) else ():
            found[part] = weights(self.mixture, family, self.drawn(part))
        return found.view(-1, self.cells)

    def reported(self) -> Tensor | None:
        """Return the weights for a pipeline to pass on."""
        if not self.mixture:
            return None
        if self._deferred:
            return torch.ones((self.frames, 1), dtype=torch.float64, device=self.device)
        return self.weights()


def _roomy(values: Tensor) -> torch.dtype:
    return values.dtype if values.is_floating_point() else torch.int32
