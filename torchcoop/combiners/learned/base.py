"""The base class of the built-in networks, which loads their weights."""

from abc import abstractmethod
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Any, ClassVar, Self

from torchcoop.combiners.base import Combiner
from torchcoop.combiners.learned.seeding import seeded
from torchcoop.combiners.learned.weights import MAX_WIDTH, WeightsFile, read_weights, refused
from torchcoop.core.checks import SettingError, count
from torchcoop.observation import Conditions

RELEASED = "0.1.0"
"""The ``checkpoint`` that selects the weights of the first release.

The second release had the same version number, and shipped the default weights.
"""

_SHIPPED = Path(__file__).parent / "shipped"


class LearnedCombiner(Combiner):
    """A network that a weights file alone can reconstruct. A subclass adds its layers."""

    kind: ClassVar[str]
    """The name in a weights file. Unlike ``name``, a subclass inherits it."""
    _first_release: ClassVar[str] = RELEASED
    """The ``checkpoint`` that selects the network as it was first released."""

    def __init__(self, *, checkpoint: str | PathLike[str] | None = None) -> None:
        super().__init__()
        if not isinstance(checkpoint, str | PathLike | None) or checkpoint == "":
            raise SettingError("checkpoint", f"must be the path of a file, not {checkpoint!r}")
        kind, release = self.kind, self._first_release
        shipped = _SHIPPED / (f"{kind}-{release}.pt" if checkpoint else f"{kind}.pt")
        path = shipped if checkpoint in (None, release) else Path(expanduser(checkpoint or ""))
        file = read_weights(path)
        if file.combiner != kind or file.width is None:
            raise refused(path, f"holds the weights of {file.combiner!r}, not of {kind!r}")
        self._start(file.width, 0, first=self._is_first(file))
        try:
            self.load_state_dict(file.state)
        except RuntimeError:
            raise refused(path, "is damaged: its tensors do not fit the network") from None
        self._trained_on = file.trained_on
        self._training = file.training

    @classmethod
    def untrained(cls, *, width: int = 48, seed: int = 0) -> Self:
        """Return a new network with ``width`` units in each hidden layer."""
        return cls._new(width, seed, first=False)

    @classmethod
    def _is_first(cls, file: WeightsFile) -> bool:
        """Say whether a file holds the network as it was first released."""
        return file.first_network

    @classmethod
    def _new(cls, width: int, seed: int, *, first: bool) -> Self:
        combiner = cls.__new__(cls)
        Combiner.__init__(combiner)
        width, seed = count("width", width, 1, MAX_WIDTH), count("seed", seed, 0, 2**64)
        combiner._start(width, seed, first=first)
        combiner._trained_on, combiner._training = None, {}
        return combiner

    def _start(self, width: int, seed: int, *, first: bool) -> None:
        """Make the layers: those of the first release if ``first``."""
        self.width, self._first = width, first
        with seeded("network", seed):
            self._add_layers()

    def _meanings(self) -> dict[str, Any]:
        return super()._meanings() | dict.fromkeys(("checkpoint", "width", "_training"))

    @abstractmethod
    def _add_layers(self) -> None: ...

    @property
    def provenance(self) -> dict[str, Any]:
        """The training conditions and the command that the weights file records."""
        covered = None if self._trained_on is None else self._trained_on._asdict()
        return {"trained_on": covered} | self._training

    def caution(self, conditions: Conditions) -> str | None:
        found = self._trained_on and self._trained_on.caution(conditions)
        return f"{found}; train.py can train for these" if found else None
