"""Finding curves by the names that users give, and the keys under which results are returned."""

from collections.abc import Sequence

from torchcoop.core.checks import SettingError
from torchcoop.reporting.best import Choice
from torchcoop.reporting.figure.layout import spelt
from torchcoop.reporting.series import Series, baseline_of, named, names_of, unpaired_text


def pairs_named(series: list[Series], *names: str) -> tuple[list[tuple[Series, Series]], str]:
    """Pair each curve of the first name with its baseline, and spell the second name rightly."""
    known = [name for each in series for name in names_of(each)]
    top, bottom = (spelt("combiner", name, known) for name in names)
    pairs = [(each, baseline_of(each, series, bottom)) for each in named(series, top)]
    found = [(each, base) for each, base in pairs if base]
    if not found:
        problem = unpaired_text(series, bottom) or f"{top} and {bottom} share no swept value"
        raise SettingError("combiner", problem)
    return found, bottom


def if_several(series: Series, pairs: Sequence[tuple[Series, Series]]) -> list[str]:
    """Return a curve's combiner, if the pairs compare several, as when a case was named."""
    return [series.combiner] * (len({top.combiner for top, _ in pairs}) > 1)


def case_key(series: Series) -> str:
    """Return a curve's case, with any swept values or SNR that tell it from the case's others."""
    return ", ".join((series.points[0].row.case, *series.group[len(series.case_group) :]))


def choice_key(choice: Choice) -> tuple[str, str]:
    """Return the case and the combiner of a sweep's curve, with its SNR if the run has several."""
    series = choice.series
    level = choice.group[len(series.case_group) :]
    return ", ".join((series.points[0].row.case, *level)), series.combiner
