"""A user's function of random draws and the SNR, with its parameters and its theory."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from functools import partial
from numbers import Real
from types import SimpleNamespace
from typing import Any, Self

import torch
from torch import Tensor

from torchcoop.core.arrays import acts_as
from torchcoop.core.checks import SettingError, count
from torchcoop.core.names import suggestion
from torchcoop.core.words import Fact, Settings, others, some
from torchcoop.models.biasing import bias
from torchcoop.models.centres import Centre
from torchcoop.models.function import Function, ModelError
from torchcoop.models.plain import plain_samples
from torchcoop.models.rehearsal import check_trials_stand_alone, doubtful_llrs, like_sizes
from torchcoop.models.variables import Sample
from torchcoop.modulation import Modulation
from torchcoop.observation import Knowledge, Scenario
from torchcoop.pipelines import Pipeline
from torchcoop.rare.proposal import current_proposer
from torchcoop.rare.proposal.fixed import FixedProposer
from torchcoop.streams.generators import numpy_stream

Formula = Callable[..., Any]
Theory = Formula | Mapping[str, Formula] | None


class Model(Pipeline):
    """A function ``model(draw, snr, **parameters)``, for a :class:`Case` among others.

    :func:`simulate` makes one for you, and describes the function.

    Args:
        function: The model.
        parameters: Its further arguments, by name.
        theory: A formula of the linear ``snr``, or a dict with one for some of the curves. It is
            also given those parameters that it names.
        asymptote: The same for a formula that holds only in a limit, and so is never checked.
        slots: The time slots of the protocol, where a metric does not give its own.
        modulation: That of a bit or symbol error rate, where the metric does not give its own.

    >>> import torchcoop as tc
    >>> Model(tc.models.swipt, {"split": 0.3}).curves
    ['direct', 'relayed']
    """

    _given: Tensor | None = None

    def __init__(
        self,
        function: Callable[..., Any],
        parameters: Mapping[str, Any] | None = None,
        *,
        theory: Theory = None,
        asymptote: Theory = None,
        slots: int = 1,
        modulation: Modulation | None = None,
    ) -> None:
        super().__init__(modulation=modulation, frame_length=1)
        if isinstance(function, Pipeline):
            cure = "A pipeline goes to tc.compare, and a Model into a Case"
            raise SettingError("model", f"must be a function of draw and snr. {cure}")
        self.arguments = _checked_parameters(function, dict(parameters or {}))
        self.function, self.slots = function, count("slots", slots, 1, 1000)
        self._called = called = Function(function, parameters or {})
        self._alike = frozenset(like_sizes(called))
        self._formulas = _checked_formulas("theory", theory, called.curves)
        self._formulas |= _checked_formulas("asymptote", asymptote, called.curves)
        check_trials_stand_alone(called)

    def _meanings(self) -> dict[str, Any]:
        """A formula changes no count, and neither does a number or a text at its default.

        Any other value is boxed, so that it counts with its exact type. What a function takes as
        ``**kwargs`` counts in its order.
        """
        named, defaults = _signature(self.function), _checked_parameters(self.function, {})
        changed: dict[str, Any] = {}
        for name in sorted(self.arguments, key=lambda name: name if name in named else ""):
            value, usual = self.arguments[name], defaults.get(name, ...)
            if not isinstance(value, Real | str | None):
                changed[name] = SimpleNamespace(value=value)
            elif (
                not isinstance(usual, Real | str | None)
                or value != usual
                or isinstance(value, bool) != isinstance(usual, bool)
            ):
                changed[name] = value
        return {"parameters": changed or None, "theory": None, "asymptote": None}

    @property
    def called(self) -> Function:
        """The function with its parameters."""
        return self._called

    @property
    def functions(self) -> list[Callable[..., Any]]:
        """The model and its formulas."""
        return [self.function, *self._formulas.values()]

    @property
    def curves(self) -> list[str]:
        """The names of what it returns."""
        return list(self.called.curves)

    @property
    def _slots_of_message(self) -> int:
        return self.slots

    def of_curve(self, curve: str) -> Self:
        """Return the model as a metric sees it for one curve, which may have slots of its own."""
        slots = self.called.reader.slots.get(curve, self.slots)
        if slots == self.slots:
            return self
        seen = copy(self)
        vars(seen)["slots"] = slots  # an assignment would rehearse the model again
        return seen

    @property
    def scenario(self) -> Scenario:
        return Scenario(self.modulation, 0)

    @property
    def samples_per_symbol(self) -> int:
        """The memory of a trial. One with many subcarriers holds more than it draws."""
        reader = self.called.reader
        wide = [x[0] for curve, x in reader.shapes.items() if x and curve not in reader.bits]
        return 2 + (self.called.layout.width + sum(wide)) // 2

    @property
    def symbolwise(self) -> bool:
        return False

    @property
    def tiltable(self) -> bool:
        return True

    def _refused_by(self, metric: Any, combiner: object) -> Any:
        is_decoded = combiner in self.called.reader.bits
        if combiner in self.called.reader.slots and getattr(metric, "slots", None):
            return f"the curve {combiner} has slots of its own, so leave out those of the metric"
        if is_decoded:
            return metric._decoded_refusal(self)
        return metric._model_refusal(self.of_curve(str(combiner)))

    def cautions(self, knowledge: Knowledge) -> Iterator[str]:
        if self.called.doubt:
            yield self.called.doubt
        yield from doubtful_llrs(self.called)

    def esn0_db(self, snr_db: float, unit: str) -> float:
        if unit != "esn0":
            raise SettingError("snr_unit", "has no effect on a model, which is given snr_db itself")
        return float(snr_db)

    @property
    def _is_on_cpu(self) -> bool:
        return self.device.type == acts_as(self.device) == "cpu"

    def latent(
        self, trials: int, generator: torch.Generator | None, width: int | None = None
    ) -> Tensor:
        """Return the standard Gaussians of some trials, or only ``width`` of them for each."""
        shape = trials, width or self.called.layout.width
        if self._is_on_cpu:  # three times as fast as torch
            return torch.from_numpy(numpy_stream(generator).standard_normal(shape))
        return torch.randn(shape, generator=generator, dtype=torch.float64, device=self.device)

    def replaying(self, latent: Tensor) -> Self:
        """Return a copy that runs these trials in place of random ones."""
        replay = copy(self)
        vars(replay)["_given"] = latent
        return replay

    @property
    def is_replaying(self) -> bool:
        """Whether its trials are given."""
        return self._given is not None

    def draws(
        self,
        trials: int,
        snr_db: float,
        generator: torch.Generator | None,
        centres: Sequence[Centre] = (),
    ) -> list[Sample]:
        """Return the variables of some trials, as the open sampler biases them."""
        called, snr, is_whole_link = self.called, 10 ** (snr_db / 10), bool(self.called.reader.bits)
        is_plain = self._given is None and isinstance(current_proposer(trials), FixedProposer)
        if is_plain and is_whole_link and self._is_on_cpu:
            rest = partial(self.latent, trials, generator)
            return plain_samples(called.variables, called.asked, trials, generator, rest)
        latent = self.latent(trials, generator) if self._given is None else self._given
        samples = called.layout.samples(latent.to(self.device))
        bias(called.variables, samples, self._alike, centres, snr, is_whole_link)
        return samples

    def trial(
        self, trials: int, snr_db: float, generator: torch.Generator | None = None
    ) -> dict[str, Tensor]:
        """Return what the model gives for each curve in some trials, ``(trials,)``.

        n subcarriers give ``(trials, n)``. A :class:`Decoded` gives ``(trials, 2)``: each frame's
        wrong bits and its slots.
        """
        return self.called(self.draws(trials, snr_db, generator), 10 ** (snr_db / 10))

    def formula(self, curve: str, snr_db: float, kind: str = "theory") -> float | None:
        """Return the user's theory or asymptote of a curve, or None if it has no finite one."""
        formula = self._formulas.get((kind, curve))
        if formula is None:
            return None
        named = list(_signature(formula))[1:]
        takes_all = any(each.kind is each.VAR_KEYWORD for each in _signature(formula).values())
        given = {k: v for k, v in self.arguments.items() if takes_all or k in named}
        try:
            value = float(formula(10 ** (snr_db / 10), **given))
        except ArithmeticError:
            return None
        except Exception as error:
            problem = f"{type(error).__name__}: {error}"
            raise ModelError(f"the {kind} of {curve} failed at {snr_db:g} dB: {problem}") from error
        return value if math.isfinite(value) else None

    def in_settings(self) -> Settings:
        """Return what a run saves of it, for legends and reports."""
        named = {"class": "Model", "name": self.called.name, "parameters": self.arguments}
        own = self.called.reader.slots
        slots = {curve: own.get(curve, self.slots) for curve in self.curves} if own else self.slots
        return named | {"slots": slots, "modulation": self.modulation}

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        name, given = settings.get("name"), others(dict(settings.get("parameters") or {}))
        slots = settings["slots"]
        takes = some(slots, "slot")
        if isinstance(slots, dict):
            takes = ", ".join(f"{some(each, 'slot')} for {curve}" for curve, each in slots.items())
        clause = f"the trials are drawn from the model {name}{given}"
        return Fact(f"{name}{given}", clause + f", which takes {takes}" * (slots != 1))


