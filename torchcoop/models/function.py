"""Calls a user's model on given random numbers, and names its mistakes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchcoop.core.checks import TorchcoopError
from torchcoop.models.draw import Draw
from torchcoop.models.variables import Sample, Variable
from torchcoop.sampling import stream

_TRIALS = 61  # in a rehearsal. No size of a user's is likely to be the same
_SAME_DRAWS = "Make the same calls of draw each time, and choose among them with torch.where"
_PARTS = 8
_SINGULAR = torch.linalg.LinAlgError, np.linalg.LinAlgError  # type: ignore[attr-defined]


class ModelError(TorchcoopError):
    """A model failed, or returned something that is no SINR."""


class Function:
    """A model with its parameters. A rehearsal finds out what it draws and what it returns.

    Attributes:
        variables: Its calls of ``draw``, in their order.
        curves: The keys of the dict that it returns, or else its own name.
    """

    def __init__(self, model: Callable[..., Any], parameters: Mapping[str, Any]) -> None:
        self.model, self.parameters = model, dict(parameters)
        inner = getattr(model, "func", model)
        self.name: str = getattr(inner, "__name__", type(inner).__name__).replace(
            "<lambda>", "model"
        )
        self.variables: list[Variable] = []
        self.curves: list[str] = []
        self._takes_numpy = False
        try:
            self._rehearse()
        except ModelError as error:  # np.sum and its like refuse tensors
            self.variables, self._takes_numpy = [], True
            try:
                self._rehearse()
            except ModelError:
                raise error from error.__cause__
        if not self.variables:
            raise ModelError(f"model {self.name} draws nothing; take random numbers from draw")

    def _rehearse(self) -> None:
        generator = stream("rehearsal")

        def serve(variable: Variable) -> Tensor:
            self.variables.append(variable)
            latent = torch.randn(_TRIALS, variable.width, generator=generator, dtype=torch.float64)
            return variable.value(*variable.sample(latent))

        self.curves = list(self._run(serve, _TRIALS, torch.device("cpu"), 1.0))

    @property
    def width(self) -> int:
        """How many latent numbers a trial takes."""
        return sum(each.width for each in self.variables)

    def samples(self, latent: Tensor) -> list[Sample]:
        """Return each variable's share of ``(trials, width)`` latent numbers."""
        parts = latent.split([each.width for each in self.variables], 1)
        return [each.sample(part) for each, part in zip(self.variables, parts, strict=True)]

    def __call__(self, samples: Sequence[Sample], snr: float) -> dict[str, Tensor]:
        """Return each curve's float64 ``(trials,)``."""
        trials, device = len(samples[0].base), samples[0].base.device
        left = iter(zip(self.variables, samples, strict=True))

        def serve(asked: Variable) -> Tensor:
            variable, sample = next(left, (None, None))
            if variable != asked or sample is None:
                raise self._changed(f"{variable or 'nothing more'}, and now {asked}")
            return asked.value(*sample)

        try:
            found = self._run(serve, trials, device, snr)
        except ModelError:
            if device.type != "cuda":
                raise
            on_cpu = [
                Sample(x.cpu(), angle if angle is None else angle.cpu()) for x, angle in samples
            ]
            return {name: each.to(device) for name, each in self(on_cpu, snr).items()}
        for variable, _ in left:
            raise self._changed(f"{variable}, and now does not")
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
            return dict.fromkeys(self.curves, samples[0].base.real.new_full((1,), torch.nan))
        size = -(-trials // _PARTS)
        parts = [
            self.tolerantly(rows(samples, slice(x, x + size)), snr) for x in range(0, trials, size)
        ]
        return {name: torch.cat([each[name] for each in parts]) for name in self.curves}

    def _changed(self, how: str) -> ModelError:
        return ModelError(
            f"the draws of model {self.name} change from call to call: it drew {how}. {_SAME_DRAWS}"
        )

    def _run(
        self, serve: Callable[[Variable], Tensor], trials: int, device: torch.device, snr: float
    ) -> dict[str, Tensor]:
        def shaped(variable: Variable) -> Any:
            values = serve(variable).reshape(trials, *variable.size)
            return values.cpu().numpy() if self._takes_numpy else values

        try:
            with np.errstate(all="ignore"):
                result = self.model(Draw(shaped, trials, device), snr, **self.parameters)
        except (TorchcoopError, torch.OutOfMemoryError):
            raise
        except Exception as error:
            raise ModelError(
                f"model {self.name} failed: {type(error).__name__}: {error}"
            ) from error
        named = result if isinstance(result, Mapping) else {self.name: result}
        if not named:
            raise ModelError(f"model {self.name} returned an empty dict")
        return {str(k): self._checked(str(k), v, trials).to(device) for k, v in named.items()}

    def _checked(self, curve: str, values: object, trials: int) -> Tensor:
        if isinstance(values, np.ndarray) and values.dtype.kind in "biufc":
            values = torch.from_numpy(np.array(values))
        if not isinstance(values, Tensor):
            wanted = "a tensor with one number for each trial, or a dict of them"
            raise ModelError(f"{self.about(curve)} must be {wanted}, not {type(values).__name__}")
        if values.shape != (trials,):
            found = f"has the shape {tuple(values.shape)}, and must have (trials,) = ({trials},)"
            raise ModelError(f"{self.about(curve)} {found}. Reduce any other axis, as with sum(1)")
        if values.is_complex():
            raise ModelError(
                f"{self.about(curve)} is complex. The power of a gain h is h.abs() ** 2"
            )
        return values.detach().double()

    def about(self, curve: str) -> str:
        """Return the name of a curve's values, for a message."""
        return f"the result {f'{curve!r} ' * (curve != self.name)}of model {self.name}"

    def like_sizes(self) -> Iterator[tuple[int, ...]]:
        """Yield each size whose elements can change places without effect."""
        samples = self._usual()
        for size in dict.fromkeys(each.size for each in self.variables if each.elements > 1):
            order = list(range(int(np.prod(size))))
            for changed in [*order[1:], 0], [1, 0, *order[2:]]:
                pairs = zip(self.variables, samples, strict=True)
                moved = [_at(x, (..., changed)) if each.size == size else x for each, x in pairs]
                if not _same(self(samples, 1.0), self(moved, 1.0)):
                    break
            else:
                yield size

    def check_trials_stand_alone(self) -> None:
        """Refuse a model whose result for one trial depends on the other trials."""
        samples, few = self._usual(), slice(_TRIALS // 2)
        whole = self(samples, 1.0)
        if not _same(whole, self(samples, 1.0)):
            return  # it has random numbers of its own, of which a run warns
        if not _same({k: v[few] for k, v in whole.items()}, self(rows(samples, few), 1.0)):
            raise ModelError(
                f"in model {self.name} a trial depends on the others, as through a mean, a maximum "
                "or a sort over axis 0. The sampler does not draw trials from their true law, so "
                "use the exact mean, and reduce other axes only"
            )

    def _usual(self) -> list[Sample]:
        shape = _TRIALS, self.width
        return self.samples(torch.randn(shape, generator=stream("rehearsal"), dtype=torch.float64))


def rows(samples: Sequence[Sample], index: slice | Tensor) -> list[Sample]:
    """Return some of the trials."""
    return [_at(each, index) for each in samples]


def _at(sample: Sample, index: Any) -> Sample:
    return Sample(sample.base[index], None if sample.angle is None else sample.angle[index])


def _same(one: Mapping[str, Tensor], other: Mapping[str, Tensor]) -> bool:
    return all(torch.allclose(one[x], other[x], rtol=1e-4, atol=0, equal_nan=True) for x in one)
