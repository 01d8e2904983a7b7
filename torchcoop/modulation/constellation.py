"""A modulation that is given by its points, which may be trained."""

import cmath
import math
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor, nn

from torchcoop.core.checks import SettingError, flag, is_list
from torchcoop.core.words import Fact, Settings
from torchcoop.modulation.arguments import takes_arrays
from torchcoop.modulation.base import Modulation
from torchcoop.modulation.regions import geometry

MAX_POINTS = 1024
_CLOSEST = 2e-3  # at unit energy; a relay's frame check takes half of this for rounding
_ROUNDING = 1e-6
_NEAR, _MOST_NEIGHBOURS = 1.25, 8
_GEOMETRY = "_crowded_label", "_alpha", "_round", "_energy", "_peak"
_FORMS = "a list of numbers such as [1, 1j, -1, -1j], or of [x, y] pairs"


class Constellation(Modulation):
    """Sends the label n as xₙ = pointsₙ / √(mean |points|²), and detects the nearest point.

    Args:
        points: In the order of their labels, whose first bit is the most significant. They are
            real or complex numbers, or ``[x, y]`` pairs, and their number is a power of two.
        trainable: Keeps them in the parameter ``weight``, which is scaled to unit energy at each
            use. Real points stay real. Gradients pass through all but :meth:`transitions`.

    >>> import torchcoop as tc
    >>> on_off = tc.Constellation([0, 1])
    >>> on_off([1, 0, 1])
    tensor([1.4142, 0.0000, 1.4142])
    >>> tc.Constellation([1, 1j, -1j, -1], trainable=True).points.requires_grad
    True
    """

    symbolwise = True

    def __init__(self, points: Tensor | ArrayLike, trainable: bool = False) -> None:
        trainable, places = flag("trainable", trainable), _checked(points)
        if not trainable and np.abs(places.imag).max() < _ROUNDING:
            places = places.real.copy()
        super().__init__(places)
        self.trainable, self._given = trainable, self._places
        self._labelled = repr(self._places)  # it tells apart the observations of two constellations
        # Receivers take two points with a symmetry to be ±a on the real axis.
        is_askew = len(places) == 2 and not self.binary
        self._symmetry = 1 if trainable or is_askew else _symmetry(places)
        if trainable:
            self.weight = nn.Parameter(self.coordinates)
            for name in ("coordinates", "_places", *_GEOMETRY):
                delattr(self, name)

    def __getattr__(self, name: str) -> Any:
        """Work out from ``weight``, at each use, what other modulations keep of their points."""
        weight = vars(self).get("_parameters", {}).get("weight")
        if weight is not None and name == "coordinates":
            return weight * (weight.square().sum() / len(weight)).rsqrt()
        if weight is not None and name == "_places":
            return self._given if weight.is_meta else tuple(map(complex, self.points.tolist()))
        if weight is not None and name in _GEOMETRY:
            return geometry(self._places, torch.complex128)[_GEOMETRY.index(name)]
        return super().__getattr__(name)

    def _meanings(self) -> dict[str, Any]:
        """The scaled points identify a run, however they were written."""
        return {"points": [[round(x.real, 6), round(x.imag, 6)] for x in self._places]}

    def _rebuild(self, changes: dict[str, Any]) -> None:
        """Keep the points as they are now, so that ``trainable = False`` freezes them."""
        super()._rebuild({"points": self.points.tolist()} | changes)

    @property
    def binary(self) -> bool:
        """Whether it has two real points. Two complex ones are treated like any larger number."""
        return self.bits_per_symbol == 1 and self.coordinates.ndim == 1

    @property
    def symmetry(self) -> int:
        return self._symmetry

    @property
    def _root_alpha(self) -> float | Tensor:
        if not self.trainable:
            return super()._root_alpha
        return torch.pdist(self.coordinates.view(len(self.weight), -1)).amin() / math.sqrt(2)

    def _nearest(self, samples: Tensor, gain: Tensor) -> Tensor:
        with torch.no_grad():
            return self.metrics(gain * samples, gain * gain).argmax(-1)

    @takes_arrays
    def detect(self, samples: Tensor, gain: Tensor) -> Tensor:
        return self._at(self._nearest(samples, gain))

    def towards_errors(self, symbols: Tensor) -> Tensor:
        if not symbols.is_complex():
            return super().towards_errors(symbols).detach()
        steps = symbols.new_tensor(_steps_to_neighbours(self._places))
        return steps[self._nearest(symbols, symbols.real.new_ones(1))]

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        points, kind = settings.get("points"), "trained" if settings.get("trainable") else "given"
        size = f"{len(points)} " if isinstance(points, list) else ""
        clause = f"the modulation has {size}{kind} points, scaled to unit mean energy"
        return Fact(f"{size}{kind} points", clause)


