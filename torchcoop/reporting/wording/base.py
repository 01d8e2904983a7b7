"""What a report needs to be told about a kind of system."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from torchcoop.combiners.declarations import Description
from torchcoop.core.words import Fact, Settings
from torchcoop.reporting.export.prose import Tex
from torchcoop.reporting.setups import Setup
from torchcoop.simulation.row import Row

Facts = Iterator[tuple[str, Fact]]
"""Facts, each with the name of the aspect that it is about."""
OTHER = "other "
"""The start of the aspect of a setting that is only listed, and that a legend leaves out."""


class Receiver(NamedTuple):
    """What the methods paragraph says of the receiver behind a curve."""

    name: str
    """Its label, with its meaning and its settings."""
    sources: tuple[str, ...]
    """The keys of the works to cite."""
    csi: str
    """What it knows."""


class Wording(ABC):
    """The words for one kind of system. It is given saved rows and setups, never live objects."""

    name_columns: tuple[str, ...]
    """A table's headings over a curve's name and, if there is a second, over its level of CSI."""
    trusts_theory: bool
    """Whether the theory is a check of the estimate. If not, it is a user's formula under test."""
    samples: str
    """The name of the independent samples that an estimate is made from."""
    method = "a Monte Carlo estimate by {sampling}"
    """How an estimate is obtained. ``sampling`` stands for how the samples were drawn."""
    limit = "within the budget"
    """What ends a point early, to follow "did not converge"."""
    usual_limit = "budget"
    """The same as a key of ``advice.py``, for a point of a run that did not save it."""
    one_snr = ""
    """Why there is no curve against the SNR, if the SNR cannot be chosen."""

    @abstractmethod
    def fits(self, knowledge: str, pipeline: Settings) -> bool:
        """Say whether a row's ``knowledge`` or a setup's pipeline shows this kind.

        Either is empty if it is not at hand.
        """

    @abstractmethod
    def snr_name(self, unit: str) -> Tex:
        """Return what the SNR axis is called."""

    @abstractmethod
    def snr_definition(self, unit: str) -> tuple[str | Tex, ...]:
        """Return the sentence that defines the SNR."""

    @abstractmethod
    def with_csi(self, label: str, row: Row) -> str:
        """Return a curve's label for a legend that shows levels of CSI."""

    @abstractmethod
    def facts(self, setup: Setup) -> Facts:
        """Yield the facts of a case, apart from the definition of its metric."""

    @abstractmethod
    def remarks(self, setup: Setup) -> Iterator[Fact]:
        """Yield the clauses that follow the facts: what holds of several parts together."""

    @abstractmethod
    def receiver(self, row: Row, setup: Setup | None, description: Description) -> Receiver | None:
        """Describe the receiver behind a row's curve, if there is one."""

    @abstractmethod
    def sharing(self, row: Row) -> str:
        """Return the sentence that says that the curves of a case have the same samples."""
