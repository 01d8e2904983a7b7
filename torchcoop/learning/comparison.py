"""The closing comparison, and what it says of the training."""

import io
from copy import copy

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from torchcoop.core.checks import choice
from torchcoop.core.terminal import printable
from torchcoop.engine.intervals import Interval
from torchcoop.learning.task import Task
from torchcoop.learning.trainable import BEFORE
from torchcoop.reporting.advice import footnotes
from torchcoop.reporting.digits import interval_text, ratio_text, value_text
from torchcoop.reporting.estimates import Point, convergence_mark
from torchcoop.reporting.results import Results, series_of
from torchcoop.reporting.table import tables

_TIE = 1.5  # an interval that holds 1, and whose ends are further apart, shows no tie
_CHANGES = (
    "training lowered the BER to {} of what it was",
    "training raised the BER to {} times what it was",
    "training changed nothing that this interval shows: {}",
    "too few errors were counted to tell what training changed",
)
_STANDINGS = "beats", "loses to", "only ties with", "has too few errors counted to be told from"


class Comparison:
    """A trained link or combiner beside its baselines. Printing it gives the table and a verdict.

    Attributes:
        results: The run, with the trained curve first.
        energies: The mean energy of each sender over its budget, by SNR, curve and sender.
    """

    def __init__(self, task: Task, results: Results) -> None:
        self.results, self._is_link = results, bool(task.link)
        self._name, self._baselines = task.name, [each.name for each in task.baselines]
        self._curve = task.curve_of
        self._points: dict[str, dict[float, Point]] = {}
        for series in series_of({"": results}):
            points = {each.row.snr_db: each for each in series.points}
            self._points[self._curve(series.points[0].row)] = points
        self.energies = {each: task.energies(each) for each in self._points[self._name]}

    @property
    def trained(self) -> Results:
        """The results of the trained curve alone."""
        alone = copy(self.results)
        alone.rows = [row for row in alone.rows if self._curve(row) == self._name]
        return alone

    def ratio(self, baseline: str | None = None) -> dict[float, Interval]:
        """Return the trained BER over a baseline's at each SNR, with 95% intervals.

        By default that is the last baseline: DF with ``ml`` for a link, and C-MRC for a combiner.
        """
        below = self._points[choice("baseline", baseline or self._baselines[-1], [*self._points])]
        return {x: point.over(below[x]) for x, point in self._points[self._name].items()}

    def __rich__(self) -> RenderableType:
        if self._is_link:
            return Group(*self._table(), Text(), *map(Text, self._verdicts()))
        shown = copy(self.results)
        shown.rows = sorted(shown.rows, key=lambda row: row.combiner != BEFORE)
        ratios = [
            f"BER of {self._name} over {other}'s at {snr_db:g} dB: {ratio_text(ratio)}"
            for other in dict.fromkeys([self._baselines[-1], BEFORE])
            for snr_db, ratio in self.ratio(other).items()
        ]
        return Group(tables(series_of({"": shown})), *map(Text, [*ratios, *self._verdicts()]))

    def __repr__(self) -> str:
        text = io.StringIO()
        Console(file=text, width=120, force_jupyter=False, color_system=None).print(self)
        return printable(text.getvalue().rstrip())

    def _table(self) -> list[RenderableType]:
        reference, spent = self._baselines[-1], self.energies.values()
        senders = list(dict.fromkeys(z for x in spent for y in x.values() for z in y))
        header = ["link", "dB", "BER", "95% interval", f"over {reference}", *senders, ""]
        table = Table(*header, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        table.collapse_padding = True
        for name in sorted(self._points, key=lambda name: name != BEFORE):
            for index, (snr_db, point) in enumerate(self._points[name].items()):
                energies = self.energies[snr_db].get(name, {})
                cells = [
                    "" if index else name,
                    f"{snr_db:g}",
                    value_text(point.row),
                    interval_text(point.row),
                    "1"
                    if name == reference
                    else ratio_text(point.over(self._points[reference][snr_db])),
                    *(f"{energies[x]:.2f}" if x in energies else "" for x in senders),
                ]
                table.add_row(*map(Text, [*cells, convergence_mark(point.row)]))
        notes = list(footnotes(series_of({"": self.results})))
        if senders:
            notes.append(
                f"{', '.join(senders)}: the mean energy that each spent, of a budget of 1."
            )
        return [table, Text(), *map(Text, notes)]

    def _verdicts(self) -> list[str]:
        """Say what training changed at each SNR, and how a link stands to its best baseline."""
        found, others = [], [name for name in self._baselines if name != BEFORE]
        for snr_db, ratio in self.ratio(BEFORE).items():
            found.append(f"At {snr_db:g} dB {_judged(ratio, *_CHANGES).format(ratio_text(ratio))}.")
            if self._is_link and others:
                best = min(others, key=lambda name: self._points[name][snr_db].row.ber)
                ratio = self.ratio(best)[snr_db]
                verdict = _judged(ratio, *_STANDINGS)
                found.append(f"The link {verdict} the best baseline, {best}: {ratio_text(ratio)}.")
        return found


def _judged(ratio: Interval, below: str, above: str, equal: str, unknown: str) -> str:
    """Choose the words for a ratio by the side of 1 on which its whole interval lies."""
    if ratio.high < 1 or ratio.low > 1:
        return below if ratio.high < 1 else above
    return equal if ratio.high < _TIE * ratio.low else unknown
