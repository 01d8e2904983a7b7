"""A smooth function of x ≥ 0 as polynomials on cells, which the bits of 1 + x index."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

CELL_BITS, DEGREE = 5, 6
_OCTAVES = 40


def tabulate(function: Callable[[Tensor], Tensor]) -> NDArray[np.float64]:
    """Return a row for each cell: its start, then coefficients from the highest power down.

    The polynomials meet the function at Chebyshev points, both ends of a cell among them.
    """
    octave, step = np.divmod(np.arange((_OCTAVES << CELL_BITS) + 1), 1 << CELL_BITS)
    edges = np.ldexp(1 + step / (1 << CELL_BITS), octave) - 1
    start, width = edges[:-1, None], np.diff(edges)[:, None]
    nodes = np.sin(np.linspace(0, np.pi / 2, DEGREE + 1)) ** 2
    values = function(torch.from_numpy(start + width * nodes)).numpy()
    first = values[:, :1]
    rise = np.linalg.solve(np.vander(nodes)[1:, :-1], (values[:, 1:] - first).T).T
    return np.hstack([start, rise / width ** np.arange(DEGREE, 0, -1), first])
