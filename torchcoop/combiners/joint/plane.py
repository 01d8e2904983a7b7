"""Complex numbers as two real tensors. Compilers and ONNX have no complex type."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor


class Plane(NamedTuple):
    """A complex tensor, held as its real and imaginary parts, which have the same shape."""

    re: Tensor
    im: Tensor

    @staticmethod
    def of(values: Tensor) -> "Plane":
        """Split a complex tensor. A real one gets an imaginary part of zero."""
        if not values.is_complex():
            return Plane(values, torch.zeros_like(values))
        return Plane(values.real.contiguous(), values.imag.contiguous())

    def each(self, function: Callable[[Tensor], Tensor]) -> "Plane":
        """Apply a linear function, such as a sum or a slice, to both parts."""
        return Plane(function(self.re), function(self.im))

    def plus(self, other: "Plane") -> "Plane":
        """Return the sum."""
        return Plane(self.re + other.re, self.im + other.im)

    def minus(self, other: "Plane") -> "Plane":
        """Return the difference."""
        return Plane(self.re - other.re, self.im - other.im)

    def scaled(self, factor: Tensor | float) -> "Plane":
        """Return the product with a real factor."""
        return Plane(self.re * factor, self.im * factor)

    def times(self, other: "Plane") -> "Plane":
        """Return the product."""
        return Plane(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    def against(self, other: "Plane") -> "Plane":
        """Return the product with the conjugate of ``other``."""
        return Plane(self.dot(other), self.im * other.re - self.re * other.im)

    def dot(self, other: "Plane") -> Tensor:
        """Return the real part of :meth:`against`."""
        return self.re * other.re + self.im * other.im

    def power(self) -> Tensor:
        """Return the squared magnitude."""
        return self.dot(self)


def joined(parts: list[Plane], dim: int) -> Plane:
    """Concatenate along an axis."""
    return Plane(torch.cat([p.re for p in parts], dim), torch.cat([p.im for p in parts], dim))
