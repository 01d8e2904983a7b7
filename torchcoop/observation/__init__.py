"""What the destination sees, and how much it is told about the links."""

from copy import copy
from enum import IntEnum
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

from torchcoop.core.arrays import as_tensor
from torchcoop.core.checks import TorchcoopError
from torchcoop.links import Estimates as Estimates
from torchcoop.modulation import Modulation
from torchcoop.observation.framewise import Framewise
from torchcoop.observation.quality import MeanQuality, RelayQuality

_T = TypeVar("_T")
_NO_RAW = (
    "the observation holds no raw samples and no estimates: they need pipeline.pilots, and "
    "pipeline.scenario.no_raw says why a pipeline with pilots has none"
)


class Knowledge(IntEnum):
    """What a combiner may know. Each level includes the ones before it."""

    PHASE = 0
    """The carrier phase and the noise level."""
    LOCAL = 1
    """The gains of the links that end at the destination."""
    AVERAGE = 2
    """The mean source-relay SNR or error rate."""
    FULL = 3
    """The instantaneous source-relay SNR."""

    def __str__(self) -> str:
        return self.name.lower()


class KnowledgeError(TorchcoopError):
    """A combiner asked for something that its observation does not hold."""


class Gains(NamedTuple):
    """Real amplitudes over unit noise, so that a square is an SNR. Symbol axes may have size 1."""

    direct: Tensor
    """Of the source's symbol on the direct link, ``(frames, 1, 1 or symbols)``."""
    relayed: Tensor
    """Of the relay's symbol on each branch, ``(frames, branches, 1 or symbols)``."""
    own: Tensor | None = None
    """Of the source's symbol on each branch, where both send at once; otherwise None."""

    @property
    def total(self) -> Tensor:
        """Each branch's gain when its relay is right."""
        return self.relayed if self.own is None else self.own + self.relayed

    def scaled(self, amplitude: Tensor | float) -> "Gains":
        """Return float64 gains times ``amplitude``: those of BPSK with the same error rate."""
        own = None if self.own is None else self.own.double() * amplitude
        return Gains(self.direct.double() * amplitude, self.relayed.double() * amplitude, own)


class Scenario(NamedTuple):
    """What a pipeline's observations are like. A combiner judges by it whether it applies."""

    modulation: Modulation
    branches: int
    relays_err: bool = True
    superposed: bool = False
    estimated: bool = False
    """Whether the gains come from pilots. Observations then hold ``raw`` and ``estimates``."""
    direct: bool = True
    """Whether there is a direct link. If not, its samples and its gain are 0."""
    antennas: int = 1
    """Those of the destination, which a link's samples have been combined over."""
    no_error_rate: str = ""
    """Why no level is told the relays' error rates, if so."""
    no_average: str = ""
    """Why observations hold nothing of level ``average``, if so."""
    no_raw: str = ""
    """Why they hold no ``raw`` and no ``estimates`` in spite of pilots, if so."""


class Conditions(NamedTuple):
    """The whole of a case, by which a trained combiner judges whether it is out of its depth."""

    scenario: Scenario
    pipeline: str
    """The pipeline's class name."""
    channel: str
    """The channel's class name."""
    coherence: int | None
    """Symbols per fade, or None for the whole frame."""
    frame_length: int
    link_db: dict[str, tuple[float, float]]
    """The lowest and highest mean Es/N0 of the ``sd``, ``sr`` and ``rd`` links that exist."""


