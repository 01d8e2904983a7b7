"""Checks on settings, with messages that name the key and what is allowed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from numbers import Integral, Real
from typing import Any

from torchcoop.core.names import respelt, suggestion

MAX_POINTS = 1000


class TorchcoopError(Exception):
    """A failure whose message is complete without a traceback.

    >>> import torchcoop as tc
    >>> issubclass(tc.SettingError, tc.TorchcoopError)
    True
    """


class TorchcoopWarning(UserWarning):
    """A result may not mean what it seems to.

    >>> import warnings, torchcoop as tc
    >>> with warnings.catch_warnings(action="error", category=tc.TorchcoopWarning):
    ...     results = tc.compare(tc.RelayPipeline(), "mrc", 0)  # stops at any doubt
    """


class SettingError(TorchcoopError, ValueError):
    """A setting that cannot be used. The message starts with its key.

    >>> import torchcoop as tc
    >>> try:
    ...     tc.QAM(order=5)
    ... except tc.SettingError as error:
    ...     print(error)
    order: must be 4, 16, 64 or 256, not 5
    """

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


def _as_float(value: object) -> float:
    """Return a Python or NumPy number as a float, and NaN for anything else."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, bool) or not isinstance(value, Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def number(key: str, value: object, low: float, high: float) -> float:
    """Return ``value`` as a float in [low, high]."""
    result = _as_float(value)
    if not low <= result <= high:
        raise SettingError(key, f"must be a number from {low:g} to {high:g}, not {value!r}")
    return result + 0.0  # -0.0 and 0.0 are one setting


def count(key: str, value: object, low: int, high: int) -> int:
    """Return ``value`` as an int in [low, high]. A whole float such as ``1e6`` is accepted."""
    result = _as_float(value)
    if not (low <= result <= high and result.is_integer()):
        raise SettingError(key, f"must be a whole number from {low:,} to {high:,}, not {value!r}")
    return int(value) if isinstance(value, Integral) else int(result)


def choice(key: str, value: object, allowed: Sequence[str]) -> str:
    """Return the allowed name that ``value`` spells, ignoring letter case and hyphens."""
    if not isinstance(value, str) or (name := respelt(value, allowed)) not in allowed:
        problem = f"must be one of {', '.join(allowed)}, not {value!r}"
        raise SettingError(key, problem + suggestion(value, allowed))
    return str(name)


def flag(key: str, value: object) -> bool:
    """Return ``value`` if it is true or false."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()  # type: ignore[attr-defined]
    if not isinstance(value, bool):
        raise SettingError(key, f"must be true or false, not {value!r}")
    return value


def check_keys(prefix: str, node: object, allowed: Sequence[str]) -> dict[str, Any]:
    """Return the settings under the key ``prefix``, if they are a mapping of allowed keys."""
    listed = ", ".join(allowed) or "none"
    if not isinstance(node, Mapping):
        raise SettingError(prefix, f"must have the keys {listed}, not {node!r}")
    for key in node:
        if key not in allowed:
            problem = f"no such key; the keys are {listed}{suggestion(key, allowed)}"
            raise SettingError(f"{prefix}.{key}", problem)
    return dict(node)


def builtin(value: Any) -> Any:
    """Return ``value`` with NumPy's numbers and arrays, at any depth, replaced by Python's."""
    if isinstance(value, dict):
        return {builtin(key): builtin(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [builtin(item) for item in value]
    return value.tolist() if type(value).__module__ == "numpy" else value


def whole(value: float) -> float:
    """Return a whole number as an ``int``, which a count needs, and any other as it is."""
    return int(value) if float(value).is_integer() else value


def is_list(value: object) -> bool:
    """Say whether ``value`` is a list, tuple, range or array rather than a single value."""
    scalar = isinstance(value, str | bytes | dict) or getattr(value, "ndim", None) == 0
    return isinstance(value, Iterable) and not scalar


def as_list(value: Any) -> list[Any]:
    """Return the items of a list, tuple, range or array, or a single value in a list."""
    return list(value) if is_list(value) else [value]


def grid(key: str, value: object, low: float, high: float) -> list[float]:
    """Return the ascending points of ``"start:step:stop"`` (inclusive), a list or one number.

    >>> grid("snr_db", "-5:2.5:0", -100, 100)
    [-5.0, -2.5, 0.0]
    """
    items = _expand(key, value) if isinstance(value, str) else as_list(value)
    if not 0 < len(items) <= MAX_POINTS:
        raise SettingError(key, f"must have 1 to {MAX_POINTS} points, not {len(items)}")
    # Twelve digits make 0.1 + 0.2 from an array the same point as a typed 0.3.
    return sorted({float(f"{number(key, item, low, high):.12g}") for item in items})


def _expand(key: str, text: str) -> list[float]:
    try:
        parts = [Decimal(part) for part in text.split(":")]
    except InvalidOperation:
        parts = []
    if len(parts) not in (1, 3) or not all(part.is_finite() for part in parts):
        forms = "start:step:stop such as 0:5:30, a list such as [0,5], or one number"
        raise SettingError(key, f"must be {forms}, not {text!r}")
    if len(parts) == 1:
        return [float(parts[0])]
    start, step, stop = parts
    if step == 0:
        raise SettingError(key, f"the step in {text!r} is zero; write start:step:stop")
    steps = (stop - start) / step
    if steps < 0 or 0 < steps < 1:
        raise SettingError(key, f"{text!r} never steps towards its stop; write start:step:stop")
    if steps >= MAX_POINTS:
        raise SettingError(key, f"{text!r} has more than {MAX_POINTS} points")
    return [float(start + index * step) for index in range(int(steps) + 1)]
