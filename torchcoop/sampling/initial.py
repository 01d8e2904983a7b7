"""The initial proposal, which is made of the search's finds and then fitted."""

from dataclasses import replace

import torch
from torch import Tensor

from torchcoop.sampling.defensive import with_exploration
from torchcoop.sampling.errors import Errors
from torchcoop.sampling.inventory import Inventory
from torchcoop.sampling.proposal import Proposal
from torchcoop.sampling.sampler import Candidates
from torchcoop.sampling.search import Elites, hashed
from torchcoop.sampling.tuning import (
    BIRTHS,
    HEAVY_ERROR,
    MOST_COMPONENTS,
    MOST_RATE,
    MOST_STATES,
    TRUE_SHARE,
    WINDOW,
)

_TEMPER = 0.3  # the power of a find's rate that gives its say; the rate itself is only a guess
_UNUSUAL = 0.7  # nats from which a draw may have had a part in an error
_NEWBORN = 0.15  # the share of new components
_FEWEST_ELITES = 50  # however far they lag, since the best may only have been lucky
_FEW_PLACES, _PARTICULAR = 4, 0.65
_LEADERS = 4  # the best finds, which get a component each


def initial_proposal(inventory: Inventory, finds: Elites, standing: Tensor) -> Proposal:
    """Return a proposal that draws the finds, the more often the higher their ``standing``.

    Each class of a path's laws becomes a state. Elites that bias the same paths make a component,
    in which each path takes the states that it has in any of them, whatever the others do.
    """
    best = standing.topk(min(_FEWEST_ELITES, len(finds))).values
    index = (standing >= best[-1].minimum(best[0] - WINDOW)).nonzero()[:, 0]
    finds, standing = finds.at(index), standing[index]
    say = (_TEMPER * (standing - best[0]).clamp(min=-WINDOW)).exp() * finds.promise().sqrt()
    has, taken, placements = _states(inventory, finds, say)
    members = _components(inventory, finds, say)
    chances = members @ has + 1e-9 * (say @ has).unsqueeze(1)
    chances[..., 0] += 1e-12
    shares = members.sum(1).sqrt()
    used = (finds.candidates.places & (finds.classes != 0).unsqueeze(-1)).any(0).double()
    seen = (say / used.sum(1).clamp(min=1)) @ used + 1e-9
    # A few scattered places may be the only ones at which the error can happen.
    places = finds.candidates.places[taken[1], taken[0]].double()
    particular = _PARTICULAR * (places.sum(-1, keepdim=True) <= _FEW_PLACES)
    proposal = Proposal(
        shares=shares / shares.sum() * (1 - TRUE_SHARE),
        chances=chances,
        placements=placements,
        rates=places.mean(-1, True).lerp(places, particular.double()).clamp(max=MOST_RATE),
        laws=tuple(_laws(inventory, site, finds, taken) for site in range(len(inventory.sites))),
        places=(seen / seen.sum() + 1 / inventory.places) / 2,
    )
    return with_exploration(proposal.with_states(inventory, has.any(1)))


