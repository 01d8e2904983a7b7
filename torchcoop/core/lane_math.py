"""Decorators for Numba kernels, and float32 exp, log, sin and cos for use inside them.

Unlike calls to the C library, these polynomial approximations compile to SIMD instructions.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba.extending import register_jitable

from torchcoop.core.compiled import Kernel, compile_kernel

OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": False}
inner: Callable[[Callable[..., Any]], Callable[..., Any]] = register_jitable(
    forceinline=True, **OPTIONS
)
"""Decorates a helper that is inlined into the kernels that call it."""

f4, i4 = np.float32, np.int32
_LN2, _LOG2E = f4(math.log(2)), f4(1 / math.log(2))
_EXP_SERIES = tuple(f4(1 / math.factorial(power)) for power in range(6, -1, -1))
_SIN_SERIES = tuple(f4((-1) ** n / math.factorial(2 * n + 1)) for n in range(5, -1, -1))
_COS_SERIES = tuple(f4((-1) ** n / math.factorial(2 * n)) for n in range(6, -1, -1))
_ROOT_HALF = int(f4(math.sqrt(0.5)).view(i4))


def kernel(signature: str) -> Callable[[Kernel], Callable[[], Kernel | None]]:
    """Decorate a kernel for ``load_kernel``: calling the result compiles it once and returns it."""
    return lambda function: cache(lambda: compile_kernel(function, signature, **OPTIONS))


@inner
def polynomial(coefficients: Any, x: Any) -> Any:
    """Evaluate a polynomial at x by Horner's rule. The highest power's coefficient is first."""
    total = f4(0)
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inner
def exp(x: Any) -> Any:
    """Return eˣ = 2ⁿ eʳ with |r| ≤ ln(2) / 2."""
    whole = np.rint(x * _LOG2E)
    return polynomial(_EXP_SERIES, x - whole * _LN2) * i4((i4(whole) + 127) << 23).view(f4)


@inner
def log(x: Any) -> Any:
    """Return ln x = n ln 2 + 2 artanh((m − 1) / (m + 1)), where x = 2ⁿ m and √½ ≤ m < √2."""
    bits = f4(x).view(i4)
    whole = i4(bits - _ROOT_HALF) >> 23
    mantissa = i4(bits - (whole << 23)).view(f4)
    t = (mantissa - f4(1)) / (mantissa + f4(1))
    square = t * t
    series = f4(2) + square * (f4(2 / 3) + square * (f4(2 / 5) + square * f4(2 / 7)))
    return f4(i4(whole)) * _LN2 + t * series


@inner
def sin(x: Any) -> Any:
    """Return sin x for |x| ≤ π / 2."""
    return x * polynomial(_SIN_SERIES, x * x)


@inner
def cos(x: Any) -> Any:
    """Return cos x for |x| ≤ π / 2."""
    return polynomial(_COS_SERIES, x * x)
