"""Each link's mean SNR, from gains in dB, node positions and the power budget."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from torchcoop.channels.base import LINKS
from torchcoop.core.checks import SettingError, is_list, number
from torchcoop.core.names import respelt, suggestion
from torchcoop.pipelines.layout import NetworkLayout

MAX_GAIN_DB = 100.0
_POWERS = "per_node", "total"
_LEAST_SHARE = 10 ** (-MAX_GAIN_DB / 10)


def mean_gains_db(
    layout: NetworkLayout,
    gain_db: Mapping[str, Any] | None,
    positions: Any,
    exponent: Any,
    power: str | float,
) -> list[float]:
    """Return the mean SNR above ``snr_db`` of the direct link, and of each branch's hops."""
    gains = link_gains(gain_db, layout.relays)
    if any(gains["sd"]) and not layout.direct:
        raise SettingError("gain_db.sd", "has no effect with pipeline.direct=false")
    hop_db = [
        gain
        for upstream, last in zip(gains["sr"], gains["rd"], strict=True)
        for gain in [upstream] * (layout.hops - 1) + [last]
    ]
    if positions is not None:
        if not layout.relays:
            raise SettingError("positions", "has no effect with pipeline.relays=0")
        exponent = number("path_loss_exponent", 3 if exponent is None else exponent, 0, 10)
        path_db = path_gains(positions, exponent, layout.relays, layout.hops)
        hop_db = [gain + path for gain, path in zip(hop_db, path_db, strict=True)]
    elif exponent is not None:
        raise SettingError("path_loss_exponent", "has no effect without pipeline.positions")
    source_db, relay_db = _powers_db(power, layout)
    sent_db = [source_db] + ([source_db] + [relay_db] * (layout.hops - 1)) * layout.relays
    return [round(gain + sent, 9) for gain, sent in zip(gains["sd"] + hop_db, sent_db, strict=True)]


def _powers_db(power: object, layout: NetworkLayout) -> tuple[float, float]:
    """Return the power of the source and of each relay that sends, in dB over ``snr_db``."""
    if isinstance(power, str):
        name = respelt(power, _POWERS)
        if name not in _POWERS:
            near = suggestion(power, _POWERS)
            problem = f"must be per_node, total or the source's share, not {power!r}{near}"
            raise SettingError("power", problem)
        each_db = -10 * math.log10(layout.slots) if name == "total" else 0
        return each_db, each_db
    share, relays = number("power", power, -math.inf, math.inf), layout.slots - 1
    if not relays:
        raise SettingError("power", "a share has no meaning with pipeline.relays=0")
    if not _LEAST_SHARE <= share <= 1 - _LEAST_SHARE:
        problem = f"the source's share must lie above 0 and below 1, not {share:g}"
        raise SettingError(
            "power", problem + ". For no relay, set pipeline.relays=0" * (share == 1)
        )
    return 10 * math.log10(share), 10 * math.log10((1 - share) / relays)


def link_gains(gain_db: Mapping[str, Any] | None, branches: int) -> dict[str, list[float]]:
    """Check ``gain_db``. Return one gain for ``sd``, and one per branch for ``sr`` and ``rd``."""
    given = {} if gain_db is None else gain_db
    if not isinstance(given, Mapping) or not set(given) <= set(LINKS):
        raise SettingError("gain_db", f"must map some of sd, sr and rd to dB, not {gain_db!r}")
    gains = {}
    for link, size in zip(LINKS, (1, branches, branches), strict=True):
        key, value = f"gain_db.{link}", given.get(link, 0)
        listed = list(value) if is_list(value) else [value]
        values = [number(key, item, -MAX_GAIN_DB, MAX_GAIN_DB) for item in listed]
        if size == 0 and any(values):
            raise SettingError(key, "has no effect without a relay")
        if is_list(value) and len(values) != size:
            raise SettingError(key, f"must be one number or a list of {size}, not {value!r}")
        gains[link] = values if is_list(value) else values * size
    return gains


def path_gains(positions: Any, exponent: float, branches: int, hops: int) -> list[float]:
    """Return the dB of d^(−exponent) for each hop, from a source at 0 to a destination at 1.

    ``positions`` is ``"even"``, one x for all relays, or a list with an x or an [x, y] for each
    relay, branch by branch.
    """
    per_branch = hops - 1
    if isinstance(positions, str) and positions == "even":
        positions = [hop / hops for hop in range(1, hops)] * branches
    elif isinstance(positions, str):
        raise SettingError("positions", f"must be 'even', a number or a list, not {positions!r}")
    nodes = [_place(node) for node in (positions if is_list(positions) else [positions] * branches)]
    if len(nodes) != branches * per_branch:
        wanted = f"an x or [x, y] for each of the {branches * per_branch} relays"
        raise SettingError("positions", f"must be 'even' or list {wanted}, not {positions!r}")
    gains = []
    for start in range(0, len(nodes), per_branch):
        for here, there in pairwise([0j, *nodes[start : start + per_branch], 1 + 0j]):
            gain = -10 * exponent * math.log10(max(abs(there - here), 1e-300))
            if here == there or abs(gain) > MAX_GAIN_DB:
                limit = f"a hop's path gain must be within ±{MAX_GAIN_DB:g} dB"
                raise SettingError("positions", f"two nodes are too close or too far: {limit}")
            gains.append(gain)
    return gains


def _place(node: Any) -> complex:
    parts = list(node) if is_list(node) else [node, 0]
    if len(parts) != 2:
        raise SettingError("positions", f"a relay is at x or [x, y], not {node!r}")
    return complex(*(number("positions", part, -100, 100) for part in parts))
