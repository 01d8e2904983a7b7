"""One turbo iteration as vector instructions, unrolled over the states of a given trellis.

Each lane of a vector is a frame. A bit's LLR L is held as its odds e^L, so the recursions need
no exp or log.
"""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from torchcoop.coding.limits import FLOOR, LLR_LIMIT, SURE, TOP
from torchcoop.coding.trellis import Branch, Trellis
from torchcoop.coding.vectors import INDEX, Rows, Vector, greatest, loop, total, without_denormals

# The work array is (streams + states, steps, lanes). Streams 0 to 3 are x, z, x′ and z′.
POSTERIOR = 2
"""The stream in which an iteration leaves the posterior odds, in interleaved order."""
PRIOR = 4
"""The first decoder's input: the channel's odds in x, times the second decoder's extrinsic."""
STREAMS = 5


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
    """Emits the parts of an iteration."""

    def __init__(self, builder: Any, trellis: Trellis, work: Rows, k: Any, steps: Any) -> None:
        self.builder, self.trellis, self.work, self.k, self.steps = builder, trellis, work, k, steps

    def stream(self, index: int) -> Rows:
        return self.work.after(self.builder.mul(self.steps, INDEX(index)))

    def restart(self, age: Vector) -> None:
        """Give the lanes that hold a new frame the channel's odds as their prior."""
        channel, prior = self.stream(0), self.stream(PRIOR)
        with loop(self.builder, INDEX(0), self.steps) as step:
            prior[step] = age.where_below(1.0, channel[step], prior[step])

    def constituent(self, order: Any, second: bool) -> None:
        """Run BCJR, and hand the other decoder its input at the places ``order`` gives."""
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
            place = builder.load(builder.gep(order, [step]))
            odds = extrinsic * channel[place if second else step]
            other[place] = odds.at_least(math.exp(-LLR_LIMIT)).at_most(math.exp(LLR_LIMIT))
            if second:
                x[step] = prior * extrinsic
            metrics.write(_advance(reverse, beta, prior, parity))

    def doubt(self, found: Rows) -> None:
        """Set the lanes of ``found`` that have a posterior LLR weaker than SURE to 1."""
        posterior = self.stream(POSTERIOR)
        above = Rows.registers(self.builder, 1, found.lanes)  # the least odds above e^−SURE
        zero, one, high = (found[0].like(value) for value in (0.0, 1.0, math.exp(SURE)))
        above[0] = high
        with loop(self.builder, INDEX(0), self.k) as step:
            odds = posterior[step]
            above[0] = above[0].at_most(odds.where_below(math.exp(-SURE), high, odds))
        found[0] = above[0].where_below(high, one, zero)


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def iterate(
    _: Any, feedback: Any, forward: Any, work: Any, orders: Any, status: Any, check: Any
) -> Any:
    """Run one iteration on all lanes.

    Args:
        feedback: The trellis's polynomial, a compile-time constant.
        forward: The same.
        work: The work array.
        orders: The inverse of the interleaver, and the interleaver: ``(2, k)``.
        status: ``(2, lanes)``: the iterations each frame has had, and whether it is in doubt.
        check: Whether to update the second row of ``status``.
    """
    trellis = Trellis(feedback.literal_value, forward.literal_value)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        work, orders, status = (
            context.make_array(signature.args[index])(context, builder, values[index])
            for index in (2, 3, 4)
        )
        k, steps = (builder.extract_value(array.shape, 1) for array in (orders, work))
        rows, flags = (Rows(builder, array.data, lanes_for(trellis)) for array in (work, status))
        iteration = _Iteration(builder, trellis, rows, k, steps)
        with without_denormals(builder):
            iteration.restart(flags[0])
            iteration.constituent(orders.data, second=False)
            iteration.constituent(builder.gep(orders.data, [k]), second=True)
            with builder.if_then(values[5]):
                iteration.doubt(flags.after(1))

    return types.void(feedback, forward, work, orders, status, types.boolean), emit
