"""A progress display, for a terminal or a notebook that has ipywidgets. Elsewhere it is silent."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from torchcoop.engine.stopping import MIN_FRAME_ERRORS
from torchcoop.reporting.digits import written
from torchcoop.simulation.record import Record


@contextmanager
def progress_bar(points: int, show: bool) -> Iterator[Callable[[int, Record, float], None]]:
    """Yield ``update(index, record, fraction)``, which shows how far a point has got."""
    console = Console(stderr=True)
    columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    live = find_spec("ipywidgets") if console.is_jupyter else console.file.isatty()
    if not (show and live):  # Rich 13 prints an empty line even for a disabled display
        yield lambda *_: None
        return
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("starting", total=points)

        def update(index: int, record: Record, fraction: float) -> None:
            tally = record.tally.of_metric
            trials = tally.frames * (record.trials or record.bits_per_frame)
            first, unit = index + 1, "runs" if record.splitting else "frames"
            text = f"point {first} of {points}, "
            if record.shared:  # a pass of splitting, of which this is the last point
                text = f"points {first} to {first + len(record.shared)} of {points}, up to "
            text += f"{record.snr_db:g} dB, {tally.frames:,} {unit}"
            if trials:  # so far there is no interval, and few errors give only the magnitude
                lowest = int(tally.scores.argmin())
                is_rough = bool(tally.frame_errors[lowest] < MIN_FRAME_ERRORS)
                value = written(
                    tally.scores[lowest] / trials, 2 - is_rough, not record.is_probability
                )
                text += f", {record.metric.upper()} {'~' * is_rough}{value}"
            bar.update(task, completed=index + fraction, description=text)

        yield update
