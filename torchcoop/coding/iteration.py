"""One turbo iteration as SIMD instructions, unrolled over the states of a given trellis.

Each SIMD lane holds one frame. A bit's LLR L is held as its odds e^L, so the recursions need
no exp or log.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.extending import intrinsic

from torchcoop.coding.limits import CONTRADICTED, FLOOR, LLR_LIMIT, STRONG, SURE, TOP
from torchcoop.coding.trellis import Branch, Trellis
from torchcoop.core.simd import (
    INDEX,
    Rows,
    Vector,
    greatest,
    into_lanes,
    look_up,
    loop,
    total,
    without_denormals,
)

# Streams 0 to 3 of the work array are x, z, x′ and z′: each encoder's systematic and parity bits.
POSTERIOR = 2
"""The stream in which an iteration leaves the posterior odds, in interleaved order."""
PRIOR = 4
"""The first decoder's input: the channel's odds in x, times the second decoder's extrinsic."""
STREAMS = 5


class Workspace(NamedTuple):
    """The working arrays of one call to the decoder. Integers are int64, and the rest float32."""

    work: Any
    """``(STREAMS + states, steps, lanes)``: the streams, then the forward metrics α."""
    odds: Any
    """``(lanes, padded n)``: the channel's odds of the frame that each lane holds."""
    positions: Any
    """``(padded n,)``: the row of ``work`` for each coded bit, padded to a multiple of lanes."""
    orders: Any
    """``(2, k)``: the inverse of the interleaver, and the interleaver."""
    frames: Any
    """``(lanes,)``: which frame a lane holds, or −1."""
    ages: Any
    """``(lanes,)``: how many iterations the lane's frame has had."""
    undecided: Any
    """``(lanes,)``: 1 if the frame has an LLR weaker than ``SURE``, and 0 if it may stop early."""
    overconfident: Any
    """``(lanes,)``: after its first iteration, 1 if the frame is overconfident. See ``STRONG``."""
    scales: Any
    """``(lanes,)``: the power of two by which the frame's LLRs were divided."""


def lanes_for(trellis: Trellis) -> int:
    """Return the frames decoded at once: enough to hide latency, few enough for the registers."""
    return 16 if trellis.states <= 4 else 8


def _advance(branches: list[Branch], metrics: list[Vector], x: Vector, z: Vector) -> list[Vector]:
    """Return α′(end) = Σ γ α(start), scaled so that the best branch from the best state is TOP."""
    best = x.at_least(1.0) * z.at_least(1.0)
    unit = x.like(TOP).roughly_over(best).roughly_over(greatest(metrics))
    gamma = [unit, unit * z, unit * x, unit * (x * z)]
    following = [x.like(FLOOR)] * len(metrics)
    for start, end, label in branches:
        following[end] += gamma[label] * metrics[start]
    return following


def _extrinsic(
    branches: list[Branch], alpha: list[Vector], beta: list[Vector], z: Vector
) -> Vector:
    """Return the odds Σ α γ β of the systematic bit, with its own factor left out of γ."""
    paths = [
        total([alpha[start] * beta[end] for start, end, label in branches if label == wanted])
        for wanted in range(4)
    ]
    low = z.like(1.0).roughly_over(z.at_least(1.0))
    high = low * z
    return (low * paths[2] + high * paths[3]) / (low * paths[0] + high * paths[1])


