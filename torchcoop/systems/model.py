"""The system of a model: a frame is one trial of the user's function, and each result a curve."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchcoop.combiners import Combiner
from torchcoop.core.checks import SettingError, as_list, choice
from torchcoop.core.modules import copied
from torchcoop.core.words import Settings
from torchcoop.engine.plain_check import LEAST_FRAMES, MOST_FRAMES, least_frames
from torchcoop.engine.system import Faults, Splits, Traits
from torchcoop.engine.weights import Sampling
from torchcoop.metrics import FrameErrorRate, Metric, Throughput
from torchcoop.metrics.of_models import (
    check_negligible,
    doubtful_sinrs,
    event_refusal,
    model_faults,
    score_decoded,
)
from torchcoop.metrics.scoring import score_values
from torchcoop.metrics.throughput import ONLY_PLAIN
from torchcoop.models.biasing import biased
from torchcoop.models.centres import Centre, fitted_centres
from torchcoop.models.latent import Layout
from torchcoop.models.mistakes import ModelError
from torchcoop.models.model import Model
from torchcoop.models.origins import is_shipped
from torchcoop.models.rehearsal import is_proportional
from torchcoop.rare.proposal import current_proposer
from torchcoop.rare.splitting.system import Centres, Guiding, Habits
from torchcoop.systems.cost import FADE_SAMPLES, LIGHT, frame_seconds, frames_that_fit
from torchcoop.systems.energy import modulation_energy_cautions
from torchcoop.systems.repeatability import unrepeatable_model
from torchcoop.systems.shipped import shipped_cautions, shipped_theory

MODEL = "model"
"""The text in the ``knowledge`` column of the results for a model's curve, which has no
receiver."""


class Curve(str):
    """The name of one of a model's results. A case lists it where a combiner would be."""

    knowledge = Combiner.knowledge
    name = "Curve"

    @property
    def key(self) -> str:
        """The result's key in the dict that the model returns."""
        return str(self)


