"""The algorithms of ``paths.py`` on the CPU: Numba kernels, cached on disk and free of the GIL.

Each SIMD lane holds one frame. The trellis is a table, so a kernel serves all codes.
"""

import threading
from typing import Any, NamedTuple

import numba
import numpy as np
import torch
from numba import types
from numba.extending import intrinsic
from torch import Tensor

from torchcoop.coding.boxplus import LARGEST_LLR
from torchcoop.coding.paths import UNREACHED, Graph
from torchcoop.core.compiled import Kernel, compile_kernel
from torchcoop.core.lane_math import OPTIONS, f4, i4, inner, log
from torchcoop.core.simd import INDEX, Rows, Vector, into_lanes, look_up, loop

LANES = 16
_KERNELS: dict[str, Kernel | None] = {}
_COMPILING = threading.Lock()


class Workspace(NamedTuple):
    """The working arrays of one call. Tables are int64, and metrics float32."""

    frames: Any
    """``(lanes, padded n)``: the clipped LLRs of the frame that each lane holds."""
    positions: Any
    """``(padded n,)``: the row of ``llr`` for each coded bit, padded to a multiple of lanes."""
    labels: Any
    """``(2, states)``: the coded bits of each branch."""
    llr: Any
    """``(steps + 1, outputs, lanes)``: 0 where punctured. The last step takes the padding."""
    gamma: Any
    """``(2^outputs, lanes)``: the cost of each label at the current step."""
    metrics: Any
    """``(slots, states, lanes)``: two slots that take turns, and for BCJR α at each step."""
    found: Any
    """For Viterbi ``(steps, states)``, with bit l set if lane l's best path is from the odd state.
    For BCJR ``(2, steps, lanes)``: a and b, where a bit's LLR is a + ln b. For the events
    the same shape, with their sum's logarithm in the first row."""
    lanes: Any
    """``(2, lanes)``: whether each frame has a NaN, and its state in the traceback."""


def _softmin(one: Vector, other: Vector, _: Any = None) -> Vector:
    """Return the lesser less ln(1 + e) = 2 artanh(e / (2 + e)), where e = exp(−|one − other|)."""
    least = one.lesser(other)
    e = ((one - least) + (other - least)).decay()
    t = e / (e + 2.0)
    return least - t * (t * t).polynomial([2 / odd for odd in range(11, 0, -2)])


