"""The forward-backward algorithm of ``tracking.py`` as SIMD instructions, with a fade in each lane.

A step of the phase reaches only a few neighbours on the grid. So the kernel convolves where the
tensor operations multiply by a full matrix, and the probabilities of its fades stay in the cache.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import torch
from numba import types
from numba.extending import intrinsic
from torch import Tensor

from torchcoop.core.compiled import compile_kernel
from torchcoop.core.lane_math import OPTIONS
from torchcoop.core.simd import INDEX, Rows, Vector, look_up, loop, without_denormals
from torchcoop.links.tracking import NEGLIGIBLE, OUTLIER, Chain

LANES = 16
_BLOCK = 8  # so many phases are convolved at once, since each sum waits for its last term


class Workspace(NamedTuple):
    """The arrays of one call. A *ring* is the grid's phases, continued round at both ends."""

    features: Any
    """``(time, 3, lanes)``, from the samples."""
    means: Any
    """``(time, 4, lanes)``: both axes of the mean phasor given the other samples, and given all."""
    pilot_terms: Any
    """``(1, phases, 3)``. Their products with the features add up to the log-likelihoods."""
    data_terms: Any
    """``(points, phases of one period, 3)``, likewise."""
    grid: Any
    """``(phases, 2)``: both axes of each phasor."""
    taps: Any
    """The chances of a step of 0, 1, 2 … phases in either direction."""
    shifts: Any
    """``(time − 1, offsets)``: by how many phases each offset moves."""
    likelihoods: Any
    """``(time, phases, lanes)``."""
    rings: Any
    """``(time + 3, offsets, ring, lanes)``: α times the likelihood, two slots for β's, a spare."""
    chances: Any
    """``(phases, lanes)``: the posterior of one sample's phase, times any factor."""


