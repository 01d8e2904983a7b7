"""The turbo decoder beside Sionna's: K = 1024, 6 full iterations, exact MAP, one thread."""

import time
from functools import cache

import torch
from torch import Tensor

from benchmarks.harness import Figure, rate
from torchcoop.coding import LTETurboCode, TurboCode

K, ITERATIONS, EBN0_DB = 1024, 6, 1.0
FRAMES = 256
SIONNA_FRAMES = 2048  # its loop over the trellis needs a large batch; twice this gains under 10%
CODES = {4: TurboCode, 8: LTETurboCode}
_PATHS = {"kernel": "auto", "tensor path": "tensor"}
_TARGETS = {4: (150, 15), 8: (100, 15)}


def _received(coded: Tensor) -> Tensor:
    """Return the LLRs of codewords after AWGN."""
    mean = 4 * 10 ** (EBN0_DB / 10) * K / coded.shape[1]
    noise = torch.randn(coded.shape, generator=torch.Generator().manual_seed(1))
    return torch.add(mean * (2 * coded - 1), noise, alpha=(2 * mean) ** 0.5)


def _bits(frames: int) -> Tensor:
    return torch.randint(2, (frames, K), generator=torch.Generator().manual_seed(0)).float()


@cache
def sionna_decoder_rate(states: int = 4) -> float:
    """Return the information bits that Sionna decodes per CPU second."""
    from sionna.phy.fec.turbo import TurboDecoder, TurboEncoder

    torch.set_num_threads(1)
    code_rate = 1 / 2 if states == 4 else 1 / 3
    encoder = TurboEncoder(
        constraint_length=states.bit_length(), rate=code_rate, terminate=True, device="cpu"
    )
    decoder = TurboDecoder(encoder, num_iter=ITERATIONS, hard_out=False, device="cpu")
    with torch.no_grad():
        llr = _received(encoder(_bits(SIONNA_FRAMES)))
        decoder(llr[:2])  # one run takes many seconds, so the warm-up is a small one
        began = time.process_time()
        decoder(llr)
    return SIONNA_FRAMES * K / (time.process_time() - began)


def decoder_rate(states: int, backend: str, *, certain: bool = False) -> float:
    """Return the information bits that we decode per CPU second, from noisy or infinite LLRs."""
    code = CODES[states](k=K, iterations=ITERATIONS, interleaver="qpp", backend=backend)
    coded = code.encode(_bits(FRAMES))
    llr = (coded - 0.5) * torch.inf if certain else _received(coded)
    return rate(lambda: code.decode(llr), FRAMES * K, repeats=30 if backend == "auto" else 3)


def figures() -> list[Figure]:
    """Measure both paths on both codes."""
    found = []
    for states, targets in _TARGETS.items():
        # The cache tells f() from f(4), and other benchmarks call f().
        sionna = sionna_decoder_rate() if states == 4 else sionna_decoder_rate(states)
        for (path, backend), ratio in zip(_PATHS.items(), targets, strict=True):
            work, noisy = f"turbo {path}, {states} states", decoder_rate(states, backend) / 1e6
            certain = decoder_rate(states, backend, certain=True) / 1e6
            found += [
                Figure(work, noisy, "Sionna", sionna / 1e6, "Mb/s", ratio),
                Figure(f"{work}, infinite LLRs", certain, "noisy LLRs", noisy, "Mb/s", 0.5),
            ]
    return found
