"""The base class of channel codes."""

from abc import ABC, abstractmethod

from torch import Tensor

from torchcoop.core.part import Part


class Code(Part, ABC):
    """A block code of ``k`` information bits and ``n`` coded bits, tail included.

    >>> import torchcoop as tc
    >>> class Twice(tc.Code):
    ...     k, n = 50, 100
    ...     def encode(self, bits):
    ...         return bits.repeat(1, 2)
    ...     def decode(self, llr):
    ...         return llr[:, :50] + llr[:, 50:]
    >>> tc.RelayPipeline(code=Twice())(4, 10.0).sent.shape
    torch.Size([4, 100])
    """

    k: int
    n: int

    @property
    def _cpu_frames(self) -> int | None:
        """The most frames in a chunk on a CPU, if the decoder is slow."""
        return None

    @abstractmethod
    def encode(self, bits: Tensor) -> Tensor:
        """Map bits ``(frames, k)`` to coded bits ``(frames, n)`` of the same dtype."""

    @abstractmethod
    def decode(self, llr: Tensor) -> Tensor:
        """Map channel LLRs ``(frames, n)`` to information-bit LLRs ``(frames, k)``."""
