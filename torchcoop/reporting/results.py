"""The results of a run, in memory."""

import io
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from rich.console import Console

from torchcoop.core.checks import SettingError, TorchcoopWarning
from torchcoop.core.terminal import printable
from torchcoop.engine.intervals import Interval
from torchcoop.reporting.answers import Answer, against_snr, answers, check_target
from torchcoop.reporting.best import Best, best_settings, least_snrs
from torchcoop.reporting.contradictions import contradictions, place
from torchcoop.reporting.curves import Slope, curves, slope_of
from torchcoop.reporting.energy import energies
from torchcoop.reporting.estimates import Point, is_contradicted, quantity
from torchcoop.reporting.figure.chart import chart
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.floors import Codewords, codewords_of
from torchcoop.reporting.naming import case_key, choice_key, if_several, pairs_named
from torchcoop.reporting.notebook import as_html
from torchcoop.reporting.series import Series, names_of, paired, ratios, receiver
from torchcoop.reporting.state import RunState, read_state
from torchcoop.reporting.table import tables
from torchcoop.simulation.row import Row, place_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results:
    """Every finished point of a run. Printing it, or showing it in Jupyter, gives the table.

    Attributes:
        rows: One :class:`Row` for each case, point and combiner, as in ``results.csv``.
            One that contradicts its theory is not ``converged``, and nothing is derived from it.
        title: The figure's title.

    >>> import torchcoop as tc
    >>> results = tc.compare(tc.RelayPipeline(), ["mrc", "cmrc"], 10)
    >>> results.ratio("cmrc", "mrc")["default", 10].high < 1
    True
    """

    def __init__(self, state: RunState) -> None:
        records = state.finished()
        self.title, self._setups = state.title, state.setups
        self._counts = {
            (record.case, record.swept_value, record.snr_db, name): (record, column)
            for record in records
            for column, name in enumerate(record.combiners)
        }
        self.rows: list[Row] = [
            row for record in records for row in record.rows(state.snr_unit, state.swept)
        ]

    def __repr__(self) -> str:
        text = io.StringIO()
        Console(file=text, width=100, force_jupyter=False, color_system=None).print(
            tables(series_of({"": self}))
        )
        return printable(text.getvalue().rstrip())

    def _repr_html_(self) -> str:
        return as_html(tables(series_of({"": self})))

    def to_dicts(self) -> list[dict[str, Any]]:
        """Return the rows as dicts, which ``pandas.DataFrame`` and ``polars`` accept."""
        return [row._asdict() for row in self.rows]

    def to_pandas(self) -> Any:
        """Return the rows as a ``pandas.DataFrame``. It needs pandas installed."""
        import pandas

        return pandas.DataFrame(self.to_dicts())

    def ratio(self, combiner: str, baseline: str) -> dict[tuple[str, float], Interval]:
        """Return one combiner's estimate over another's, by case and x, with 95% intervals.

        The names are as for :meth:`gain_db`. A sweep of one key is compared at its highest SNR.
        Where both saw the same frames, the ratio is far more precise than either estimate.
        Where either contradicts its theory there is no ratio, and a warning says so.
        """
        pairs, _ = pairs_named(series_of({"": self}), combiner, baseline)
        rows = (point.row for pair in pairs for both in paired(*pair) for point in both)
        for row in filter(is_contradicted, rows):
            text = f"no ratio for {place(row)}: the estimate contradicts its theory"
            warnings.warn(text, TorchcoopWarning, stacklevel=2)
        cases = (case_key(x) if x.points[0].row.swept2 else x.points[0].row.case for x, _ in pairs)
        return {
            (", ".join((case, *if_several(top, pairs))), x.row.x): ratio
            for (top, base), case in zip(pairs, cases, strict=True)
            for x, _, ratio in ratios(top, base)
        }

    def snr_at(self, target: float) -> dict[tuple[str, str], Interval]:
        """Return the SNR in dB at which each curve reaches ``target``, by case and combiner.

        The 95% intervals allow for sampling, for any correlation of the points, and for the
        interpolation between them. Nothing is extrapolated: a curve that does not cross the target
        is left out with a warning, and if none does, that is an error.
        """
        found = answers(series_of({"": self}), self._target("target", target), None)
        _check_answered("target", found, any(answer.snr_db for answer in found))
        return {(case_key(a.series), a.series.combiner): a.snr_db for a in found if a.snr_db}

    def gain_db(self, combiner: str, baseline: str, at: float) -> dict[str, Interval]:
        """Return how many dB less than ``baseline`` a combiner needs to reach ``at``, by case.

        It is the difference of two :meth:`snr_at` values, and on shared frames more precise. A case
        without the baseline is compared with the only one that has it. Either name may also be
        a case's label, as in ``gain_db("AF", "DF", 1e-4)``, or ``"label, combiner"``.
        """
        pairs, baseline = pairs_named(list(against_snr(series_of({"": self}))), combiner, baseline)
        tops, bases = ([*{id(x): x for x in side}.values()] for side in zip(*pairs, strict=True))
        at = self._target("at", at)
        found = answers(tops, at, baseline, bases)
        gains = {
            ", ".join((case_key(x.series), *if_several(x.series, pairs))): x.gain_db
            for x in found
            if x.gain_db
        }
        found += answers([x for x in bases if not any(x is top for top in tops)], at, None)
        _check_answered("at", found, bool(gains))
        return gains

    def best(self, target: float | None = None) -> dict[tuple[str, str], Best]:
        """Return the best setting of a sweep, and those that the intervals cannot tell from it.

        The best has the lowest error rate, or the highest capacity or throughput, at each SNR. With
        a ``target`` it reaches that at the least SNR. The keys are the case and the combiner.

        >>> import torchcoop as tc
        >>> def two_hops(draw, snr, x):
        ...     return snr * (draw.exponential() / x**3).minimum(draw.exponential() / (1 - x) ** 3)
        >>> results = tc.simulate(two_hops, 10, sweep={"x": [0.2, 0.5, 0.7]})
        >>> best = results.best()["default", "two_hops"]
        >>> best.setting, best.ties
        ({'x': 0.5}, [])
        """
        if not any(row.swept for row in self.rows):
            raise SettingError("sweep", "best() chooses among swept values, and this run has none")
        series = series_of({"": self})
        if target is None:
            return {choice_key(x): x.best for x in best_settings(series)}
        found = answers(series, self._target("target", target), None)
        if not any(answer.snr_db for answer in found):
            _check_answered("target", found, False)
        return {choice_key(x): x.best for x in least_snrs(found, target)}

    def _target(self, key: str, target: object) -> float:
        is_probability = any(record.is_probability for record, _ in self._counts.values())
        return check_target(key, target, is_probability)

    def diversity(self) -> dict[tuple[str, str], Slope]:
        """Return each curve's measured high-SNR slope, by case and combiner.

        A mean has none, unless it falls and lies below 1, as a model's share of wrong bits does.
        """
        found = ((each, slope_of(each.points, of_shares=True)) for each in series_of({"": self}))
        return {(each.points[0].row.case, each.combiner): slope for each, slope in found if slope}

    def relay_energy(self) -> dict[tuple[str, float], Interval]:
        """Return the mean energy that a relay spends, over its budget, by case and x.

        It is measured in every case of a run in which some relay weighs its doubt.

        >>> import torchcoop as tc
        >>> results = tc.compare(tc.RelayPipeline(relay=tc.LinkAdaptive()), "mrc", 10)
        >>> round(results.relay_energy()["default", 10].value, 1)
        0.7
        """
        series = series_of({"": self})
        return {(case_key(s), x): spent for s in series for x, spent in energies([s]).items()}

    def codeword_weights(self) -> dict[tuple[str, str, float], list[Codewords]]:
        """Return the codewords that cause each error floor, by case, combiner and SNR.

        Each entry is a Hamming ``weight``, the ``number`` of such codewords that were found, and
        their ``share`` of the errors, largest share first. Only the points that were counted from
        their light codewords are listed.

        >>> import torchcoop as tc
        >>> tc.compare(tc.RelayPipeline(), "mrc", 0).codeword_weights()
        {}
        """
        return {
            (case_key(each), each.combiner, point.row.snr_db): codewords_of(point)
            for each in against_snr(series_of({"": self}))
            for point in each.points
            if codewords_of(point)
        }

    def plot(self, axes: "Axes | Sequence[Axes] | None" = None, **figure: Any) -> "Axes":
        """Draw the figure, and return the axes of its first panel.

        Args:
            axes: Matplotlib axes, one for each panel. By default a new pyplot figure is made.
            figure: The command line's ``figure`` keys, as in ``size="column", baseline="cmrc"``.
        """
        return _plot({"": self}, self.title, axes, figure)


