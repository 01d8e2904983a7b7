"""Colours that the eye can tell apart, as many as a figure needs."""

import math
from collections.abc import Collection
from functools import cache
from itertools import product

from torchcoop.reporting.figure.scene import COLOURS

SPARE_COLOURS = ("#CC3311", "#7B2D9E", "#EE3377", "#009988", "#004488", "#8C510A")
_APART = 20.0
"""The least distance in CIELAB between two colours that count as different."""
_TO_XYZ = ((0.4339, 0.3762, 0.1899), (0.2126, 0.7152, 0.0722), (0.0177, 0.1095, 0.8728))
"""From linear sRGB to XYZ, over that of white."""
_LIGHTEST = 72.0


def is_free(colour: str, taken: Collection[str]) -> bool:
    """Say whether a colour differs clearly from all that are taken.

    >>> is_free("#56B4E9", ["#33BBEE"]), is_free("#56B4E9", ["#0072B2"])
    (False, True)
    """
    return _distance(colour, taken) >= _APART


def free_colour(taken: Collection[str]) -> str:
    """Return the first free colour of the palette, or else the one farthest from those taken."""
    free = (each for each in (*COLOURS, *SPARE_COLOURS) if is_free(each, taken))
    return next(free, None) or max(_dark_colours(), key=lambda each: _distance(each, taken))


def _distance(colour: str, taken: Collection[str]) -> float:
    return min((math.dist(_lab(colour), _lab(each)) for each in taken), default=math.inf)


@cache
def _dark_colours() -> list[str]:
    """Return a grid of the colours that show on white paper."""
    every = (
        "#" + "".join(parts) for parts in product(*[[f"{n:X}" * 2 for n in range(0, 15, 2)]] * 3)
    )
    return [each for each in every if _lab(each)[0] < _LIGHTEST]


@cache
def _lab(colour: str) -> tuple[float, float, float]:
    """Return the CIELAB coordinates of ``#RRGGBB``."""
    parts = (byte / 255 for byte in bytes.fromhex(colour[1:]))
    linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in parts]
    xyz = (sum(w * c for w, c in zip(row, linear, strict=True)) for row in _TO_XYZ)
    x, y, z = (t ** (1 / 3) if t > 0.008856 else 7.787 * t + 4 / 29 for t in xyz)
    return 116 * y - 16, 500 * (x - y), 200 * (y - z)
