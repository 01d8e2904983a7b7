"""Two slices through a sweep with several SNRs: one along the SNR, one along the swept key."""

from collections.abc import Sequence
from typing import NamedTuple

from torchcoop.reporting.answers import against_snr
from torchcoop.reporting.series import Series


class Slice(NamedTuple):
    """Curves that share a swept value or an SNR, which ``heading`` names."""

    heading: str
    series: list[Series]


def slices(everything: Sequence[Series]) -> tuple[Slice, Slice] | None:
    """Return the curves against the SNR and the curves against the swept key.

    The first are taken at the lowest swept value, and the second at the highest SNR. The result is
    None unless the run is a sweep with several SNRs.
    """
    rows = [point.row for each in everything for point in each.points]
    if not rows[0].swept or len({row.snr_db for row in rows}) == 1:
        return None
    value, snr_db = min(row.x for row in rows), max(row.snr_db for row in rows)
    along_snr = [
        each._replace(
            group=each.group[:-1],
            points=[
                p._replace(row=p.row._replace(swept="", swept_value=None)) for p in each.points
            ],
        )
        for each in against_snr(everything)
        if each.points[0].row.x == value
    ]
    level = f"{snr_db:g} dB"
    along_sweep = [
        each._replace(group=tuple(part for part in each.group if part != level))
        for each in everything
        if each.points[0].row.snr_db == snr_db
    ]
    return Slice(f"{rows[0].swept} = {value:g}", along_snr), Slice(level, along_sweep)
