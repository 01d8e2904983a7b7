"""A pipeline and its combiners. Each combiner is a curve, and all see the same frames."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor, nn

from torchcoop.combiners import Combiner
from torchcoop.combiners.named import by_name
from torchcoop.core.arrays import trusted
from torchcoop.core.checks import SettingError
from torchcoop.core.modules import copied, uncompiled
from torchcoop.core.own import has_own_parts, is_patched
from torchcoop.core.part import Part, is_ours, settings_of
from torchcoop.core.released.channels import claims_density
from torchcoop.core.released.inheritance import claims, inherited
from torchcoop.core.words import Settings
from torchcoop.engine.plain_check import MOST_FRAMES, least_frames
from torchcoop.engine.system import Faults, Splits, Traits
from torchcoop.engine.weights import Sampling
from torchcoop.metrics import (
    BitErrorRate,
    FrameErrorRate,
    Metric,
    Outage,
    SymbolErrorRate,
    score_frames,
)
from torchcoop.metrics.throughput import ONLY_PLAIN
from torchcoop.models.catching.replay import Replay
from torchcoop.models.latent import Layout
from torchcoop.observation import Knowledge
from torchcoop.pipelines import Pipeline, RelayPipeline
from torchcoop.rare.splitting.system import Splittable
from torchcoop.streams import stream
from torchcoop.systems.cost import CODED_FRAMES, chunk_frames, frame_samples, frame_seconds
from torchcoop.systems.density import density_cautions, refuted_link
from torchcoop.systems.energy import energy_cautions
from torchcoop.systems.error_floors import error_floor, errs_by_noise, spans_fades
from torchcoop.systems.histogram import histogram_cautions
from torchcoop.systems.own_draws import draws_by_itself
from torchcoop.systems.repeatability import unrepeatable_parts
from torchcoop.systems.trained import training_cautions
from torchcoop.theory.events import is_bitwise
from torchcoop.theory.lookup import asymptote, error_rate
from torchcoop.theory.outage import outage_probability
from torchcoop.theory.union_bound import coded_bound

Combiners = Combiner | str | Sequence[Combiner | str] | Mapping[str, Combiner | str]


@dataclass(frozen=True)
class Links(Splittable):
    """The system of a simulated pipeline and its combiners.

    ``asked`` is the user's choice of sampling: ``auto``, ``plain``, ``importance`` or
    ``splitting``. ``replay`` serves its draws from latent numbers, once it is :meth:`rehearsed`.
    """

    pipeline: Pipeline
    combiners: dict[str, Combiner]
    metric: Metric
    asked: str = "auto"
    replay: Replay | None = None

    @staticmethod
    def named(pipeline: Pipeline, combiners: Combiners | None) -> dict[str, Combiner]:
        """Turn a combiner, a name, or a list or mapping of them into combiners by curve name."""
        if combiners is None:
            return {}
        given = list(combiners.values()) if isinstance(combiners, Mapping) else combiners
        listed = list(given) if isinstance(given, list | tuple) else [given]
        named = {}
        for index, each in enumerate(listed):
            combiner = by_name(each) if isinstance(each, str) else uncompiled(each)
            if not isinstance(combiner, Combiner):
                example = "an instance of torchcoop.Combiner, such as CooperativeMRC()"
                raise SettingError("combiner", f"must be {example}, not {combiner!r}")
            name = str(list(combiners)[index]) if isinstance(combiners, Mapping) else combiner.name
            if not isinstance(combiner.knowledge, Knowledge):
                problem = f"{name} must set knowledge to a torchcoop.Knowledge"
                raise SettingError("combiner", problem)
            if name in named:
                problem = f"two are called {name}; pass a dict that names them"
                raise SettingError("combiner", problem)
            named[name] = combiner
        return named

    @property
    def curves(self) -> list[str]:
        return list(self.combiners)

    @property
    def parts(self) -> Sequence[nn.Module]:
        return self.pipeline, *self.combiners.values(), self.metric

    @cached_property
    def traits(self) -> Traits:
        pipeline, auto = self.pipeline, self.asked == "auto"
        weighting = Sampling.PLAIN
        wanted = self.asked == "importance" or (auto and pipeline.tiltable)
        if wanted and not self.metric._is_plain and not refuted_link(pipeline.channel):
            apart = self.metric.symbolwise(pipeline, self.combiners)
            weighting = Sampling.SYMBOL if apart else Sampling.FRAME
        # The fixed proposal deepens one fade, which does not harm a codeword that spans many.
        useless = spans_fades(pipeline) or not pipeline.channel.tiltable
        return Traits(
            knowledge=[str(each.knowledge) for each in self.combiners.values()],
            bits=pipeline.bits_per_frame,
            events=self.metric.trials(pipeline),
            counts_bits=self.metric.counts_bits,
            seconds=frame_seconds(frame_samples(pipeline)),
            multiple=1 if pipeline.code is None else CODED_FRAMES,
            weighting=weighting,
            memoryless=self._is_memoryless,
            unfitted=Sampling.PLAIN if auto and useless else weighting,
            splits=self._splits,
            coded=pipeline.code is not None,
            theory_is_bound=pipeline.code is not None and self.metric.counts_bits,
            error_floor=error_floor(pipeline),
            needs_plain_check=has_own_parts(*self.parts),
            plain_check_frames=(least_frames(pipeline.frame_length), MOST_FRAMES),
        )

    @property
    def _is_memoryless(self) -> bool:
        """Whether the radios only add noise without memory, to links that are else symbolwise."""
        pipeline = self.pipeline
        if not isinstance(pipeline, RelayPipeline) or has_own_parts(pipeline):
            return False
        clean = pipeline._without_memoryless_noise()
        # A receiver of the raw samples may learn the interferer from its other symbols.
        return bool(clean and self._ignores_raw and self.metric.symbolwise(clean, self.combiners))

    @property
    def _splits(self) -> Splits:
        if self.asked == "splitting":
            return Splits.ALWAYS
        may_split = self.asked == "auto" and self.metric.is_probability
        return Splits.IF_NEEDED if may_split and not self.metric._is_plain else Splits.NEVER

    def defeats_proposals(self) -> bool:
        """That is so for a user's draws that cannot be biased, and for a code's light codewords."""
        pipeline, channel = self.pipeline, self.pipeline.channel
        is_opaque = has_own_parts(channel) and not (channel.tiltable or claims_density(channel))
        is_known = is_opaque or errs_by_noise(pipeline) or self.traits.weighting is Sampling.PLAIN
        return is_known or (has_own_parts(pipeline) and draws_by_itself(pipeline))

    def settings(self) -> Settings:
        kind = {"kind": "recorded"} if self.pipeline.is_recorded else {}
        return named_settings(self.pipeline) | kind

    def check(self) -> None:
        self.pipeline.refresh()
        for name, combiner in self.combiners.items():
            reason = self.metric.refusal(self.pipeline, combiner)
            if reason:
                raise SettingError("metric", f"{self.metric.name} does not apply here: {reason}")
            reason = combiner.refusal(self.pipeline.scenario)
            if reason:
                raise SettingError("combiner", f"{name} does not apply here: {reason}")
        if self.metric._is_plain and self.asked not in ("auto", "plain"):
            raise SettingError("metric", f"{self.metric.name} does not apply here: {ONLY_PLAIN}")
        if self.asked == "importance" and not inherited(self.pipeline, "tiltable"):
            kind = type(self.pipeline).__name__
            raise SettingError("sampling", f"{kind} is not tiltable; use auto or plain")

    def cautions(self, snr_db: Sequence[float], snr_unit: str) -> Iterator[str]:
        pipeline, levels = self.pipeline, [each.knowledge for each in self.combiners.values()]
        yield from pipeline.cautions(max(levels))
        if self.asked == "importance" and not pipeline.tiltable:
            yield (
                f"{type(pipeline).__name__} does not set tiltable. sampling=importance is "
                "right only if its observe() returns the weights of all that it draws"
            )
        esn0_db = [pipeline.esn0_db(each, snr_unit) for each in snr_db]
        yield from energy_cautions(pipeline, snr_db, snr_unit)
        if self.asked != "plain":
            yield from density_cautions(pipeline.channel)
        conditions = pipeline.conditions(esn0_db)
        if Knowledge.AVERAGE in levels:
            yield from histogram_cautions(pipeline.channel, conditions)
        for name, combiner in self.combiners.items():
            caution = combiner.caution(conditions)
            if caution:
                yield f"{name}: {caution}"
        yield from training_cautions(pipeline, self.combiners.values())
        yield from unrepeatable_parts(pipeline, self.combiners, esn0_db[0])

    def chunk(self, device_type: str) -> int:
        light = self.asked == "plain" and all(each.symbolwise for each in self.combiners.values())
        by_frame = self.traits.weighting is Sampling.FRAME and not self.traits.memoryless
        usual = chunk_frames(self.pipeline, device_type, light, by_frame)
        return self.metric.chunk_frames(self.pipeline, usual)

    def to(self, device: torch.device) -> Self:
        pipeline, combiners = copied((self.pipeline, self.combiners))
        for module in (pipeline, *combiners.values()):
            module.to(device).eval()
        return replace(self, pipeline=pipeline, combiners=combiners)

    def faults(
        self, frames: range, esn0_db: float, generator: torch.Generator, sampling: Sampling
    ) -> Faults:
        pipeline = self._lean if sampling is Sampling.PLAIN else self.pipeline
        how = len(frames), esn0_db, generator, sampling
        return self.metric.faults(pipeline, self.combiners, *how)

    @property
    def _ignores_raw(self) -> bool:
        return all(claims(x, "ignores_raw") and not is_patched(x) for x in self.combiners.values())

    @cached_property
    def _lean(self) -> Pipeline:
        """The pipeline, set to skip computing the raw samples if no part can be reading them."""
        pipeline = self.pipeline
        unread = self._ignores_raw and not has_own_parts(pipeline, self.metric)
        if unread and isinstance(pipeline, RelayPipeline):
            return pipeline.without_raw_samples()
        return pipeline

    def rehearsed(self) -> Self | None:
        with torch.no_grad(), trusted():
            replay = self.replay or Replay(self.to(torch.device("cpu"))._plain_faults)
        return replace(self, replay=replay) if replay.layout.width else None

    def _plain_faults(self, frames: int, esn0_db: float) -> Faults:
        return self.faults(range(frames), esn0_db, self._generator, Sampling.PLAIN)

    @cached_property
    def _generator(self) -> torch.Generator:
        """It serves only the draws that cannot be caught."""
        return stream("uncaught", id(self), device=self.pipeline.device)

    @cached_property
    def _replay(self) -> Replay:
        """The rehearsed draws, served to this copy of the pipeline on its device."""
        assert self.replay is not None
        replay = copy(self.replay)
        replay.run = self._plain_faults
        return replay

    @property
    def layout(self) -> Layout:
        return self._replay.layout

    @property
    def is_repeatable(self) -> bool:
        return self._replay.is_repeatable

    def replayed(self, latent: Tensor, esn0_db: float) -> Faults:
        found: Faults = self._replay(latent, esn0_db)
        return found

    def scores(self, faults: Faults) -> tuple[Tensor, Tensor | None]:
        wrong, weights, _ = faults
        scores = [score_frames(self.pipeline, each, weights) for each in wrong]
        pairs = zip(wrong, scores, strict=True) if wrong[0].dtype is torch.uint8 else ()
        own = [self.metric.scores(self.pipeline, each, weights, usual) for each, usual in pairs]
        found = [each for each in own if each is not None]
        return torch.stack(scores), torch.stack(found) if found else None

    def theory(self, curve: str, esn0_db: float) -> tuple[float | None, float | None]:
        pipeline, combiner, metric = self.pipeline, self.combiners[curve], self.metric
        if type(metric) is Outage and isinstance(pipeline, RelayPipeline):
            return outage_probability(pipeline, combiner, esn0_db, metric.needed(pipeline)), None
        if type(metric) not in (BitErrorRate, SymbolErrorRate, FrameErrorRate):
            return None, None
        if self.traits.theory_is_bound:
            return coded_bound(pipeline, combiner, esn0_db, metric.name), None
        bitwise = is_bitwise(metric.name, pipeline.modulation)
        limit = asymptote(pipeline, combiner, esn0_db) if bitwise else None
        return error_rate(pipeline, combiner, esn0_db, metric.name), limit


def named_settings(part: Part) -> Settings:
    """Return a part's settings and the name of its class, with the module for a user's class."""
    kind = type(part)
    name = kind.__name__ if is_ours(kind) else f"{kind.__module__}.{kind.__name__}"
    return {"class": name} | settings_of(part)
