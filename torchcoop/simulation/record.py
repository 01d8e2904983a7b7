"""The saved state of one point of a curve: its counts, and enough context to report them."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from torchcoop.core.checks import as_list, count
from torchcoop.engine.check_result import CheckResult
from torchcoop.engine.intervals import Interval, score_bounds
from torchcoop.engine.plain_check import rarest_fault
from torchcoop.engine.tally import Tally
from torchcoop.metrics import METRICS, Metric
from torchcoop.rare.proposal.mixture import Plain, Proposal
from torchcoop.rare.splitting.plan import SplittingPlan
from torchcoop.simulation.contradiction import contradicts, disagree
from torchcoop.simulation.row import Row, Swept, SweptValue
from torchcoop.systems.floors import Floor
from torchcoop.systems.model import MODEL as MODEL

PointKey = tuple[str, SweptValue, float, int]
REVISION = 1
"""The number of times that a release has corrected results. A record with a lower ``revision`` may
need measuring again; ``released/corrections.py`` says in which cases."""
_SAVED_AS = {"check_result": "verdict"}


@dataclass(frozen=True, kw_only=True)
class Record:
    """The counts and settings of one SNR of a case. Lists have an entry for each combiner."""

    case: str
    swept_value: SweptValue
    snr_db: float
    identity: dict[str, Any] | None = None
    """A JSON description of the case's parts, which a run must match to add to these counts.
    Formats 1 to 3 of ``run.json`` had none."""
    fingerprint: str
    private_state: str | None = None
    """A hash of the private attributes, closures and globals that a user's parts read. Only formats
    2 and 3 of ``run.json`` have it."""
    combiners: list[str]
    knowledge: list[str]
    theory: list[float | None]
    asymptote: list[float | None]
    between: list[tuple[str, str, float, float]] = field(default_factory=list)
    """For a smooth line: a curve, ``theory`` or ``asymptote``, another SNR, and the value there."""
    sampling: str
    bits_per_frame: int
    ceiling: float
    """The largest score (errors times importance weight) that a frame can have in the metric."""
    chunk: int
    """Frames in a chunk. A resumed point keeps it, so that no random number is used twice."""
    tally: Tally
    seconds: float
    converged: list[bool]
    finished: bool
    """Whether the point has ever reached its precision or a budget. Only then is it reported."""
    proposal: Plain | None = None
    """The fitted proposal. If it is None, importance sampling uses the fixed proposal."""
    guide: list[Any] | None = None
    """For a model, first the centres that its proposal moves draws towards. Formats 3 and 4 add the
    levels through which splitting counted a part of the errors."""
    splitting: SplittingPlan | None = None
    """The levels through which splitting counts the point. A frame of the tally is then a run."""
    shared: dict[float, list[list[float]]] = field(default_factory=dict)
    """By the SNR of each other point on the same runs: the sums of the products of this point's
    scores of the metric, by row, and that one's."""
    floor: dict[str, Any] | None = None
    """The proposal for a code's error floor, which then takes the place of ``proposal``."""
    provisional: bool = False
    """Whether a budget cut the proposal's fit or check short. A larger budget repeats both."""
    check_result: CheckResult | None = None
    """What the check of the proposal found. Formats 1 and 2 of ``run.json`` had no check."""
    attempt: int = 0
    """How often the point has been begun again, as after a dominant frame or a contradicted
    theory."""
    metric: str = "ber"
    trials: int | None = None
    """How often the metric's event can happen in a frame, if not ``bits_per_frame``."""
    addition: int = 0
    """0 for a point's first combiners. Each group that is added later has its own record, numbered
    from 1 up."""
    codewords: bool = False
    """Whether an importance-sampled point may lie in a code's error floor, whose low-weight
    codewords the search does not find. Until the point has converged, its interval then allows for
    one more frame with the largest possible score."""
    revision: int = 0
    """The value of ``REVISION`` up to which the counts are known to be right. Formats 1 to 3 of
    ``run.json`` have 0."""
    counts_bits: bool = True
    """Whether the errors are wrong bits, so that BER and FER are reported beside the metric."""
    trusts_theory: bool = True
    """Whether the estimate must agree with the theory. False for a user's formula, which is itself
    under test."""
    theory_is_bound: bool = False
    """Whether any theory is a code's union bound, which only an estimate above it contradicts."""
    curve_bits: list[int] | None = None
    """Each curve's bits in a frame, if they differ. ``bits_per_frame`` is then the most."""
    relay_energy: list[float] | None = None
    """The mean energy that a relay spends, over its budget, and the ends of its 95% interval. It is
    measured in a run that has a relay which weighs its doubt."""
    is_probability: bool = True
    """Whether the metric lies between 0 and 1. If not, it is a mean, such as a capacity."""
    ended_by: str | None = None
    """What ended a point that has not converged: its ``seconds``, its ``bits``, either ``budget``,
    a recording's ``frames``, or the stopping ``rule``, which gives up on seldom-drawn errors."""
    falls: list[bool] | None = None
    """For the mean of a model's own results, whether each curve falls as the SNR rises."""

    @property
    def key(self) -> PointKey:
        """The case's label, swept value, SNR and addition, which are unique within a run."""
        return self.case, self.swept_value, self.snr_db, self.addition

    @property
    def centres(self) -> list[Any]:
        """The values towards which a model's proposal moves its draws."""
        return list(self.guide[0]) if self.guide else []

    @property
    def codeword_weights(self) -> list[list[list[float]]]:
        """For each curve, ``[weight, codewords, share of the errors]`` of an error floor."""
        return list(self.floor["weights"]) if self.floor else [[] for _ in self.combiners]

    @property
    def plain_frames(self) -> int:
        """The frames without any bias on which a user's code has run, or 0 if there is none."""
        result = self.check_result or CheckResult()
        is_counted = result.plain_check and self.sampling == "plain"
        return self.tally.frames if is_counted else count("plain", result.plain_frames, 0, 10**18)

    @property
    def is_partly_split(self) -> bool:
        """Whether an earlier version counted some errors by splitting, beside the proposal."""
        return bool(self.guide and any(map(any, self.guide[1:2])))

    def correlation(self, curve: int, other: "Record", other_curve: int) -> float:
        """Return the correlation of two estimates of the metric. It is 0 on different frames."""
        if other.tally is self.tally:
            products = self.tally.of_metric.products
        elif self.splitting is None or self.splitting != other.splitting:
            return 0.0
        elif self.tally.frames > other.tally.frames:  # a resumed run went on with only one of them
            return other.correlation(other_curve, self, curve)
        elif other.snr_db in self.shared and self.key[:2] == other.key[:2]:
            products = np.array(self.shared[other.snr_db])
        else:
            return 0.0
        own, their = self.tally.of_metric, other.tally.of_metric
        mean = their.scores[other_curve] / their.frames
        covariance = products[curve, other_curve] - own.scores[curve] * mean
        covariance *= own.frames / max(own.frames - 1, 1)
        variances = own.covariance[curve, curve], their.covariance[other_curve, other_curve]
        scale = math.prod(math.sqrt(max(each, 0)) for each in variances)
        return max(-1.0, min(1.0, float(covariance / scale))) if scale else 0.0

    def rows(self, snr_unit: str, swept: Swept) -> list[Row]:
        """Return the estimates, one row for each combiner."""
        tally, trials = self.tally, self.trials or self.bits_per_frame
        values = rates = self._rates(tally.of_metric, trials)
        has_bits = self.counts_bits
        if not has_bits and self.metric != "ber":  # a model's BER has no counts of bits
            rates = [Interval(math.nan, math.nan, math.nan)] * len(values)
        elif tally.metric:
            rates = self._rates(tally, self.bits_per_frame)
        failed = (tally.failures / tally.frames).clip(0, 1)
        bits = self.curve_bits or [self.bits_per_frame] * len(values)
        key, key2 = swept if isinstance(swept, tuple) else (swept, "")
        at = self.swept_value
        value, value2 = at if isinstance(at, tuple) else (at, None)
        return [
            Row(
                case=self.case,
                combiner=name,
                knowledge=self.knowledge[index],
                snr_db=self.snr_db,
                ber=rates[index].value,
                ber_low=rates[index].low,
                ber_high=rates[index].high,
                fer=float(failed[index]) if has_bits else math.nan,
                bits=tally.frames * bits[index] if has_bits else None,
                frames=tally.frames,
                bit_errors=int(tally.bit_errors[index]) if has_bits else None,
                frame_errors=int(tally.frame_errors[index]),
                sampling=self.sampling,
                converged=self.converged[index]
                and not contradicts(values[index], self._checks[index], self.theory_is_bound),
                theory=self.theory[index],
                seconds=round(self.seconds, 3),
                snr_unit=snr_unit,
                swept=key,
                swept_value=value,
                asymptote=self.asymptote[index],
                metric=self.metric,
                value=values[index].value,
                value_low=values[index].low,
                value_high=values[index].high,
                theory_is_bound=self.theory_is_bound and self.theory[index] is not None,
                rarest_fault=rarest_fault(self.plain_frames),
                swept2=key2,
                swept_value2=value2,
            )
            for index, name in enumerate(self.combiners)
        ]

    def _rates(self, tally: Tally, trials: int) -> list[Interval]:
        """Return each combiner's error rate with its 95% interval.

        ``trials`` is the most errors that a frame can have, such as its number of bits.
        """
        ceiling = self.ceiling / (self.trials or self.bits_per_frame) * trials
        unadapted = [
            self.provisional and not (each or self.check_result) for each in self.converged
        ]
        check_result = self.check_result
        if self.codewords and not all(self.converged):
            check_result = (check_result or CheckResult())._replace(searched=False)
        ends = zip(
            tally.scores, *score_bounds(tally, ceiling, check_result, unadapted), strict=True
        )
        total = tally.frames * trials
        most = 1.0 if self.is_probability else math.inf
        return [Interval(*(min(most, max(0.0, float(x) / total)) for x in each)) for each in ends]

    @property
    def _checks(self) -> list[float | None]:
        """For each combiner, the theoretical value that its estimate must agree with, or None."""
        return self.theory if self.trusts_theory else [None] * len(self.theory)

    @property
    def estimates(self) -> list[Interval]:
        """Each combiner's estimate of the metric."""
        return self._rates(self.tally.of_metric, self.trials or self.bits_per_frame)

    @property
    def contradicted(self) -> bool:
        """Whether the point is finished, and a combiner's theory lies far outside its interval."""
        pairs = zip(self.estimates, self._checks, strict=True)
        return self.finished and any(contradicts(*each, self.theory_is_bound) for each in pairs)

    def disagrees_with(self, other: "Record") -> bool:
        """Say whether another measurement of the point differs by far more than sampling error."""
        return any(map(disagree, self.estimates, other.estimates))

    def to_plain(self) -> dict[str, Any]:
        """Return numbers, text and lists for JSON."""
        plain: dict[str, Any] = vars(self) | {"tally": self.tally.to_plain()}
        plain["check_result"] = self.check_result and self.check_result.to_plain()
        plain["shared"] = list(self.shared.items())
        for name in ("relay_energy", "ended_by", "falls", "between"):
            if not plain[name]:
                del plain[name]
        return {_SAVED_AS.get(name, name): value for name, value in plain.items()}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Record":
        """Rebuild a record from JSON values of any format, and raise if a value is impossible."""
        keys = {each.name: _SAVED_AS.get(each.name, each.name) for each in fields(cls)}
        values = _implied(plain) | {name: plain[key] for name, key in keys.items() if key in plain}
        if values.get("check_result"):
            values["check_result"] = CheckResult.from_plain(values["check_result"])
        else:  # formats 1 and 2, whose proposals were of another kind
            values["proposal"] = None
        if values.get("splitting"):
            values["splitting"] = SplittingPlan.from_plain(values["splitting"])
        if isinstance(values["swept_value"], list):
            values["swept_value"] = tuple(values["swept_value"])
        shape = (len(values["combiners"]),) * 2
        values["shared"] = {
            float(snr_db): np.array(products, float).reshape(shape).tolist()
            for snr_db, products in values.get("shared", ())
        }
        between = values.get("between", ())
        values["between"] = [(curve, kind, float(x), float(y)) for curve, kind, x, y in between]
        record = cls(**values | {"tally": Tally.from_plain(plain["tally"])})
        numbers = record.snr_db, *as_list(record.swept_value or 0), record.ceiling, record.seconds
        if not all(map(math.isfinite, numbers)) or min(record.chunk, record.tally.frames) < 1:
            raise ValueError(f"the point {record.key} holds an impossible number")
        if record.identity is not None and not record.identity["parts"][0]:
            raise ValueError(f"the point {record.key} has an empty identity")
        if (record.sampling == "splitting") != (record.splitting is not None):
            raise ValueError(f"the point {record.key} lacks its levels of splitting")
        if record.relay_energy and not all(map(math.isfinite, Interval(*record.relay_energy))):
            raise ValueError(f"the point {record.key} holds an impossible energy")
        if record.falls is not None and len(record.falls) != shape[0]:
            raise ValueError(f"the point {record.key} has the trends of other curves")
        count("addition", record.addition, 0, 10**6)
        count("attempt", record.attempt, 0, 10**6)
        count("revision", record.revision, 0, 10**6)
        record.rows("", "")
        if record.proposal is not None:
            Proposal.from_plain(record.proposal)
        if record.floor is not None and len(Floor.from_plain(record.floor).weights) != shape[0]:
            raise ValueError(f"the error floor of the point {record.key} has other curves")
        return record


def _implied(plain: dict[str, Any]) -> dict[str, Any]:
    """Work out the flags that earlier versions did not save."""
    of_links = MODEL not in plain["knowledge"]
    metric = METRICS.get(plain.get("metric", "ber"), Metric)
    return {
        "counts_bits": of_links and metric.counts_bits,
        "trusts_theory": of_links,
        "is_probability": metric.is_probability,
    }
