"""The curves of one or several runs, with their counts and their names in print."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from torchcoop.combiners.declarations import Description
from torchcoop.combiners.named import description_of
from torchcoop.engine.intervals import Interval
from torchcoop.reporting.curves import second_key, setting_text
from torchcoop.reporting.estimates import Point, is_contradicted, is_error_rate, rises
from torchcoop.reporting.setups import Setup
from torchcoop.reporting.wording import wording_of
from torchcoop.reporting.wording.base import Wording


class Series(NamedTuple):
    """One combiner in one case of one run, in ascending x."""

    group: tuple[str, ...]
    """What tells its case from the others shown: the run's name, the case's label, the value of a
    second swept key, a fixed SNR."""
    combiner: str
    receiver: Description
    points: list[Point]
    setup: Setup | None

    @property
    def wording(self) -> Wording:
        """The words for its kind of system."""
        return wording_of(self.points[0].row, self.setup)

    @property
    def is_error_rate(self) -> bool:
        """Whether it is the probability of a failure, and not a mean such as a capacity."""
        return is_error_rate(self.points)

    @property
    def higher_is_better(self) -> bool:
        """Whether it rises with the SNR."""
        return rises(self.points)

    @property
    def case_group(self) -> tuple[str, ...]:
        """The group without any swept values or SNR: the run's name and the case's label."""
        row = self.points[0].row
        said = *second_key(row), setting_text(row.setting), f"{row.snr_db:g} dB"
        return tuple(part for part in self.group if not (row.swept and part in said))


def names_of(series: Series) -> list[str]:
    """Return the names that a curve answers to: its combiner, its case or run, and both."""
    cases = dict.fromkeys((*series.case_group, ", ".join(series.case_group)))
    return [
        series.combiner,
        *(x for case in cases if case for x in (case, f"{case}, {series.combiner}")),
    ]


def named(among: Sequence[Series], name: str) -> list[Series]:
    """Return the curves of the combiner of that name, or else those that :func:`names_of` gives."""
    found = [each for each in among if each.combiner == name]
    return found or [each for each in among if name in names_of(each)]


def baseline_of(series: Series, among: Sequence[Series], baseline: str) -> Series | None:
    """Return the curve to compare with, at the same swept values.

    Of the curves of that name it is the only one, or the one in the same case, or else the one with
    the same combiner.
    """
    found = [each for each in named(among, baseline) if _swept_part(each) == _swept_part(series)]
    beside = [each for each in found if each.group == series.group]
    alike = [each for each in found if each.combiner == series.combiner]
    return next((each[0] for each in (found, beside, alike) if len(each) == 1), None)


def unpaired_text(among: Sequence[Series], baseline: str) -> str:
    """Say that several curves have the baseline's name, if they do, and how to name one of them."""
    names = list(dict.fromkeys(names_of(each)[-1] for each in named(among, baseline)))
    problem = (
        f"{len(names)} curves are called {baseline}; name one, as in {names[0]!r}" if names else ""
    )
    return problem * (len(names) > 1)


def _swept_part(series: Series) -> tuple[str, ...]:
    return series.group[len(series.case_group) :]


def paired(series: Series, baseline: Series) -> Iterator[tuple[Point, Point]]:
    """Yield the pairs of points at which a curve and its baseline have the same x."""
    below = {point.row.x: point for point in baseline.points}
    for point in series.points:
        other = below.get(point.row.x)
        if other:
            yield point, other


def ratios(series: Series, baseline: Series) -> Iterator[tuple[Point, Point, Interval]]:
    """Yield each pair of points at one x and their ratio, unless either contradicts its theory."""
    for point, other in paired(series, baseline):
        if not (is_contradicted(point.row) or is_contradicted(other.row)):
            yield point, other, point.over(other)


def receiver(name: str, setup: Setup | None) -> Description:
    """Return the label, colour, marker and citations of the combiner called ``name`` in a case.

    A name that the user chose is shown as it is. A user's class under a built-in name gets neither
    the built-in label nor its citations.
    """
    if setup is None or name not in setup["combiners"]:
        return description_of(name)
    described = setup["combiners"][name]
    kind, label = described.get("kind"), described.get("label")
    if sum(label == each.get("label") for each in setup["combiners"].values()) > 1:
        label = None
    known = description_of(str(kind)) if kind else Description(name)
    if kind != name:  # a renamed combiner may share a figure with the original
        known = known._replace(label=name, colour="", marker="")
    return known._replace(label=str(label)) if label else known
