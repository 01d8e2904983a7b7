"""The list of a frame's random draws that the sampler can bias. One unbiased run records it."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchcoop.rare.proposal.families import EventFamily, Family
from torchcoop.rare.tuning import CODED_POSITIONS, MOVED_SHARE, MOVED_SYMBOLS, SPAN_STEP


class Location(NamedTuple):
    """Where a link lies in the network: on which path, and at which hop."""

    path: Hashable
    """A key for the link's path. All links of a path are biased by one state."""
    group: Hashable
    """A key that interchangeable paths have in common, so that they share their fitted
    parameters."""
    hop: int
    is_direct: bool = False


@dataclass(frozen=True)
class DrawCall:
    """One call for random numbers, such as the fades of all links or the noise of one hop.

    Its draws are shaped ``(frames, links, length)``.
    """

    kind: str
    """What is drawn: ``fades``, ``pilots``, ``noise``, ``quantiles``, or a label of an
    impairment."""
    family: Family
    links: tuple[Location | None, ...]
    """Where each link lies in the network, or None for one that is never biased."""
    length: int
    period: int
    """How many symbols share one draw."""
    dependent: bool = False
    """Whether a link's successive draws are correlated, so that only one per frame can be
    biased."""
    separable: bool = True
    """Whether each of a link's successive draws may have a likelihood ratio of its own."""
    directions: int = 1
    """The number of equally likely directions in which noise can be pushed towards an error."""
    is_extra: bool = False
    """Whether the draws belong to an impairment, such as interference or impulsive noise."""

    @property
    def is_fast(self) -> bool:
        """Whether these are draws of each symbol, such as noise, as opposed to draws of a fade."""
        return self.kind == "noise" or (isinstance(self.family, EventFamily) and self.period == 1)


