"""Runs a function a few times to find out what it draws, and which draws can be caught.

Two runs with different numbers of trials and different SNRs show which axis of each call is that of
the trials, which parameters are constant, and which generators start anew in every run.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

from torchcoop.core.checks import SettingError, TorchcoopError
from torchcoop.models.catching.foreign import foreign_draw, global_states
from torchcoop.models.catching.script import Run, Script, Slot, Step, kind_of
from torchcoop.models.catching.watch import Generators, Seen, Watch, generators_kept
from torchcoop.models.draw import MOST_NUMBERS
from torchcoop.models.variables import Variable
from torchcoop.streams import stream
from torchcoop.streams.served import caught_by

TRIALS, FEW_TRIALS = 61, 3
"""The trials of a rehearsal. No size of a user's is likely to be the first."""
_OTHER_TRIALS, _MANY_TRIALS = 5, 40
_LARGE = 20_000  # a trial that draws more numbers is rehearsed on the few
_MOST_SUSPECTS = 32  # the most calls whose axis of the trials is tested one by one
_ELSEWHERE = "takes random numbers from elsewhere than the run's seed"
_UNSEEDED = (
    "The run cannot be repeated exactly, and the sampler cannot make a rare one of those numbers "
    "common"
)
_CURE = "Draw from its draw argument, or with torch.rand and its like, with the trials on axis 0"


class _TooManyTrials(TorchcoopError):
    """A rehearsal has found that the trials are large."""


class _Take(NamedTuple):
    """One run, on numbers that torch has drawn."""

    trials: int
    drawn: list[Variable]
    seen: list[Seen]
    result: Any

    @property
    def calls(self) -> list[object]:
        return [*self.drawn, *((x.function, x.call and kind_of(x.call)) for x in self.seen)]


