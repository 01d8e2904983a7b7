"""Saying what was read, and what about it is doubtful."""

from collections.abc import Iterator

import numpy as np

from torchcoop.files.tables.gains import Gains, Link
from torchcoop.files.tables.names import link_of
from torchcoop.files.tables.table import Request
from torchcoop.files.tables.units import UNITS

_FAR_DB = 20
_GAP_ABOVE_DB, _GAP_BELOW_DB = 25, 50


def summary(gains: Gains) -> str:
    """Return the rows, those skipped, and each link's column, unit and mean power."""
    rows = len(gains.links["sd"].power)
    means = ", ".join(
        f"{name} {_mean_db(link):.2f} dB ({_origin(name, link)})"
        for name, link in gains.links.items()
    )
    shift = "" if gains.scale == 1 else f"; normalised by {-10 * np.log10(gains.scale):+.2f} dB"
    return f"{rows:,} row{'s' * (rows != 1)}, {gains.skipped:,} skipped; mean power {means}{shift}"


def doubts(gains: Gains, request: Request) -> Iterator[str]:
    """Yield a warning for each sign that the file does not mean what was read."""
    links, direct = gains.links, gains.links["sd"]
    if gains.in_order:
        yield "its columns are taken as sd, sr, rd in turn; channel.columns confirms or changes it"
    guessed = request.unit == "auto" and not any(each.values.imag.any() for each in links.values())
    for link in links.values():
        if guessed and link.unit == "amplitude" and link.values.real.min() < 0:
            yield (
                f"{link.name} has negative values, and is read as amplitudes. Set channel.unit=db "
                "if they are levels, or channel.unit=amplitude to confirm"
            )
        if (mark := _stray(link)) is not None:
            yield (
                f"{link.name} = {mark:g} lies far from all its other values. If it marks a lost "
                f"reading, set channel.missing={mark:g}"
            )
    level = _mean_db(direct)
    if not request.normalize and _FAR_DB < abs(level) < np.inf:
        yield (
            f"gains are relative to snr_db, so the direct link's mean SNR is snr_db {level:+.1f} "
            "dB. For received levels set channel.normalize=true, which gives sd unit mean power"
        )
    if guessed and direct.unit == "amplitude" and level > _FAR_DB:
        yield f"{direct.name} is read as amplitudes. If it is in dB, set channel.unit=db"


def _stray(link: Link) -> float | None:
    """Return a whole level, such as 0 or −999, that a wide gap parts from the rest."""
    if link.unit not in ("db", "loss") or len(levels := np.unique(link.values.real)) < 4:
        return None
    gaps = np.diff(levels)
    for level, gap, wide in (
        (levels[-1], gaps[-1], _GAP_ABOVE_DB),
        (levels[0], gaps[0], _GAP_BELOW_DB),
    ):
        if level.is_integer() and gap > wide:
            return float(level)
    return None


def _mean_db(link: Link) -> float:
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(link.power.mean()))


def _origin(name: str, link: Link) -> str:
    source = "" if link_of(link.name) == name else f"{link.name}, "
    return f"{source}{'in' if link.unit == 'db' else 'as'} {UNITS[link.unit]}"
