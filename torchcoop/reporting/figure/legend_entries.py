"""The entries of a figure's legend."""

import re
from collections.abc import Iterator, Sequence

from torchcoop.reporting.estimates import quantity
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.figure.marks import GREY
from torchcoop.reporting.figure.scene import Entry, Mark, Style
from torchcoop.reporting.series import Series

_UNCONVERGED = Entry("Not converged (bar: 95% interval)", Style("#999999", "barred"))


def entries(
    shown: Sequence[Series],
    cases: Sequence[str],
    styles: Sequence[Style],
    drawn: Sequence[Mark],
    layout: FigureLayout,
) -> list[Entry]:
    """Return an entry for each curve, then entries for theory, bounds and intervals."""
    if layout.legend == "none":
        return []
    labels = [
        _label(each, case, cases.count(case) == 1, layout)
        for each, case in zip(shown, cases, strict=True)
    ]
    lines = (mark for mark in drawn if mark.role == "curve" and len(mark.x) > 1)
    joined = {mark.style._replace(pale=False) for mark in lines}
    found = []
    for (short, full), style in zip(labels, styles, strict=True):
        is_clear = all(other == full for each, other in labels if each == short)
        label = str(style.keywords.get("label", short if is_clear else full))
        found.append(Entry(label, style if style in joined else style._replace(dashes=None)))
    return [*dict.fromkeys(found), *_kinds(drawn, quantity(shown[0].points[0].row).events)]


def _label(series: Series, case: str, is_alone: bool, layout: FigureLayout) -> tuple[str, str]:
    """Return a curve's label without what its case and its name both say, and then in full."""
    levels = layout.size == "screen" if layout.knowledge is None else layout.knowledge

    def with_level(label: str) -> str:
        is_said = levels and series.combiner not in layout.labels
        return series.wording.with_csi(label, series.points[0].row) if is_said else label

    name = series.receiver.label
    own = [name] if series.combiner in layout.labels else [name, series.combiner]
    full = f"{case}: {with_level(name)}" if case else with_level(name)
    if any(_words(case) == _words(each) for each in own) or (is_alone and _holds(name, case)):
        return with_level(name), full
    return with_level(case) if is_alone and any(_holds(case, x) for x in own) else full, full


def _words(text: str) -> list[str]:
    return re.findall(r"[\w+]+", re.sub("[-_]", "", text.casefold()))


def _holds(text: str, part: str) -> bool:
    """Say whether a text has the words of another, whatever their case and hyphens."""
    return bool(_words(part)) and f" {' '.join(_words(part))} " in f" {' '.join(_words(text))} "


def _kinds(drawn: Sequence[Mark], events: str) -> Iterator[Entry]:
    looks = {mark.role: mark.style for mark in sorted(drawn, key=lambda mark: len(mark.x))}
    for role, label in (
        ("theory", "Theory"),
        ("union", "Union bound"),
        ("asymptote", "High-SNR asymptote"),
        ("bound", f"No {events}: upper bound"),
        ("contradicted", "Contradicts theory"),
        ("band", "95% interval"),
    ):
        if role in looks:
            yield Entry(label, Style(GREY, *looks[role][1:5]), role == "band")
    if "bar" in looks:
        yield _UNCONVERGED
