"""Refusing a layout that has no meaning for a run."""

from collections.abc import Collection

from torchcoop.core.checks import SettingError, as_list
from torchcoop.reporting.answers import check_target
from torchcoop.reporting.figure.layout import FigureLayout, curve_names
from torchcoop.reporting.state import RunState
from torchcoop.simulation.study import Study


def for_study(layout: FigureLayout, study: Study, saved: RunState) -> FigureLayout:
    """Return a layout with its names spelt as in a study, having checked it before the run."""
    snrs = {snr_db for case in study.cases for snr_db in case.snr_db}
    snrs |= {record.snr_db for record in saved.records.values()}
    keys = len(as_list(study.swept)) if study.swept else 0
    is_probability = study.cases[0].metric.is_probability
    check_layout(layout, keys, snrs, is_probability)
    levels = [f"{snr_db:g} dB" for snr_db in sorted(snrs) if keys and len(snrs) > 1]
    combiners, cases = list(saved.combiners()), list(saved.setups)
    curves = curve_names(combiners, cases if cases[1:] else [])
    return layout.among(combiners, cases + levels, curves)


def check_layout(
    layout: FigureLayout, keys: int, snrs: Collection[float], is_probability: bool
) -> None:
    """Refuse what cannot be drawn of a run with so many swept ``keys``."""
    is_map = keys == 2 and layout.panels != "cuts"
    if layout.y == "snr":
        check_target("target", layout.target, is_probability)
        if not keys:
            raise SettingError(
                "figure.y", "snr is drawn against a swept key, and there is no sweep"
            )
        if len(snrs) < 2:
            raise SettingError("figure.y", "snr needs SNRs on both sides of the target, not one")
    if layout.panels == "cuts" and keys < 2 and layout.y == "snr":
        raise SettingError(
            "figure.panels", "cuts of one swept key show the metric, not figure.y=snr"
        )
    if layout.panels == "cuts" and keys < 2 and not layout.baseline:
        raise SettingError("figure.baseline", "must name the curve that ratios refer to")
    if not is_map and (layout.clabel is not None or layout.clim != (None, None)):
        key = "figure.clim" if layout.clabel is None else "figure.clabel"
        raise SettingError(key, "is for the colours of a map, which a sweep of two keys gives")
    name, limits = ("clim", layout.clim) if is_map else ("ylim", layout.ylim)
    is_log = layout.y != "snr" and (layout.yscale == "log" if layout.yscale else is_probability)
    if is_log and any(end is not None and end <= 0 for end in limits):
        problem = f"must be above 0 on a log scale, not {list(limits)}; or set figure.yscale=linear"
        raise SettingError(f"figure.{name}", problem)
