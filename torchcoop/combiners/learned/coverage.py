"""The conditions that a network was trained on, and how a case departs from them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from torchcoop.observation import Conditions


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

    @classmethod
    def of(cls, cases: Sequence[Conditions]) -> "Coverage":
        """Return the span of cases that differ in their frame lengths and SNRs only."""
        first, lengths = cases[0], [case.frame_length for case in cases]
        ends = {link: [db for case in cases for db in case.link_db[link]] for link in first.link_db}
        return cls(
            pipeline=first.pipeline,
            channel=first.channel,
            modulation=type(first.scenario.modulation).__name__,
            coherence=first.coherence,
            branches=first.scenario.branches,
            frame_length=[min(lengths), max(lengths)],
            link_db={link: [min(values), max(values)] for link, values in ends.items()},
        )

    def checked(self) -> "Coverage":
        """Return a copy with every field of its type; raise if one cannot be."""
        shortest, longest = map(int, self.frame_length)
        return Coverage(
            pipeline=str(self.pipeline),
            channel=str(self.channel),
            modulation=str(self.modulation),
            coherence=None if self.coherence is None else int(self.coherence),
            branches=int(self.branches),
            frame_length=[shortest, longest],
            link_db={str(k): [float(low), float(high)] for k, (low, high) in self.link_db.items()},
        )

    def departures(self, conditions: Conditions) -> Iterator[str]:
        """Yield each way in which a case lies outside."""
        case = Coverage.of([conditions])
        for name in ("pipeline", "channel", "modulation", "coherence", "branches"):
            now, then = getattr(case, name), getattr(self, name)
            if now != then:
                shown = ["frame" if each is None else each for each in (now, then)]
                yield f"{name} {shown[0]}, trained on {shown[1]}"
        if not _within(case.frame_length, self.frame_length):
            yield f"frame length {conditions.frame_length}, trained on {_span(self.frame_length)}"
        for link, span in case.link_db.items():
            if link in self.link_db and not _within(span, self.link_db[link]):
                yield f"{link} link at {_span(span)} dB, trained on {_span(self.link_db[link])}"


def _within(inner: Sequence[float], outer: Sequence[float]) -> bool:
    return outer[0] - 1e-6 <= inner[0] and inner[1] <= outer[1] + 1e-6


def _span(ends: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{round(end, 1):g}" for end in ends))
