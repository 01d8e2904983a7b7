"""The results of a run, in memory."""

import io
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from rich.console import Console

from torchcoop.checks import SettingError
from torchcoop.reporting.curves import Slope, curves
from torchcoop.reporting.state import RunState, read_state
from torchcoop.reporting.table import tables
from torchcoop.simulation.intervals import Interval, score_ratio
from torchcoop.simulation.record import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results:
    """Every finished point of a run. Printing it gives the table.

    Attributes:
        rows: One :class:`Row` for each case, point and combiner, as in ``results.csv``.
        title: The figure's title.
    """

    def __init__(self, state: RunState) -> None:
        self._records = state.finished()
        self.title = state.title
        self.rows: list[Row] = [
            row for record in self._records for row in record.rows(state.snr_unit, state.swept)
        ]

    def __repr__(self) -> str:
        text = io.StringIO()
        Console(file=text, width=100, force_jupyter=False, color_system=None).print(
            tables(self.rows)
        )
        return text.getvalue().rstrip()

    def to_dicts(self) -> list[dict[str, Any]]:
        """Return the rows as dicts, which ``pandas.DataFrame`` and ``polars`` accept."""
        return [row._asdict() for row in self.rows]

    def to_pandas(self) -> Any:
        """Return the rows as a ``pandas.DataFrame``. It needs pandas installed."""
        import pandas

        return pandas.DataFrame(self.to_dicts())

    def ratio(self, combiner: str, baseline: str) -> dict[tuple[str, float], Interval]:
        """Return one combiner's BER over another's, by case and x, with 95% intervals.

        Both saw the same frames, so the ratio is known far better than either BER.
        """
        ratios = {
            (record.case, record.snr_db if record.swept_value is None else record.swept_value): (
                score_ratio(record.tally, *map(record.combiners.index, (combiner, baseline)))
            )
            for record in self._records
            if {combiner, baseline} <= set(record.combiners)
        }
        if not ratios:
            names = ", ".join(dict.fromkeys(row.combiner for row in self.rows))
            raise SettingError("combiner", f"no case has {combiner} and {baseline}; found {names}")
        return ratios

    def diversity(self) -> dict[tuple[str, str], Slope]:
        """Return each curve's measured high-SNR slope, by case and combiner."""
        found = ((curve, curve.slope) for curve in curves(self.rows))
        return {(curve.rows[0].case, curve.combiner): slope for curve, slope in found if slope}

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the figure, on new pyplot axes unless some are given, and return the axes."""
        return _plot(self.rows, self.title, axes)


def load(folder: str | PathLike[str]) -> Results:
    """Return the results saved in a run's folder."""
    return Results(read_state(folder))


def plot(
    runs: Mapping[str, Results] | Sequence[Results], axes: "Axes | None" = None, *, title: str = ""
) -> "Axes":
    """Draw several runs in one figure. A mapping's keys name them in the legend."""
    if isinstance(runs, Results):
        runs = [runs]
    named = runs if isinstance(runs, Mapping) else {f"run {n}": r for n, r in enumerate(runs, 1)}
    rows = []
    for name, run in named.items():
        several = len({row.case for row in run.rows}) > 1
        rows += [row._replace(case=f"{name}, {row.case}" if several else name) for row in run.rows]
    if len({row.swept or row.snr_unit for row in rows}) > 1:
        raise SettingError("runs", "their x axes differ in snr_unit or in the swept key")
    return _plot(rows, title, axes)


def _plot(rows: list[Row], title: str, axes: "Axes | None") -> "Axes":
    # Imported here, to keep matplotlib out of `import torchcoop`.
    from matplotlib import pyplot

    from torchcoop.reporting.figure import draw

    if not rows:
        raise SettingError("results", "no point has finished, so there is nothing to draw")
    target = axes or pyplot.figure(layout="constrained").add_subplot()
    draw(target, rows, title, resize=axes is None)
    return target
