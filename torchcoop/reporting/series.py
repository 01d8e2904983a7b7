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


def baseline_of(series: Series, among: Sequence[Series], baseline: str) -> Series | None:
    """Return the curve to compare with: the baseline of the same case, or else the only one.

    In a sweep, that is the only one at the same swept values.
    """
    found = [each for each in among if each.combiner == baseline]
    beside = [each for each in found if each.group == series.group]
    alike = [each for each in found if _swept_part(each) == _swept_part(series)]
    return beside[0] if beside else alike[0] if len(alike) == 1 else None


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
