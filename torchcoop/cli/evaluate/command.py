"""An evaluation from start to end: check, run, show."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig

from torchcoop.api import Interrupted, run
from torchcoop.cli.build import build, build_stop, check_top_keys
from torchcoop.cli.evaluate.experiment import build_study
from torchcoop.cli.launch import allow_user_modules, overrides, plain, run_folder
from torchcoop.cli.objective import objective
from torchcoop.cli.output import print_table
from torchcoop.cli.traces import show_traces
from torchcoop.core.terminal import quoted
from torchcoop.engine.executors import Executor
from torchcoop.reporting.answers import answers, check_target
from torchcoop.reporting.figure.layout import spelt
from torchcoop.reporting.files import FolderError
from torchcoop.reporting.results import Results, series_of
from torchcoop.reporting.state import STATE_FILES, read_state
from torchcoop.reporting.table import answer_table, tables
from torchcoop.simulation.study import Study


def evaluate(config: DictConfig) -> float:
    """Check every setting, run the study, show its results and return their objective."""
    allow_user_modules()
    settings = check_top_keys(plain(config), "evaluate")
    stop = build_stop(settings["stop"])
    executor = build("executor", settings["executor"], Executor)
    study, cases = build_study(config, overrides())
    folder = run_folder(settings["out"])
    question = _question(settings, study, folder)
    saved = settings | ({"resolved_cases": cases} if settings["cases"] else {})
    show_traces(case.pipeline for case in study.cases)
    try:
        results = run(
            study,
            stop=stop,
            out=folder,
            device=settings["device"],
            workers=settings["workers"],
            executor=executor,
            config=yaml.safe_dump(saved, sort_keys=False, allow_unicode=True),
            figure=settings["figure"],
            on_results=lambda results: show(results, folder, *question),
        )
    except Interrupted as interruption:
        show(interruption.results, folder)
        print(f"To go on:    repeat the command with {quoted(f'out={folder}')}")
        raise
    return objective(results)


def _question(
    settings: dict[str, Any], study: Study, folder: Path
) -> tuple[float | None, str | None]:
    """Return the checked ``target`` and ``baseline``. The baseline may be in the saved run only."""
    target, baseline = settings["target"], settings["baseline"]
    if baseline is not None:
        names = [name for case in study.cases for name in case.combiners]
        with suppress(FolderError):
            names += read_state(folder).combiners()
        if len({case.label for case in study.cases}) > 1:
            names += [case.label for case in study.cases]
            names += [f"{case.label}, {name}" for case in study.cases for name in case.combiners]
        baseline = spelt("baseline", baseline, names)
    is_probability = study.cases[0].metric.is_probability
    return None if target is None else check_target("target", target, is_probability), baseline


def show(
    results: Results, folder: Path, target: float | None = None, baseline: str | None = None
) -> None:
    """Print the table, the answers for a target, the run's folder and how to open TensorBoard."""
    series = series_of({"": results})
    found = [] if target is None else answers(series, target, baseline)
    print_table(tables(series, answered=any(answer.snr_db for answer in found)))
    if target is not None:
        print_table(answer_table(found, target, baseline))
    print(f"Run folder:  {folder}")
    print(f"TensorBoard: tensorboard --logdir {quoted(folder / 'tensorboard')}")
    # Error-rate curves are not time series, and TensorBoard's default smoothing would bend them.
    # The tag filter shows them first. It is left out for a training run, which has other curves.
    first = "&tagFilter=step" if (folder / STATE_FILES[0]).exists() else ""
    print(f"             then open http://localhost:6006/?smoothing=0{first}")
    if folder.parent == Path("outputs"):
        print("             --logdir outputs overlays all of your runs")
