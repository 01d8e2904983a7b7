"""What a figure shows, and how large: the keys under ``figure``."""

import re
from collections.abc import Iterable, Mapping, Sequence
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
    "y": ("metric", "snr"),
    "yscale": ("log", "linear"),
    "legend": ("auto", "inside", "below", "none"),
}


@dataclass(frozen=True, kw_only=True)
class FigureLayout:
    """The settings of a figure. ``docs/figures.md`` describes them."""

    size: str = "screen"
    height: float | None = None
    y: str = "metric"
    target: float | None = None
    yscale: str | None = None
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    clabel: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    styles: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    xlim: Limits = (None, None)
    ylim: Limits = (None, None)
    clim: Limits = (None, None)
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
        if layout.baseline is None and (layout.panels == "ratio" or any(layout.ratio_lim)):
            raise SettingError("figure.baseline", "must name the curve that ratios refer to")
        if layout.y == "snr" and layout.target is None:
            raise SettingError("figure.y", "snr needs a target to reach, as in target=1e-6")
        if layout.y == "snr" and layout.yscale == "log":
            raise SettingError("figure.yscale", "must be linear for an SNR, which is in dB")
        if layout.y != "snr" and any(end is not None and end <= 0 for end in layout.ratio_lim):
            raise SettingError("figure.ratio_lim", f"must be above 0, not {list(layout.ratio_lim)}")
        return layout

    def among(
        self, combiners: Iterable[str], cases: Iterable[str], curves: Iterable[str]
    ) -> "FigureLayout":
        """Return the layout with its names spelt as in a run. An unknown name is an error.

        ``curves`` are the names that a baseline may have.
        """
        combiners, cases = list(combiners), list(cases)
        styled = curve_names(combiners, cases)
        return replace(
            self,
            baseline=self.baseline and spelt("figure.baseline", self.baseline, curves),
            curves=tuple(spelt("figure.curves", name, combiners) for name in self.curves),
            cases=tuple(spelt("figure.cases", name, cases) for name in self.cases),
            labels={
                spelt("figure.labels", name, combiners + cases): label
                for name, label in self.labels.items()
            },
            styles={spelt("figure.styles", name, styled): x for name, x in self.styles.items()},
        )


def curve_names(combiners: Sequence[str], cases: Sequence[str]) -> list[str]:
    """Return the names that curves may go by: a combiner, a case, or ``case, combiner``."""
    return [*combiners, *cases, *(f"{case}, {name}" for case in cases for name in combiners)]


def spelt(key: str, name: object, known: Iterable[str]) -> str:
    """Return the known name that ``name`` means, forgiving letter case and hyphens.

    The legend's ``case: combiner`` does for ``case, combiner``.
    """
    known = list(dict.fromkeys(known))
    found = respelt(str(name), known)
    if found not in known:
        found = respelt(re.sub(r":\s*([^:]*)$", r", \1", str(name)), known)
    if found not in known:
        single = [x for x in known if ", " not in x or not {*x.rsplit(", ", 1)} <= {*known}]
        listed = ", ".join(repr(x) if "," in x else x for x in single)
        problem = f"there is no {name!r} in this run; it has {listed}"
        raise SettingError(key, problem + suggestion(name, known))
    return found


def _checked(name: str, value: Any) -> Any:
    key = f"figure.{name}"
    if name in _CHOICES:
        return choice(key, value, _CHOICES[name])
    if name == "height":
        return number(key, value, 1, 30)
    if name == "target":
        return number(name, value, 1e-300, 1e300)
    if name in ("split", "theory", "knowledge"):
        return flag(key, value)
    if name.endswith("lim"):
        return _limits(key, value)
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


def _limits(key: str, value: Any) -> Limits:
    ends = list(value) if is_list(value) else []
    if len(ends) != 2:
        raise SettingError(key, f"must be [low,high], with null for a free end, not {value!r}")
    low, high = (None if end is None else number(key, end, -1e300, 1e300) for end in ends)
    if low is not None and high is not None and low >= high:
        raise SettingError(key, f"must be [low,high] with low below high, not {value!r}")
    return low, high
