"""Explicit SIMD for Numba: arithmetic on these objects emits LLVM vector instructions.

LLVM's own vectoriser cannot keep a trellis's metrics in registers from one step to the next. The
instructions here name no processor, so LLVM fits them to the one at hand.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils as _cgutils

cgutils: Any = _cgutils  # only some releases of Numba have type hints
INDEX = ir.IntType(64)
_WORD = ir.IntType(32)
_ONE = 0x3F800000  # the bits of 1.0
_ROUNDER = 1.5 * 2**23 + 127  # adding it rounds a float32 to a whole number
_FLUSH_DENORMALS = 0x8040  # the FTZ and DAZ flags of x86's MXCSR register


class Vector:
    """A SIMD vector of float32, with one lane for each frame.

    Of two values that are compared, at most one may be negative, except in :meth:`lesser`.
    """

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def like(self, other: "Vector | float") -> "Vector":
        """Return a number as a vector of this one's width."""
        if isinstance(other, Vector):
            return other
        return Vector(self.builder, self.value.type([other] * self.value.type.count))

    def filled(self, number: Any) -> "Vector":
        """Return a float32 that is known only at run time as a vector of this one's width."""
        kind = self.value.type
        first = self.builder.insert_element(kind(None), number, _WORD(0))
        mask = ir.VectorType(_WORD, kind.count)(None)
        return Vector(self.builder, self.builder.shuffle_vector(first, first, mask))

    def _apply(self, name: str, other: "Vector | float") -> "Vector":
        emit = getattr(self.builder, name)
        return Vector(self.builder, emit(self.value, self.like(other).value, flags=["contract"]))

    def __add__(self, other: "Vector | float") -> "Vector":
        return self._apply("fadd", other)

    def __sub__(self, other: "Vector | float") -> "Vector":
        return self._apply("fsub", other)

    def __mul__(self, other: "Vector | float") -> "Vector":
        return self._apply("fmul", other)

    def __truediv__(self, other: "Vector | float") -> "Vector":
        return self._apply("fdiv", other)

    def _bits(self) -> Any:
        return self.builder.bitcast(self.value, ir.VectorType(_WORD, self.value.type.count))

    def where_below(self, bound: "Vector | float", then: "Vector", otherwise: "Vector") -> "Vector":
        """Choose in each lane by ``self < bound``. Non-negative floats compare as integers do."""
        below = self.builder.icmp_signed("<", self._bits(), self.like(bound)._bits())
        chosen = self.builder.select(below, then._bits(), otherwise._bits())
        return Vector(self.builder, self.builder.bitcast(chosen, self.value.type))

    def at_least(self, other: "Vector | float") -> "Vector":
        """Return the greater of the two."""
        return self.where_below(other, self.like(other), self)

    def at_most(self, other: "Vector | float") -> "Vector":
        """Return the lesser of the two."""
        return self.where_below(other, self, self.like(other))

    def lesser(self, other: "Vector") -> "Vector":
        """Return the lesser of the two, whatever their signs."""
        below = self.builder.fcmp_ordered("<", self.value, other.value)
        return Vector(self.builder, self.builder.select(below, self.value, other.value))

    def lanes_below(self, other: "Vector") -> Any:
        """Return an integer with one bit for each lane, which is set where ``self < other``."""
        below = self.builder.fcmp_ordered("<", self.value, other.value)
        return self.builder.bitcast(below, ir.IntType(self.value.type.count))

    def polynomial(self, coefficients: Sequence[float]) -> "Vector":
        """Evaluate a polynomial by Horner's rule. The highest power's coefficient is first."""
        first, *rest = map(self.like, coefficients)
        return reduce(lambda value, each: value * self + each, rest, first)

    def decay(self) -> "Vector":
        """Return e⁻ˣ = 2ⁿ eʳ with |r| ≤ ln(2) / 2, for x ≥ 0. It stays at e⁻⁴⁰ beyond 40."""
        x = self.at_most(40.0)
        shifted = x * -math.log2(math.e) + _ROUNDER  # its lowest bits are n + 127
        rest = (shifted - _ROUNDER) * -math.log(2) - x
        bits = shifted._bits()
        power = self.builder.shl(bits, bits.type([23] * bits.type.count))
        scale = Vector(self.builder, self.builder.bitcast(power, self.value.type))
        return rest.polynomial([1 / math.factorial(n) for n in range(6, -1, -1)]) * scale

    def roughly_over(self, other: "Vector") -> "Vector":
        """Divide to within 13% by subtracting bit patterns, which are nearly logarithms."""
        bits = self._bits()
        bits = self.builder.add(bits, bits.type([_ONE] * bits.type.count))
        bits = self.builder.sub(bits, other._bits())
        return Vector(self.builder, self.builder.bitcast(bits, self.value.type))