class _Recursions:
    """Generates the LLVM instructions for the passes over a trellis."""

    def __init__(self, builder: Any, space: Workspace) -> None:
        self.builder, self.space = builder, space
        self.llr, self.gamma, self.metrics = (
            Rows(builder, array.data, LANES) for array in (space.llr, space.gamma, space.metrics)
        )
        rows, self.outputs = (builder.extract_value(space.llr.shape, axis) for axis in (0, 1))
        self.steps = builder.sub(rows, INDEX(1))
        self.states = builder.extract_value(space.labels.shape, 1)
        self.half = builder.lshr(self.states, INDEX(1))
        self.least = Rows.registers(builder, 1, LANES)  # of the newest metrics
        self.zero = self.least[0].like(0.0)

    def viterbi(self) -> None:
        """Fill ``found`` with the choices of all states at all steps."""
        builder = self.builder
        self._start(self._slot(INDEX(0)))
        with loop(builder, INDEX(0), self.steps) as step:
            choices = builder.gep(self.space.found.data, [builder.mul(step, self.states)])

            def choose(even: Vector, odd: Vector, state: Any) -> Vector:
                builder.store(odd.lanes_below(even), builder.gep(choices, [state]))
                return odd.lesser(even)

            self._costs(step)
            self._step(*self._turns(step), choose)

    def bcjr(self) -> None:
        """Fill ``found`` with the posterior of each step's information bit."""
        builder, history = self.builder, self._slot(INDEX(2))
        self._start(history)
        with loop(builder, INDEX(0), self.steps) as step:
            alpha = history.after(builder.mul(step, self.states))
            self._costs(step)
            self._step(alpha, alpha.after(self.states), _softmin)
        self._start(self._turns(self.steps)[0])
        found = Rows(builder, self.space.found.data, LANES)
        with loop(builder, INDEX(0), self.steps, reverse=True) as step:
            earlier, beta = self._turns(step)
            alpha = history.after(builder.mul(step, self.states)).after(self.states)
            zero, zero_sum = self._through(alpha, beta)
            one, one_sum = self._through(alpha.after(self.half), beta.after(self.half))
            found[step], found.after(self.steps)[step] = zero - one, one_sum / zero_sum
            self._costs(step)
            self._step(beta, earlier, _softmin, backward=True)

    def events(self) -> None:
        """Start a path from state 0 at every step, and add up those that arrive there."""
        builder, found = self.builder, Rows(self.builder, self.space.found.data, LANES)
        unreached = found[0] = self.zero.like(UNREACHED)
        self._start(self._slot(INDEX(0)))
        with loop(builder, INDEX(0), self.steps) as step:
            old, new = self._turns(step)
            old[0], self.least[0] = unreached, self.zero
            self._costs(step, from_zero=True)
            self._step(old, new, _softmin)
            leaving = self.gamma[look_up(builder, self.space.labels.data, self.states)]
            new[self.half] = _softmin(new[self.half], leaving)
            found[0] = _softmin(found[0], new[0])
        found[0] = self.zero - found[0]

    def _slot(self, index: Any) -> Rows:
        return self.metrics.after(self.builder.mul(index, self.states))

    def _turns(self, step: Any) -> tuple[Rows, Rows]:
        """Return the slots of the metrics before and after a step."""
        parity = self.builder.and_(step, INDEX(1))
        return self._slot(parity), self._slot(self.builder.xor(parity, INDEX(1)))

    def _start(self, metrics: Rows) -> None:
        with loop(self.builder, INDEX(1), self.states) as state:
            metrics[state] = self.zero.like(UNREACHED)
        metrics[0] = self.least[0] = self.zero

    def _costs(self, step: Any, from_zero: bool = False) -> None:
        """Fill ``gamma``, with no cost for the likeliest label or else for that of all zeros."""
        builder, llr = self.builder, self.llr.after(self.builder.mul(step, self.outputs))
        self.gamma[0] = self.zero
        with loop(builder, INDEX(0), self.outputs) as bit:
            of_zero = self.zero if from_zero else llr[bit].at_least(0.0)
            of_one = of_zero - llr[bit]
            with loop(builder, INDEX(0), builder.shl(INDEX(1), bit), reverse=True) as label:
                known = self.gamma[label]
                self.gamma.after(builder.add(label, label)).write([known + of_zero, known + of_one])

    def _step(self, old: Rows, new: Rows, merge: Any, backward: bool = False) -> None:
        """Advance the metrics by butterflies, which join states 2j and 2j + 1 to j and j + half."""
        builder, level = self.builder, self.least[0]
        self.least[0] = level.like(UNREACHED)
        with loop(builder, INDEX(0), self.half) as j:
            starts = [builder.add(builder.add(j, j), INDEX(odd)) for odd in (0, 1)]
            ends = [j, builder.add(j, self.half)]
            tables = self.space.labels.data, builder.gep(self.space.labels.data, [self.states])
            gamma = [[self.gamma[look_up(builder, x, start)] for start in starts] for x in tables]
            if backward:
                starts, ends, gamma = ends, starts, [list(x) for x in zip(*gamma, strict=True)]
            first, second = (old[start] - level for start in starts)
            pairs = zip(ends, gamma, strict=True)
            merged = [merge(first + costs[0], second + costs[1], end) for end, costs in pairs]
            new[ends[0]], new[ends[1]] = merged
            self.least[0] = merged[0].lesser(merged[1]).lesser(self.least[0])

    def _through(self, alpha: Rows, beta: Rows) -> list[Vector]:
        """Return m = min (α + β) over half of the states, and Σ exp(m − α − β)."""
        kept = Rows.registers(self.builder, 2, LANES)
        kept.write([alpha[0] + beta[0], self.zero])
        with loop(self.builder, INDEX(1), self.half) as state:
            kept[0] = (alpha[state] + beta[state]).lesser(kept[0])
        with loop(self.builder, INDEX(0), self.half) as state:
            kept[1] += (alpha[state] + beta[state] - kept[0]).decay()
        return kept.read(2)


