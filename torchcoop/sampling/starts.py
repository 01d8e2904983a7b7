"""The mixtures that need no pilot: the fixed ones, and the broader ones that a pilot starts from.

A *path* is the direct link or one relayed branch. It fails when one of its hops fades, and an
error needs some or all paths to fail, depending on the receiver. Some errors need far noise too.
"""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchcoop.sampling.families import BANDS, ENDS
from torchcoop.sampling.mixture import Layer

_RUNGS = (0.0, 0.2, 0.4, 0.6, 0.8)
"""Depths are 1, then 8 and onwards in these geometric steps towards the link's mean SNR.

A depth is the mean SNR of a tilted Rayleigh hop, in units of the modulation's fade scale. The
shallow ones serve receivers such as MMSE, which also err when a link is only fairly weak.
"""
DEPTHS = 1 + len(_RUNGS)
_DEEPER = (5.0, 40.0)
"""Further θ of a pilot, over the first. A law with a strong line of sight hardly moves for less."""

_DEEP = (0.00, 0.50, 0.42, 0.08, 0.00, 0.00, 0.00)
_ALONE = (1.00, 0.00, 0.00, 0.00, 0.00, 0.00, 0.00)
_COMPONENTS = (
    # share, then the chance that a path is left alone or is tilted to each depth
    (0.25, (0.00, 0.85, 0.15, 0.00, 0.00, 0.00, 0.00)),
    (0.25, _DEEP),
    (0.20, (0.16, 0.16, 0.28, 0.10, 0.10, 0.10, 0.10)),
    (0.20, (0.60, 0.27, 0.13, 0.00, 0.00, 0.00, 0.00)),
)
_UNPOOLED = (0.40, 0.24, 0.17, 0.09)
"""Their shares in the fixed mixture where each fade has its own weight."""
_ANY_DEPTH = (0.30, (0.10, 0.10, 0.20, 0.15, 0.15, 0.15, 0.15))
_FIRST_ONLY = 0.45
"""The share of a component that tilts the direct link and no branch. A receiver that pools over
a frame can misjudge a sound relay when the direct link is faded."""

_WIDTH, _REVERSAL = 4.0, 2.8
_SLOPES = (1.0, 0.7, 0.45, 0.25)
_SPAN_STEP = 4


def spans(places: int) -> Iterator[int]:
    """Yield the lengths of stretches, from one place to all."""
    span = 1
    while 2 * span <= places:
        yield span
        span *= _SPAN_STEP
    yield places


def fade_ladder(mean_snr: Tensor, draws: int, exploring: bool, least: float) -> Tensor:
    """Return a θ for each depth on a new last axis, for a stretch of this many fades.

    A pilot's ends near ``least``, with a strong hop: some blind receivers err only if there is one.
    """
    mean = mean_snr.unsqueeze(-1)
    if draws == 1:
        further = [mean * mean.new_tensor(_DEEPER), torch.full_like(mean, 0.9 * least)] * exploring
        return torch.cat([mean, (mean / 8) ** (1 - mean.new_tensor(_RUNGS)), *further], -1)
    mild, steps = 1.5 / math.sqrt(draws), torch.linspace(1, 0, DEPTHS).to(mean) ** 1.5
    return mild * (mean / mild).clamp(min=4) ** steps


def fade_chances(
    hop_chance: Tensor, draws: int, pooling: bool, exploring: bool
) -> tuple[Tensor, Tensor]:
    """Return the components' shares, and chances ``(paths, components, 1 + hops · depths)``.

    Args:
        hop_chance: That each hop is the one to fail, ``(paths, hops)``.
        draws: Fades in a stretch.
        pooling: Whether a receiver may pool over the frame.
        exploring: Whether a pilot starts from it.
    """
    paths = len(hop_chance)
    rows: list[tuple[float, Sequence[float]]] = [*_COMPONENTS, *[_ANY_DEPTH] * exploring]
    if draws > 1:
        rows = [(1, tuple(rung == at for at in range(1 + DEPTHS))) for rung in range(1, 1 + DEPTHS)]
        rows.append((2, (DEPTHS, *[1] * DEPTHS)))
    shares, table = [share for share, _ in rows], [[row] * paths for _, row in rows]
    if not (pooling or exploring):
        shares = list(_UNPOOLED)
    first_only = pooling and paths > 1 and draws == 1
    if first_only:
        shares.append(_FIRST_ONLY)
        table.append([_DEEP, *[_ALONE] * (paths - 1)])
    if exploring and draws == 1:
        deeper, strong = [*[0] * (1 + DEPTHS), 0.6, 0.4, 0], [*_DEEP, 0, 0, 1]
        table = [[(*row, 0, 0, 0) for row in each] for each in table]
        if first_only:
            table.append([deeper, *table[-1][1:]])
            shares.append(_FIRST_ONLY / 2)
        table += [[deeper] * paths, [strong] * paths]
        shares += [0.08, 0.1]
    chances = hop_chance.new_tensor(table).transpose(0, 1)
    tilted = chances[:, :, None, 1:] * hop_chance[:, None, :, None]
    return hop_chance.new_tensor(shares), torch.cat([chances[..., :1], tilted.flatten(2)], -1)


