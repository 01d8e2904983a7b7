"""A run's folder: locking it, checking that it holds the same study, and writing its files."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from torchcoop.core.checks import SettingError
from torchcoop.engine.weights import Sampling
from torchcoop.identity.fingerprint import difference
from torchcoop.reporting.figure.chart import chart_of_run
from torchcoop.reporting.figure.checks import for_study
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.files import FolderError, Outputs, locked
from torchcoop.reporting.results import Results, series_of
from torchcoop.reporting.setups import updated
from torchcoop.reporting.state import RunState, is_run, read_state, versions, write_state
from torchcoop.reporting.table import csv_text, slopes_text
from torchcoop.simulation.additions import as_saved, unlisted
from torchcoop.simulation.record import MODEL, Record
from torchcoop.simulation.released.records import adopted
from torchcoop.simulation.row import Row
from torchcoop.simulation.study import Case, Study, identity_of

_OUTPUTS = ("results.csv", "diversity.csv", "ber.png", "ber.pdf", "config.yaml")


class RunFolder:
    """Writes the files of one run. Get it from :func:`claim`."""

    def __init__(self, path: Path, state: RunState, config: str, layout: FigureLayout) -> None:
        self.path, self.state, self.outputs = path, state, Outputs()
        self._config, self._layout = config, layout

    def save(self) -> None:
        """Save the error counts in ``run.json``, and the estimates in ``results.csv``."""
        write_state(self.path, self.state, self.outputs)
        table = csv_text(Row._fields, Results(self.state).rows)
        self.outputs.write(self.path / "results.csv", table)

    def report(self) -> None:
        """Write the diversity orders, the figure and the TensorBoard events."""
        series = series_of({"": Results(self.state)})
        if not series:
            return
        self.outputs.write(self.path / "diversity.csv", slopes_text(series))
        # Both are slow to load, and the table is printed first.
        from torchcoop.reporting.figure.drawing import render
        from torchcoop.reporting.tensorboard import write_events

        drawn, _ = render(chart_of_run(series, self._layout, self.state.title), ("png", "pdf"))
        for kind, image in drawn.items():
            self.outputs.write(self.path / f"ber.{kind}", image)
        try:
            write_events(self.path / "tensorboard", series, drawn["png"], self._config)
        except PermissionError:
            self.outputs.skip(self.path / "tensorboard")
        except OSError as error:
            raise FolderError(
                f"cannot write {self.path / 'tensorboard'}: {error.strerror}"
            ) from error


@contextmanager
def claim(
    path: Path, study: Study, fresh: RunState, config: str, layout: FigureLayout
) -> Iterator[RunFolder]:
    """Lock a folder for ``study``. Its saved state is resumed; a new folder starts at ``fresh``."""

    def inspect() -> RunFolder:
        state = _saved_state(path, study, fresh)
        state.versions = versions()
        return RunFolder(path, state, config, for_study(layout, study, state))

    with locked(path, inspect) as folder:
        folder.save()
        folder.outputs.write(path / "config.yaml", config)
        yield folder


def _saved_state(path: Path, study: Study, fresh: RunState) -> RunState:
    if not is_run(path):
        if clash := [name for name in _OUTPUTS if (path / name).exists()]:
            raise SettingError("out", f"{path} holds a {clash[0]} that is no run's; choose another")
        return fresh
    saved = read_state(path)
    reason = _run_difference(saved, study, fresh) or _check_points(saved, study, fresh)
    if reason:
        problem = f"{path} holds a different study ({reason}); choose another folder"
        raise SettingError("out", problem)
    saved.title = fresh.title
    saved.setups = updated(saved.setups, fresh.setups, bool(fresh.swept))
    return saved


def _run_difference(saved: RunState, study: Study, fresh: RunState) -> str | None:
    """Say how a saved run differs from a study, apart from points, stopping and new combiners."""
    for name in ("seed", "snr_unit", "swept", "device_type"):
        if getattr(saved, name) != getattr(fresh, name):
            return f"its {name} is {getattr(saved, name)!r}"
    cases = {case.place: case for case in study.cases}
    for label in dict.fromkeys(record.case for record in saved.records.values()):
        values = {record.swept_value for record in saved.records.values() if record.case == label}
        if all(case.label != label for case in study.cases):
            return f"it has a case {label!r}"
        if not any((label, value) in cases for value in values):
            return "it shares no swept value with this one"
    return None


def _check_points(saved: RunState, study: Study, fresh: RunState) -> str | None:
    """Say how a saved point differs from its case. Those of a release get today's identity."""
    cases = {case.place: case for case in study.cases}
    alike = defaultdict(list)
    for r in saved.records.values():
        alike[r.key[:2], r.fingerprint, str(r.identity), r.private_state, r.sampling].append(r)
    for (place, *_), records in alike.items():
        if place not in cases:
            continue
        listed, record, identity = cases[place], records[0], None
        hashes: list[str] = []
        with suppress(SettingError):  # an unlisted combiner that is not ours
            case = as_saved(listed, record)
            identity = identity_of(case)
            if record.identity is None:
                setups = (state.setups.get(case.label) for state in (saved, fresh))
                record = adopted(case, record, *setups)
            hashes = [case.fingerprint_under(each) for each in Sampling]
        reason = _point_difference(record, listed, identity, hashes)
        if reason:
            return reason
        for each in records:
            saved.records[each.key] = replace(
                each, identity=identity, fingerprint=record.fingerprint
            )
    return None


def _point_difference(
    record: Record, case: Case, identity: dict[str, Any] | None, hashes: list[str]
) -> str | None:
    """Say how a record differs from a case that has this identity and one of these hashes."""
    then, now = ((each or {}).get("parts") for each in (record.identity, identity))
    is_same, missing = then is not None and then == now, ", ".join(unlisted(case, record))
    if not is_same and missing:
        return f"its links or combiners differ; to add a combiner, list {missing} too, as before"
    falls_back = case.asked == "importance" and MODEL in record.knowledge and record.splitting
    if not is_same or not (falls_back or case.asked in ("auto", record.sampling)):
        keys = difference(then[0], now[0]) if then and now else []
        where = f" in {'.'.join(keys)}" if keys else ""
        return f"its pipeline, combiners, metric or sampling differ{where}; see its config.yaml"
    if record.identity != identity or record.fingerprint not in hashes:
        used = "a private attribute, closure, global or module that it uses"
        return f"your own class or function, or {used}, differs"
    return None