class _Iteration:
    """Generates the LLVM instructions for each stage of a turbo iteration."""

    def __init__(self, builder: Any, trellis: Trellis, work: Rows, k: Any, steps: Any) -> None:
        self.builder, self.trellis, self.work, self.k, self.steps = builder, trellis, work, k, steps

    def stream(self, index: int) -> Rows:
        return self.work.after(self.builder.mul(self.steps, INDEX(index)))

    def admit(self, odds: Rows, positions: Any, blocks: Any, age: Vector) -> None:
        """Transpose each frame's channel odds into its lane, and reset the prior of new frames."""
        builder = self.builder
        into_lanes(odds, blocks, positions, self.work)
        channel, prior = self.stream(0), self.stream(PRIOR)
        with loop(builder, INDEX(0), self.steps) as step:
            prior[step] = age.where_below(1.0, channel[step], prior[step])

    def constituent(self, order: Any, second: bool) -> None:
        """Run one BCJR decoder, and write the other decoder's input, permuted by ``order``."""
        builder, states, branches = self.builder, self.trellis.states, self.trellis.branches()
        reverse = [Branch(end, start, label) for start, end, label in branches]
        x, z, other = map(self.stream, (POSTERIOR, 3, PRIOR) if second else (PRIOR, 1, POSTERIOR))
        channel, history = self.stream(0), self.stream(STREAMS)
        metrics = Rows.registers(builder, states, x.lanes)
        top, floor = x[0].like(TOP), x[0].like(FLOOR)

        metrics.write([top] + [floor] * (states - 1))
        with loop(builder, INDEX(0), self.k) as step:
            alpha = metrics.read(states)
            metrics.write(_advance(branches, alpha, x[step], z[step]))
            history.after(builder.mul(step, INDEX(states))).write(alpha)

        metrics.write([top] * states)
        with builder.if_then(builder.icmp_signed(">", self.steps, self.k)):
            metrics.write([top] + [floor] * (states - 1))
        with loop(builder, self.k, self.steps, reverse=True) as step:
            metrics.write(_advance(reverse, metrics.read(states), x[step], z[step]))
        with loop(builder, INDEX(0), self.k, reverse=True) as step:
            beta, prior, parity = metrics.read(states), x[step], z[step]
            alpha = history.after(builder.mul(step, INDEX(states))).read(states)
            extrinsic = _extrinsic(branches, alpha, beta, parity)
            place = look_up(builder, order, step)
            odds = extrinsic * channel[place if second else step]
            other[place] = odds.at_least(math.exp(-LLR_LIMIT)).at_most(math.exp(LLR_LIMIT))
            if second:
                x[step] = prior * extrinsic
            metrics.write(_advance(reverse, beta, prior, parity))

    def mark_overconfident(self, inverse: Any, found: Rows) -> None:
        """After the first decoder, mark the lanes in which it contradicts a strong LLR."""
        channel, posterior = self.stream(0), self.stream(POSTERIOR)

        def contradicted(step: Any, yes: Vector, no: Vector) -> Vector:
            before, after = channel[step], posterior[look_up(self.builder, inverse, step)]
            as_zero = after.where_below(math.exp(-CONTRADICTED), no, yes)
            as_one = after.where_below(math.exp(CONTRADICTED), yes, no)
            as_one = before.where_below(math.exp(STRONG), no, as_one)
            return before.where_below(math.exp(-STRONG), as_zero, as_one)

        found[0] = self._any(contradicted)

    def mark_undecided(self, found: Rows) -> None:
        """After the second decoder, mark the lanes that have an LLR weaker than SURE."""
        posterior = self.stream(POSTERIOR)

        def weak(step: Any, yes: Vector, no: Vector) -> Vector:
            odds = posterior[step]
            return odds.where_below(math.exp(-SURE), no, odds.where_below(math.exp(SURE), yes, no))

        found[0] = self._any(weak)

    def _any(self, test: Callable[[Any, Vector, Vector], Vector]) -> Vector:
        """Return 1 in the lanes where ``test`` holds for some information bit, else 0."""
        found = Rows.registers(self.builder, 1, self.work.lanes)
        yes, no = found[0].like(1.0), found[0].like(0.0)
        found[0] = no
        with loop(self.builder, INDEX(0), self.k) as step:
            found[0] = found[0].at_least(test(step, yes, no))
        return found[0]


def _iterate(_: Any, feedback: Any, forward: Any, arrays: Any, admit: Any, check: Any) -> Any:
    """Run one iteration on all lanes.

    Args:
        feedback: The feedback polynomial, a compile-time constant.
        forward: The forward polynomial, also a compile-time constant.
        arrays: A :class:`Workspace`.
        admit: Whether some lane has a new frame.
        check: Whether to test which frames may stop early.
    """
    trellis = Trellis(feedback.literal_value, forward.literal_value)
    lanes = lanes_for(trellis)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        space = Workspace._make(
            context.make_array(kind)(context, builder, builder.extract_value(values[2], index))
            for index, kind in enumerate(arrays)
        )
        k, steps = (builder.extract_value(array.shape, 1) for array in (space.orders, space.work))
        work, odds, ages, undecided, overconfident = (
            Rows(builder, array.data, lanes)
            for array in (space.work, space.odds, space.ages, space.undecided, space.overconfident)
        )
        iteration = _Iteration(builder, trellis, work, k, steps)
        with builder.if_then(values[3]):
            blocks = builder.udiv(space.positions.nitems, INDEX(lanes))
            iteration.admit(odds, space.positions.data, blocks, ages[0])
        with without_denormals(builder):
            iteration.constituent(space.orders.data, second=False)
            with builder.if_then(values[3]):
                iteration.mark_overconfident(space.orders.data, overconfident)
            iteration.constituent(builder.gep(space.orders.data, [k]), second=True)
        with builder.if_then(values[4]):
            iteration.mark_undecided(undecided)

    return types.void(feedback, forward, arrays, types.boolean, types.boolean), emit


iterate: Any = intrinsic(prefer_literal=True)(_iterate)
