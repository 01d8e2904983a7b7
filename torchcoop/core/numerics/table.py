"""Piecewise polynomial approximation of a smooth function of x ≥ 0.

Each octave of 1 + x is cut into 2^CELL_BITS equal cells, so the leading bits of the float 1 + x
give a cell's index without a search.
"""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

CELL_BITS, DEGREE = 5, 6
SINGLE_DEGREE = 3  # enough for float32


def tabulate(
    function: Callable[[Tensor], Tensor], octaves: int, degree: int
) -> NDArray[np.float64]:
    """Return a row for each cell: its start, then coefficients from the highest power down.

    Each polynomial is in x − start. It interpolates the function at Chebyshev points that include
    both ends of the cell.
    """
    octave, step = np.divmod(np.arange((octaves << CELL_BITS) + 1), 1 << CELL_BITS)
    edges = np.ldexp(1 + step / (1 << CELL_BITS), octave) - 1
    start, width = edges[:-1, None], np.diff(edges)[:, None]
    nodes = np.sin(np.linspace(0, np.pi / 2, degree + 1)) ** 2
    values = function(torch.from_numpy(start + width * nodes)).numpy()
    first = values[:, :1]
    rise = np.linalg.solve(np.vander(nodes)[1:, :-1], (values[:, 1:] - first).T).T
    return np.hstack([start, rise / width ** np.arange(degree, 0, -1), first])
