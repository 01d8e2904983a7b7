"""Turbo decoding on the CPU: a Numba kernel for each trellis, cached on disk, free of the GIL.

Several frames are decoded at once, one in each SIMD lane. A lane whose frame is finished takes the
next, so a frame that stops early saves its time. No result depends on the frames in other lanes.
"""

import math
import threading
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

from torchcoop.coding.iteration import POSTERIOR, STREAMS, Workspace, iterate, lanes_for
from torchcoop.coding.limits import CEILING, CHANNEL_LIMIT, LLR_LIMIT, MAX_HALVINGS, SCALED_LLR
from torchcoop.coding.trellis import Trellis
from torchcoop.core.compiled import Kernel, compile_kernel
from torchcoop.core.lane_math import OPTIONS, exp, f4, i4, inner, log

_KERNELS: dict[Trellis, Kernel | None] = {}
_COMPILING = threading.Lock()
_LEAST_ODDS, _MOST_ODDS = f4(math.exp(-LLR_LIMIT)), f4(math.exp(LLR_LIMIT))


@inner
def _scale_down(llr: Any, k: int) -> Any:
    """Return the power of two by which an overconfident frame's LLRs are divided."""
    for halvings in range(MAX_HALVINGS):
        bound, weak = f4(SCALED_LLR * (1 << halvings)), i4(0)
        for index in range(len(llr)):
            weak = i4(weak + (abs(llr[index]) <= bound))
        if weak >= (len(llr) - k) // 2:
            return f4(1 << halvings)
    return f4(1 << MAX_HALVINGS)


@inner
def _load(llr: Any, scale: Any, odds: Any) -> Any:
    """Fill ``odds`` with exp(llr / scale). Return ``scale``, or NaN if the frame has a NaN."""
    shrink, invalid = f4(1) / scale, i4(0)
    limit = min(f4(CHANNEL_LIMIT), f4(CEILING) * shrink)
    for index in range(len(llr)):
        value = llr[index] * shrink
        invalid = i4(invalid + (value != value))
        value = value if value < limit else limit
        odds[index] = exp(value if value > -limit else -limit)
    return f4(np.nan) if invalid else scale


@inner
def _store(lane: Any, inverse: Any, scale: Any, result: Any) -> None:
    """De-interleave a lane's posterior odds, and write them to ``result`` as LLRs times scale."""
    for index in range(len(result)):
        result[index] = lane[np.uint64(inverse[index])]
    for index in range(len(result)):
        result[index] = scale * log(min(max(result[index], _LEAST_ODDS), _MOST_ODDS))


def _compile(trellis: Trellis, signature: Any) -> Kernel | None:
    feedback, forward = trellis

    def kernel(llr: Any, result: Any, space: Workspace, iterations: int, early: bool) -> None:
        frames, ages, scales = space.frames, space.ages, space.scales
        waiting, finished = 0, 0
        while finished < len(llr):
            admit = False
            for lane in range(len(frames)):
                if frames[lane] < 0 and waiting < len(llr):
                    frames[lane], ages[lane], scales[lane] = waiting, 0, 1
                    waiting += 1
                if frames[lane] >= 0 and ages[lane] == 0:
                    scales[lane] = _load(llr[frames[lane]], scales[lane], space.odds[lane])
                    admit = True
            iterate(feedback, forward, space, admit, early)
            for lane, frame in enumerate(frames):
                if frame < 0:
                    continue
                if ages[lane] == 0 and scales[lane] == 1 and space.overconfident[lane]:
                    scales[lane] = _scale_down(llr[frame], result.shape[1])
                    if scales[lane] > 1:
                        continue  # decode the frame again, scaled down
                ages[lane] += 1
                if ages[lane] >= iterations or not space.undecided[lane]:
                    posterior = space.work[POSTERIOR, :, lane]
                    _store(posterior, space.orders[0], scales[lane], result[frame])
                    frames[lane], finished = -1, finished + 1

    kernel.__name__ = f"turbo_{feedback:o}_{forward:o}"  # each trellis has its own cache files
    return compile_kernel(kernel, signature, **OPTIONS)


def _workspace(trellis: Trellis, positions: Tensor, permutation: Tensor, steps: int) -> Workspace:
    lanes, k, n = lanes_for(trellis), len(permutation), len(positions)
    # PyTorch aligns to cache lines, which NumPy does not.
    shape = STREAMS + trellis.states, steps, lanes
    work = torch.empty(shape, dtype=torch.float32, device="cpu").numpy()
    work[:STREAMS] = 1  # even odds, which the punctured bits keep
    places = np.full(
        n + -n % lanes, STREAMS * steps, np.int64
    )  # padding goes to α, to be overwritten
    places[:n] = positions.numpy()
    orders = np.zeros((2, k), np.int64)
    orders[1] = permutation.numpy()
    orders[0, orders[1]] = np.arange(k)
    odds, frames = np.ones((lanes, len(places)), f4), np.full(lanes, -1, np.int64)
    return Workspace(work, odds, places, orders, frames, *np.ones((4, lanes), f4))


def decode(
    llr: Tensor,
    trellis: Trellis,
    tail: int,
    positions: Tensor,
    permutation: Tensor,
    *,
    iterations: int,
    early_stopping: bool,
) -> Tensor | None:
    """Do what :func:`torchcoop.coding.scan.decode` does, in float32 and without gradients.

    Returns None if the kernel cannot be compiled.
    """
    result = torch.empty(len(llr), len(permutation), dtype=torch.float32, device="cpu")
    space = _workspace(trellis, positions, permutation, len(permutation) + tail)
    rows = llr.float().contiguous().numpy(force=True)
    arguments = rows, result.numpy(), space, iterations, early_stopping
    with _COMPILING:
        if trellis not in _KERNELS:
            _KERNELS[trellis] = _compile(trellis, tuple(map(numba.typeof, arguments)))
    if (compiled := _KERNELS[trellis]) is None:
        return None
    compiled(*arguments)
    return result
