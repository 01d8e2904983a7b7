"""The proposal: the law that frames are drawn from in place of their true one.

A trial keeps the true law, or picks a *component* and a place in the frame. By the component's
chances each path then takes a *state* for itself, so the 2⁸ ways for eight branches to fail are one
component. A state has a law for every fade, pilot and noise sample of its path, and a *placement*
that says where in the frame these laws hold.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import torch
from torch import Tensor

from torchcoop.sampling.families import is_biased
from torchcoop.sampling.inventory import Inventory, with_spare_path

Plain = dict[str, Any]

SCATTERED = 0
"""The placement at any number of places. One of s > 0 is the stretch of s places that holds the
trial's own place, and −s is such a stretch at a place which the path chooses for itself."""


@dataclass(frozen=True)
class Proposal:
    """State 0 is the true law. The others are sorted by their placement."""

    shares: Tensor
    """Of each component. The true law has the rest."""
    chances: Tensor
    """``(paths, components, states)``."""
    placements: tuple[int, ...]
    """Of each state."""
    rates: Tensor
    """The mean number of places of a scattered state, ``(paths, states)``."""
    laws: tuple[Tensor, ...]
    """For each site, ``(links, states, parameters)``."""
    places: Tensor
    """The chance of each place to be chosen."""

    @property
    def true_share(self) -> Tensor:
        """The share of trials that keep the true law."""
        return 1 - self.shares.sum()

    @cached_property
    def biased(self) -> list[list[bool]]:
        """For each site, whether each state biases any of its links."""
        return [is_biased(each).any(0).tolist() for each in self.laws]

    def sections(self) -> Iterator[tuple[int, slice]]:
        """Yield each placement with its states, apart from state 0."""
        first = 1
        for placement, states in groupby(self.placements[1:]):
            count = len(list(states))
            yield placement, slice(first, first + count)
            first += count

    def scatter_chances(self, rates: Tensor) -> Tensor:
        """Return the chance of each place, on a new last axis, under scattered states."""
        return (rates.unsqueeze(-1) * self.places).clamp(max=0.98)

    def heaviest(self, inventory: Inventory) -> float:
        """Return the largest weight that a draw can have."""
        shares_fades = inventory.apart and inventory.trial_symbols > 1
        return 1 / float(self.true_share) / (1 - inventory.moved_share * shares_fades)

    def to(self, device: torch.device) -> "Proposal":
        """Return the proposal on a device."""
        tensors = {k: v.to(device) for k, v in vars(self).items() if isinstance(v, Tensor)}
        moved = replace(self, laws=tuple(each.to(device) for each in self.laws), **tensors)
        vars(moved)["biased"] = self.biased  # a GPU need not be asked
        return moved

    def with_states(self, inventory: Inventory, kept: Tensor) -> "Proposal":
        """Return the proposal with only the ``kept`` states of each path, ``(paths, states)``.

        They are sorted by placement. A path with fewer than another is padded with unused ones.
        """
        placed, placements = torch.tensor(self.placements), [1]
        order, live = [kept.new_zeros((len(kept), 1), dtype=torch.long)], [kept[:, :1] | True]
        for placement in sorted(set(self.placements[1:])):
            wanted = kept & (placed == placement) & (torch.arange(len(placed)) > 0)
            count = int(wanted.sum(1).max())
            order.append(wanted.int().argsort(dim=1, descending=True, stable=True)[:, :count])
            live.append(wanted.gather(1, order[-1]))
            placements += [placement] * count
        index, used = torch.cat(order, 1), torch.cat(live, 1)
        laws = []
        for number, (site, each) in enumerate(zip(inventory.sites, self.laws, strict=True)):
            path = inventory.path_of(number)
            allowed = (torch.tensor(placements) != SCATTERED) | inventory.scatters(site)
            taken = each.take_along_dim(with_spare_path(index)[path].unsqueeze(-1), 1)
            laws.append(taken * (with_spare_path(used)[path] & allowed).unsqueeze(-1))
        chances = self.chances.take_along_dim(index.unsqueeze(1), 2) * used.unsqueeze(1)
        return replace(
            self,
            chances=chances / chances.sum(-1, keepdim=True),
            placements=tuple(placements),
            rates=self.rates.gather(1, index),
            laws=tuple(laws),
        )

    def joined(self, other: "Proposal", share: float, inventory: Inventory) -> "Proposal":
        """Return the mixture in which another proposal has this share."""
        pad, mine, theirs = torch.nn.functional.pad, self.chances, other.chances
        gap = theirs.new_zeros(*theirs.shape[:2], mine.shape[2] - 1)
        chances = [
            pad(mine, (0, theirs.shape[2] - 1)),
            torch.cat([theirs[..., :1], gap, theirs[..., 1:]], 2),
        ]
        both = Proposal(
            shares=torch.cat([self.shares * (1 - share), other.shares * share]),
            chances=torch.cat(chances, 1),
            placements=self.placements + other.placements[1:],
            rates=torch.cat([self.rates, other.rates[:, 1:]], 1),
            laws=tuple(torch.cat([a, b[:, 1:]], 1) for a, b in zip(self.laws, other.laws, strict=True)),
            places=self.places.lerp(other.places, share),
        )
        return both.with_states(inventory, both.chances.any(1))

    def to_plain(self) -> Plain:
        """Return numbers and lists for JSON. Of the places, only the favoured ones are listed."""
        extra = self.places - self.places.min()
        favoured = [[place, _rounded(extra[place])] for place in extra.nonzero()[:, 0].tolist()]
        return {
            **{name: _rounded(getattr(self, name)) for name in ("shares", "chances", "rates")},
            "placements": list(self.placements),
            "laws": [_rounded(each, 9) for each in self.laws],
            "places": len(self.places),
            "favoured": favoured,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "Proposal":
        """Invert :meth:`to_plain`. What cannot be a proposal raises a ``ValueError``."""
        tensors = [plain["shares"], plain["chances"], plain["rates"], *plain["laws"]]
        shares, chances, rates, *laws = (torch.tensor(x, dtype=torch.float64) for x in tensors)
        placements, count = tuple(map(int, plain["placements"])), int(plain["places"])
        if not 0 < count <= 2**24:
            raise ValueError("the proposal is impossible")
        places = shares.new_zeros(count)
        for place, extra in plain["favoured"]:
            places[place] = extra
        places += (1 - places.sum()) / count
        chances = chances / chances.sum(-1, keepdim=True)  # so that rounding does no harm
        possible = (
            chances.shape == (len(rates), len(shares), len(placements))
            and all(each.shape[1:2] == (len(placements),) for each in (rates, *laws))
            and all(each.min() >= 0 for each in (shares, chances, rates, places))
            and all(math.isfinite(each.sum()) and not each[:, 0].any() for each in laws)
            and shares.sum() < 1
        )
        if not possible:
            raise ValueError("the proposal is impossible")
        return cls(shares, chances, placements, rates, tuple(laws), places)

    def suits(self, inventory: Inventory) -> bool:
        """Say whether the proposal is one for these draws."""
        wanted = [(len(site.links), site.family.parameters) for site in inventory.sites]
        sizes = len(self.chances), len(self.places), [each.shape[::2] for each in self.laws]
        return sizes == (inventory.paths, inventory.places, wanted)


def _rounded(values: Tensor | list[Any] | float, digits: int = 4) -> Any:
    if isinstance(values, Tensor):
        return _rounded(values.tolist(), digits)
    if isinstance(values, list):
        return [_rounded(each, digits) for each in values]
    return float(f"{values:.{digits}g}") or 0