def noise_layer(span: int, links: int, draws: int, exploring: bool, device: torch.device) -> Layer:
    """Return a layer that widens the noise of a stretch of ``draws`` samples, or cancels signal."""
    widest, still, one = (_WIDTH - 1) / math.sqrt(draws), [0.0] * (BANDS + 1), min(1, 1.2 / links)
    states = [[*still, wider] for wider in (0, widest, widest / math.sqrt(links))]
    # The links that have faded are cancelled; or, where nothing fades, a part of any link.
    states += [[float(end <= weak) for end in ENDS] + [0.5, 0, 0, 0] for weak in ENDS[1:3]]
    rows: list[tuple[float, list[float]]] = [
        (0.45, [1 - one, one]),
        (0.15, [0, 0, 1]),
        (0.3, [0, 0, 0, 1]),
        (0.1, [0, 0, 0, 0, 1]),
    ]
    if draws > 1:
        states, rows = states[:3], rows[:2]
    if exploring:
        # One weak link is reversed, which misleads a receiver that judges the others by it.
        rows.append((0.6, [1 - one, *[0] * (len(states) - 1), one]))
        states.append([*still[1:], _REVERSAL / math.sqrt(draws), 0.3 * (draws == 1)])
        slopes = _SLOPES if draws == 1 else [0.8 * draws ** (-0.16 * step) for step in range(6)]
        before, count = [0.0] * (len(states) - 1), len(slopes)
        states += [[*[slope] * BANDS, 0, 0] for slope in slopes]
        for each in dict.fromkeys([min(one, 0.4), 0.4, 0.75] if draws == 1 else [0.5]):
            rows.append((0.4, [1 - each, *before, *[each / count] * count]))
        rows += [(0.1, [0.1, *before, *[0] * step, 0.9]) for step in range(count)]
    rows = [(part, row + [0] * (len(states) - len(row))) for part, row in rows]
    mix, chances, table = (
        torch.tensor(values, dtype=torch.float64, device=device)
        for values in (*zip(*rows, strict=True), states)
    )
    return Layer.of(0.5, span, 0, mix, chances.expand(links, -1, -1), table.expand(links, -1, -1))


def with_reversals(layer: Layer) -> Layer:
    """Return a noise layer at twice the rate, whose further symbols reverse a faded direct link.

    They are the samples of a bad relay, and several of them make a sound one look bad.
    """
    reversal = torch.zeros_like(layer.states[:, :1])
    reversal[..., len(ENDS)] = 1
    chances = pad(layer.chances, (0, 1, 0, 1))
    chances[0, -1, -1] = chances[1:, -1, 0] = 1
    mix, states = pad(layer.mix, (0, 1), value=1), torch.cat([layer.states, reversal], 1)
    return Layer.of(layer.share, layer.span, min(0.5, 2 * layer.rate), mix, chances, states)


def quantile_layer(share: float, count: int, device: torch.device) -> Layer:
    """Return a layer that makes low quantiles common, one at a time and together."""
    tilts = torch.tensor([3.0, 10, 50, 400], dtype=torch.float64, device=device)
    one = min(1, 1.2 / count)
    rows = [(1 - one, *[one / 4] * 4), (0.3, 0.45, 0.25, 0, 0), (0.5, 0.2, 0.2, 0.1, 0)]
    chances, states = tilts.new_tensor(rows), pad(tilts, (1, 0))[:, None]
    return Layer.of(
        share, 1, 0, tilts.new_ones(3), chances.expand(count, -1, -1), states.expand(count, -1, -1)
    )
