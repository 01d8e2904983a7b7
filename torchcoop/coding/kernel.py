"""Turbo decoding on the CPU: a Numba kernel for each trellis, cached on disk, free of the GIL.

Frames queue for the lanes of a vector. A lane whose frame is finished takes the next, so a frame
that stops early saves its time, and no result depends on the frames beside it.
"""

import math
import threading
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import torch
from numba.extending import register_jitable
from torch import Tensor

from torchcoop.coding.limits import CHANNEL_LIMIT, LLR_LIMIT, LOUD, MAX_HALVINGS
from torchcoop.coding.sweep import POSTERIOR, STREAMS, iterate, lanes_for
from torchcoop.coding.trellis import Trellis

_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": False}
_SIGNATURE = (
    "(f4[:,::1], f4[:,::1], u4[::1], i8[:,::1], i8, b1, f4[:,:,::1], f4[:,::1], f4[::1], i8[::1])"
)
_COMPILING = threading.Lock()
_inner: Callable[[Callable[..., Any]], Callable[..., Any]] = register_jitable(**_OPTIONS)

f4, i4 = np.float32, np.int32
_LN2, _LOG2E = f4(math.log(2)), f4(1 / math.log(2))
_EXP_SERIES = tuple(f4(1 / math.factorial(power)) for power in range(6, -1, -1))
_ROOT_HALF = int(f4(math.sqrt(0.5)).view(i4))
_LEAST_ODDS, _MOST_ODDS = f4(math.exp(-LLR_LIMIT)), f4(math.exp(LLR_LIMIT))


@_inner
def _exp(x: Any) -> Any:
    """Return eˣ = 2ⁿ eʳ with |r| ≤ ln(2) / 2. Unlike a call to libm, this vectorises."""
    whole = np.rint(x * _LOG2E)
    rest, series = x - whole * _LN2, f4(0)
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return series * i4((i4(whole) + 127) << 23).view(f4)


@_inner
def _log(x: Any) -> Any:
    """Return ln x = n ln 2 + 2 artanh((m − 1) / (m + 1)), where x = 2ⁿ m and √½ ≤ m < √2."""
    bits = f4(x).view(i4)
    whole = i4(bits - _ROOT_HALF) >> 23
    mantissa = i4(bits - (whole << 23)).view(f4)
    t = (mantissa - f4(1)) / (mantissa + f4(1))
    square = t * t
    series = f4(2) + square * (f4(2 / 3) + square * (f4(2 / 5) + square * f4(2 / 7)))
    return f4(i4(whole)) * _LN2 + t * series


@_inner
def _loudness(llr: Any, k: int) -> Any:
    """Return the power of two that a frame is divided by (see ``LOUD``), or NaN if it has one."""
    for beyond in range(MAX_HALVINGS):
        bound, weak, invalid = f4(LOUD * (1 << beyond)), i4(0), False
        for index in range(len(llr)):
            weak = i4(weak + (abs(llr[index]) <= bound))
            invalid |= llr[index] != llr[index]
        if invalid:
            return f4(np.nan)
        if weak >= (len(llr) - k) // 2:
            break
    return f4(2 << beyond if beyond else 1)


@_inner
def _load(llr: Any, scale: Any, positions: Any, lane: Any, odds: Any) -> None:
    """Put a frame's odds in its lane."""
    shrink, limit = f4(1) / scale, f4(CHANNEL_LIMIT)
    for index in range(len(llr)):
        value = llr[index] * shrink
        value = value if value < limit else limit  # which disposes of NaN too
        odds[index] = _exp(value if value > -limit else -limit)
    for index in range(len(llr)):
        lane[positions[index]] = odds[index]


@_inner
def _store(lane: Any, inverse: Any, scale: Any, result: Any) -> None:
    """Take a frame's posterior LLRs from its lane."""
    for index in range(len(result)):
        result[index] = lane[np.uint64(inverse[index])]
    for index in range(len(result)):
        result[index] = scale * _log(min(max(result[index], _LEAST_ODDS), _MOST_ODDS))


@cache
def _compile(trellis: Trellis) -> Callable[..., None]:
    feedback, forward = trellis
    lanes = lanes_for(trellis)

    def kernel(llr, result, positions, orders, iterations, early, work, status, odds, held):  # type: ignore[no-untyped-def]
        ages, doubts, scales = status[0], status[1], status[2]
        rows = work.reshape(-1, lanes)
        waiting, busy = 0, 0
        while True:
            for lane in range(lanes):
                frame = held[lane]
                if frame >= 0:
                    ages[lane] += f4(1)
                    if ages[lane] < iterations and doubts[lane]:
                        continue
                    _store(work[POSTERIOR, :, lane], orders[0], scales[lane], result[frame])
                    held[lane], busy = -1, busy - 1
                if waiting < len(llr):
                    ages[lane], scales[lane] = 0, _loudness(llr[waiting], result.shape[1])
                    _load(llr[waiting], scales[lane], positions, rows[:, lane], odds)
                    held[lane], waiting, busy = waiting, waiting + 1, busy + 1
            if not busy:
                return
            iterate(feedback, forward, work, orders, status, early)

    # Numba files its cache under the function's name, and watches only this file for changes.
    sources = sorted(Path(__file__).parent.glob("*.py"))
    version = zlib.crc32(b"".join(source.read_bytes() for source in sources))
    kernel.__qualname__ = f"turbo_{feedback:o}_{forward:o}_{version:08x}"
    compiled: Callable[..., None]
    try:
        compiled = numba.njit(_SIGNATURE, nogil=True, cache=True, **_OPTIONS)(kernel)
    except (RuntimeError, OSError):  # there is nowhere to write the cache
        compiled = numba.njit(_SIGNATURE, nogil=True, **_OPTIONS)(kernel)
    return compiled


def decode(
    llr: Tensor,
    trellis: Trellis,
    positions: Tensor,
    permutation: Tensor,
    *,
    steps: int,
    iterations: int,
    early_stopping: bool,
) -> Tensor:
    """Do what :func:`torchcoop.coding.scan.decode` does, in float32 and without gradients."""
    with _COMPILING:
        kernel = _compile(trellis)
    lanes, k = lanes_for(trellis), len(permutation)
    orders = np.empty((2, k), np.int64)
    orders[1] = permutation.numpy()
    orders[0, orders[1]] = np.arange(k)
    result = torch.empty(len(llr), k, dtype=torch.float32, device="cpu")
    work = result.new_empty(
        STREAMS + trellis.states, steps, lanes
    ).numpy()  # aligned, unlike NumPy's
    work[:STREAMS] = 1  # even odds, which the punctured bits keep
    kernel(
        llr.detach().float().contiguous().numpy(),
        result.numpy(),
        positions.numpy().astype(np.uint32),
        orders,
        iterations,
        early_stopping,
        work,
        np.ones((3, lanes), f4),
        np.empty(llr.shape[1], f4),
        np.full(lanes, -1, np.int64),
    )
    return result