def _states(
    inventory: Inventory, finds: Elites, say: Tensor
) -> tuple[Tensor, Tensor, tuple[int, ...]]:
    """Make a state of each of the best classes of each group of paths.

    Returns:
        Whether a path has a state in a find, ``(paths, finds, states)``; the find and the path that
        each state is taken from, ``(2, paths, states)``; and the placement of each state.
    """
    most = MOST_STATES + 4 * max(0, int(inventory.hops.max()) - 2)
    kinds = finds.placements.unique()
    has = say.new_zeros(inventory.paths, len(finds), 1 + most * len(kinds))
    taken = torch.zeros(2, inventory.paths, has.shape[2], dtype=torch.long)
    for group in inventory.groups.unique():
        paths = (inventory.groups == group).nonzero()[:, 0]
        classes, said = finds.classes[paths], say.expand(len(paths), -1)
        member = classes.unsqueeze(-1) == _best_classes(classes, said, finds.hops[paths])[:most]
        source = (member * said.unsqueeze(-1)).flatten(0, 1).argmax(0)
        find, path = source % len(finds), paths[source // len(finds)]
        # Each placement has room for all of a group's states.
        kind = torch.searchsorted(kinds, finds.placements[path, find])
        states = 1 + most * kind + torch.arange(len(kind))
        for each in paths:
            has[each, :, 0] = (classes == 0).double().mean(0)
            has[each][:, states] = member.double().mean(0)
            taken[:, each, states] = torch.stack([find, path])
    return has, taken, (1, *kinds.repeat_interleave(most).tolist())


def _best_classes(classes: Tensor, say: Tensor, hops: Tensor) -> Tensor:
    """Order the classes of biased paths. Each hop gets its best before any gets its next best."""
    names, inverse = classes.unique(return_inverse=True)
    totals = say.new_zeros(len(names)).index_add_(0, inverse.flatten(), say.flatten())
    hop = torch.zeros_like(names).index_put_((inverse,), hops)
    names, totals, hop = (each[names != 0] for each in (names, totals, hop))
    rank = ((totals[:, None] < totals) & (hop[:, None] == hop)).sum(1)
    return names[(totals.sqrt() / (1 + rank) ** 2).argsort(descending=True, stable=True)]


def with_births(inventory: Inventory, proposal: Proposal, errors: Errors) -> Proposal:
    """Add components around the few errors that hold much of a combiner's variance.

    The proposal draws the like of them too seldom, and EM alone cannot start a new component.
    """
    squares = (errors.scores / errors.scores.amax(1, keepdim=True).clamp(min=1e-300)).square()
    shares = (squares / squares.sum(1, keepdim=True).clamp(min=1)).amax(0)
    shares, index = shares.topk(min(BIRTHS, len(shares)))
    if not len(index := index[shares > HEAVY_ERROR]):
        return proposal
    errors = errors.at(index)._replace(trials=torch.arange(len(index))[None])
    laws = []
    for number, (site, sums) in enumerate(zip(inventory.sites, errors.sums, strict=True)):
        law = site.family.around(sums[:, :, 0])
        unusual = site.family.log_ratio(law, sums[:, :, 0]) > _UNUSUAL
        on_a_path = inventory.path_of(number)[:, None] < inventory.paths
        laws.append(law * (unusual & on_a_path).unsqueeze(-1))
    finds = Elites.of(inventory, Candidates(tuple(laws), errors.places), errors)
    born = initial_proposal(inventory, finds, torch.zeros(len(finds), dtype=torch.float64))
    return proposal.joined(replace(born, places=proposal.places), _NEWBORN, inventory)


def _components(inventory: Inventory, finds: Elites, say: Tensor) -> Tensor:
    """Return each find's say in each component, ``(components, finds)``."""
    biased = hashed((finds.classes != 0) + 2 * inventory.groups[:, None]).sum(0)
    inverse = biased.unique(return_inverse=True)[1]
    members = (torch.arange(int(inverse.max()) + 1)[:, None] == inverse) * say
    order = members.sum(1).argsort(descending=True, stable=True)
    common, rest = members[order[:MOST_COMPONENTS]], members[order[MOST_COMPONENTS:]]
    leaders = say.argsort(descending=True, stable=True)[:_LEADERS]
    own = members[inverse[leaders]]
    own *= 0.3 * say[leaders, None] / own.sum(1, keepdim=True)
    own[torch.arange(len(leaders)), leaders] += say[leaders]
    return torch.cat([common, own, *([rest.sum(0, keepdim=True)] if len(rest) else [])])


def _laws(inventory: Inventory, site: int, finds: Elites, taken: Tensor) -> Tensor:
    """Give each link the law of its counterpart in the find and the path that a state is from."""
    path, role = inventory.path_of(site), inventory.role_of[site]
    find, source = taken[:, path.clamp(max=inventory.paths - 1)]
    link_at = torch.zeros(inventory.paths + 1, int(role.max()) + 1, dtype=torch.long)
    link_at[path, role] = torch.arange(len(path))
    laws = finds.candidates.laws[site][link_at[source, role[:, None]], find]
    laws[:, 0] = 0
    return inventory.sites[site].family.with_width(laws, torch.tensor(0.5))
