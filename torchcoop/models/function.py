"""Calls a user's model on given random numbers, as tensors or as NumPy's arrays."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchcoop.core.checks import TorchcoopError
from torchcoop.core.modules import evaluating
from torchcoop.models.catching.rehearsal import TRIALS, Rehearsal
from torchcoop.models.catching.script import Script
from torchcoop.models.dialect import NumpyHabits
from torchcoop.models.draw import Draw
from torchcoop.models.latent import Layout
from torchcoop.models.mistakes import ModelError as ModelError
from torchcoop.models.mistakes import failure, progress
from torchcoop.models.precision import InDouble
from torchcoop.models.results import Reader
from torchcoop.models.variables import Sample, Variable

_PARTS = 8
_SINGULAR = torch.linalg.LinAlgError, np.linalg.LinAlgError  # type: ignore[attr-defined]


class Function:
    """A model with its parameters. A rehearsal finds out what it draws and what it returns.

    Attributes:
        curves: The keys of the dict that it returns, or else its own name.
        reader: Checks its results, and knows their kinds.
        doubt: A warning, if it gives other results on tensors than on NumPy's arrays.
    """

    def __init__(self, model: Callable[..., Any], parameters: Mapping[str, Any]) -> None:
        self.model, self.parameters = model, dict(parameters)
        inner = getattr(model, "func", model)
        self.name: str = getattr(inner, "__name__", type(inner).__name__).replace(
            "<lambda>", "model"
        )
        self._script = Script(self.name, TRIALS, [])
        self.reader = Reader(self.name)
        self.doubt: str | None = None
        self._takes_numpy, self._has_integers = False, True
        self.curves: list[str] = []
        self._takes_numpy = self._wants_numpy()
        self._has_integers = any(each.states for each in self._script.drawn)
        if self.uncaught and not self.variables:
            raise ModelError(f"none of the draws can be caught: {self.uncaught[0]}")
        if not self.variables:
            raise ModelError(f"model {self.name} draws nothing; take random numbers from draw")
        self._rehearsal().examine(self._script)

    def _wants_numpy(self) -> bool:
        """Try the model on tensors and on arrays, and say whether it is meant for arrays."""
        habits = NumpyHabits()
        on_tensors = self._attempt(False, habits)
        if not isinstance(on_tensors, ModelError) and not self._script.drawn:
            return False
        # Arrays may meet tensors here, such as our modulations', and NumPy would warn of that.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            on_arrays = self._attempt(True)
        if isinstance(on_tensors, ModelError):
            if isinstance(on_arrays, ModelError):  # the one that got further has the real mistake
                raise max(on_tensors, on_arrays, key=progress)
            return True
        if isinstance(on_arrays, ModelError):
            if habits.discarded:
                raise ModelError(
                    f"model {self.name} does not use the result of {habits.discarded}(), which on "
                    "a tensor does not work in place. Assign it, as in g = g.sort(1).values"
                )
            return False
        if habits.discarded or same(on_tensors, on_arrays):
            return bool(habits.discarded or habits.calls_numpy)
        again = self._attempt(False)
        if isinstance(again, ModelError) or not same(on_tensors, again):
            return habits.calls_numpy  # it has random numbers of its own, of which a run warns
        wants_numpy = habits.calls_numpy or habits.says_axis
        given = "NumPy's arrays" if wants_numpy else "tensors"
        self.doubt = (
            f"model {self.name} gives other results on tensors than on NumPy's arrays, as the "
            f"methods var, std and transpose do. It is given {given}. To say which you mean, call "
            "the library's function, such as torch.var or np.var"
        )
        return wants_numpy

    def _attempt(
        self, takes_numpy: bool, habits: NumpyHabits | None = None
    ) -> dict[str, Tensor] | ModelError:
        """Run a few trials. If they succeed, note what they drew and returned."""
        self._takes_numpy = takes_numpy
        try:
            self._script, found = self._rehearsal(habits).script(self._script.trials)
        except ModelError as error:
            return error
        self.curves = list(found)
        return dict(found)

    def _rehearsal(self, habits: NumpyHabits | None = None) -> Rehearsal:
        def run(*arguments: Any) -> dict[str, Tensor]:
            with habits or nullcontext():
                return self._run(*arguments)

        return Rehearsal(f"model {self.name}", run, (1.0, 10.0, 0.01))

    @property
    def layout(self) -> Layout:
        """Where its variables lie among a trial's latent numbers."""
        return self._script.layout

    @property
    def variables(self) -> list[Variable]:
        """Its calls of ``draw`` in their order, and then those of torch's that are caught."""
        return self.layout.variables

    @property
    def asked(self) -> int:
        """How many of those are calls of ``draw``."""
        return len(self._script.drawn)

    @property
    def uncaught(self) -> list[str]:
        """A warning for each draw that the latent numbers do not control."""
        return self._script.doubts

    @property
    def is_repeatable(self) -> bool:
        """Whether each trial's result depends on its own latent numbers alone."""
        return not self.uncaught

    def __call__(self, samples: Sequence[Sample], snr: float) -> dict[str, Tensor]:
        """Return each curve's float64 ``(trials,)``."""
        device = samples[0].base.device
        try:
            found: dict[str, Tensor] = self._script.play(self._run, samples, snr)
        except ModelError:
            if device.type != "cuda":
                raise
            on_cpu = [
                Sample(x.cpu(), angle if angle is None else angle.cpu()) for x, angle in samples
            ]
            return {name: each.to(device) for name, each in self(on_cpu, snr).items()}
        if list(found) != self.curves:
            raise ModelError(f"model {self.name} returned {self.curves}, and now {list(found)}")
        return found

    def tolerantly(self, samples: Sequence[Sample], snr: float) -> dict[str, Tensor]:
        """Do the same, with NaN for a trial on which the model raises an error.

        The sampler tries draws so extreme that, say, a matrix is singular in floating point.
        """
        try:
            return self(samples, snr)
        except ModelError as error:
            if not isinstance(error.__cause__, _SINGULAR):
                raise
        if (trials := len(samples[0].base)) == 1:
            return {name: self.reader.invalid(name, samples[0].base.device) for name in self.curves}
        size = -(-trials // _PARTS)
        parts = [
            self.tolerantly(rows(samples, slice(x, x + size)), snr) for x in range(0, trials, size)
        ]
        return {name: torch.cat([each[name] for each in parts]) for name in self.curves}

    def _run(
        self, serve: Callable[[Variable], Tensor], trials: int, device: torch.device, snr: float
    ) -> dict[str, Tensor]:
        in_double = InDouble()

        def shaped(variable: Variable) -> Any:
            in_double.active |= variable.states is not None
            values = serve(variable).reshape(trials, *variable.size)
            return values.cpu().numpy() if self._takes_numpy else values

        try:
            with np.errstate(all="ignore"), ExitStack() as modes:
                if isinstance(self.model, nn.Module):  # in training, its trials share statistics
                    modes.enter_context(evaluating(self.model))
                modes.enter_context(in_double if self._has_integers else nullcontext())
                result = self.model(Draw(shaped, trials, device), snr, **self.parameters)
        except (TorchcoopError, torch.OutOfMemoryError):
            raise
        except Exception as error:
            raise failure(self.name, error) from error
        return self.reader.read(result, trials, device)

    def usual(self) -> list[Sample]:
        """Return the same few trials each time."""
        return self.layout.samples(self._script.usual_latent())


def rows(samples: Sequence[Sample], index: slice | Tensor) -> list[Sample]:
    """Return some of the trials."""
    return [at(each, index) for each in samples]


def at(sample: Sample, index: Any) -> Sample:
    """Index a sample's tensors."""
    return Sample(sample.base[index], None if sample.angle is None else sample.angle[index])


def same(one: Mapping[str, Tensor], other: Mapping[str, Tensor]) -> bool:
    """Say whether two results of a model agree, apart from rounding."""
    return one.keys() == other.keys() and all(
        torch.allclose(one[x], other[x], rtol=1e-4, atol=0, equal_nan=True) for x in one
    )