class Observation(Framewise):
    """Matched-filter outputs, with the carrier phase removed and noise of variance 1/2 per axis.

    With x the source's symbol and x̂ a relay's decision::

        direct   = gains.direct · x + n                      (frames, 1, symbols)
        branches = gains.own · x + gains.relayed · x̂ + n     (frames, branches, symbols)

    Samples are real for a binary modulation and complex otherwise. ``max_log`` asks for LLRs
    whose signs are the bits of the likeliest symbol, which is how uncoded errors are counted.
    NumPy arrays become single-precision tensors. A combiner checks the shapes when it is called.

    With pilots, the phase and the gains are estimates, and n includes their error. The
    observation then also holds :attr:`raw` and :attr:`estimates`, for a receiver that refines them.

    It is a pytree. ``seen[:8]`` takes frames, :meth:`cat` joins them, and :meth:`to` moves them.
    """

    fade_length: int | None = None
    """The symbols that share each of :attr:`estimates`, or None for the whole frame. A frame's
    last fade may be shorter."""
    _raw: Tensor | None = None
    _estimates: Estimates | None = None

    def __init__(
        self,
        *,
        modulation: Modulation,
        direct: Tensor,
        branches: Tensor,
        gains: Gains | None = None,
        average: MeanQuality | None = None,
        instant: RelayQuality | None = None,
    ) -> None:
        self.modulation = modulation
        self.direct = _tensor("direct", direct, None)
        self.branches = _tensor("branches", branches, self.direct.device)
        if gains is not None and not all(isinstance(each, Tensor | None) for each in gains):
            named = zip(Gains._fields, gains, strict=False)
            device = self.direct.device
            gains = Gains(*(_tensor(f"gains.{k}", v, device) for k, v in named if v is not None))
        self.max_log = False
        self._gains, self._average, self._instant = gains, average, instant

    @property
    def gains(self) -> Gains:
        """The gains of the links that end at the destination. Needs level ``local``."""
        return _required(self._gains, "the link gains", Knowledge.LOCAL)

    @property
    def average(self) -> MeanQuality:
        """The relays' mean reliability. Needs level ``average``."""
        return _required(self._average, "the mean source-relay SNR", Knowledge.AVERAGE)

    @property
    def instant(self) -> RelayQuality:
        """The relays' reliability under these very fades. Needs level ``full``."""
        return _required(self._instant, "the instantaneous source-relay SNR", Knowledge.FULL)

    @property
    def estimated(self) -> bool:
        """Whether it holds :attr:`raw`, as it does with pilots."""
        return self._raw is not None

    @property
    def raw(self) -> Tensor:
        """The complex samples g · x + CN(0, 1), before any estimate is applied. Needs pilots.

        Shaped ``(frames, 1 + branches, symbols)``, with the direct link first. On a branch, x is
        what the last relay sent.
        """
        if self._raw is None:
            raise KnowledgeError(_NO_RAW)
        return self._raw

    @property
    def estimates(self) -> Estimates:
        """What the pilots say of the gains in :attr:`raw`. Needs pilots, and level ``local``."""
        if self._raw is None:
            raise KnowledgeError(_NO_RAW)
        return _required(self._estimates, "the estimates of the gains", Knowledge.LOCAL)

    def with_pilots(
        self, raw: Tensor, estimates: Estimates, fade_length: int | None = None
    ) -> "Observation":
        """Return a copy that also holds these."""
        seen = copy(self)
        seen._raw, seen._estimates, seen.fade_length = raw, estimates, fade_length
        return seen

    def limited_to(self, level: Knowledge) -> "Observation":
        """Return a copy that holds nothing above ``level``."""
        seen = copy(self)
        if level < Knowledge.FULL:
            seen._instant = None
        if level < Knowledge.AVERAGE:
            seen._average = None
        if level < Knowledge.LOCAL:
            seen._gains = seen._estimates = None
        return seen

    def for_decisions(self) -> "Observation":
        """Return a copy with ``max_log`` set."""
        seen = copy(self)
        seen.max_log = True
        return seen


def _tensor(key: str, value: object, device: torch.device | None) -> Tensor:
    tensor = as_tensor(key, value, device)
    if isinstance(value, Tensor) or tensor.dtype is torch.bool:
        return tensor
    return tensor.to(torch.complex64 if tensor.is_complex() else torch.float32)


def _required(value: _T | None, what: str, level: Knowledge) -> _T:
    if value is None:
        raise KnowledgeError(
            f"the observation does not hold {what}: it must be built with that, and the "
            f"combiner must declare knowledge = Knowledge.{level.name} or above"
        )
    return value
