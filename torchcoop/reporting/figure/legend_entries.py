"""The entries of a figure's legend."""

import re
from collections.abc import Iterator, Sequence

from torchcoop.reporting.estimates import quantity
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.figure.marks import GREY
from torchcoop.reporting.figure.scene import Entry, Mark, Style
from torchcoop.reporting.series import Series

_MEANINGS = {
    "theory": "Theory",
    "union": "Union bound",
    "asymptote": "High-SNR asymptote",
    "best": "Best",
    "tie": "May be as good (95% intervals)",
    "bound": "No {events}: upper bound",
    "over": "Needs a higher SNR",
    "under": "Needs a lower SNR",
    "span": "Somewhere between these SNRs",
    "contradicted": "Contradicts theory",
    "band": "95% interval",
    "bar": "Not converged (bar: 95% interval)",
    "slash": "Not converged",
    "blank": "No estimate",
}
_SIGNS = {"bar": Style("#999999", "barred"), "slash": Style(GREY, "slashed", width=0.7)}


def entries(
    shown: Sequence[Series],
    cases: Sequence[str],
    styles: Sequence[Style],
    drawn: Sequence[Mark],
    layout: FigureLayout,
) -> list[Entry]:
    """Return an entry for each curve, then entries for theory, bounds and intervals.

    If all cases have one and the same combiner, its name heads the legend.
    """
    if layout.legend == "none":
        return []
    labels = [
        curve_label(each, case, cases.count(case) == 1, layout)
        for each, case in zip(shown, cases, strict=True)
    ]
    lines = (mark for mark in drawn if mark.role == "curve" and len(mark.x) > 1)
    joined = {mark.style._replace(pale=False) for mark in lines}
    found = []
    names = {curve_label(each, "", True, layout)[0] for each in shown}
    if len(names) == 1 < len(shown) and all(cases) and all(a == b for a, b in labels):
        found.append(Entry(names.pop(), Style(GREY), is_title=True))
        labels = [(case, full) for case, (_, full) in zip(cases, labels, strict=True)]
    for (short, full), style in zip(labels, styles, strict=True):
        is_clear = all(other == full for each, other in labels if each == short)
        label = str(style.keywords.get("label", short if is_clear else full))
        found.append(Entry(label, style if style in joined else style._replace(dashes=None)))
    return [*dict.fromkeys(found), *meanings(drawn, quantity(shown[0].points[0].row).events)]


def group_label(series: Series, layout: FigureLayout) -> str:
    """Return the name of a curve's case, which is empty if all share it."""
    parts = dict.fromkeys(layout.labels.get(part, part) for part in series.group)
    return ", ".join(filter(None, parts))


def curve_label(series: Series, case: str, is_alone: bool, layout: FigureLayout) -> tuple[str, str]:
    """Return a curve's label without what its case and its name both say, and then in full."""
    levels = layout.size == "screen" if layout.knowledge is None else layout.knowledge

    name = series.receiver.label

    def with_level(label: str) -> str:
        row = series.points[0].row
        is_plain = not levels or series.combiner in layout.labels or _holds(name, row.knowledge)
        return label if is_plain else series.wording.with_csi(label, row)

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


def meanings(drawn: Sequence[Mark], events: str) -> Iterator[Entry]:
    """Yield an entry for each kind of mark that is drawn, apart from the curves themselves."""
    looks = {mark.role: mark.style for mark in sorted(drawn, key=lambda mark: len(mark.x))}
    for role, label in _MEANINGS.items():
        if role in looks:
            usual = looks[role] if role in ("best", "tie") else Style(GREY, *looks[role][1:5])
            yield Entry(label.format(events=events), _SIGNS.get(role, usual), role == "band")