class _Recursions:
    """Generates the LLVM instructions for the passes over the lanes' fades."""

    def __init__(self, builder: Any, space: Workspace, pilots: Any) -> None:
        self.builder, self.space, self.pilots = builder, space, pilots
        self.time, self.phases = (self._size(space.likelihoods, axis) for axis in (0, 1))
        self.offsets, self.ring = (self._size(space.rings, axis) for axis in (1, 2))
        self.margin = builder.lshr(builder.sub(self.ring, self.phases), INDEX(1))
        self.chances = Rows(builder, space.chances.data, LANES)
        self.total = Rows.registers(builder, 1, LANES)  # of the newest rings
        self.zero = self.total[0].like(0.0)

    def run(self) -> None:
        builder, time = self.builder, self.time
        with loop(builder, INDEX(0), self.pilots) as now:
            self._likelihoods(now, self.space.pilot_terms)
        with loop(builder, self.pilots, time) as now:
            self._likelihoods(now, self.space.data_terms)
        last = builder.sub(time, INDEX(1))
        self._start(INDEX(0), INDEX(0))
        with loop(builder, INDEX(0), last) as now:
            following = builder.add(now, INDEX(1))
            self._step(now, following, following, backward=False)
        self._start(last, self._slot_of_beta(last), backward=True)
        self._means(last)
        with loop(builder, INDEX(0), last, reverse=True) as now:
            later = self._slot_of_beta(builder.add(now, INDEX(1)))
            self._step(later, self._slot_of_beta(now), now, backward=True)
            self._means(now)

    def _size(self, array: Any, axis: int) -> Any:
        return self.builder.extract_value(array.shape, axis)

    def _at(self, array: Any, index: Any, size: Any) -> Rows:
        return Rows(self.builder, array.data, LANES).after(self.builder.mul(index, size))

    def _numbers(self, array: Any, index: Any, count: int) -> list[Vector]:
        """Return a row of ``count`` numbers of a table, each in all lanes."""
        row = self.builder.gep(array.data, [self.builder.mul(index, INDEX(count))])
        return [self.zero.filled(look_up(self.builder, row, INDEX(n))) for n in range(count)]

    def _ring(self, slot: Any, offset: Any) -> Rows:
        index = self.builder.add(self.builder.mul(slot, self.offsets), offset)
        return self._at(self.space.rings, index, self.ring).after(self.margin)

    def _slot_of_beta(self, now: Any) -> Any:
        return self.builder.add(self.time, self.builder.and_(now, INDEX(1)))

    def _likelihoods(self, now: Any, terms: Any) -> None:
        builder, found = self.builder, self._at(self.space.likelihoods, now, self.phases)
        points, period = self._size(terms, 0), self._size(terms, 1)
        x, y, energy = (self.zero - v for v in self._at(self.space.features, now, INDEX(3)).read(3))

        def cost(index: Any) -> Vector:
            a, b, c = self._numbers(terms, index, 3)
            return x * a + y * b + energy * c

        least, total = (Rows.registers(builder, 1, LANES) for _ in range(2))
        least[0] = self.zero.like(math.inf)
        with loop(builder, INDEX(0), builder.mul(points, period)) as index:
            least[0] = least[0].lesser(cost(index))
        with loop(builder, INDEX(0), period) as phase:
            total[0] = self.zero.like(OUTLIER)
            with loop(builder, INDEX(0), points) as point:
                beyond = cost(builder.add(builder.mul(point, period), phase)) - least[0]
                total[0] += beyond.at_least(0.0).decay()
            found[phase] = total[0]
        with loop(builder, period, self.phases) as phase:
            found[phase] = found[builder.sub(phase, period)]

    def _start(self, now: Any, slot: Any, *, backward: bool = False) -> None:
        """Begin a recursion with all phases equally likely."""
        self._fill(slot, now, lambda *_: [self.zero.like(1.0)] * _BLOCK, backward)

    def _step(self, old: Any, new: Any, now: Any, *, backward: bool) -> None:
        """Move each offset's ring in the slot ``old`` by one step, to the sample ``now``."""
        builder, space, step = self.builder, self.space, now if backward else old
        shifts, source = builder.mul(step, self.offsets), self._rescaled(old, step)
        sums = Rows.registers(builder, _BLOCK, LANES)

        def moved(offset: Any, first: Any) -> list[Vector]:
            shift = look_up(builder, space.shifts.data, builder.add(shifts, offset))
            middle = (builder.add if backward else builder.sub)(first, shift)
            around = self._ring(source, offset).after(middle)
            (stay,) = self._numbers(space.taps, INDEX(0), 1)
            sums.write([each * stay for each in around.read(_BLOCK)])
            with loop(builder, INDEX(1), space.taps.nitems) as by:
                (tap,) = self._numbers(space.taps, by, 1)
                below, above = around.after(builder.neg(by)), around.after(by)
                sums.write([sums[n] + (below[n] + above[n]) * tap for n in range(_BLOCK)])
            return sums.read(_BLOCK)

        self._fill(new, now, moved, backward)

    def _rescaled(self, slot: Any, step: Any) -> Any:
        """Do what ``tracking._rescaled`` does to a slot, and return the slot of the result."""
        builder, spare = self.builder, self.builder.add(self.time, INDEX(2))
        is_due = builder.icmp_signed("==", builder.and_(step, INDEX(1)), INDEX(0))
        with builder.if_then(is_due):
            size, scale = builder.mul(self.offsets, self.ring), self.zero.like(1.0) / self.total[0]
            old, new = (self._at(self.space.rings, each, size) for each in (slot, spare))
            with loop(builder, INDEX(0), size) as index:
                new[index] = (old[index] * scale).at_least(NEGLIGIBLE)
        return builder.select(is_due, spare, slot)

    def _fill(
        self, slot: Any, now: Any, prior: Callable[[Any, Any], list[Vector]], backward: bool
    ) -> None:
        """Write α or β times the likelihood to a slot. With β, also add up the posterior."""
        builder, each = self.builder, self._at(self.space.likelihoods, now, self.phases)
        self.total[0] = self.zero
        if backward:
            with loop(builder, INDEX(0), self.phases) as phase:
                self.chances[phase] = self.zero
        with loop(builder, INDEX(0), self.offsets) as offset:
            ring, forward = self._ring(slot, offset), self._ring(now, offset)
            with loop(builder, INDEX(0), builder.udiv(self.phases, INDEX(_BLOCK))) as block:
                first, total = builder.mul(block, INDEX(_BLOCK)), self.zero
                for n, chance in enumerate(prior(offset, first)):
                    phase = builder.add(first, INDEX(n))
                    ring[phase] = known = chance * each[phase]
                    total = total + known if n else known
                    if backward:
                        self.chances[phase] += chance * forward[phase]
                self.total[0] += total
            with loop(builder, INDEX(0), self.margin) as phase:
                before = builder.not_(phase)  # −1 − phase
                ring.after(self.phases)[phase] = ring[phase]
                ring[before] = ring.after(self.phases)[before]

    def _means(self, now: Any) -> None:
        builder, each = self.builder, self._at(self.space.likelihoods, now, self.phases)
        sums = Rows.registers(builder, 6, LANES)
        sums.write([self.zero] * 6)
        with loop(builder, INDEX(0), self.phases) as phase:
            cos, sin = self._numbers(self.space.grid, phase, 2)
            both = self.chances[phase] / each[phase], self.chances[phase]
            terms = [term for chance in both for term in (chance * cos, chance * sin, chance)]
            sums.write([sums[n] + term for n, term in enumerate(terms)])
        found = [sums[n + axis] / sums[n + 2] for n in (0, 3) for axis in (0, 1)]
        self._at(self.space.means, now, INDEX(4)).write(found)