@dataclass(frozen=True)
class ModelSystem(Guiding):
    """The system of some curves of a model, scored by a metric.

    ``asked`` is the user's choice of sampling. ``around`` holds the centres towards which a
    proposal moves Gaussian draws. With ``pinned_db``, replayed trials always run at that SNR.
    """

    model: Model
    names: Mapping[str, Any]
    metric: Metric
    asked: str = "auto"
    around: Sequence[Centre] = ()
    pinned_db: float | None = None

    @staticmethod
    def named(model: Model, curves: Any) -> dict[str, Curve]:
        """Return the names of the wanted curves, by default all, each mapped to itself."""
        if isinstance(curves, Mapping) and list(curves) == list(curves.values()):
            curves = list(curves)
        names = model.curves if curves is None else as_list(curves)
        return {name: Curve(choice("combiner", name, tuple(model.curves))) for name in names}

    @property
    def curves(self) -> list[str]:
        return list(self.names)

    @property
    def parts(self) -> Sequence[nn.Module]:
        return self.model, self.metric

    @property
    def functions(self) -> Sequence[Callable[..., Any]]:
        return self.model.functions

    @property
    def _samples(self) -> int:
        """The memory of a trial, counted in samples. Two random numbers count as one fade."""
        return (1 + FADE_SAMPLES) * self.model.samples_per_symbol

    @cached_property
    def bits(self) -> list[int]:
        """The bits in a frame of each curve that is a ``Decoded``."""
        known = self.model.called.reader.bits
        return [known[name] for name in self.names if name in known]

    @property
    def is_whole_link(self) -> bool:
        """Whether the curves are ``Decoded``. Their faults are then shares of wrong bits."""
        return bool(self.bits)

    @cached_property
    def traits(self) -> Traits:
        whole, bits = self.is_whole_link, max(self.bits, default=1)
        is_plain = self.asked == "plain" or self.metric._is_plain
        is_probability = self.metric.is_probability or self.model.called.reader.events >= set(
            self.names
        )
        splits = Splits.ALWAYS if self.asked == "splitting" else Splits.IF_NEEDED
        return Traits(
            knowledge=[MODEL] * len(self.names),
            bits=bits,
            events=bits
            if whole and not isinstance(self.metric, FrameErrorRate | Throughput)
            else 1,
            counts_bits=whole,
            curve_bits=self.bits if len(set(self.bits)) > 1 else (),
            largest=[] if whole or is_probability else [self.metric._largest] * len(self.names),
            seconds=frame_seconds(self._samples),
            weighting=Sampling.PLAIN if is_plain else Sampling.FRAME,
            splits=Splits.NEVER if is_plain else splits,
            needs_plain_check=True,
            # A whole link's frames are slow, and splitting checks its errors too.
            plain_check_frames=(least_frames(bits), LEAST_FRAMES if whole else MOST_FRAMES),
            trusts_theory=False,
        )

    def settings(self) -> Settings:
        whole = {"whole_link": True} if self.is_whole_link else {}
        return self.model.in_settings() | {"shipped": is_shipped(self.model.function)} | whole

    def check(self) -> None:
        self.model.refresh()
        metric, model = self.metric, self.model
        numbers = [name for name in self.names if name not in model.called.reader.bits]
        if self.is_whole_link and numbers:
            raise ModelError(
                f"{model.called.reader.about(numbers[0])} is no Decoded, and others are. Return "
                "one kind, or give each kind a tc.Case of its own that lists its curves"
            )
        for name, curve in self.names.items():
            reason = metric.refusal(model, curve) or event_refusal(metric, model, name)
            if not reason and metric._is_plain and self.asked not in ("auto", "plain"):
                reason = ONLY_PLAIN
            if reason:
                raise SettingError("metric", f"{metric.name} does not apply here: {reason}")

    def cautions(self, snr_db: Sequence[float], snr_unit: str) -> Iterator[str]:
        first_db = self.model.esn0_db(snr_db[0], snr_unit)
        yield from self.model.cautions(Curve.knowledge)
        yield from doubtful_sinrs(self.metric, self.model, self.names)
        scored = getattr(self.metric, "modulation", None)
        yield from modulation_energy_cautions(self.model.modulation, scored)
        yield from unrepeatable_model(self.model, first_db)
        yield from shipped_cautions(self.model, self.metric, self.names)

    def chunk(self, device_type: str) -> int:
        light = self.asked == "plain" and self.is_whole_link and device_type == "cpu"
        frames = frames_that_fit(self._samples // (LIGHT if light else 1), device_type)
        return self.metric.chunk_frames(self.model, frames)

    def to(self, device: torch.device) -> Self:
        return replace(self, model=copied(self.model).to(device).eval())

    def faults(
        self, frames: range, esn0_db: float, generator: torch.Generator, sampling: Sampling
    ) -> Faults:
        model = self.model
        samples = model.draws(len(frames), esn0_db, generator, self.around)
        is_biased = model.is_replaying or getattr(current_proposer(len(frames)), "source", None)
        return model_faults(self.metric, model, self.names, samples, esn0_db, strict=not is_biased)

    def scores(self, faults: Faults) -> tuple[Tensor, Tensor | None]:
        wrong, weights, own = faults.wrong, faults.weights, []
        if self.is_whole_link:
            pairs, most = zip(wrong, self.bits, strict=False), self.traits.bits
            found = [score_decoded(each[:, :1], weights, bits, most) for each, bits in pairs]
            both = zip(wrong, found, strict=True)
            own = [self.metric.scores(self.model, each, weights, usual) for each, usual in both]
        else:
            found = [score_values(each, weights) for each in wrong]
        scores, of_metric = torch.stack(found), [each for each in own if each is not None]
        if faults.invalid is not None:
            check_negligible(self.model, faults.invalid, scores[:, 1])
        return scores, torch.stack(of_metric) if of_metric else None

    def theory(self, curve: str, esn0_db: float) -> tuple[float | None, float | None]:
        value = self.model.formula(curve, esn0_db)
        if value is None:
            value = shipped_theory(self.model, self.metric, curve, 10 ** (esn0_db / 10))
        return value, self.model.formula(curve, esn0_db, "asymptote")

    @property
    def layout(self) -> Layout:
        return self.model.called.layout

    @property
    def is_repeatable(self) -> bool:
        return self.model.called.is_repeatable

    def replayed(self, latent: Tensor, esn0_db: float) -> Faults:
        at_db = esn0_db if self.pinned_db is None else self.pinned_db
        settings = self.metric, self.model, self.names, self.layout.samples(latent), at_db
        return model_faults(*settings, strict=False, sinr_db=esn0_db - at_db)

    def check_valid(self, invalid: Tensor, scores: Tensor) -> None:
        check_negligible(self.model, invalid, scores)

    @cached_property
    def habits(self) -> Habits:
        called, whole = self.model.called, self.is_whole_link
        gains = sum(x.elements for x in called.variables if x.is_gaussian or x.is_complex)
        is_sinr = self.metric.takes_sinr and not whole
        scales = not is_sinr or all(is_proportional(called, x) for x in self.names)
        is_large = len(biased(called.variables, whole)) < len(called.variables)
        return Habits(may_cancel=gains > 1, has_interference=not scales, is_large=is_large)

    def pinned(self, esn0_db: float | None) -> Self:
        return self if esn0_db == self.pinned_db else replace(self, pinned_db=esn0_db)

    def replaying(self, latent: Tensor) -> Self:
        return replace(self, model=self.model.replaying(latent))

    def centres(self, failed: Tensor, usual: Tensor) -> Centres:
        called = self.model.called
        return fitted_centres(
            called.variables,
            called.layout.samples(failed),
            called.layout.samples(usual),
            self.is_whole_link,
        )

    def centred(self, centres: Centres) -> Self:
        return replace(self, around=[Centre.from_plain(each) for each in centres])
