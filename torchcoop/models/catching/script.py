"""The random calls of a function in their order, and how each is served from given samples."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from torchcoop.core.checks import TorchcoopWarning
from torchcoop.models.catching.calls import READERS, Call, read
from torchcoop.models.catching.eager import eagerly
from torchcoop.models.latent import Layout
from torchcoop.models.mistakes import changed_draws
from torchcoop.models.variables import Sample, Variable
from torchcoop.streams import stream
from torchcoop.streams.served import catcher, caught_by

Serve = Callable[[Variable], Tensor]
Run = Callable[[Serve, int, torch.device, float], Any]
"""Takes what serves the calls of ``draw``, the number of trials, their device and the SNR."""


class Slot(NamedTuple):
    """A variable that serves torch's calls, and where the trials lie in what those ask for."""

    variable: Variable
    shape: tuple[int, ...]
    """What is asked for one trial."""
    axis: int
    """The axis that grows with the trials."""
    trials_last: bool = False
    """Whether that axis is flattened as k × trials, and not as trials × k."""
    constant: tuple[float, ...] = ()
    """The parameters of its family that the variable stands for. Without them it is uniform."""

    @property
    def is_plain(self) -> bool:
        """Whether the first axis is that of the trials and nothing else."""
        return self.axis == 0 and self.shape[0] == 1

    def _arranged(self, values: Tensor, call: Call) -> Tensor:
        if self.axis or self.trials_last:
            values = values.reshape(-1, *self.shape).movedim(0, self.axis + self.trials_last)
        return values.reshape(call.shape).to(call.device)

    def serve(self, call: Call, sample: Sample) -> Tensor:
        """Return the result of a call."""
        variable, family, parameter = self.variable, call.kind, call.parameter
        if variable.kind in ("normal", "rayleigh", "exponential"):
            return call.finish(self._arranged(sample.base, call))
        values = self._arranged(variable.value(*sample), call)
        if isinstance(family, str) or parameter is None:
            return call.finish(values)
        if not self.constant:
            return call.finish(family.quantile(values, parameter.to(call.device, torch.float64)))
        usual = parameter.new_zeros((), dtype=torch.bool)
        if parameter.shape[-1] == len(self.constant):
            usual = (parameter == parameter.new_tensor(self.constant)).all(-1)
        if not usual.all():  # parameters that the rehearsal did not meet
            uniform = self._arranged(variable.probability_below(sample.base), call)
            others = family.quantile(uniform, parameter.to(call.device, torch.float64))
            values = values.double().where(usual.to(call.device), others.double())
        return call.finish(values)


class Step(NamedTuple):
    """One call that torch's functions get. Two that repeat the same numbers share a slot."""

    name: str
    slot: int | None
    """None for a call that is left to torch."""


@dataclass
class Script:
    """What a function draws.

    Attributes:
        name: The function's, for messages.
        trials: How many it is rehearsed on.
        drawn: Its calls of ``draw``.
        slots: The variables of its caught calls, which follow those among the latent numbers.
        steps: Its calls of torch's random functions.
        calls_torch: Whether any comes from elsewhere than ``streams``, and so needs a mode.
        doubts: A warning for each draw that the latent numbers do not control.
    """

    name: str
    trials: int
    drawn: list[Variable]
    slots: list[Slot] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    calls_torch: bool = False
    doubts: list[str] = field(default_factory=list)

    @cached_property
    def layout(self) -> Layout:
        """Where its variables lie among a trial's latent numbers."""
        return Layout([*self.drawn, *(each.variable for each in self.slots)])

    def usual_latent(self) -> Tensor:
        """Return the latent numbers of a few trials, which are the same each time."""
        shape = self.trials, self.layout.width
        return torch.randn(shape, generator=stream("rehearsal"), dtype=torch.float64, device="cpu")

    def play(self, run: Run, samples: Sequence[Sample], snr: float) -> Any:
        """Run the function on the samples of ``layout``, and return its result."""
        if not self.slots:
            return self._drawing(run, samples, snr)
        for _ in range(2):  # a copy, or another process, may draw a lazy table on its first call
            player = _Player(self, samples[len(self.drawn) :])
            with ExitStack() as stack:
                stack.enter_context(caught_by(player.of_streams))
                if self.calls_torch:
                    stack.enter_context(eagerly())
                    stack.enter_context(player)
                result = self._drawing(run, samples, snr)
            if player.kept_to_script:
                return result
        doubt = (
            f"{self.name} makes other calls of torch's random functions than it did at first, so "
            "they are not caught. Plain sampling still holds, but an estimate by splitting does "
            "not. Make the same calls each time, and choose among them with torch.where"
        )
        if doubt not in self.doubts:
            self.doubts.append(doubt)
            warnings.warn(doubt, TorchcoopWarning, stacklevel=2)
        return self._drawing(run, samples, snr)

    def _drawing(self, run: Run, samples: Sequence[Sample], snr: float) -> Any:
        left = iter(zip(self.drawn, samples, strict=False))

        def serve(asked: Variable) -> Tensor:
            variable, sample = next(left, (None, None))
            if variable != asked or sample is None:
                raise changed_draws(self.name, f"{variable or 'nothing more'}, and now {asked}")
            return asked.value(*sample)

        result = run(serve, len(samples[0].base), samples[0].base.device, snr)
        for variable, _ in left:
            raise changed_draws(self.name, f"{variable}, and now does not")
        return result


class _Player(TorchFunctionMode):
    """Serves the calls of one run by their order. After an unexpected one it serves no more."""

    def __init__(self, script: Script, samples: Sequence[Sample]) -> None:
        super().__init__()
        self._script, self._samples = script, samples
        self._steps, self._strayed = iter(script.steps), False

    @property
    def kept_to_script(self) -> bool:
        return not self._strayed and next(self._steps, None) is None

    def of_streams(self, func: Callable[..., Tensor], *args: Any, **kwargs: Any) -> Tensor:
        if self._script.calls_torch:
            return func(*args, **kwargs)
        return self._serve(func, args, kwargs)

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if func in READERS and catcher() == self.of_streams:
            return self._serve(func, args, kwargs or {})
        return func(*args, **kwargs) if kwargs else func(*args)

    def _serve(
        self, func: Callable[..., Tensor], args: Sequence[Any], kwargs: Mapping[str, Any]
    ) -> Tensor:
        call = None if self._strayed else read(func, args, kwargs)
        if call is not None:
            name, index = next(self._steps, ("", None))
            self._strayed = name != kind_of(call)
            if index is not None and not self._strayed:
                sample = self._samples[index]
                if prod(call.shape) == sample.base.numel():
                    return self._script.slots[index].serve(call, sample)
                self._strayed = True
        return func(*args, **kwargs)


def kind_of(call: Call) -> str:
    """Return the name of a call's kind of variable, or of its family."""
    return call.kind if isinstance(call.kind, str) else call.kind.name
