"""Autoregressive processes: fitted by the Yule-Walker equations, and run without a time loop.

The recursion is held as a normalised lattice. Its steps are rotations, so a state of independent
unit normals is the stationary one, and rounding cannot make it unstable. The direct form loses
both: its poles crowd around 1 when fading is slow.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from torchcoop.core.arrays import flat_memory, kernel_for
from torchcoop.core.compiled import Kernel
from torchcoop.streams import normal

_KERNELS = "torchcoop.channels.markov_kernel"
_BLOCK = 16
_LOADING = 1e-9
"""White noise added above order 1, where the equations of a band-limited process are singular."""


def reflection_coefficients(correlation: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the reflection coefficients of orders 1 to L, from autocorrelations at lags 0 to L."""
    if correlation.shape[1] == 2:
        return correlation[:, 1:]
    lags = np.arange(correlation.shape[1])
    toeplitz = correlation[:, abs(lags[:, None] - lags)] + _LOADING * np.eye(len(lags))
    # Row m of the inverse Cholesky factor is the prediction-error filter of order m.
    filters = np.linalg.inv(np.linalg.cholesky(toeplitz))
    return np.asarray(-filters[:, 1:, 0] / filters[:, lags[1:], lags[1:]])


def _block_maps(reflection: NDArray[np.float64]) -> tuple[Tensor, Tensor]:
    """Return the matrices from (state, innovations) to a block's outputs and to its last state."""
    models, order = reflection.shape
    inputs = np.tile(np.eye(order + _BLOCK)[:, None], (1, models, 1))
    sines = reflection.T[..., None]
    cosines = np.sqrt((1 - sines) * (1 + sines))
    state, outputs = list(inputs[:order]), []
    for forward in inputs[order:]:
        later = []
        for sine, cosine, held in zip(sines[::-1], cosines[::-1], state[::-1], strict=True):
            later.append(cosine * held - sine * forward)
            forward = cosine * forward + sine * held
        state = [forward, *later[:0:-1]]
        outputs.append(forward)
    return torch.from_numpy(np.stack(outputs, -1)), torch.from_numpy(np.stack(state, -1))


class Autoregression(nn.Module):
    """A family of real AR(L) processes of unit variance.

    Args:
        correlation: Lags 0 to L of each model's autocorrelation, ``(models, L + 1)``.
    """

    response: Tensor
    carry: Tensor

    def __init__(self, correlation: NDArray[np.float64]) -> None:
        super().__init__()
        self.order = correlation.shape[1] - 1
        response, carry = _block_maps(reflection_coefficients(correlation))
        self.register_buffer("response", _single(response), persistent=False)
        self.register_buffer("carry", carry, persistent=False)

    def forward(
        self,
        model: Tensor,
        paths: int,
        steps: int,
        generator: torch.Generator | None,
        deviation: float = 1.0,
    ) -> Tensor:
        """Draw independent sample paths in float32, ``(rows, paths, steps)``.

        ``model``, ``(rows,)``, says which process of the family each row follows.
        """
        state, parts = (
            normal((len(model), paths, length), generator, model.device, deviation=deviation)
            for length in (self.order, steps)
        )
        run = self._kernel("first_order", parts)
        if run:
            run(*map(flat_memory, (parts, *self._first_order(model), state[..., 0])))
            return parts
        blocks, block = _blocks(steps)
        innovations = nn.functional.pad(parts, (0, blocks * block - steps))
        innovations = innovations.view(len(model), paths, blocks, block)
        return self.filter(model, state.unsqueeze(2), innovations)[..., :steps]

    def pull(self, parts: Tensor, model: Tensor, step: Tensor, shift: Tensor) -> Tensor:
        """Add ``shift`` to each path at ``step``, and ``shift`` times the correlation elsewhere.

        The result is a draw conditioned on the new value at ``step``. ``parts``, ``(rows, paths,
        steps)``, is changed in place. ``step`` is ``(rows, 1, 1)``, ``shift`` ``(rows, paths, 1)``.
        """
        steps = parts.shape[-1]
        run = self._kernel("pull", parts) if parts.is_contiguous() else None
        if run:
            moves = self._first_order(model)[0], step.flatten(), shift[..., 0]
            run(*map(flat_memory, (parts, *moves, parts.new_empty(steps))))
            return parts
        lag = (torch.arange(steps, device=parts.device) - step).abs_()
        correlation = self.autocorrelation(model, steps).unsqueeze(1).gather(-1, lag)
        return parts.addcmul_(correlation.to(parts.dtype), shift)

    def _kernel(self, name: str, parts: Tensor) -> Kernel | None:
        return kernel_for(_KERNELS, name, torch.float32, parts) if self.order == 1 else None

    def _first_order(self, model: Tensor) -> tuple[Tensor, Tensor]:
        """Return each row's a and b of h[k] = a h[k − 1] + b v[k], in float64."""
        fresh = self.carry[model, -1, 0].double()
        return (1 - fresh * fresh).sqrt().copysign(self.response[model, 0, 0]), fresh

    def autocorrelation(self, model: Tensor, lags: int) -> Tensor:
        """Return each row's own autocorrelation at lags 0 to ``lags`` − 1, ``(rows, lags)``."""
        if len(model) > (models := len(self.response)):  # rows then share models
            return self.autocorrelation(torch.arange(models, device=model.device), lags)[model]
        state = torch.eye(1, self.order, dtype=torch.float32, device=model.device)
        silence = state.new_zeros(len(model), 1, *_blocks(lags))
        later = self.filter(model, state.expand(len(model), 1, 1, -1), silence)[:, 0, : lags - 1]
        return nn.functional.pad(later, (1, 0), value=1.0)

    def filter(self, model: Tensor, state: Tensor, innovations: Tensor) -> Tensor:
        """Filter innovations ``(rows, paths, blocks, block)`` from a state ``(rows, paths, 1, L)``.

        Each block's effect on the state is one product, a doubling scan carries the state across
        blocks, and two more products fill the blocks in.
        """
        order, (rows, paths, blocks, block) = self.order, innovations.shape

        def of_rows(table: Tensor) -> Tensor:
            return (table if len(table) == 1 else table[model]).float().expand(rows, -1, -1)

        innovations = innovations.flatten(1, 2)
        if blocks > 1:
            pushes = innovations @ of_rows(_single(self.carry[:, order:]))
            state = torch.cat([state, pushes.view(rows, paths, blocks, order)[:, :, :-1]], 2)
            leap = self.carry[:, :order]
            for level in range((blocks - 1).bit_length()):
                moved = _product(state.flatten(1, 2), of_rows(_single(leap))).view_as(state)
                state[:, :, 2**level :] += moved[:, :, : -(2**level)]
                leap = leap @ leap
        response = of_rows(self.response[:, : order + block, :block])
        free = _product(state.flatten(1, 2), response[:, :order])
        return free.baddbmm_(innovations, response[:, order:]).view(rows, paths, -1)


def _blocks(steps: int) -> tuple[int, int]:
    return -(-steps // _BLOCK), min(steps, _BLOCK)


def _product(left: Tensor, right: Tensor) -> Tensor:
    return left * right if left.shape[-1] == 1 else left @ right  # bmm is slow on one column


def _single(table: Tensor) -> Tensor:
    """Return float32 without the entries that would make denormals, which are slow."""
    return (table * (table.abs() > 1e-15)).float()