def load(folder: str | PathLike[str]) -> Results:
    """Return the results saved in a run's folder, and warn of any that contradict their theory.

    >>> import tempfile, torchcoop as tc
    >>> folder = tempfile.TemporaryDirectory()
    >>> saved = tc.compare(tc.RelayPipeline(), "mrc", 0, out=folder.name)
    >>> tc.load(folder.name).rows == saved.rows
    True
    >>> folder.cleanup()
    """
    results = Results(read_state(folder))
    for text in contradictions(results.rows):
        warnings.warn(text, TorchcoopWarning, stacklevel=2)
    return results


def plot(
    runs: Mapping[str, Results] | Sequence[Results],
    axes: "Axes | Sequence[Axes] | None" = None,
    *,
    title: str = "",
    **figure: Any,
) -> "Axes":
    """Draw several runs as :meth:`Results.plot` draws one. A mapping's keys name them.

    >>> import matplotlib.figure, torchcoop as tc
    >>> runs = {f"{n}": tc.compare(tc.RelayPipeline(relays=n), "mrc", [0, 3]) for n in (1, 2)}
    >>> tc.plot(runs, matplotlib.figure.Figure().subplots()).get_ylabel()
    'Bit error rate'
    """
    if isinstance(runs, Results):
        runs = [runs]
    if not isinstance(runs, Mapping):
        runs = {f"run {number}": run for number, run in enumerate(runs, 1)}
    return _plot(runs, "", axes, figure | {"title": title or None})


