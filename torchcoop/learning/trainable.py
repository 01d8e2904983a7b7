"""Checks that a combiner can be trained and gets gradients, and its validation baselines."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchcoop.combiners import (
    MRC,
    AverageML,
    BlindLambda,
    ChannelBlind,
    Combiner,
    CooperativeMRC,
    Direct,
    LearnedLambda,
    MatchedML,
    RobustML,
)
from torchcoop.combiners.learned.own import has_our_layers
from torchcoop.combiners.learned.seeding import seeded
from torchcoop.core.checks import SettingError, TorchcoopWarning
from torchcoop.core.modules import copied, evaluating
from torchcoop.observation import Knowledge
from torchcoop.pipelines import Pipeline
from torchcoop.streams import stream

BEFORE = "before_training"
"""The name of a network's first weights among its baselines."""

_PATIENCE = 50  # steps; behind a layer that starts at zero, the first gradient comes late
_NAMED = 8


def is_trainable(part: nn.Module) -> bool:
    """Say whether a part has a parameter that is not frozen."""
    return any(each.requires_grad for each in part.parameters())


def check_trainable(
    combiner: object,
    name: str,
    pipelines: Sequence[Pipeline],
    seed: int,
    senders: Sequence[nn.Module] = (),
) -> None:
    """Refuse what cannot be trained on these pipelines. Lazy layers get their sizes here."""
    if not isinstance(combiner, Combiner):
        raise SettingError("combiner", f"must be a torchcoop.Combiner, not {combiner!r}")
    untrained = _listed(_untrained([combiner, *senders], pipelines))
    only = f"Only the combiner, the relay and the modulation are trained, and not {untrained}"
    if not (senders or is_trainable(combiner)):
        wanted = (
            "must be learned, learned_blind or learned_robust, learned_demapper or your own with "
            "parameters to train, unless the relay or the modulation has some"
        )
        raise SettingError("combiner", f"{wanted}; {name} has none" + f". {only}" * bool(untrained))
    for pipeline in pipelines:
        if reason := combiner.refusal(pipeline.scenario):
            raise SettingError("combiner", f"{name} does not apply here: {reason}")
        if isinstance(combiner, LearnedLambda) and not pipeline.scenario.branches:
            raise SettingError("pipeline.relays", "must be 1 or more: λ weighs a relay's signal")
    if senders or not has_our_layers(combiner):
        _try_out(combiner, name, pipelines[0], seed, senders)
    if untrained:
        cure = (
            "Those keep their values, and the weights file does not hold them. Set "
            "requires_grad=False on any that is meant to stay, and keep a part's layers in an "
            "nn.ModuleList"
        )
        warnings.warn(f"{only}. {cure}", TorchcoopWarning, stacklevel=3)


def _untrained(trained: Sequence[nn.Module], pipelines: Sequence[Pipeline]) -> list[str]:
    """Return the names of the tensors that ask for a gradient, and that no optimiser is given."""
    seen, combiner = {id(each) for part in trained for each in part.parameters()}, trained[0]
    parts = [("combiner", combiner), *(("pipeline", each) for each in pipelines)]
    return list(dict.fromkeys(x for name, part in parts for x in _trainable(name, part, seen)))


def _trainable(name: str, value: object, seen: set[int]) -> Iterator[str]:
    """Yield the names of the trainable tensors in a value, also of those in plain lists."""
    if id(value) in seen:
        return
    seen.add(id(value))
    held: dict[Any, object] = {}
    if isinstance(value, Tensor) and value.requires_grad and value.is_leaf:
        yield name
    elif isinstance(value, nn.Module):
        held = {**value._modules, **value._parameters, **value._buffers, **vars(value)}
        held.pop("_recipe", None)  # its arguments are copies
    elif isinstance(value, dict | list | tuple):
        held = value if isinstance(value, dict) else dict(enumerate(value))
    for key, item in held.items():
        yield from _trainable(f"{name}.{key}", item, seen)


