"""What to simulate: cases, each over a range of SNRs, and the settings that they share."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from torchcoop.core.checks import SettingError, as_list, builtin, choice, count, grid, number
from torchcoop.engine.stopping import Stop
from torchcoop.engine.system import System
from torchcoop.engine.weights import Sampling
from torchcoop.identity.fingerprint import describe, identity
from torchcoop.identity.values import digest
from torchcoop.metrics import Metric, resolve_metric
from torchcoop.pipelines import Pipeline
from torchcoop.pipelines.base import MAX_SNR_DB, SNR_UNITS
from torchcoop.rare.count import RareJob
from torchcoop.simulation.memory import fitted
from torchcoop.simulation.row import Swept, SweptValue
from torchcoop.systems import system_kind
from torchcoop.systems.links import Combiners as Combiners

SAMPLINGS = ("auto", "plain", "importance", "splitting")
MAX_COMBINERS = 32
USUAL_DB = "0:5:30"


class Case:
    """One pipeline and its combiners, over a range of SNRs.

    Args:
        pipeline: The pipeline, or the :class:`Model`, that makes the frames.
        combiners: One, a list, or a mapping from the names to show. Each may be a name, as "cmrc".
            For a :class:`Model` they are the names of curves, and by default all of them.
        snr_db: ``"start:step:stop"``, a list or one number. A recording has its own.
        label: The name of the case in tables and legends.
        sampling: ``auto``, ``plain``, ``importance`` or ``splitting``.
        swept_value: Where this case lies on the x axis of a study that sweeps another key, or a
            pair of values if it sweeps two.
        metric: ``ber``, ``outage`` or another name, or a metric with settings of its own.

    >>> import torchcoop as tc
    >>> tc.Case(tc.RelayPipeline(), ["mrc", "cmrc"], "0:10:20", label="one relay").snr_db
    [0.0, 10.0, 20.0]
    """

    addition = 0
    """0, or from 1 up for combiners that are added to a saved point. The number enters the seed, so
    that they get frames of their own."""

    _stand_ins: Mapping[str, Any] = MappingProxyType({})
    """What a saved combiner that the case does not list was, if not today's of that name."""

    def __init__(
        self,
        pipeline: Pipeline,
        combiners: Combiners | None = None,
        snr_db: object = USUAL_DB,
        *,
        label: str = "default",
        sampling: str = "auto",
        swept_value: SweptValue = None,
        metric: str | Metric = "ber",
    ) -> None:
        self.pipeline, self.label, self.swept_value = pipeline, label, swept_value
        self.combiners: dict[str, Any] = combiners  # type: ignore[assignment]
        self.asked = sampling
        self.metric: Metric = resolve_metric(metric)
        self._check_system()
        self.snr_db: list[float] = points_of(system_of(self), snr_db)
        self._check_points()

    def check(self) -> None:
        """Validate the case again, since its attributes or its parts may have been changed."""
        self._check_system()
        self._check_points()

    def _check_system(self) -> None:
        self.combiners = system_kind(self.pipeline).named(self.pipeline, self.combiners)
        if not 0 < len(self.combiners) <= MAX_COMBINERS:
            problem = f"needs 1 to {MAX_COMBINERS} combiners, not {len(self.combiners)}"
            raise SettingError("combiner", problem)
        self.metric = resolve_metric(self.metric)
        self.asked = choice("sampling", self.asked, SAMPLINGS)
        system_of(self).check()

    def _check_points(self) -> None:
        self.label = str(self.label)
        self.snr_db = grid("snr_db", self.snr_db, -MAX_SNR_DB, MAX_SNR_DB)
        if self.swept_value is not None:
            values = [builtin(np.asarray(each)) for each in as_list(self.swept_value)]
            if not 0 < len(values) <= 2:
                raise SettingError("swept_value", f"must be one number or two, not {len(values)}")
            for each in values:
                number("swept_value", each, -1e300, 1e300)
            self.swept_value = (values[0], values[1]) if values[1:] else values[0]

    @property
    def place(self) -> tuple[str, SweptValue]:
        """The label and the swept value, which together are unique within a study."""
        return self.label, self.swept_value

    @property
    def fingerprint(self) -> str:
        """A hash of the case's pipeline, combiners, metric and :attr:`sampling`."""
        return self.fingerprint_under(self.sampling)

    def fingerprint_under(self, sampling: Sampling) -> str:
        """Return the fingerprint that the case would have with another sampling."""
        return digest([identity_of(self), self.private_state, sampling.value])

    @property
    def private_state(self) -> str:
        """A hash of the user's own code and of all the values that it reads, or "" if none."""
        return str(identity_of(self).get("code", ""))

    @property
    def weighting(self) -> Sampling:
        """Whether a fitted proposal weights frames or symbols. ``PLAIN`` if none may be fitted."""
        return system_of(self).traits.weighting

    @property
    def sampling(self) -> Sampling:
        """How frames are drawn if no proposal can be fitted."""
        return system_of(self).traits.unfitted

    @sampling.setter
    def sampling(self, asked: str | Sampling) -> None:
        if isinstance(asked, Sampling):
            asked = "plain" if asked is Sampling.PLAIN else "importance"
        self.asked = choice("sampling", asked, SAMPLINGS)

    def cautions(self, snr_unit: str) -> Iterator[str]:
        """Yield the pipeline's and each combiner's warnings about this case."""
        return system_of(self).cautions(self.snr_db, snr_unit)


