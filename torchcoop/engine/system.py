"""The interface between the engine and whatever it simulates. ``systems/`` implements it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn

from torchcoop.engine.plain_check import LEAST_FRAMES, MOST_FRAMES
from torchcoop.engine.weights import Sampling, Weights


class Faults(NamedTuple):
    """The errors of each curve in one batch of frames, and the batch's importance weights."""

    wrong: list[Tensor]
    """For each curve, ``uint8`` ``(frames, n)``: 1 for each wrong bit, or each failed block.
    A metric that is a mean has each frame's value in float64, ``(frames, 1)``."""
    weights: Weights
    """The importance weights of the batch's fades and noise."""
    invalid: Tensor | None = None
    """Which frames from a proposal gave no valid number, such as a NaN. They count as errors."""


class Splits(Enum):
    """When rare errors are counted by splitting."""

    NEVER = "never"
    IF_NEEDED = "if no proposal passes its check"
    ALWAYS = "always"


class Traits(NamedTuple):
    """What the engine and the sampler need to know of a system's frames."""

    knowledge: Sequence[str]
    """For each curve, what its receiver knows of the channel."""
    bits: int = 1
    """The information bits in a frame, which count towards ``stop.max_bits``."""
    events: int = 1
    """How often the metric's event can happen in a frame, such as once for each bit."""
    counts_bits: bool = False
    """Whether the errors are wrong bits, so that BER and FER are reported beside the metric."""
    largest: Sequence[float | None] = ()
    """Empty for a probability. For a mean, each curve's largest value, or None if it is unknown."""
    frames: int | None = None
    """How many frames a recording holds, all of which are scored. None for a simulation."""
    snr_db: float | None = None
    """The measured SNR of a recording. None for a simulation, which can run at any SNR."""
    disputed: bool = False
    """Whether a recording's samples disagree with its stated bits, so that errors may not be the
    receivers' fault."""
    seconds: float = 0.0
    """About how long a frame takes, if it is too large to share a chunk. Otherwise 0."""
    multiple: int = 1
    """The number of frames in a chunk should be a multiple of this number."""
    weighting: Sampling = Sampling.PLAIN
    """Whether a fitted proposal gives a weight to each frame or to each symbol. ``PLAIN`` means
    that no proposal may be fitted."""
    memoryless: bool = False
    """Whether a fitted proposal may weight each symbol although ``weighting`` is by frame, which
    the fixed proposal needs for impairments."""
    unfitted: Sampling = Sampling.PLAIN
    """How frames are drawn if no proposal is fitted: plainly, or from the fixed proposal."""
    splits: Splits = Splits.NEVER
    coded: bool = False
    """Whether a frame is a codeword."""
    error_floor: float = 0.0
    """Below this frame error rate, errors may come from a code's low-weight codewords, which the
    sampler's search does not find."""
    needs_plain_check: bool = False
    """Whether the system runs a user's code. Such code may fail in ways that the search does not
    try, so it is also run for many frames without importance sampling."""
    plain_check_frames: tuple[int, int] = LEAST_FRAMES, MOST_FRAMES
    """The least and the most frames of that check."""
    trusts_theory: bool = True
    """Whether the estimate must agree with the theory. False for a user's formula, which is itself
    under test."""
    theory_is_bound: bool = False
    """Whether any theory is a code's union bound, which an estimate may lie far below."""
    curve_bits: Sequence[int] = ()
    """Each curve's bits in a frame, if they differ. Scores are scaled to frames of ``bits``."""

    def fills(self, max_seconds: float | None) -> bool:
        """Say whether a single frame may take half of a time budget, or more."""
        return bool(max_seconds and 2 * self.seconds > max_seconds)

    def rounded(self, frames: int) -> int:
        """Round a number of frames up to a multiple of ``multiple``."""
        return -(-frames // self.multiple) * self.multiple


class System(ABC):
    """A random experiment for the engine to repeat. Its curves are scored on the same frames."""

    @property
    @abstractmethod
    def curves(self) -> list[str]:
        """The names of the curves."""

    @property
    @abstractmethod
    def traits(self) -> Traits:
        """What a frame holds, what a frame costs, and how frames may be sampled."""

    @property
    @abstractmethod
    def parts(self) -> Sequence[nn.Module]:
        """The modules that decide the system's results. Their hash identifies a run."""

    @property
    def functions(self) -> Sequence[Callable[..., Any]]:
        """Any functions that the system runs outside its parts' classes, for sending to workers."""
        return ()

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Return the system's settings as a run saves them, for legends and reports."""

    @abstractmethod
    def check(self) -> None:
        """Raise a ``SettingError`` if the system's parts cannot be used together."""

    @abstractmethod
    def cautions(self, snr_db: Sequence[float], snr_unit: str) -> Iterator[str]:
        """Yield warnings about a run at these SNRs."""

    @abstractmethod
    def chunk(self, device_type: str) -> int:
        """Return how many frames to simulate at once."""

    @abstractmethod
    def to(self, device: torch.device) -> Self:
        """Return a copy on ``device``, in evaluation mode. The original modules are not moved."""

    @abstractmethod
    def faults(
        self, frames: range, esn0_db: float, generator: torch.Generator, sampling: Sampling
    ) -> Faults:
        """Simulate the frames with these numbers. Return each curve's errors, and the weights."""

    @abstractmethod
    def scores(self, faults: Faults) -> tuple[Tensor, Tensor | None]:
        """Return each frame's errors, weighted errors, and weighted indicator of any error.

        The first result holds these three as ``(curves, 3, frames)``. The second has the same
        layout for the metric, if that counts other events than ``faults`` marks, as a symbol error
        rate does. Otherwise the second result is None.
        """

    @abstractmethod
    def theory(self, curve: str, esn0_db: float) -> tuple[float | None, float | None]:
        """Return a curve's theoretical value and high-SNR asymptote, each None if it is unknown."""
