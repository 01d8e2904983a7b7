"""The exact density of a proposal over the true one, q / p. A weight is its inverse.

The ratio is summed over everything that the proposal chose along the way: the component, the
places, the direction and each path's state. So it depends on a trial's draws alone.

``statistics`` maps a site's number to those of its draws, ``(links, statistics, ...)``. Ratios are
float64 and not logarithms. One that overflows stands for a weight below 1e-308, which is 0.
"""

from collections.abc import Mapping
from functools import reduce

import torch
from torch import Tensor

from torchcoop.sampling.inventory import Inventory, Site
from torchcoop.sampling.proposal import SCATTERED, Proposal

Statistics = Mapping[int, Tensor]
_EXPONENTS = -200.0, 600.0  # further out, exp is slow or overflows


class Density:
    """A proposal, made ready to be evaluated on its own device."""

    def __init__(self, inventory: Inventory, proposal: Proposal) -> None:
        self.inventory, self.proposal = inventory, proposal
        pairs = zip(inventory.sites, proposal.laws, strict=True)
        self._natural = [site.family.natural(laws) for site, laws in pairs]

    def log_ratios(self, statistics: Statistics, states: slice = slice(None)) -> Tensor:
        """Return ln(q / p) of each path's draws in each state, ``(paths, states, ...)``."""
        paths, totals = self.inventory.paths, dict[torch.Size, Tensor]()
        for site, values in statistics.items():
            logs = self._natural[site][:, states] @ values.flatten(2)
            if (shape := values.shape[2:]) not in totals:
                totals[shape] = logs.new_zeros(paths + 1, *logs.shape[1:])
            totals[shape].index_add_(0, self.inventory.path_of(site, logs.device), logs)
        parts = (logs[:paths].unflatten(2, shape) for shape, logs in totals.items())
        return reduce(torch.add, parts)

    def by_component(self, ratios: Tensor, states: slice = slice(None)) -> Tensor:
        """Average ``(paths, states, ...)`` by the chances, to ``(paths, components, ...)``."""
        mixed = self.proposal.chances[:, :, states] @ ratios.flatten(2)
        return mixed.unflatten(2, ratios.shape[2:])

    def total(self, by_component: Tensor) -> Tensor:
        """Return q / p from the paths' ratios in each component."""
        joint = reduce(torch.mul, by_component)
        mixed = (self.proposal.shares @ joint.flatten(1)).view(joint.shape[1:])
        return mixed + self.proposal.true_share

    def at_one_place(self, logs: Tensor) -> Tensor:
        """Return q / p of trials with one place, from ``(paths, states, trials, directions)``."""
        return self.total(self.by_component(exp(logs))).mean(-1)

    def of_frames(self, statistics: Statistics) -> Tensor:
        """Return q / p of frames. A site has ``(links, statistics, frames, draws, directions)``."""
        inventory, proposal = self.inventory, self.proposal
        statistics = {n: self._by_place(inventory.sites[n], each) for n, each in statistics.items()}
        anywhere, here = proposal.chances[:, :, :1, None, None], None
        for placement, states in proposal.sections():
            used = {n: each for n, each in statistics.items() if any(proposal.biased[n][states])}
            if not used:
                anywhere = anywhere + proposal.chances[:, :, states].sum(-1)[..., None, None, None]
            elif placement == SCATTERED:
                anywhere = anywhere + self.by_component(self._scattered(used, states), states)
            elif placement < 0:
                ratios = self._over_places(self._stretches(used, states, -placement))
                anywhere = anywhere + self.by_component(ratios[..., None, None], states)
            else:
                mixed = self.by_component(self._stretches(used, states, placement), states)
                here = mixed if here is None else here + mixed
        return self._over_places(self.total(anywhere if here is None else here + anywhere))

    def _over_places(self, ratios: Tensor) -> Tensor:
        """Average over the last two axes, which are those of the place and the direction."""
        ratios = ratios.mean(-1) if ratios.shape[-1] > 1 else ratios[..., 0]
        return ratios @ self.proposal.places if ratios.shape[-1] > 1 else ratios[..., 0]

    def _by_place(self, site: Site, values: Tensor) -> Tensor:
        inventory = self.inventory
        if not inventory.is_fine(site) or site.period == inventory.grain:
            return values
        if inventory.grain % site.period == 0:  # much quicker
            step = inventory.grain // site.period
            whole = (inventory.places - 1) * step
            parts = values[:, :, :, :whole].unflatten(3, (-1, step)).sum(4), values[:, :, :, whole:].sum(3, True)
            return torch.cat(parts, 3)
        sums = values.new_zeros(*values.shape[:3], inventory.places)
        at = inventory.place_of_draw(site, values.device)
        return sums.index_add_(3, at, values.squeeze(-1)).unsqueeze(-1)

    def _stretches(self, statistics: Statistics, states: slice, span: int) -> Tensor:
        """Return ``(paths, states, frames, places, directions)``, for each place's stretch."""
        inventory, device = self.inventory, self.proposal.places.device
        stretch = torch.arange(inventory.places, device=device) // span
        each_place, parts = {}, []
        for number, values in statistics.items():
            site = inventory.sites[number]
            if span > 1:
                within = stretch == torch.arange(-(-len(stretch) // span), device=device)[:, None]
                within = within if inventory.is_fine(site) else inventory.draws_at(site, within)
                each_place[number] = (values.squeeze(-1) @ within.T.to(values)).unsqueeze(-1)
            elif inventory.is_fine(site) or site.length == 1 or site.period == inventory.grain:
                each_place[number] = values
            elif site.length > inventory.places:
                each_place[number] = values[:, :, :, inventory.draw_of_place(site, device)]
            else:
                logs = self.log_ratios({number: values}, states)
                parts.append(logs[:, :, :, inventory.draw_of_place(site, device)])
        parts += [self.log_ratios(each_place, states)] if each_place else []
        ratios = exp(reduce(torch.add, parts))
        return ratios if span == 1 or ratios.shape[3] == 1 else ratios[:, :, :, stretch]

    def _scattered(self, statistics: Statistics, states: slice) -> Tensor:
        """Return ``(paths, states, frames, 1, 1)``. A fade is biased if any of its places is."""
        inventory, sites = self.inventory, self.inventory.sites
        fine = {n: each for n, each in statistics.items() if inventory.is_fine(sites[n])}
        coarse = {n: each for n, each in statistics.items() if n not in fine}
        chance = self.proposal.scatter_chances(self.proposal.rates[:, states]).unsqueeze(2)
        ratios = exp(self.log_ratios(fine, states)).mean(-1) if fine else 1
        gains = (chance / (1 - chance) * ratios).log1p_()
        if coarse:
            site = sites[next(iter(coarse))]
            at = inventory.draw_of_place(site, gains.device)
            gains = gains.new_zeros(*gains.shape[:3], site.length).index_add_(3, at, gains)
            logs = self.log_ratios(coarse, states)[..., 0] + gains + (-(-gains).expm1()).log()
            gains = logs.logaddexp(logs.new_zeros(()))
        return exp(gains.sum(-1) + (-chance).log1p().sum(-1))[..., None, None]


def exp(logs: Tensor) -> Tensor:
    """Return the ratios of these logarithms, which are overwritten."""
    return logs.clamp_(*_EXPONENTS).exp_()
