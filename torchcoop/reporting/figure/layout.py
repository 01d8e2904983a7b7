"""What a figure shows, and how large: the keys under ``figure``."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from torchcoop.core.checks import SettingError, as_list, check_keys, choice, flag, is_list, number
from torchcoop.core.names import respelt, suggestion

WIDTHS = {"screen": 6.4, "column": 3.5, "page": 7.16}
"""The width of each figure size, in inches. A screen figure widens with more panels."""
Limits = tuple[float | None, float | None]
_CHOICES = {
    "size": tuple(WIDTHS),
    "panels": ("both", "ratio", "cuts"),
    "legend": ("auto", "inside", "below", "none"),
}


@dataclass(frozen=True, kw_only=True)
class FigureLayout:
    """The settings of a figure. ``docs/figures.md`` describes them."""

    size: str = "screen"
    height: float | None = None
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    styles: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    xlim: Limits = (None, None)
    ylim: Limits = (None, None)
    ratio_lim: Limits = (None, None)
    curves: tuple[str, ...] = ()
    cases: tuple[str, ...] = ()
    baseline: str | None = None
    panels: str = "both"
    split: bool = False
    legend: str = "auto"
    theory: bool = True
    knowledge: bool | None = None

    @classmethod
    def of(cls, settings: object) -> "FigureLayout":
        """Check a mapping of settings. One that is None keeps its default."""
        names = [each.name for each in fields(cls)]
        given = check_keys("figure", {} if settings is None else settings, names)
        layout = cls(**{name: _checked(name, v) for name, v in given.items() if v is not None})
        if layout.baseline is None and (layout.panels != "both" or any(layout.ratio_lim)):
            raise SettingError("figure.baseline", "must name the combiner that ratios refer to")
        return layout

    def among(self, combiners: Iterable[str], cases: Iterable[str]) -> "FigureLayout":
        """Return the layout with its names spelt as in a run. An unknown name is an error."""
        combiners, cases = list(combiners), list(cases)
        baseline = self.baseline and spelt("figure.baseline", self.baseline, combiners)
        return replace(
            self,
            baseline=baseline,
            curves=tuple(spelt("figure.curves", name, combiners) for name in self.curves),
            cases=tuple(spelt("figure.cases", name, cases) for name in self.cases),
            labels={
                spelt("figure.labels", name, combiners + cases): label
                for name, label in self.labels.items()
            },
            styles={_curve(name, combiners, cases): x for name, x in self.styles.items()},
        )


def _curve(name: str, combiners: list[str], cases: list[str]) -> str:
    """Return the known combiner, case or ``case: combiner`` that a key of ``styles`` means."""
    case, colon, combiner = (part.strip() for part in name.rpartition(":"))
    if not colon or respelt(name, combiners + cases) in combiners + cases:
        return spelt("figure.styles", name, combiners + cases)
    return f"{spelt('figure.styles', case, cases)}: {spelt('figure.styles', combiner, combiners)}"


def spelt(key: str, name: object, known: Iterable[str]) -> str:
    """Return the known name that ``name`` means, forgiving letter case and hyphens."""
    known = list(dict.fromkeys(known))
    found = respelt(str(name), known)
    if found not in known:
        problem = f"there is no {name!r} in this run; it has {', '.join(known)}"
        raise SettingError(key, problem + suggestion(name, known))
    return found


def _checked(name: str, value: Any) -> Any:
    key = f"figure.{name}"
    if name in _CHOICES:
        return choice(key, value, _CHOICES[name])
    if name == "height":
        return number(key, value, 1, 30)
    if name in ("split", "theory", "knowledge"):
        return flag(key, value)
    if name.endswith("lim"):
        return _limits(key, value, -math.inf if name == "xlim" else 0)
    if name == "labels":
        if not isinstance(value, Mapping):
            raise SettingError(key, f"must map names to labels, as {{cmrc:Ours}}, not {value!r}")
        return {str(old): _text(f"{key}.{old}", new) for old, new in value.items()}
    if name == "styles":
        if not isinstance(value, Mapping):
            raise SettingError(
                key, f"must map curves to keywords, as {{ml:{{color:red}}}}, not {value!r}"
            )
        from torchcoop.reporting.figure.keywords import (
            checked_keywords,
        )  # matplotlib is slow to load

        return {str(x): checked_keywords(f"{key}.{x}", given) for x, given in value.items()}
    if name in ("curves", "cases"):
        names = [_text(key, each) for each in as_list(value)]
        if not names:
            raise SettingError(key, "needs at least one name; null shows all")
        return tuple(dict.fromkeys(names))
    return _text(key, value)


def _text(key: str, value: object) -> str:
    if not isinstance(value, str | int | float):
        raise SettingError(key, f"must be text, not {value!r}")
    return str(value)


def _limits(key: str, value: Any, above: float) -> Limits:
    ends = list(value) if is_list(value) else []
    if len(ends) != 2:
        raise SettingError(key, f"must be [low,high], with null for a free end, not {value!r}")
    low, high = (None if end is None else number(key, end, -1e300, 1e300) for end in ends)
    if any(end is not None and end <= above for end in (low, high)):
        raise SettingError(key, f"must be above {above:g}, not {value!r}")
    if low is not None and high is not None and low >= high:
        raise SettingError(key, f"must be [low,high] with low below high, not {value!r}")
    return low, high
