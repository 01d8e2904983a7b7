"""`compare`, `simulate` and `run`: simulate a study, add its theory, and save it in a folder."""

import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from torchcoop.core.checks import TorchcoopWarning
from torchcoop.engine.executors import Executor, LocalExecutor, Pool, resolve_workers
from torchcoop.engine.stopping import Stop
from torchcoop.metrics import Metric
from torchcoop.models.model import Model, Theory, has_own_asymptote
from torchcoop.pipelines import Pipeline
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.folder import RunFolder, claim
from torchcoop.reporting.hints import before_running, hints, unchecked
from torchcoop.reporting.progress import progress_bar
from torchcoop.reporting.results import Results
from torchcoop.reporting.resuming import as_begun, points_to_do, resumed
from torchcoop.reporting.setups import setups_of
from torchcoop.reporting.state import RunState
from torchcoop.simulation.points import advance
from torchcoop.simulation.record import PointKey
from torchcoop.simulation.released.networks import NOTICE
from torchcoop.simulation.smoothing import filled_in
from torchcoop.simulation.study import Case, Combiners, Study
from torchcoop.simulation.sweep import axes_of, changed, names_of, settings_along

_SAVE_SECONDS = 2.0


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run. ``results`` holds its finished points, which are saved."""

    def __init__(self, results: Results) -> None:
        super().__init__()
        self.results = results


def compare(
    pipeline: Pipeline,
    combiners: Combiners | None,
    snr_db: object = "0:5:30",
    *,
    sweep: Mapping[str, object] | None = None,
    stop: Stop | None = None,
    seed: int = 0,
    snr_unit: str = "esn0",
    sampling: str = "auto",
    metric: str | Metric = "ber",
    out: str | PathLike[str] | None = None,
    device: str = "auto",
    workers: int | str = "auto",
    executor: Executor | None = None,
    progress: bool = True,
) -> Results:
    """Measure the BER, or another metric, of several combiners on the same frames.

    This calls :func:`run` on a :class:`Study` of one :class:`Case`. See those for the arguments.
    ``sweep`` maps one or two of the pipeline's settings to their values, as in
    ``{"power": [0.5, 0.8], "gain_db.sr": "0:5:20"}``.

    >>> import torchcoop as tc
    >>> results = tc.compare(tc.RelayPipeline(), [tc.MRC(), tc.CooperativeMRC()], snr_db=20)
    >>> [f"{row.combiner} {row.ber:.0e}" for row in results.rows]
    ['mrc 1e-03', 'cmrc 5e-05']
    """
    axes = axes_of(sweep)
    cases = [
        Case(
            changed(pipeline, changes),
            combiners,
            snr_db,
            sampling=sampling,
            swept_value=value,
            metric=metric,
        )
        for value, changes in settings_along(axes)
    ]
    return run(
        Study(cases, seed, snr_unit, swept=names_of(axes)),
        stop=stop,
        out=out,
        device=device,
        workers=workers,
        executor=executor,
        progress=progress,
    )


def simulate(
    model: Callable[..., Any],
    snr_db: object = "0:5:30",
    *,
    theory: Theory = None,
    asymptote: Theory = None,
    sweep: Mapping[str, object] | None = None,
    stop: Stop | None = None,
    seed: int = 0,
    snr_unit: str = "esn0",
    sampling: str = "auto",
    metric: str | Metric = "ber",
    out: str | PathLike[str] | None = None,
    device: str = "auto",
    workers: int | str = "auto",
    executor: Executor | None = None,
    progress: bool = True,
    **parameters: Any,
) -> Results:
    """Measure a metric of your own model, with intervals and importance sampling.

    The keywords that are not listed here are those of :func:`compare`.

    Args:
        model: A function ``model(draw, snr, **parameters)``. It takes its random numbers from the
            :class:`Draw`, and ``snr`` is not in dB. It returns each trial's SINR, ``(trials,)``, or
            a dict of those with a curve for each key. Under :class:`Mean` it returns any value.
            A whole link returns its bits in a :class:`Decoded`.
        snr_db: ``"start:step:stop"``, a list or one number.
        theory: Your formula of ``snr``, or a dict with one for some of the curves. It is drawn,
            and a warning says where it is off. It is also given those parameters that it names.
        asymptote: The same for a formula that holds only in a limit. It is drawn dashed, and is
            never warned of. If the model has a parameter of this name, it sets that instead.
        sweep: One parameter and its values, which then lie on the x axis; or two, for a map.
        parameters: The model's further arguments.

    >>> import math, torchcoop as tc
    >>> def fading(draw, snr):
    ...     return snr * draw.exponential()
    >>> results = tc.simulate(fading, 100, metric=tc.Outage(), theory=lambda s: -math.expm1(-1 / s))
    >>> [f"{row.combiner} {row.value:.0e}" for row in results.rows if row.converged]
    ['fading 1e-10']
    """
    if asymptote is not None and has_own_asymptote(model):
        parameters, asymptote = parameters | {"asymptote": asymptote}, None
    axes = axes_of(sweep)
    cases = [
        Case(
            Model(model, parameters | changes, theory=theory, asymptote=asymptote),
            snr_db=snr_db,
            sampling=sampling,
            swept_value=value,
            metric=metric,
        )
        for value, changes in settings_along(axes)
    ]
    return run(
        Study(cases, seed, snr_unit, swept=names_of(axes)),
        stop=stop,
        out=out,
        device=device,
        workers=workers,
        executor=executor,
        progress=progress,
    )


def run(
    study: Study,
    *,
    stop: Stop | None = None,
    out: str | PathLike[str] | None = None,
    device: str = "auto",
    workers: int | str = "auto",
    executor: Executor | None = None,
    progress: bool = True,
    config: str | None = None,
    figure: Mapping[str, object] | None = None,
    on_results: Callable[[Results], None] | None = None,
) -> Results:
    """Simulate every point of a study.

    Args:
        study: The cases to simulate, with the seed and the unit of the SNR.
        stop: The precision and the budgets of each point.
        out: A folder to save the run in, or to resume it from. None saves nothing.
        device: ``auto``, ``cpu``, ``cuda`` or ``cuda:N``.
        workers: ``auto``, or how many chunks of frames are simulated at once.
        executor: Where the chunks are simulated; in this process by default.
        progress: Whether a terminal shows a progress bar.
        config: Text to save as ``config.yaml``, in place of a summary of the study.
        figure: Settings of the figure in ``out``, as :meth:`Results.plot` takes them.
        on_results: Is given the results before that figure is drawn.

    >>> import torchcoop as tc
    >>> cases = [tc.Case(tc.RelayPipeline(relays=n), "mrc", 0, label=f"{n}") for n in (1, 2)]
    >>> [row.case for row in tc.run(tc.Study(cases)).rows]
    ['1', '2']
    """
    stop, layout = stop or Stop(), FigureLayout.of(figure)
    study.check()
    if out is not None and (earlier := as_begun(study, Path(out).expanduser())):
        study = earlier
        _warn([NOTICE])
    _warn(text for case in study.cases for text in case.cautions(study.snr_unit))
    _warn(before_running(study, stop))
    with ExitStack() as stack:
        pool = stack.enter_context(
            (executor or LocalExecutor()).start(device, resolve_workers(workers))
        )
        state = RunState(
            seed=study.seed,
            snr_unit=study.snr_unit,
            device_type=pool.device_type,
            title=str(study.title),
            swept=study.swept,
            setups=setups_of(study),
        )
        folder = None
        if out is not None:
            text = study.summary(stop) if config is None else config
            folder = stack.enter_context(claim(Path(out).expanduser(), study, state, text, layout))
            state = folder.state
            _warn(resumed(study, folder, stop))
            stack.callback(folder.report)
        try:
            _run_points(study, stop, pool, state, folder, progress)
            state.records |= filled_in(study, state.finished())
        except KeyboardInterrupt:
            raise Interrupted(Results(state)) from None
        finally:
            if folder:
                folder.save()
        results = Results(state)
        _warn(hints(study, results, state.device_type))
        _warn(unchecked(state.finished(), stop))
        if on_results:
            on_results(results)
    return results


def _run_points(
    study: Study, stop: Stop, pool: Pool, state: RunState, folder: RunFolder | None, show: bool
) -> None:
    """Simulate or resume each point in turn, and save the folder every few seconds."""
    points, served = list(points_to_do(study, state)), set[PointKey]()
    saved = time.monotonic()
    with progress_bar(len(points), show) as update:
        for index, (case, snr_db, known) in enumerate(points):
            if _key(case, snr_db) in served:  # by the splitting of an earlier point
                continue
            later = {
                x: record
                for other, x, record in points[index + 1 :]
                if _is_alike(case, other) and _key(other, x) not in served
            }
            for records, fraction in advance(study, case, snr_db, known, stop, pool, later):
                if records[0].tally.frames:
                    state.records |= {record.key: record for record in records}
                    served.update(record.key for record in records)
                update(index, records[-1], fraction * len(records))
                # A point that took real time is saved at once; quick ones go in batches.
                wait = _SAVE_SECONDS / 10 if fraction == 1 else _SAVE_SECONDS
                if folder and time.monotonic() - saved > wait:
                    folder.save()
                    saved = time.monotonic()


def _key(case: Case, snr_db: float) -> PointKey:
    return *case.place, snr_db, case.addition


def _is_alike(one: Case, other: Case) -> bool:
    """Say whether two pieces of work are the same curves of one case."""
    same = (one.place, one.addition) == (other.place, other.addition)
    return same and list(one.combiners) == list(other.combiners)


def _warn(texts: Iterable[str]) -> None:
    for text in dict.fromkeys(texts):
        warnings.warn(text, TorchcoopWarning, stacklevel=3)