def _try_out(
    combiner: Combiner, name: str, pipeline: Pipeline, seed: int, senders: Sequence[nn.Module]
) -> None:
    """Run a user's networks on two frames, and check the output, its gradient and their state."""
    parts = nn.ModuleList([combiner, *senders])
    device = next(combiner.parameters(), pipeline).device
    # In evaluation mode, so that running statistics stay.
    with seeded("trial", seed, device=device), torch.enable_grad(), evaluating(parts):
        batch = pipeline(2, 10.0, stream("trial", device=pipeline.device))
        llr = combiner(batch.seen.to(device))
    if not (isinstance(llr, Tensor) and llr.is_floating_point() and llr.shape == batch.sent.shape):
        found = f"{llr.dtype} {tuple(llr.shape)}" if isinstance(llr, Tensor) else type(llr).__name__
        wanted = f"real LLRs shaped (frames, bits), here {tuple(batch.sent.shape)}"
        raise SettingError("combiner", f"{name} must return {wanted}, not {found}")
    if not llr.requires_grad:
        cause = "look for detach(), no_grad() or a trip through NumPy"
        names = _listed([key for part in parts for key, _ in part.named_parameters()])
        raise SettingError("combiner", f"no gradient reaches {names} from {name}'s LLRs; {cause}")
    for key, value in (item for part in parts for item in part.state_dict().items()):
        if not isinstance(value, Tensor):
            raise SettingError("combiner", f"a weights file holds tensors only, and {key} is none")


def baselines(combiner: Combiner, pipeline: Pipeline) -> list[Combiner]:
    """Return the combiners to validate beside a network. BER ratios are relative to the last."""
    rules: list[Combiner] = [] if isinstance(combiner, LearnedLambda) else [MRC()]
    scenario = pipeline.scenario
    before = copied(combiner).eval()
    vars(before).update(name=BEFORE, _trained_on=None, _trained_with={})
    if scenario.impairments or pipeline.is_recorded:
        ours = (
            []
            if isinstance(combiner, LearnedLambda) or not scenario.branches
            else [LearnedLambda()]
        )
        rules = [*ours, RobustML(), *[MatchedML()] * bool(scenario.impairments), *rules]
    reference = CooperativeMRC() if scenario.modulation.coherent else AverageML()
    if scenario.branches and not reference.refusal(scenario):
        blind = combiner.knowledge is Knowledge.PHASE
        rules += [BlindLambda(), *[ChannelBlind()] * blind, reference]
    rules = [each for each in rules if not each.refusal(scenario)]
    plain = rules and isinstance(rules[-1], MRC | CooperativeMRC | AverageML)
    return [before, *rules, *[Direct()] * (not plain)]


class GradientWatch:
    """Warns of parameters whose gradient is absent or zero in all of the first training steps."""

    def __init__(self, network: nn.Module) -> None:
        self._watched = {key: p for key, p in network.named_parameters() if p.requires_grad}
        self._reached: dict[str, Tensor] = {}  # kept on the device until the one report
        self._steps = 0

    def note(self) -> None:
        """Record which parameters have a nonzero gradient in this step."""
        for key, parameter in self._watched.items():
            if parameter.grad is not None:
                self._reached[key] = (parameter.grad != 0).any() | self._reached.get(key, False)
        self._steps += 1
        if self._steps == _PATIENCE:
            self.report()

    def report(self) -> None:
        """Warn of the parameters that have had no gradient. Later calls do nothing."""
        idle, self._watched = [key for key in self._watched if not self._reached.get(key)], {}
        if idle and self._steps:
            problem = (
                f"{_listed(idle)} got no gradient in the first {self._steps} steps. Look for a "
                "parameter that is not used, detach(), or a hard decision such as sign()"
            )
            warnings.warn(problem, TorchcoopWarning, stacklevel=1)


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
