"""The LDPC and polar codes of 5G NR (3GPP TS 38.212), by Sionna's codecs."""

import threading
import warnings
from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor

from torchcoop.coding.base import Code
from torchcoop.core.checks import SettingError, choice, count
from torchcoop.core.words import Fact, Settings, as_text

_thread = threading.local()


class _SionnaCode(Code):
    """Sionna's blocks keep state and a device, so each thread makes its own for each device."""

    def __init__(self, k: int, n: int, **options: int | str) -> None:
        super().__init__()
        self.k, self.n = count("k", k, 1, 10**6), count("n", n, 1, 10**6)
        self._key = type(self).__name__, self.k, self.n, *options.values()
        vars(self).update(options)
        try:
            self._codec(torch.device("cpu"))
        except ImportError as error:
            problem = f"needs Sionna: pip install 'torchcoop[sionna]' ({error})"
            raise SettingError("code", problem) from error
        except (ValueError, AssertionError) as error:
            raise SettingError("k", f"Sionna has no code with k={k} and n={n}: {error}") from error

    @property
    def _cpu_frames(self) -> int:
        return max(8, 2**14 // self.k)  # a quarter of a second, so that a time budget holds

    @abstractmethod
    def _made(self, device: str) -> tuple[Any, Any]:
        """Return Sionna's encoder and decoder."""

    def _codec(self, device: torch.device) -> tuple[Any, Any]:
        codecs: dict[object, tuple[Any, Any]] = vars(_thread).setdefault("codecs", {})
        if (self._key, device) not in codecs:
            with torch.inference_mode(False), warnings.catch_warnings(action="ignore"):
                codecs[self._key, device] = self._made(str(device))
        return codecs[self._key, device]

    def encode(self, bits: Tensor) -> Tensor:
        sent: Tensor = self._codec(bits.device)[0](bits.float())
        return sent.to(bits.dtype)


class LDPC5GCode(_SionnaCode):
    """The 5G LDPC code with rate matching, decoded by belief propagation. It needs Sionna.

    Args:
        k: Information bits, from 12 to 8448.
        n: Coded bits.
        iterations: Of the decoder.

    >>> LDPC5GCode(k=100, n=200).encode(torch.zeros(3, 100)).shape
    torch.Size([3, 200])
    """

    iterations: int

    def __init__(self, *, k: int = 512, n: int = 1024, iterations: int = 20) -> None:
        super().__init__(k, n, iterations=count("iterations", iterations, 1, 1000))

    def _made(self, device: str) -> tuple[Any, Any]:
        from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

        encoder = LDPC5GEncoder(self.k, self.n, device=device)
        return encoder, LDPC5GDecoder(
            encoder, hard_out=False, num_iter=self.iterations, device=device
        )

    def decode(self, llr: Tensor) -> Tensor:
        decoded: Tensor = self._codec(llr.device)[1](llr.float())
        return decoded

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        how = f"{as_text(settings.get('iterations'))} iterations of belief propagation"
        return _in_words("LDPC", settings, how)


class Polar5GCode(_SionnaCode):
    """The 5G polar code with its CRC and rate matching. It needs Sionna.

    Its decoder gives decisions, so the LLRs of the information bits are ±1.

    Args:
        k: Information bits, without the CRC.
        n: Coded bits, up to 1088.
        list_size: The paths of the list decoder, a power of 2. 1 is successive cancellation.
        link: ``uplink`` or ``downlink``, which differ in the CRC and the interleavers.

    >>> Polar5GCode(k=32, n=64).encode(torch.zeros(3, 32)).shape
    torch.Size([3, 64])
    """

    list_size: int
    link: str

    def __init__(
        self, *, k: int = 64, n: int = 128, list_size: int = 8, link: str = "uplink"
    ) -> None:
        if (size := count("list_size", list_size, 1, 64)) & (size - 1):
            raise SettingError("list_size", f"must be a power of 2, not {size}")
        super().__init__(k, n, list_size=size, link=choice("link", link, ("uplink", "downlink")))

    def _made(self, device: str) -> tuple[Any, Any]:
        from sionna.phy.fec.polar import Polar5GDecoder, Polar5GEncoder

        encoder = Polar5GEncoder(self.k, self.n, self.link, device=device)
        kind = "SCL" if self.list_size > 1 else "SC"
        return encoder, Polar5GDecoder(encoder, kind, self.list_size, device=device)

    def decode(self, llr: Tensor) -> Tensor:
        decided: Tensor = self._codec(llr.device)[1](llr.float())
        return 2 * decided - 1

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        return _in_words("polar", settings, f"a list of {as_text(settings.get('list_size'))} paths")


def _in_words(family: str, settings: Settings, how: str) -> Fact:
    size = f"({as_text(settings.get('n'))}, {as_text(settings.get('k'))})"
    clause = f"a frame is a codeword of the {size} {family} code of 5G NR, which Sionna decodes"
    return Fact(f"{family} {size}", f"{clause} with {how}")
