"""Finding the runs in the folders that a report is given, and naming them for the legend."""

import re
from collections.abc import Sequence
from pathlib import Path

from torchcoop.core.checks import SettingError
from torchcoop.core.words import Fact
from torchcoop.reporting.facts import facts
from torchcoop.reporting.state import STATE_FILES, RunState, is_run, read_state

_LONGEST_NAME = 48


def named_runs(folders: Sequence[Path], names: list[str] | None) -> list[tuple[str, RunState]]:
    """Read the runs, each with its name in the legend."""
    paths = list({path.resolve(): path for folder in folders for path in _within(folder)}.values())
    states = [read_state(path) for path in paths]
    for path, state in zip(paths, states, strict=True):
        if not state.finished():
            raise SettingError("RUN", f"{path} has no finished point yet")
    if names is not None and not len(names) == len(set(names)) == len(paths):
        raise SettingError("names", f"needs {len(paths)} different names, one for each run")
    return list(zip(names or _names(paths, states), states, strict=True))


def _within(folder: Path) -> list[Path]:
    """Return the run itself, or else all runs below it, such as a multirun's or a training's."""
    if not folder.is_dir():
        raise SettingError("RUN", f"{folder} is not a folder; name a run's folder")
    if is_run(folder):
        return [folder]
    inner = {path.parent for name in STATE_FILES for path in folder.rglob(name)}
    return sorted(inner, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path))) or [
        folder
    ]


def _names(paths: Sequence[Path], states: Sequence[RunState]) -> list[str]:
    """Name runs by their differing settings, or else by their titles, or else by their folders.

    Runs with the same settings and different combiners need no names, and get empty ones.
    """
    runs = [_facts(state) for state in states]
    combiners = [name for state in states for name in state.combiners()]
    alike = all(state.setups for state in states) and all(run == runs[0] for run in runs)
    if len(states) == 1 or (alike and len(combiners) == len(set(combiners))):
        return [""] * len(states)
    titles = [state.title for state in states]
    for names in (_differences(runs), titles, [path.resolve().name for path in paths]):
        if all(names) and len(set(names)) == len(names) and max(map(len, names)) <= _LONGEST_NAME:
            return names
    return [str(path) for path in paths]


def _differences(runs: Sequence[dict[object, Fact]]) -> list[str]:
    """Return each run's differing settings in words. Defaults appear only if it has no others."""
    aspects = dict.fromkeys(aspect for run in runs for aspect in run)
    varied = [aspect for aspect in aspects if len({run.get(aspect) for run in runs}) > 1]
    names = []
    for run in runs:
        own = [run[aspect] for aspect in varied if aspect in run]
        said = [fact for fact in own if not fact.usual] or own
        names.append(", ".join(dict.fromkeys(fact.tag for fact in said)))
    return names


def _facts(state: RunState) -> dict[object, Fact]:
    found: dict[object, Fact] = {}
    for label, setup in state.setups.items():
        found |= {(label, aspect): fact for aspect, fact in facts(setup).items()}
    if state.swept:
        snrs = sorted({record.snr_db for record in state.finished()})
        found["snr"] = Fact(f"{', '.join(f'{snr:g}' for snr in snrs)} dB", "")
    return found