@dataclass(frozen=True)
class DrawList:
    """The draw calls of a frame, in the order of calling, and the paths that their links lie on.

    Args:
        calls: The calls for random numbers; at least one.
        symbols: The number of symbols in a frame.
        coded: Whether a channel code spreads each bit over the frame.
        symbolwise: Whether each symbol is decided independently of the other symbols.
    """

    calls: tuple[DrawCall, ...]
    symbols: int
    coded: bool
    symbolwise: bool
    _cache: dict[Hashable, Tensor] = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def _paths(self) -> dict[Hashable, Hashable]:
        return {at.path: at.group for call in self.calls for at in call.links if at}

    @property
    def paths(self) -> int:
        """The number of paths in the network."""
        return len(self._paths)

    @cached_property
    def groups(self) -> Tensor:
        """A group number for each path. Interchangeable paths have equal numbers."""
        return _numbered(list(self._paths.values()))

    def path_of(self, call: int, device: torch.device | None = None) -> Tensor:
        """Return the path index of each link of a draw call. A link on no path gets ``paths``."""
        key = "path", call, device
        if key not in self._cache:
            number = {path: index for index, path in enumerate(self._paths)}
            found = [number[at.path] if at else self.paths for at in self.calls[call].links]
            self._cache[key] = torch.tensor(found, device=device)
        return self._cache[key]

    def by_path(self, calls: tuple[int, ...], values: Sequence[Tensor]) -> Tensor:
        """Regroup the values of some draw calls by path, and pad shorter paths with zeros.

        Each call's values are ``(links, n, ...)``. The result is
        ``(paths, path's links · n, ...)``.
        """
        links = [*(link for call in values for link in call), None]
        rows = [links[each] for each in self._links_by_path(calls)]
        zeros = values[0].new_zeros(()).expand(values[0].shape[1:])
        stacked = torch.stack([zeros if each is None else each for each in rows])
        return stacked.view(self.paths, -1, *stacked.shape[2:])

    def _links_by_path(self, calls: tuple[int, ...]) -> list[int]:
        """List the link indices of some draw calls path by path. −1 pads paths to equal length."""
        key = "links", calls
        if key not in self._cache:
            paths = [path for call in calls for path in self.path_of(call).tolist()]
            rows = [[n for n, at in enumerate(paths) if at == path] for path in range(self.paths)]
            width = max(1, *map(len, rows))
            self._cache[key] = torch.tensor([row + [-1] * (width - len(row)) for row in rows])
        return self._cache[key].flatten().tolist()

    @cached_property
    def hop_of(self) -> list[Tensor]:
        """For each draw call, the hop of each link on its path, counted from 0."""
        return [torch.tensor([at.hop if at else 0 for at in call.links]) for call in self.calls]

    @cached_property
    def role_of(self) -> list[Tensor]:
        """For each draw call, a number per link, equal for one hop of interchangeable paths."""
        return [_numbered([at and at[1:] for at in call.links]) for call in self.calls]

    @cached_property
    def hops(self) -> Tensor:
        """The number of hops on each path."""
        paths = torch.cat([self.path_of(call) for call in range(len(self.calls))])
        ends = torch.zeros(self.paths + 1, dtype=torch.long)
        return ends.scatter_reduce_(0, paths, torch.cat(self.hop_of) + 1, "amax")[:-1]

    @cached_property
    def is_last_hop(self) -> list[Tensor]:
        """For each draw call, whether each link ends its path, and so reaches the destination."""
        hops = with_spare_path(self.hops)
        return [hop + 1 == hops[self.path_of(call)] for call, hop in enumerate(self.hop_of)]

    @cached_property
    def is_impaired(self) -> bool:
        """Whether an impairment, such as interference, adds draws to fades, pilots and noise."""
        return any(call.is_extra for call in self.calls)

    @property
    def is_impaired_network(self) -> bool:
        """Whether an impairment adds random draws and the network has more than one path."""
        return self.is_impaired and self.paths > 1

    @cached_property
    def apart(self) -> bool:
        """Whether each fade and each symbol gets its own weight, in place of one weight a frame."""
        # A symbol's draws depend on all of its fade's. Only an impairment's can be made early.
        noise = [call.is_fast for call in self.calls if call.is_fast or not call.is_extra]
        slow = self._slow
        alike = len({call.length for call in slow}) <= 1
        separable = all(call.separable or call.length == 1 for call in slow)
        return self.symbolwise and alike and separable and noise == sorted(noise)

    @cached_property
    def _slow(self) -> list[DrawCall]:
        return [call for call in self.calls if not call.is_fast]

    @property
    def trials(self) -> int:
        """The number of trials in a frame: one per fade if fades have their own weights, else 1."""
        return self._slow[0].length if self.apart and self._slow else 1

    @property
    def trial_symbols(self) -> int:
        """The number of symbols in a trial. The last trial of a frame may have fewer."""
        return self._slow[0].period if self.trials > 1 else self.symbols

    def by_trial(self, values: Tensor) -> Tensor:
        """Sum per-symbol values on the last axis over each trial. Per-trial values pass through."""
        if values.shape[-1] == self.trials:
            return values
        return summed_in_groups(values, self.trial_symbols)

    def by_symbol(self, values: Tensor) -> Tensor:
        """Repeat per-trial values on the last axis for each symbol. An axis of size 1 is kept."""
        if values.shape[-1] in (1, self.symbols):
            return values
        return values.repeat_interleave(self.trial_symbols, -1)[..., : self.symbols]

    @property
    def moved_share(self) -> float:
        """The fraction of symbols whose noise is biased, when each symbol has its own weight."""
        least, most = MOVED_SHARE
        return min(max(MOVED_SYMBOLS / self.trial_symbols, least), most)

    @property
    def directions(self) -> int:
        """The largest number of directions in which a call's noise can be pushed towards errors."""
        return max(call.directions for call in self.calls)

    @cached_property
    def grain(self) -> int:
        """How many symbols a position has: 1, or several under a code that corrects lone errors."""
        least = -(-self.symbols // CODED_POSITIONS) if self.coded else 1
        short = (call.period for call in self.calls if call.period <= least and not call.dependent)
        period = math.lcm(*short)  # so that no short fade is split between two positions
        return -(-least // period) * period

    @property
    def positions(self) -> int:
        """The number of positions at which a trial can be biased; 1 if weights are per symbol."""
        return 1 if self.apart else -(-self.symbols // self.grain)

    @cached_property
    def spans(self) -> list[int]:
        """The allowed lengths of a *stretch*, a run of adjacent positions biased together."""
        steps = (SPAN_STEP**power for power in range(self.positions.bit_length()))
        shorter = [span for span in steps if 2 * span <= self.positions]
        return [*shorter, self.positions] if self.coded else [1]

    def is_fine(self, call: DrawCall) -> bool:
        """Say whether a call's draws are independent, and each lies within a single position."""
        return self.grain % call.period == 0 and not call.dependent

    def draw_of_position(self, call: DrawCall, device: torch.device) -> Tensor:
        """Return, for each position, the index of the call's draw that covers its first symbol."""
        first = torch.arange(self.positions, device=device) * self.grain
        return (first // call.period).clamp_(max=call.length - 1)

    def position_of_draw(self, call: DrawCall, device: torch.device) -> Tensor:
        """Return, for each of a call's draws, the position that holds the draw's first symbol."""
        first = torch.arange(call.length, device=device) * call.period
        return (first // self.grain).clamp_(max=self.positions - 1)

    def draws_at(self, call: DrawCall, positions: Tensor) -> Tensor:
        """Turn a mask of biased positions, on the last axis, into a mask of the call's draws."""
        if call.length == 1:
            return positions.any(-1, keepdim=True)
        if call.dependent:
            positions = middle(positions)
        if call.period == self.grain == 1:
            return positions
        if self.is_fine(call):
            return positions[..., self.position_of_draw(call, positions.device)]
        return self.by_draw(call, positions.float()) > 0

    def by_draw(self, call: DrawCall, values: Tensor) -> Tensor:
        """Sum per-position values on the last axis over the positions that begin in each draw."""
        if self.grain == 1:
            return summed_in_groups(values, call.period)
        draws = torch.arange(call.length, device=values.device)
        return values @ (self.draw_of_position(call, values.device)[:, None] == draws).to(values)

    def stretches(self, anchors: Tensor, spans: Tensor | int) -> Tensor:
        """Return a mask, on a new last axis, of the run of ``spans`` positions around each anchor.

        The frame is cut into consecutive runs of that length, and an anchor is a position's index.
        """
        position = torch.arange(self.positions, device=anchors.device)
        if len(self.spans) == 1:
            return position == anchors.unsqueeze(-1)
        first = anchors // spans * spans
        return (position >= first.unsqueeze(-1)) & (position < (first + spans).unsqueeze(-1))

    def scatters(self, call: DrawCall) -> bool:
        """Say whether a call's draws can be biased at many independently chosen positions."""
        coarse = (each for each in self.calls if not (self.is_fine(each) or each.dependent))
        longest = max((each.length for each in coarse), default=0)
        return self.is_fine(call) or (not call.dependent and call.length == longest)


def summed_in_groups(values: Tensor, size: int) -> Tensor:
    """Add up each run of ``size`` entries on the last axis. The last run may be shorter."""
    whole = values.shape[-1] // size * size
    sums = torch.unflatten(values[..., :whole], -1, (whole // size, size)).sum(-1)
    if whole == values.shape[-1]:
        return sums
    return torch.cat([sums, values[..., whole:].sum(-1, keepdim=True)], -1)


def middle(mask: Tensor) -> Tensor:
    """Clear every true entry on the last axis of a mask, except the middle one."""
    seen = mask.cumsum(-1, dtype=torch.int32)
    return mask & (seen == (seen[..., -1:] + 1) // 2)


def with_spare_path(values: Tensor) -> Tensor:
    """Append a row of zeros to per-path values, for the links that lie on no path to index."""
    return pad(values, (0, 0) * (values.ndim - 1) + (0, 1))


def _numbered(keys: Sequence[Hashable]) -> Tensor:
    number = {key: index for index, key in enumerate(dict.fromkeys(keys))}
    return torch.tensor([number[key] for key in keys])