def _checked(points: Any) -> NDArray[Any]:
    """Return the points at unit mean energy, as a real or a complex array."""
    listed = points.tolist() if hasattr(points, "tolist") else points
    if not is_list(listed) or isinstance(listed, set | frozenset):
        raise SettingError("points", f"must be {_FORMS}, in their labels' order, not {points!r}")
    places = np.array([_point(each) for each in listed])
    if not 2 <= len(places) <= MAX_POINTS or len(places).bit_count() != 1:
        wanted = f"2, 4, 8 or another power of two up to {MAX_POINTS:,}, one for each label"
        raise SettingError("points", f"must number {wanted}, not {len(places)}")
    if places.any():
        places = places / np.abs(places).max()  # so that no square overflows
        places = places / np.sqrt(np.mean(np.abs(places) ** 2))
    close = np.argwhere(np.triu(np.abs(places[:, None] - places) < _CLOSEST, 1))
    if len(close):
        one, other = (f"{label:0{len(places).bit_length() - 1}b}" for label in close[0])
        problem = f"the labels {one} and {other} have the same point, or nearly so"
        raise SettingError("points", f"{problem}, and no receiver could tell them apart")
    return places


def _point(given: Any) -> float | complex:
    """Read a number, text such as ``1-1j`` from a command line, or an ``[x, y]`` pair."""
    parts = list(given) if is_list(given) else [given]
    try:
        values = [complex(_spelt(x) if isinstance(x, str) else x) for x in parts]
    except (TypeError, ValueError, OverflowError):
        values = []
    is_pair = len(values) == 2 and not any(each.imag for each in values)
    if not (is_pair or len(values) == 1) or not all(map(cmath.isfinite, values)):
        raise SettingError("points", f"must be {_FORMS}, all finite, and holds {given!r}")
    if is_pair:
        return complex(values[0].real, values[1].real)
    return values[0] if values[0].imag or isinstance(parts[0], complex) else values[0].real


def _spelt(text: str) -> str:
    return text.replace(" ", "").replace("i", "j")


def _symmetry(places: NDArray[Any]) -> int:
    """Count the rotations that map the points onto themselves, as far as powers of two go."""
    for order in (1 << width for width in range(len(places).bit_length() - 1, 0, -1)):
        turned = places * cmath.exp(1j * math.tau / order)
        if np.abs(turned[:, None] - places).min(1).max() < 10 * _ROUNDING:
            return order
    return 1


@lru_cache(maxsize=8)
def _steps_to_neighbours(points: tuple[complex, ...]) -> list[list[complex]]:
    """Return unit steps from each point to its nearest others, as many as any has close by."""
    steps = np.array(points) - np.array(points)[:, None]
    steps = np.take_along_axis(steps, np.abs(steps).argsort(1, kind="stable")[:, 1:], 1)
    near = (np.abs(steps) <= _NEAR * np.abs(steps[:, :1])).sum(1).max()
    nearest = steps[:, : min(near, _MOST_NEIGHBOURS)]
    found: list[list[complex]] = (nearest / np.abs(nearest)).tolist()
    return found
