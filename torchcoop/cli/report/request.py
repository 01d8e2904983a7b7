"""The report's command line: folders, and keys with values as Hydra reads them."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from torchcoop.cli.keys import TEXT_KEY
from torchcoop.cli.launch import new_folder
from torchcoop.core.checks import SettingError, as_list, choice
from torchcoop.core.names import config_node, suggestion

USUAL_FORMATS = ("pdf", "svg", "png", "mat", "tex", "csv")
FORMATS = (*USUAL_FORMATS, "eps")
HELP = """\
Turn finished runs into a figure, tables, a methods paragraph and BibTeX. Nothing is simulated.

Usage: torchcoop-report RUN [RUN ...] out=DIR [key=value ...]

Examples
  torchcoop-report run out=paper
  torchcoop-report run out=paper target=1e-4 baseline=cmrc
  torchcoop-report bpsk qpsk out=paper figure.size=page figure.split=true
  torchcoop-report run out=paper "figure.curves=[cmrc,ml]" figure.labels.ml=Optimum

Settings, with their defaults
  out=FOLDER                    a new one under outputs/ by default; repeat it to redraw
  formats=[pdf,svg,png,mat,tex,csv]   and eps
  names=[A,B]                   of the runs; by default what tells them apart
  target=1e-4                   tabulate the SNR that each curve needs for it
  baseline=cmrc                 a combiner or a case: add the gains over it in dB, and ratios
  figure.size=column            3.5 in wide; or page (7.16 in), or screen
  figure.y=metric               or snr: the SNR that reaches target, against the swept key
  figure.yscale=log             or linear; by default the metric's
  figure.curves=[A,B]           the combiners to show; also figure.cases
  figure.labels.NAME=TEXT       rename a combiner, a case or a run
  figure.styles.NAME.color=red  any keyword of a matplotlib line, for a combiner or a case
  figure.xlim=[0,30]            also figure.ylim, figure.ratio_lim and a map's figure.clim
  figure.xlabel=TEXT            also figure.ylabel, figure.title and a map's figure.clabel
  figure.baseline=null          leave out the ratios; figure.panels=ratio shows them alone
  figure.split=false            true gives each case or run its own panels
  figure.legend=auto            or inside, below, none
  figure.theory=true  figure.knowledge=false  figure.height=INCHES
"""


class Request(NamedTuple):
    """What the command line asks for."""

    runs: list[Path]
    out: Path
    formats: list[str]
    names: list[str] | None
    target: object
    baseline: str | None
    figure: dict[str, Any]


def parse(arguments: Sequence[str]) -> Request:
    """Read the arguments. One with an equals sign is a setting, unless it names a folder."""
    keys = ["out", "formats", "names", "target", "baseline"]
    keys += [f"figure.{name}" for name in config_node("evaluate")["figure"]]
    runs, settings, inner = [], {}, {}
    for argument in arguments:
        key, equals, text = argument.lstrip("+").partition("=")
        key = "figure.title" if key == "title" else key
        known = key in keys or key.startswith(("figure.labels.", "figure.styles."))
        if not equals or (not known and Path(os.path.expanduser(argument)).is_dir()):
            runs.append(Path(os.path.expanduser(argument)))
        elif not known:
            near = suggestion(key, keys) or suggestion(f"figure.{key}", keys)
            raise SettingError(key, f"no such key; --help lists them{near}")
        elif key in keys:
            settings[key] = _value(key, text)
        else:
            inner[key] = _value(key, text)
    if not runs:
        raise SettingError("RUN", "name a run's folder, as in: torchcoop-report RUN out=DIR")
    baseline = None if settings.get("baseline") is None else str(settings["baseline"])
    figure: dict[str, Any] = {"size": "column", "baseline": baseline}
    figure["target"] = settings.get("target")
    figure |= {k.removeprefix("figure."): v for k, v in settings.items() if k.startswith("figure.")}
    for key, value in inner.items():
        _, group, name = key.split(".", 2)
        is_keyword = group == "styles" and "." in name and not isinstance(value, dict)
        _put(figure, [group, *(name.rsplit(".", 1) if is_keyword else [name])], value)
    if (out := settings.get("out")) == "":
        raise SettingError("out", "must be the path of a folder, not ''")
    formats = [choice("formats", each, FORMATS) for each in _list(settings.get("formats"))]
    return Request(
        runs=runs,
        out=new_folder("report") if out is None else Path(os.path.expanduser(str(out))),
        formats=formats or list(USUAL_FORMATS),
        names=[str(each) for each in _list(settings.get("names"))] or None,
        target=settings.get("target"),
        baseline=baseline,
        figure=figure,
    )


def _put(node: dict[str, Any], path: list[str], value: Any) -> None:
    """Set a nested key. A branch that is no mapping is left for the figure's checks to refuse."""
    name, *rest = path
    if not rest:
        node[name] = value
        return
    if node.get(name) is None:
        node[name] = {}
    if isinstance(node[name], dict):
        _put(node[name], rest, value)


def _list(value: Any) -> list[Any]:
    return [] if value is None else as_list(value)


def _value(key: str, text: str) -> Any:
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    if TEXT_KEY.fullmatch(key) and text != "null" and not quoted:
        return text
    try:
        override = OverridesParser.create().parse_override(f"value={text}")
        if not override.is_sweep_override():
            return override.value()
    except HydraException:
        if not text.startswith(("[", "{", "'", '"')):
            return text
    advice = "write a list as [a,b], and quote text with other signs, as in \"['λ = 1',b]\""
    raise SettingError(key, f"{text} cannot be read; {advice}")