class Rehearsal:
    """Rehearses ``run`` at the first of three ``snrs``. It need not work at the other two.

    The second is higher, and the third so low that a whole link makes errors.
    """

    def __init__(self, name: str, run: Run, snrs: tuple[float, float, float]) -> None:
        self._name, self._run = name, run
        self._snr, self._high_snr, self._low_snr = snrs

    def script(self, trials: int) -> tuple[Script, Any]:
        """Return the script, and the result of a few trials that are the same each time.

        ``trials`` is for the first run, which shows how large a trial is.
        """
        with generators_kept() as generators:
            try:
                first = self._take(generators, trials, self._snr)
            except _TooManyTrials:
                first = self._take(generators, FEW_TRIALS, self._snr)
            if not first.seen:
                return Script(self._name, first.trials, first.drawn), first.result
            numbers = sum(prod(each.shape) for each in first.seen) // first.trials
            numbers += sum(each.elements for each in first.drawn)
            takes = self._takes(generators, TRIALS if numbers <= _LARGE else FEW_TRIALS)
            script = self._verified(generators, *takes)
            if not script.layout.width:
                return script, first.result
            return script, self._play(script, script.usual_latent())

    def examine(self, script: Script) -> None:
        """Add a doubt to a script if the results depend on more than each trial's own numbers."""
        latent, before = script.usual_latent(), global_states()
        with generators_kept() as generators:
            one, again = (self._play(script, latent) for _ in range(2))
            is_foreign = global_states() != before
            if is_foreign or not _agree(one, again, script.trials):
                found = foreign_draw(lambda: self._play(script, latent))
                whose, line = found or ("NumPy's or Python's" * is_foreign, "")
                if whose or not script.doubts:
                    source = f"from {whose} generator" * bool(whose)
                    script.doubts.append(_doubt(self._name, source, line, None))
            if script.doubts or not script.slots:
                return
            if not self._stands_alone(generators, script, latent, self._snr):
                script.doubts.append(
                    f"in {self._name} a trial depends on the other trials or on its place among "
                    "them, so the intervals may be wrong, and splitting does not apply"
                )

    def _take(self, generators: Generators, trials: int, snr: float) -> _Take:
        generator, watch = stream("rehearsal"), Watch(generators)
        variables, drawn = [], 0

        def serve(variable: Variable) -> Tensor:
            nonlocal drawn
            drawn += variable.elements
            if drawn > MOST_NUMBERS:
                raise SettingError(
                    f"draw.{variable}",
                    f"brings one trial to {drawn:,} numbers, and the most is {MOST_NUMBERS:,}. "
                    "The size is that of a single trial; draw adds the axis of the trials itself",
                )
            if drawn > _LARGE and trials == TRIALS:
                raise _TooManyTrials
            variables.append(variable)
            with caught_by(None):
                shape = trials, variable.width
                latent = torch.randn(shape, generator=generator, dtype=torch.float64, device="cpu")
                return variable.value(*variable.sample(latent))

        with caught_by(watch.of_streams), watch:
            result = self._run(serve, trials, torch.device("cpu"), snr)
        return _Take(trials, variables, watch.seen, result)

    def _takes(self, generators: Generators, trials: int) -> tuple[_Take, _Take]:
        """Return two runs, which make the same calls if that can be had."""
        one = self._take(generators, trials, self._snr)
        with suppress(Exception):
            other = self._take(generators, _OTHER_TRIALS, self._high_snr)
            if one.calls == other.calls:
                return one, other
        for _ in range(2):  # a table may be drawn once for each number of trials
            other = self._take(generators, _OTHER_TRIALS, self._snr)
            if one.calls != other.calls:
                one = self._take(generators, trials, self._snr)
            if one.calls == other.calls:
                break
        return one, other

    def _verified(self, generators: Generators, one: _Take, other: _Take) -> Script:
        """Return a script with those slots in which each trial gets its own numbers."""
        if one.calls != other.calls:
            reason = "as the calls change from run to run"
            doubts = [_uncaught(self._name, each, reason, False) for each in one.seen or other.seen]
            return Script(self._name, one.trials, one.drawn, doubts=list(dict.fromkeys(doubts)))
        slots = dict(_slots(one, other))
        suspects = [calls for calls, slot in slots.items() if not slot.is_plain]

        def passes(tried: dict[tuple[int, ...], Slot], held: Sequence[object] = ()) -> bool:
            script = _script(self._name, one, other, tried)
            latent = script.usual_latent()
            parts = latent.split([each.width for each in script.layout.variables], 1)
            for calls, part in zip(tried, parts[len(one.drawn) :], strict=True):
                if calls in held:
                    part.fill_(0.5)  # the same in any order
            with suppress(Exception):
                if not self._stands_alone(generators, script, latent, self._low_snr):
                    return False
            return self._stands_alone(generators, script, latent, self._snr)

        if suspects and not passes(slots):
            wrong = []
            for calls in suspects[:_MOST_SUSPECTS]:
                others = [each for each in suspects if each != calls]
                if not passes(slots, others):
                    slots[calls] = slots[calls]._replace(trials_last=True)
                    wrong += [] if passes(slots, others) else [calls]
            for calls in wrong if passes(slots, wrong) else suspects:
                del slots[calls]
        return _script(self._name, one, other, slots)

    def _stands_alone(
        self, generators: Generators, script: Script, latent: Tensor, snr: float
    ) -> bool:
        """Say whether trials keep their results in other places, and among other trials."""
        kept = len(latent) * 2 // 3
        others = latent[-1:].expand(len(latent) - kept, -1)
        results = []
        for each in latent, torch.cat([others, latent[:kept].flip(0)]):
            generators.restore()  # so that a draw which the trials share is the same in both
            results.append(script.play(self._run, script.layout.samples(each), snr))
        places = torch.arange(kept, device="cpu")
        return _agree(results[0], results[1], len(latent), places, len(latent) - 1 - places)

    def _play(self, script: Script, latent: Tensor) -> Any:
        return script.play(self._run, script.layout.samples(latent), self._snr)


