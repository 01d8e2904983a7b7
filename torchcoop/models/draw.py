"""The object from which a model takes its random numbers."""

from collections.abc import Callable
from typing import Any

import torch

from torchcoop.core.checks import as_list, count, number
from torchcoop.models.variables import Variable

Size = int | tuple[int, ...]
_MOST_ELEMENTS = 10**6


class Draw:
    """A model's first argument. Each call gives new, independent numbers for all trials at once.

    They are float64 or complex128 tensors, shaped ``(trials,)``. ``size`` adds axes after the
    trials. A model must make the same calls in the same order each time that it runs.

    Attributes:
        trials: How many trials there are.
        device: Where the tensors are.

    >>> import torchcoop as tc
    >>> def best_of_three(draw, snr):
    ...     return snr * draw.rayleigh(size=3).abs().square().amax(1)
    >>> tc.Model(best_of_three).trial(5, snr_db=10)["best_of_three"].shape
    torch.Size([5])
    """

    def __init__(self, serve: Callable[[Variable], Any], trials: int, device: torch.device) -> None:
        self._serve, self.trials, self.device = serve, trials, device

    def rayleigh(self, size: Size = ()) -> Any:
        """Return complex Gaussian gains of mean power 1. They also serve as noise."""
        return self._draw("rayleigh", 0.0, size)

    def rician(self, k_factor: float, size: Size = ()) -> Any:
        """Return complex gains of mean power 1, with a line of sight at phase 0. K is not in dB."""
        return self._draw("rician", number("draw.rician(k_factor)", k_factor, 0, 1e6), size)

    def nakagami(self, m: float, size: Size = ()) -> Any:
        """Return complex gains of mean power 1 and uniform phase, whose power has the shape m."""
        return self._draw("nakagami", number("draw.nakagami(m)", m, 0.1, 1e6), size)

    def exponential(self, size: Size = ()) -> Any:
        """Return exponential numbers of mean 1, which are the powers of Rayleigh gains."""
        return self._draw("exponential", 0.0, size)

    def gamma(self, shape: float, size: Size = ()) -> Any:
        """Return gamma variates of mean 1."""
        return self._draw("gamma", number("draw.gamma(shape)", shape, 0.1, 1e6), size)

    def lognormal(self, sigma_db: float, size: Size = ()) -> Any:
        """Return power gains whose level in dB is Gaussian, with mean 0 and this deviation."""
        return self._draw("lognormal", number("draw.lognormal(sigma_db)", sigma_db, 0, 50), size)

    def normal(self, size: Size = ()) -> Any:
        """Return real Gaussian numbers of mean 0 and variance 1."""
        return self._draw("normal", 0.0, size)

    def uniform(self, size: Size = ()) -> Any:
        """Return numbers that are uniform between 0 and 1."""
        return self._draw("uniform", 0.0, size)

    def _draw(self, kind: str, parameter: float, size: Size | None) -> Any:
        axes = () if size is None else as_list(size)
        checked = tuple(count(f"draw.{kind}(size)", each, 1, _MOST_ELEMENTS) for each in axes)
        return self._serve(Variable(kind, parameter, checked))
