"""The conditions that a network was trained on, so that use outside them can be warned of."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from torchcoop.observation import Conditions

_KINDS = ("pipeline", "channel", "modulation", "coherence", "branches", "gains")


class Coverage(NamedTuple):
    """What training covered, in plain types. Ranges are ``[lowest, highest]``."""

    pipeline: str
    channel: str
    modulation: str
    coherence: int | None
    """Symbols per fade, or None for the whole frame."""
    branches: int
    frame_length: list[int]
    link_db: dict[str, list[float]]
    """The mean Es/N0 of each kind of link."""
    gains: str = "exact"
    """``exact`` or ``estimated``."""
    also: Mapping[str, list[Any]] = {}
    """For each field that is not a range, any further values that occurred in training. The
    classes of the impairments that occurred are under ``impairments``."""

    @classmethod
    def of(cls, cases: Sequence[Conditions]) -> "Coverage":
        """Return the coverage of several training cases. The first one gives the main values."""
        first, *others = map(_kinds, cases)
        lengths, ends = [case.frame_length for case in cases], dict[str, list[float]]()
        for case in cases:
            for link, span in case.link_db.items():
                ends.setdefault(link, []).extend(span)
        also = {
            name: list(dict.fromkeys(each[name] for each in others if each[name] != first[name]))
            for name in _KINDS
        }
        met = (type(each).__name__ for case in cases for each in case.scenario.impairments)
        also["impairments"] = list(dict.fromkeys(met))
        return cls(
            **first,
            frame_length=[min(lengths), max(lengths)],
            link_db={link: [min(values), max(values)] for link, values in ends.items()},
            also={name: values for name, values in also.items() if values},
        )

    def checked(self) -> "Coverage":
        """Return a copy with every field converted to its type, or raise if one cannot be."""
        shortest, longest = map(int, self.frame_length)
        return Coverage(
            **{name: _typed(name, getattr(self, name)) for name in _KINDS},
            frame_length=[shortest, longest],
            link_db={str(k): [float(low), float(high)] for k, (low, high) in self.link_db.items()},
            also={str(k): [_typed(k, each) for each in values] for k, values in self.also.items()},
        )

    def new_impairments(self, conditions: Conditions) -> str:
        """Return a phrase on the impairments that training did not have, or an empty string."""
        met, present = self.also.get("impairments", []), conditions.scenario.impairments
        new = dict.fromkeys(name for each in present if (name := type(each).__name__) not in met)
        return f"impairment {', '.join(new)}, trained on {', '.join(met) or 'none'}" * bool(new)

    def caution(self, conditions: Conditions) -> str | None:
        """Return a warning that lists the :meth:`departures`, or None if there are none."""
        found = "; ".join(self.departures(conditions))
        return f"used outside its training conditions ({found})" if found else None

    def departures(self, conditions: Conditions) -> Iterator[str]:
        """Yield a phrase for each way in which ``conditions`` lie outside the training."""
        case = Coverage.of([conditions])
        yield from filter(None, [self.new_impairments(conditions)])
        for name in _KINDS:
            now, then = getattr(case, name), [getattr(self, name), *self.also.get(name, [])]
            counts = [each for each in then if isinstance(each, int)]
            between = isinstance(now, int) and counts and min(counts) <= now <= max(counts)
            if now not in then and not between:
                this, *those = ["frame" if each is None else str(each) for each in (now, *then)]
                yield f"{name} {this}, trained on {', '.join(those)}"
        if not _within(case.frame_length, self.frame_length):
            yield f"frame length {conditions.frame_length}, trained on {_span(self.frame_length)}"
        if "sd" in self.link_db and "sd" not in case.link_db:
            yield "no direct link, trained with one"
        for link, span in case.link_db.items():
            if link in self.link_db and not _within(span, self.link_db[link]):
                yield f"{link} link at {_span(span)} dB, trained on {_span(self.link_db[link])}"


def _kinds(case: Conditions) -> dict[str, Any]:
    scenario = case.scenario
    points = "" if scenario.modulation.binary else f"{2**scenario.modulation.bits_per_symbol}-"
    modulation = points + type(scenario.modulation).__name__
    gains = "estimated" if scenario.estimated else "exact"
    values = case.pipeline, case.channel, modulation, case.coherence, scenario.branches, gains
    return dict(zip(_KINDS, values, strict=True))


def _typed(name: str, value: Any) -> Any:
    if name == "coherence" and value is None:
        return None
    return int(value) if name in ("coherence", "branches") else str(value)


def _within(inner: Sequence[float], outer: Sequence[float]) -> bool:
    return outer[0] - 1e-6 <= inner[0] and inner[1] <= outer[1] + 1e-6


def _span(ends: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{round(end, 1):g}" for end in ends))
