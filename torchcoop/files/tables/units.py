"""The unit of a link's numbers. Where it is in doubt, the user must say."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchcoop.files.tables.names import kind_of, unit_of
from torchcoop.files.tables.table import TraceProblem

UNITS = {"db": "dB", "amplitude": "amplitudes", "power": "powers", "loss": "losses in dB"}
_LARGEST_SIGNED = 2.0  # the RMS above which real numbers of both signs are more likely in dB


def unit_for(name: str, label: str, values: NDArray[Any], asked: str, any_complex: bool) -> str:
    """Return a key of ``UNITS``.

    Args:
        name: The column's name, for messages.
        label: All that the file says of the column.
        values: Its numbers.
        asked: The setting ``unit``.
        any_complex: Whether some link of the file has complex gains.
    """
    stated, kind, real = unit_of(label), kind_of(label), values.real
    scale = "" if not stated else "db" if stated.startswith("db") else "power"
    if values.imag.any():
        return (scale or "amplitude") if asked == "auto" else asked
    if asked != "auto":
        if scale not in ("", "db" if asked == "loss" else asked):
            raise TraceProblem(f"says that {name} is in {UNITS[scale]}, but channel.unit={asked}")
        return asked
    if kind == "loss":
        cure = "set channel.unit=loss if more dB is a weaker link, or else channel.unit=db"
        raise TraceProblem(f"{name} is named like a loss; {cure}")
    if scale:
        return scale
    negative = real.min() < 0
    one_sided = negative and (real.max() <= 0 or np.abs(real).mean() > _LARGEST_SIGNED)
    if kind == "level" or (negative and kind) or (one_sided and not any_complex):
        span = f"{name} has no unit, and its values from {real.min():g} to {real.max():g}"
        cure = "set channel.unit=db if they are, or else channel.unit=amplitude or power"
        raise TraceProblem(f"{span} may be levels in dB; {cure}")
    return kind or "amplitude"


def check_references(labels: list[str]) -> None:
    """Refuse links whose levels are relative to different powers, such as dBm and dBW."""
    units = {unit_of(label) for label in labels} - {"", "db"}
    if len({unit.removeprefix("db")[0] for unit in units}) > 1:
        raise TraceProblem(f"its links have different units ({', '.join(sorted(units))}); use one")