def _slots(one: _Take, other: _Take) -> Iterator[tuple[tuple[int, ...], Slot]]:
    """Yield a slot for each call that has an axis of the trials, with the calls that it serves.

    Calls from the same state of a generator, as a scrambler's and a descrambler's, share one.
    """
    twins: dict[object, list[int]] = {}
    for at, (seen, again) in enumerate(zip(one.seen, other.seen, strict=True)):
        if seen.call:
            key = kind_of(seen.call), prod(seen.shape), seen.state or at, again.state or at
            twins.setdefault(key, []).append(at)
    room = MOST_NUMBERS - sum(each.elements for each in one.drawn)
    for calls in twins.values():
        seen, again = one.seen[calls[0]], other.seen[calls[0]]
        sizes = list(zip(seen.shape, again.shape, strict=False))
        axes = [axis for axis, (a, b) in enumerate(sizes) if a != b]
        if len(axes) != 1 or len(seen.shape) != len(again.shape) or not seen.call:
            continue
        axis, family = axes[0], seen.call.kind
        each = seen.shape[axis] // one.trials
        before, after = seen.shape[:axis], seen.shape[axis + 1 :]
        shape = *before, each, *after
        if sizes[axis] != (each * one.trials, each * other.trials) or prod(shape) > room:
            continue
        room -= prod(shape)
        constant, *differing = {take.seen[at].constant for take in (one, other) for at in calls}
        known = (
            None
            if isinstance(family, str) or differing or not constant
            else family.variable(*constant)
        )
        variable = known or Variable(family if isinstance(family, str) else "uniform", 0.0, ())
        variable = variable._replace(size=(*before, *after) if each == 1 else shape)
        yield tuple(calls), Slot(variable, shape, axis, constant=constant if known else ())


def _script(name: str, one: _Take, other: _Take, slots: dict[tuple[int, ...], Slot]) -> Script:
    """Return the script that has these slots, and a doubt about each other call."""
    slot_of = {at: index for index, calls in enumerate(slots) for at in calls}
    script = Script(name, one.trials, one.drawn, list(slots.values()))
    for at, (seen, again) in enumerate(zip(one.seen, other.seen, strict=True)):
        script.calls_torch |= not seen.of_streams
        if seen.call:
            script.steps.append(Step(kind_of(seen.call), slot_of.get(at)))
        is_shared = seen.shape == again.shape
        if at not in slot_of and not (is_shared and seen.state == again.state):
            reason = "as no trial has numbers of its own there, or a trial has too many"
            script.doubts.append(_uncaught(name, seen, reason if seen.call else "", is_shared))
    return replace(script, doubts=list(dict.fromkeys(script.doubts)))


def _uncaught(name: str, seen: Seen, reason: str, is_shared: bool) -> str:
    why = (
        "has no axis of the trials"
        if is_shared
        else f"cannot be caught{f', {reason}' * bool(reason)}"
    )
    return _doubt(name, f"from torch's {seen.function}(), which {why}", seen.line, is_shared)


def _doubt(name: str, source: str, line: str, is_shared: bool | None) -> str:
    intervals = {
        True: "All trials of a batch share them, so the intervals are too narrow",
        False: "The intervals hold if each trial gets its own",
        None: "If the trials of a batch share them, the intervals are too narrow",
    }[is_shared]
    where = f"{_ELSEWHERE}, {source}" if source else _ELSEWHERE
    return f"{name} {where}. {intervals}. {_UNSEEDED}. {_CURE}{line}"


def _agree(one: Any, other: Any, trials: int, *places: Tensor) -> bool:
    """Say whether two results agree apart from rounding, in all trials or at given ``places``.

    Rounding differs with a trial's place, and may turn a decision. So one of many may differ there.
    """
    for pair in zip(tree_leaves(one), tree_leaves(other), strict=False):
        if not isinstance(pair[0], Tensor | np.ndarray):
            continue
        a, b = (torch.as_tensor(each).detach().cpu() for each in pair)
        if a.shape != b.shape:
            return False
        if not a.numel() or (places and a.shape[:1] != (trials,)):
            continue
        a, b = (each if each.is_complex() else each.double() for each in (a, b))
        a, b = (a[places[0]], b[places[1]]) if places else (a[None], b[None])
        typical = float(a.abs().nan_to_num(0, 0).median())
        close = torch.isclose(a, b, 1e-3, 1e-3 * typical, equal_nan=True)
        if (~close).reshape(len(a), -1).any(1).sum() > len(a) // _MANY_TRIALS:
            return False
    return True
