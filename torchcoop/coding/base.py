"""The base class of channel codes."""

from abc import ABC, abstractmethod

from torch import Tensor

from torchcoop.core.part import Part


class Code(Part, ABC):
    """A block code of ``k`` information bits and ``n`` coded bits, tail included."""

    k: int
    n: int

    @abstractmethod
    def encode(self, bits: Tensor) -> Tensor:
        """Map bits ``(frames, k)`` to coded bits ``(frames, n)`` of the same dtype."""

    @abstractmethod
    def decode(self, llr: Tensor) -> Tensor:
        """Map channel LLRs ``(frames, n)`` to information-bit LLRs ``(frames, k)``."""