def system_of(case: Case) -> System:
    """Return a case's pipeline, combiners and metric as the system that the engine simulates."""
    kind = system_kind(case.pipeline)
    system: System = kind(case.pipeline, case.combiners, case.metric, case.asked)
    return system


def identity_of(case: Case) -> dict[str, Any]:
    """Describe a case's pipeline, combiners and metric in JSON. Resuming needs an equal value."""
    combiners = dict(sorted(case.combiners.items()))
    return identity({"combiners": combiners, "metric": case.metric, "pipeline": case.pipeline})


def points_of(system: System, snr_db: object) -> list[float]:
    """Return the SNRs in dB at which to measure: those in ``snr_db``, or a recording's own."""
    measured = system.traits.snr_db
    if measured is None:
        return grid("snr_db", snr_db, -MAX_SNR_DB, MAX_SNR_DB)
    if as_list(snr_db) not in ([None], [USUAL_DB], [measured]):
        raise SettingError("snr_db", "cannot be set for a recording, whose SNR is measured")
    return [measured]


@dataclass(frozen=True)
class Study:
    """Cases that share one seed, one SNR unit and one figure.

    Args:
        cases: The cases. Their labels must differ, unless their ``swept_value`` does.
        seed: Any whole number from 0 up.
        snr_unit: ``esn0``, ``ebn0`` or ``per_dimension``.
        title: The figure's title.
        swept: The name of the x axis, if the cases have a ``swept_value``; or a pair of names.

    >>> import torchcoop as tc
    >>> cases = [tc.Case(tc.RelayPipeline(relays=n), "cmrc", label=f"{n}") for n in (1, 2)]
    >>> len(tc.Study(cases, seed=1).cases)
    2
    """

    cases: Sequence[Case]
    seed: int = 0
    snr_unit: str = "esn0"
    title: str = ""
    swept: Swept = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", count("seed", self.seed, 0, 2**64))
        object.__setattr__(self, "snr_unit", choice("snr_unit", self.snr_unit, SNR_UNITS))
        if isinstance(self.swept, list | tuple):
            names = tuple(map(str, self.swept))
            if not len(names) == len(set(names) - {""}) == 2:
                raise SettingError("swept", f"must be one name or two that differ, not {names}")
            object.__setattr__(self, "swept", names)
        self.check()

    def check(self) -> None:
        """Validate the cases again, each by itself and together, since they may have changed."""
        for case in self.cases:
            case.check()
        keys = {case.place for case in self.cases}
        if not self.cases or len(keys) < len(self.cases):
            raise SettingError("cases", "needs at least one case, and a different label for each")
        if any((case.swept_value is None) == bool(self.swept) for case in self.cases):
            raise SettingError("swept", "goes together with a swept_value on every case")
        has_two = isinstance(self.swept, tuple)
        if any(isinstance(case.swept_value, tuple) != has_two for case in self.cases):
            raise SettingError("swept", "needs a name for each number in a case's swept_value")
        if len({case.metric.name for case in self.cases}) > 1:
            raise SettingError("metric", "the cases of a study share one axis, and so one metric")

    def summary(self, stop: Stop) -> str:
        """Describe the study in JSON, which is also YAML."""
        cases = [
            {
                "label": case.label,
                "swept_value": case.swept_value,
                "snr_db": case.snr_db,
                "sampling": case.asked,
                "metric": {"name": case.metric.name, "settings": describe(case.metric)},
                "pipeline": describe(case.pipeline),
                "combiners": {name: describe(each) for name, each in case.combiners.items()},
            }
            for case in self.cases
        ]
        return json.dumps(builtin(vars(self) | {"stop": vars(stop), "cases": cases}), indent=2)

    def job(self, case: Case, snr_db: float, device_type: str) -> RareJob:
        """Return the engine's job for one SNR of a case. The points of a sweep share their seed."""
        added = ("addition", case.addition) if case.addition else ()
        system = system_of(case)
        job = RareJob(
            name=("evaluate", self.seed, case.label, snr_db, *added),
            system=system,
            esn0_db=case.pipeline.esn0_db(snr_db, self.snr_unit),
            sampling=case.sampling,
            chunk=system.chunk(device_type),
        )
        return fitted(job, device_type)
