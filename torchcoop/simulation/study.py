"""What is to be simulated: cases, their points, and the settings that they share."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from torchcoop.checks import SettingError, choice, count, grid
from torchcoop.combiners import Combiner
from torchcoop.observation import Knowledge
from torchcoop.pipelines import Pipeline
from torchcoop.pipelines.base import MAX_SNR_DB, SNR_UNITS
from torchcoop.randomness import Sampling
from torchcoop.simulation.fingerprint import describe, fingerprint
from torchcoop.simulation.job import Job, chunk_frames
from torchcoop.simulation.stopping import Stop

SAMPLINGS = ("auto", "plain", "importance")
MAX_COMBINERS = 32
Combiners = Combiner | Sequence[Combiner] | Mapping[str, Combiner]


class Case:
    """One pipeline and its combiners, over a range of SNRs.

    Args:
        pipeline: What makes the frames.
        combiners: One, a list, or a mapping from the names to show.
        snr_db: ``"start:step:stop"``, a list or one number.
        label: The name of the case in tables and legends.
        sampling: ``auto``, ``plain`` or ``importance``.
        swept_value: Where this case lies on the x axis of a study that sweeps another key.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        combiners: Combiners,
        snr_db: object = "0:5:30",
        *,
        label: str = "default",
        sampling: str = "auto",
        swept_value: float | None = None,
    ) -> None:
        if not isinstance(pipeline, Pipeline):
            raise SettingError("pipeline", f"must be a torchcoop.Pipeline, not {pipeline!r}")
        self.pipeline, self.label, self.swept_value = pipeline, str(label), swept_value
        self.combiners = _named(combiners)
        self.snr_db = grid("snr_db", snr_db, -MAX_SNR_DB, MAX_SNR_DB)
        for name, combiner in self.combiners.items():
            if reason := combiner.refusal(pipeline.scenario):
                raise SettingError("combiner", f"{name} does not apply here: {reason}")
        self.sampling = self._sampling(choice("sampling", sampling, SAMPLINGS))
        self.fingerprint = fingerprint(pipeline, self.combiners, self.sampling)

    def _sampling(self, asked: str) -> Sampling:
        pipeline = self.pipeline
        if asked == "importance" and not pipeline.tiltable:
            raise SettingError("sampling", "these links have no fades to tilt; use auto or plain")
        # A code that spreads over many fades gains nothing from the tilt of one.
        spread = pipeline.code is not None and pipeline.channel.blocks(pipeline.frame_length) > 1
        useful = pipeline.tiltable and pipeline.channel.tiltable and not spread
        if asked == "plain" or (asked == "auto" and not useful):
            return Sampling.PLAIN
        apart = pipeline.symbolwise and all(each.symbolwise for each in self.combiners.values())
        return Sampling.SYMBOL if apart else Sampling.FRAME

    def cautions(self, snr_unit: str) -> Iterator[str]:
        """Yield each combiner's warning about this case."""
        esn0_db = [self.pipeline.esn0_db(snr_db, snr_unit) for snr_db in self.snr_db]
        conditions = self.pipeline.conditions(esn0_db)
        for name, combiner in self.combiners.items():
            if caution := combiner.caution(conditions):
                yield f"{name}: {caution}"


def _named(combiners: Combiners) -> dict[str, Combiner]:
    given = list(combiners.values()) if isinstance(combiners, Mapping) else combiners
    listed = list(given) if isinstance(given, list | tuple) else [given]
    named = {}
    for index, combiner in enumerate(listed):
        if not isinstance(combiner, Combiner):
            example = "an instance of torchcoop.Combiner, such as CooperativeMRC()"
            raise SettingError("combiner", f"must be {example}, not {combiner!r}")
        name = str(list(combiners)[index]) if isinstance(combiners, Mapping) else combiner.name
        if not isinstance(combiner.knowledge, Knowledge):
            raise SettingError("combiner", f"{name} must set knowledge to a torchcoop.Knowledge")
        if name in named:
            raise SettingError("combiner", f"two are called {name}; pass a dict that names them")
        named[name] = combiner
    if not 0 < len(named) <= MAX_COMBINERS:
        raise SettingError("combiner", f"needs 1 to {MAX_COMBINERS} combiners, not {len(named)}")
    return named


@dataclass(frozen=True)
class Study:
    """Cases that share one seed, one SNR unit and one figure.

    Args:
        cases: Labels differ, except along a sweep.
        seed: Any whole number from 0 up.
        snr_unit: ``esn0``, ``ebn0`` or ``per_dimension``.
        title: The figure's title.
        swept: The name of the x axis, if the cases have a ``swept_value``.
    """

    cases: Sequence[Case]
    seed: int = 0
    snr_unit: str = "esn0"
    title: str = ""
    swept: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", count("seed", self.seed, 0, 2**64))
        choice("snr_unit", self.snr_unit, SNR_UNITS)
        places = {(case.label, case.swept_value) for case in self.cases}
        if not self.cases or len(places) < len(self.cases):
            raise SettingError("cases", "needs at least one case, and a different label for each")
        if any((case.swept_value is None) == bool(self.swept) for case in self.cases):
            raise SettingError("swept", "goes together with a swept_value on every case")

    def summary(self, stop: Stop) -> str:
        """Describe the study in JSON, which is also YAML."""
        cases = [
            {
                "label": case.label,
                "swept_value": case.swept_value,
                "snr_db": case.snr_db,
                "sampling": case.sampling.value,
                "pipeline": describe(case.pipeline),
                "combiners": {name: describe(each) for name, each in case.combiners.items()},
            }
            for case in self.cases
        ]
        return json.dumps(vars(self) | {"stop": vars(stop), "cases": cases}, indent=2)

    def job(self, case: Case, snr_db: float, device_type: str) -> Job:
        """Return the work of one point. Points along a sweep share their random numbers."""
        return Job(
            name=("evaluate", self.seed, case.label, snr_db),
            pipeline=case.pipeline,
            combiners=case.combiners,
            esn0_db=case.pipeline.esn0_db(snr_db, self.snr_unit),
            sampling=case.sampling,
            chunk=chunk_frames(case.pipeline, device_type),
        )
