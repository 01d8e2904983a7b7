"""TensorBoard events: a run for each curve, so that the curves overlay."""

import math
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from textwrap import indent

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter
from torch.utils.tensorboard.summary import scalar, text

from torchcoop.reporting.curves import axis_label
from torchcoop.reporting.estimates import estimate, quantity
from torchcoop.reporting.facts import tags
from torchcoop.reporting.series import Series
from torchcoop.simulation.row import Row

EVENTS = "events.out.tfevents.*.torchcoop"


def write_events(folder: Path, series: Sequence[Series], png: bytes, config: str) -> None:
    """Write the curves, the figure and the config, in place of those of an earlier attempt."""
    for old in folder.glob(f"*/{EVENTS}"):
        old.unlink()
        with suppress(OSError):  # its curve may have another name now
            old.parent.rmdir()
    axis, steps = _steps([point.row for curve in series for point in curve.points])
    is_log = all(curve.is_error_rate for curve in series)
    taken = {"summary"}
    for curve in series:
        # The name must also tell it from other runs' curves under `--logdir outputs`.
        label = ", ".join((curve.receiver.label, *(curve.group or tags(curve.setup))))
        name = re.sub(r"[^\w +.,()=−-]", "_", label)[:60].strip(". ") or "_"
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        # A card's title is cut before its last slash, so the axis comes first.
        summaries = [
            (steps[row.x], scalar(f"{axis}/{tag}", value))
            for row, *_ in curve.points
            for tag, value in _values(row, is_log)
        ]
        _write(folder / name, summaries)
    width, height = int.from_bytes(png[16:20]), int.from_bytes(png[20:24])
    image = Summary.Image(width=width, height=height, colorspace=4, encoded_image_string=png)
    summaries = [(0, Summary(value=[Summary.Value(tag="figure", image=image)]))]
    # Indented, the config is a Markdown code block whatever it holds.
    _write(folder / "summary", [*summaries, (0, text("config", indent(config, "    ")))])


def _values(row: Row, is_log: bool) -> Iterator[tuple[str, float]]:
    """Yield a row's scalars with their names: error rates as logarithms, and means as they are."""
    name, (value, _, high) = quantity(row).short, estimate(row)
    own = {name: value, f"{name} bound": high, f"{name} theory": row.theory}
    rates = ({} if row.bits is None else {"BER": row.ber, "FER": row.fer}) | (own if is_log else {})
    yield from ((f"log10 {tag}", math.log10(x)) for tag, x in rates.items() if x and x > 0)
    if not is_log:
        yield from ((tag, x) for tag, x in own.items() if x is not None and math.isfinite(x))


def _steps(rows: Sequence[Row]) -> tuple[str, dict[float, int]]:
    """Return the axis' description, and the integer step that stands for each x in TensorBoard."""
    xs = {row.x for row in rows}
    scale = 100
    while scale < 10**9 and any(abs(x * scale - round(x * scale)) > 1e-6 for x in xs):
        scale *= 10
    # A slash would start a new section of tags.
    axis = axis_label(rows[0]).replace("/", "∕")
    return f"step = {scale} × {axis}", {x: round(x * scale) for x in xs}


def _write(folder: Path, summaries: list[tuple[int, Summary]]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    now = time.time()
    with (folder / EVENTS.replace("*", str(time.time_ns()))).open("wb") as file:
        writer = RecordWriter(file)
        writer.write(Event(wall_time=now, file_version="brain.Event:2").SerializeToString())
        for step, summary in summaries:
            writer.write(Event(wall_time=now, step=step, summary=summary).SerializeToString())