def _recurse(_: Any, arrays: Any, pilots: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        space = Workspace._make(
            context.make_array(kind)(context, builder, builder.extract_value(values[0], index))
            for index, kind in enumerate(arrays)
        )
        with without_denormals(builder):
            _Recursions(builder, space, values[1]).run()

    return types.void(arrays, types.int64), emit


recurse: Any = intrinsic(_recurse)


def _track(features: Any, means: Any, shared: Any, pilots: int) -> None:
    for group in range(len(features)):
        recurse((features[group], means[group], *shared), pilots)


@cache
def compiled() -> Callable[..., tuple[Tensor, Tensor]] | None:
    """Return what stands for ``Chain.phasors``, or None if the kernel cannot be compiled."""
    f4, i8 = numba.float32, numba.int64
    tables = f4[:, :, ::1], f4[:, :, ::1], f4[:, ::1], f4[::1], i8[:, ::1]
    shared = types.Tuple([*tables, f4[:, :, ::1], f4[:, :, :, ::1], f4[:, ::1]])  # type: ignore[no-untyped-call]
    track = compile_kernel(_track, (f4[:, :, :, ::1], f4[:, :, :, ::1], shared, i8), **OPTIONS)

    def phasors(chain: Chain, features: Tensor, pilots: int) -> tuple[Tensor, Tensor]:
        assert track is not None
        (_, rows, time), phases, offsets = features.shape, len(chain.grid), chain.shifts.shape[1]
        lanes = torch.nn.functional.pad(features, (0, 0, 0, -rows % LANES))
        lanes = lanes.view(3, -1, LANES, time).permute(1, 3, 0, 2).contiguous()
        means = lanes.new_empty(len(lanes), time, 4, LANES)
        ring = phases + 2 * (len(chain.taps) - 1 + chain.largest_shift)
        tables = *chain.terms, torch.view_as_real(chain.grid), chain.taps, chain.shifts
        shapes = (time, phases), (time + 3, offsets, ring), (phases,)
        arrays = *tables, *(lanes.new_empty(*shape, LANES) for shape in shapes)
        shared = tuple(each.contiguous().numpy() for each in arrays)
        track(lanes.numpy(), means.numpy(), shared, min(pilots, time))
        both = means.view(-1, time, 2, 2, LANES).permute(2, 0, 4, 1, 3).contiguous()
        others, whole = torch.view_as_complex(both).flatten(1, 2)[:, :rows]
        return others, whole

    return None if track is None else phasors
