"""The curves as a MATLAB file."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.io import savemat

from torchcoop.reporting.answers import Answer
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.figure.legend_entries import group_label
from torchcoop.reporting.series import Series
from torchcoop.simulation.row import Row


def mat_file(
    shown: Sequence[Series], found: Sequence[Answer], layout: FigureLayout, others: dict[str, Any]
) -> bytes:
    """Return a file with the struct arrays ``curves`` and ``answers``, and ``others``."""
    variables = {"curves": _structs([_names(each, layout) | _columns(each) for each in shown])}
    if found:
        unknown = [math.nan] * 3
        variables["answers"] = _structs(
            [
                _names(answer.series, layout)
                | {"snr_db": list(answer.snr_db or unknown)}
                | {"gain_db": list(answer.gain_db or unknown), "shared_frames": answer.shared}
                for answer in found
            ]
        )
    file = io.BytesIO()
    savemat(file, variables | others, oned_as="row")
    return file.getvalue()


def _names(series: Series, layout: FigureLayout) -> dict[str, Any]:
    group = group_label(series, layout)
    return {"label": series.receiver.label, "group": group, "combiner": series.combiner}


def _columns(series: Series) -> dict[str, Any]:
    """Return x and each column of ``results.csv``: a vector with NaN for empty, or else text."""
    rows, columns = [point.row for point in series.points], dict[str, Any]()
    for name in ("x", *Row._fields):
        values = [getattr(row, name) for row in rows]
        key = "case_label" if name == "case" else name  # `case` is a keyword of MATLAB's
        if not isinstance(values[0], str):
            columns[key] = np.array([math.nan if v is None else v for v in values], float)
        else:
            columns[key] = values[0] if len(set(values)) == 1 else np.array(values, object)
    return columns


def _structs(items: list[dict[str, Any]]) -> np.ndarray:
    fields = [(name, object) for name in items[0]]
    return np.array([tuple(item.values()) for item in items], fields)