def greatest(vectors: Sequence[Vector]) -> Vector:
    """Return the maximum by a balanced tree, whose comparisons do not wait for each other."""
    half = len(vectors) // 2
    return greatest(vectors[:half]).at_least(greatest(vectors[half:])) if half else vectors[0]


def total(vectors: Sequence[Vector]) -> Vector:
    """Return the sum, in an order that lets each product fuse with an addition."""
    return reduce(Vector.__add__, vectors)


def transposed(rows: Sequence[Vector]) -> list[Vector]:
    """Return the columns of a square matrix, by swapping off-diagonal blocks of each size."""
    size, builder, values = len(rows), rows[0].builder, [row.value for row in rows]
    for block in (1 << power for power in range(size.bit_length() - 1)):
        picks = [lane + size - block if lane & block else lane for lane in range(size)]
        masks = [ir.VectorType(_WORD, size)([pick + by for pick in picks]) for by in (0, block)]
        values = [
            builder.shuffle_vector(
                values[row & ~block], values[row | block], masks[row & block > 0]
            )
            for row in range(size)
        ]
    return [Vector(builder, value) for value in values]


class Rows:
    """Memory seen as an array of vectors."""

    def __init__(self, builder: Any, pointer: Any, lanes: int) -> None:
        self.builder, self.lanes = builder, lanes
        self.pointer = builder.bitcast(pointer, ir.VectorType(ir.FloatType(), lanes).as_pointer())

    @classmethod
    def registers(cls, builder: Any, size: int, lanes: int) -> "Rows":
        """Return variables that persist across loop iterations. LLVM keeps them in registers."""
        kind = ir.ArrayType(ir.VectorType(ir.FloatType(), lanes), size)
        return cls(builder, cgutils.alloca_once(builder, kind), lanes)

    def after(self, index: Any) -> "Rows":
        """Return the rows from ``index`` on."""
        index = INDEX(index) if isinstance(index, int) else index
        return Rows(self.builder, self.builder.gep(self.pointer, [index]), self.lanes)

    def __getitem__(self, index: Any) -> Vector:
        return Vector(self.builder, self.builder.load(self.after(index).pointer, align=4))

    def __setitem__(self, index: Any, vector: Vector) -> None:
        self.builder.store(vector.value, self.after(index).pointer, align=4)

    def read(self, size: int) -> list[Vector]:
        """Return the first ``size`` rows."""
        return [self[index] for index in range(size)]

    def write(self, vectors: Sequence[Vector]) -> None:
        """Replace the first rows."""
        for index, vector in enumerate(vectors):
            self[index] = vector


@contextmanager
def loop(builder: Any, start: Any, stop: Any, *, reverse: bool = False) -> Iterator[Any]:
    """Emit a loop over ``range(start, stop)``, or over its reverse."""
    with cgutils.for_range(builder, builder.sub(stop, start)) as turn:
        last = builder.sub(stop, INDEX(1))
        yield builder.sub(last, turn.index) if reverse else builder.add(start, turn.index)


def look_up(builder: Any, table: Any, index: Any) -> Any:
    """Return an entry of an array of integers."""
    return builder.load(builder.gep(table, [index]))


def into_lanes(frames: Rows, blocks: Any, positions: Any, work: Rows) -> None:
    """Transpose frames of ``blocks`` vectors each, so that value i goes to row ``positions[i]``."""
    builder, lanes = frames.builder, frames.lanes
    with loop(builder, INDEX(0), blocks) as block:
        rows = [frames.after(builder.mul(blocks, INDEX(lane)))[block] for lane in range(lanes)]
        places = builder.gep(positions, [builder.mul(block, INDEX(lanes))])
        for offset, column in enumerate(transposed(rows)):
            work[look_up(builder, places, INDEX(offset))] = column


@contextmanager
def without_denormals(builder: Any) -> Iterator[None]:
    """Flush denormals to zero in the enclosed code on x86, where they can be slow."""
    if not builder.module.triple.startswith("x86_64"):
        yield
        return
    saved, changed = (cgutils.alloca_once(builder, _WORD) for _ in range(2))
    # Before LLVM 17, as in Numba 0.61, pointers have types, and any other here aborts the process.
    pointer = cgutils.voidptr_t
    kind = ir.FunctionType(ir.VoidType(), [pointer])
    store, load = (
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
        for name in ("stmxcsr", "ldmxcsr")
    )
    builder.call(store, [builder.bitcast(saved, pointer)])
    builder.store(builder.or_(builder.load(saved), _WORD(_FLUSH_DENORMALS)), changed)
    builder.call(load, [builder.bitcast(changed, pointer)])
    yield
    builder.call(load, [builder.bitcast(saved, pointer)])