def _recurse(_: Any, arrays: Any, algorithm: Any) -> Any:
    """Run a method of :class:`_Recursions`, whose name is a constant, on a :class:`Workspace`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        space = Workspace._make(
            context.make_array(kind)(context, builder, builder.extract_value(values[0], index))
            for index, kind in enumerate(arrays)
        )
        recursions = _Recursions(builder, space)
        blocks = builder.udiv(space.positions.nitems, INDEX(LANES))
        frames = Rows(builder, space.frames.data, LANES)
        into_lanes(frames, blocks, space.positions.data, recursions.llr)
        getattr(recursions, algorithm.literal_value)()

    return types.void(arrays, algorithm), emit


recurse: Any = intrinsic(prefer_literal=True)(_recurse)


@inner
def _load(llr: Any, space: Workspace) -> None:
    """Copy a frame to each lane, clipped, and mark those that have a NaN."""
    limit = f4(LARGEST_LLR)
    for lane in range(len(llr)):
        given, frame, invalid = llr[lane], space.frames[lane], i4(0)
        for index in range(len(given)):
            value = given[index]
            invalid = i4(invalid + (value != value))
            value = value if value < limit else limit
            frame[index] = value if value > -limit else -limit
        space.lanes[0, lane] = invalid


@inner
def _spoil(result: Any, space: Workspace) -> None:
    for lane in range(len(result)):
        if space.lanes[0, lane]:
            result[lane] = np.nan


def viterbi(llr: Any, result: Any, space: Workspace) -> None:
    """Write ±1 for the information bits of each frame's likeliest codeword."""
    k, states, last = result.shape[1], space.lanes[1], space.found.shape[1] - 1
    for first in range(0, len(llr), LANES):
        group = result[first : first + LANES]
        _load(llr[first : first + LANES], space)
        recurse(space, "viterbi")
        states[:] = 0
        for back in range(k):
            choices, step = space.found[len(space.found) - 1 - back], np.uint64(k - 1 - back)
            for lane in range(len(group)):
                bit = choices[np.uint64(states[lane])] >> lane & 1
                states[lane] = (2 * states[lane] + bit) & last
                group[lane, step] = 2 * bit - 1
        _spoil(group, space)


def bcjr(llr: Any, result: Any, space: Workspace) -> None:
    """Write the posterior LLRs of each frame's information bits."""
    for first in range(0, len(llr), LANES):
        group = result[first : first + LANES]
        _load(llr[first : first + LANES], space)
        recurse(space, "bcjr")
        for step in range(result.shape[1]):
            for lane in range(len(group)):
                group[lane, step] = space.found[0, step, lane] + log(space.found[1, step, lane])
        _spoil(group, space)


def events(llr: Any, result: Any, space: Workspace) -> None:
    """Write the logarithm of each frame's sum over the error events."""
    for first in range(0, len(llr), LANES):
        group = result[first : first + LANES]
        _load(llr[first : first + LANES], space)
        recurse(space, "events")
        for lane in range(len(group)):
            group[lane, 0] = space.found[0, 0, lane]
        _spoil(group, space)


def _floats(*shape: int) -> Any:
    """PyTorch aligns to cache lines, which NumPy does not."""
    return torch.empty(shape, dtype=torch.float32, device="cpu").numpy()


def _workspace(algorithm: str, graph: Graph) -> Workspace:
    soft = algorithm != "viterbi"
    n, steps, states = len(graph.positions), graph.steps, graph.states
    positions = np.full(n + -n % LANES, steps * graph.outputs, np.int64)
    positions[:n] = graph.positions.numpy()
    space = Workspace(
        frames=_floats(LANES, len(positions)),
        positions=positions,
        labels=graph.labels.numpy().reshape(2, states),
        llr=_floats(steps + 1, graph.outputs, LANES),
        gamma=_floats(2**graph.outputs, LANES),
        metrics=_floats(steps + 3 if algorithm == "bcjr" else 2, states, LANES),
        found=_floats(2, steps, LANES) if soft else np.empty((steps, states), np.uint16),
        lanes=np.zeros((2, LANES), np.int64),
    )
    space.frames[:] = space.llr[:] = 0
    return space


def run(algorithm: str, llr: Tensor, graph: Graph) -> Tensor | None:
    """Do what :func:`torchcoop.coding.paths.run` does, in float32 and without gradients.

    Returns None if the kernel cannot be compiled.
    """
    width = 1 if algorithm == "events" else graph.k
    result = torch.empty(len(llr), width, dtype=torch.float32, device="cpu")
    rows = llr.float().contiguous().numpy(force=True)
    arguments = rows, result.numpy(), _workspace(algorithm, graph)
    with _COMPILING:
        if algorithm not in _KERNELS:
            function = {"viterbi": viterbi, "bcjr": bcjr, "events": events}[algorithm]
            signature = tuple(map(numba.typeof, arguments))
            _KERNELS[algorithm] = compile_kernel(function, signature, **OPTIONS)
    compiled = _KERNELS[algorithm]
    if compiled is None:
        return None
    compiled(*arguments)
    return result
