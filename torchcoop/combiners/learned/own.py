"""Loading the trained weights of any part of a link."""

from contextlib import suppress
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Any, TypeVar

from torch import nn

from torchcoop.combiners.base import Combiner
from torchcoop.combiners.learned.base import LearnedCombiner
from torchcoop.combiners.learned.seeding import seeded as seeded
from torchcoop.combiners.learned.weights import read_weights, refused
from torchcoop.core.checks import SettingError
from torchcoop.core.part import is_ours
from torchcoop.core.weights import Checkpoint, load_part, path_of
from torchcoop.modulation import Modulation
from torchcoop.observation import Conditions, Scenario
from torchcoop.relays import Relay

_P = TypeVar("_P", bound=nn.Module)
_ROLES = {"combiner": Combiner, "relay": Relay, "modulation": Modulation}


def has_our_layers(combiner: nn.Module) -> bool:
    """Say whether this is a built-in network, which a weights file alone can reconstruct."""
    maker = next(kind for kind in type(combiner).__mro__ if "__init__" in vars(kind))
    return isinstance(combiner, LearnedCombiner) and is_ours(maker)


def holds_own_weights(path: object) -> bool:
    """Say whether ``path`` is a file that training wrote for a user's network."""
    with suppress(SettingError):
        return isinstance(path, str) and read_weights(Path(expanduser(path))).width is None
    return False


def role_of(part: nn.Module) -> str:
    """Return the name under which a weights file holds this part."""
    return next((role for role, kind in _ROLES.items() if isinstance(part, kind)), "model")


def load_weights(combiner: _P, checkpoint: str | PathLike[str]) -> _P:
    """Load what training saved for a part, in place, and return the part.

    No code in the file is run. The part is left in evaluation mode.

    Args:
        combiner: A combiner, a relay, a trainable constellation or a whole link's module, made
            with the same arguments as the one that was trained.
        checkpoint: The ``weights.pt`` or ``last.ckpt`` of its training run.

    >>> import torchcoop as tc
    >>> try:
    ...     tc.load_weights(tc.LearnedRobust(), "run/weights.pt")
    ... except tc.SettingError as error:  # nothing has been trained here
    ...     print(error.key)
    checkpoint
    """
    path, kind = path_of(checkpoint), type(combiner).__name__
    file = read_weights(path)
    if has_our_layers(combiner):
        if file.width is None:
            raise refused(path, f"holds the weights of {file.combiner!r}, not of {combiner.name!r}")
        raise SettingError("checkpoint", f"{kind} loads its own: write {kind}(checkpoint=PATH)")
    load_part(combiner, path, role_of(combiner))
    if isinstance(combiner, Combiner):
        combiner._trained_on = file.trained_on
    return combiner


class Network(Combiner):
    """A combiner with the setting ``checkpoint``, which warns of use outside its training."""

    def load(self, checkpoint: Checkpoint) -> None:
        """Load the weights, if there is a path. A constructor calls this last."""
        if checkpoint is not None:
            load_weights(self, checkpoint)

    def _meanings(self) -> dict[str, Any]:
        return super()._meanings() | {"checkpoint": None}

    def refusal(self, scenario: Scenario) -> str | None:
        if scenario.superposed:
            return "it takes a branch to hold a relay's signal alone, and here the source sends too"
        return super().refusal(scenario)

    def caution(self, conditions: Conditions) -> str | None:
        return self._trained_on.caution(conditions) if self._trained_on else None