def series_of(runs: Mapping[str, Results] | Sequence[tuple[str, Results]]) -> list[Series]:
    """Return the curves of runs that can share a figure. A run's name may be empty."""
    listed = list(runs.items() if isinstance(runs, Mapping) else runs)
    rows = [row for _, run in listed for row in run.rows]
    if len({(row.swept or row.snr_unit, row.swept2) for row in rows}) > 1:
        raise SettingError("runs", "their x axes differ in snr_unit or in the swept key")
    metrics = {quantity(row).short for row in rows}
    if len(metrics) > 1:
        raise SettingError("runs", f"they measure different things: {', '.join(sorted(metrics))}")
    found = []
    for name, run in listed:
        for curve in curves(run.rows):
            setup = run._setups.get(curve.rows[0].case)
            points = [
                Point(row, *run._counts[*place_of(row), row.snr_db, row.combiner])
                for row in curve.rows
            ]
            group = (str(name),) * (name != "") + curve.group
            found.append(
                Series(group, curve.combiner, receiver(curve.combiner, setup), points, setup)
            )
    return found


def fitted(layout: FigureLayout, series: Sequence[Series]) -> FigureLayout:
    """Return a layout with its names checked against the curves."""
    cases = (name for each in series for name in (*each.group, each.points[0].row.case))
    names = (name for each in series for name in names_of(each))
    return layout.among((each.combiner for each in series), cases, names)


def _check_answered(key: str, found: Sequence[Answer], answered: bool) -> None:
    """Warn of each curve that misses the target, or raise an error if none was ``answered``."""
    problems = [
        f"{', '.join((*answer.series.group, answer.series.combiner))}: {answer.problem}"
        for answer in found
        if answer.problem
    ]
    if not answered:
        raise SettingError(key, ". ".join(problems[:4]) or "no point has finished")
    for problem in problems:
        warnings.warn(f"no answer for {problem}", TorchcoopWarning, stacklevel=3)


def _plot(runs: Mapping[str, Results], title: str, axes: Any, settings: dict[str, Any]) -> "Axes":
    # Imported here, to keep matplotlib out of `import torchcoop`.
    from torchcoop.reporting.figure.drawing import show

    series = series_of(runs)
    if not series:
        raise SettingError("results", "no point has finished, so there is nothing to draw")
    return show(chart(series, fitted(FigureLayout.of(settings), series), title), axes)
