"""Computes the theoretical values of a point's curves, within a time limit."""

import warnings
from typing import Any

from torchcoop.core.checks import TorchcoopWarning
from torchcoop.engine.stopping import Stop
from torchcoop.simulation.record import Record
from torchcoop.simulation.study import Case, Study, system_of
from torchcoop.theory.time_limit import OutOfTime, time_limit

_SHARE = 0.5
"""The formulas may take this fraction of ``stop.max_seconds``, on top of the simulation's time."""
_LEAST_SECONDS = 1.5
"""The formulas may take at least this long, however small ``stop.max_seconds`` is."""


def theory(
    study: Study, case: Case, snr_db: float, stop: Stop, saved: Record | None = None
) -> dict[str, Any]:
    """Return the lists ``theory`` and ``asymptote`` of a point's record, one entry for each curve.

    If a formula runs out of time, its values are taken from ``saved``, or else are None.
    """
    system, esn0_db = system_of(case), case.pipeline.esn0_db(snr_db, study.snr_unit)
    found = []
    with time_limit(stop.max_seconds and max(_SHARE * stop.max_seconds, _LEAST_SECONDS)):
        for index, name in enumerate(system.curves):
            try:
                found.append(system.theory(name, esn0_db))
            except OutOfTime:
                found.append(
                    (saved.theory[index], saved.asymptote[index]) if saved else (None, None)
                )
                if found[-1][0] is None:
                    text = (
                        f"the theory of {name} takes too long for stop.max_seconds, and is left out"
                    )
                    warnings.warn(text, TorchcoopWarning, stacklevel=1)
    values, asymptotes = map(list, zip(*found, strict=True))
    return {"theory": values, "asymptote": asymptotes, "between": []}
