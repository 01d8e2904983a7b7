"""Modules and names that have moved since a release. Their old places still import."""

import importlib
import sys
from collections.abc import Callable, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_CORE = "arrays", "checks", "compiled", "lane_math", "moved", "names", "numerics", "part"
_STREAMS = "gammas", "noise", "normal_kernel", "normals"
_PROPOSAL = ["by_frame", "by_symbol", "density", "errors", "fades", "families", "fixed"]
_PROPOSAL += ["network", "quantiles", "sampler"]
_SEARCH = "isolation", "mutation", "search", "symmetries"
_FIT = "deep_fades", "defensive", "initial", "pruning"
_ENGINE = "cluster", "devices", "executors", "intervals", "job", "stopping", "tally"
_MOVED = {
    **{name: f"core.{name}" for name in _CORE},
    **{name: f"observation.{name}" for name in ("framewise", "quality", "trees")},
    **{f"cli.train_{name}": f"cli.train.{name}" for name in ("build", "folder", "run")},
    **{f"sampling.{name}": f"streams.{name}" for name in _STREAMS},
    **{f"sampling.{name}": f"rare.proposal.{name}" for name in _PROPOSAL},
    **{f"sampling.{name}": f"rare.search.{name}" for name in _SEARCH},
    **{f"sampling.{name}": f"rare.fit.{name}" for name in _FIT},
    **{f"channels.trace_{name}": f"files.tables.{name}" for name in ("columns", "file", "text")},
    "channels.trace": "files.tables",
    "channels.trace.channel": "files.trace",
    "cli.experiment": "cli.evaluate.experiment",
    "coding.simd": "core.simd",
    "coding.sweep": "coding.iteration",
    "coding.vectors": "core.simd",
    "estimation": "links",
    "hints": "reporting.hints",
    "pipelines.cdma_pair_pilots": "pipelines.cdma_pair_links",
    "pipelines.told": "pipelines.csi",
    "pipelines.carrying": "pipelines.propagation",
    "pipelines.sending": "pipelines.conditional_snr",
    "reporting.figure.pens": "reporting.figure.line_styles",
    "reporting.figure.cuts": "reporting.figure.slices",
    "reporting.figure.key": "reporting.figure.legend_entries",
    "combiners.layout": "combiners.shapes",
    "reporting.links": "reporting.facts",
    "combiners.joint.start": "combiners.joint.initial",
    "relays.by_noise": "core.released.relays",
    "relays.protocols": "relays",
    "running": "api",
    "samples": "files.recordings",
    "sampling.biased_noise": "rare.proposal.noise",
    "sampling.fitting": "rare.fit.cross_entropy",
    "sampling.inventory": "rare.proposal.draw_list",
    "sampling.proposal": "rare.proposal.mixture",
    "sampling.splitting": "rare.splitting.chains",
    "sampling.tuning": "rare.tuning",
    **{f"simulation.{name}": f"engine.{name}" for name in _ENGINE},
    "cli.train.released": "cli.train.resuming",
    "simulation.engine": "engine.loop",
    "simulation.fingerprint": "identity.fingerprint",
    "simulation.scoring": "metrics.scoring",
}
MOVED = {f"torchcoop.{old}": f"torchcoop.{new}" for old, new in _MOVED.items()}
"""The new name of each module. The modules inside a package move with it."""
_DIVIDED = "sampling", "sampling.streams", "channels.importance", "noise", "randomness"
"""Modules whose names have gone to several places, which follow."""
_HOMES = "streams", "streams.generators", "engine.weights", "rare.proposal", "rare"


def forwarded(**homes: str) -> Callable[[str], Any]:
    """Return a module's ``__getattr__``, for names that have moved to these other modules."""

    def attribute(name: str) -> Any:
        if name not in homes:
            raise AttributeError(name)
        return getattr(importlib.import_module(homes[name]), name)

    return attribute


def _new_name(name: str) -> str | None:
    package, _, module = name.rpartition(".")
    if name not in MOVED and package in MOVED and find_spec(f"{MOVED[package]}.{module}"):
        return f"{MOVED[package]}.{module}"
    return MOVED.get(name)


def _from_any_home(name: str) -> Any:
    for home in () if name.startswith("__") else _HOMES:
        module = importlib.import_module(f"torchcoop.{home}")
        if hasattr(module, name):
            return getattr(module, name)
    raise AttributeError(name)


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname in (f"torchcoop.{name}" for name in _DIVIDED):
            return ModuleSpec(fullname, self, is_package=True)
        new = _new_name(fullname)
        return ModuleSpec(fullname, self, loader_state=new) if new else None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        if module.__spec__.loader_state is None:
            vars(module)["__getattr__"] = _from_any_home
        else:
            sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)


# It goes first, or the file of a moved package's module would be loaded again under its old name.
sys.meta_path.insert(0, _Forwarder())