def has_own_asymptote(function: Callable[..., Any]) -> bool:
    """Say whether a model has a parameter called ``asymptote``, which that keyword then sets."""
    return "asymptote" in _signature(
        function.forward if isinstance(function, torch.nn.Module) else function
    )


def _signature(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:  # a built-in function
        return {}


def _checked_parameters(function: Callable[..., Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return the parameters with their defaults."""
    if not callable(function):
        raise SettingError("model", f"must be a function model(draw, snr), not {function!r}")
    further = list(_signature(function).values())[2:]
    names = [each.name for each in further]
    if not any(each.kind is each.VAR_KEYWORD for each in further):
        for name in given.keys() - set(names):
            known = f"its parameters are {', '.join(names) or 'none'}{suggestion(name, names)}"
            raise SettingError(f"model.{name}", f"the model has no such parameter; {known}")
    return {each.name: each.default for each in further if each.default is not each.empty} | given


def _checked_formulas(
    kind: str, theory: Theory, curves: list[str]
) -> dict[tuple[str, str], Formula]:
    if theory is None:
        return {}
    if callable(theory) and len(curves) > 1:
        raise SettingError(kind, f"must be a dict that says which of {', '.join(curves)} it is for")
    formulas = dict(theory) if isinstance(theory, Mapping) else {curves[0]: theory}
    for curve, formula in formulas.items():
        if str(curve) not in curves:
            known = f"{', '.join(curves)}{suggestion(curve, curves)}"
            raise SettingError(kind, f"names {curve!r}, and the model's curves are {known}")
        if not callable(formula):
            raise SettingError(kind, f"must be a function of the linear snr, not {formula!r}")
    return {(kind, str(curve)): formula for curve, formula in formulas.items()}
