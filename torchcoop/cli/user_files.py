"""Reading users' config files. An experiment needs no header, and may have dotted keys."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.config_store import ConfigStore
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig, OmegaConf

from torchcoop.cli.choices import SUFFIXES, options, respell_key
from torchcoop.cli.keys import TEXT_KEY
from torchcoop.cli.yaml_text import not_yaml, read_text
from torchcoop.core.checks import SettingError
from torchcoop.core.names import groups, respelt

_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_NAMES = ("cases", "channel.columns", "figure.cases", "figure.styles", "sweep.label", "hydra")
"""Under these keys a quoted number, such as "1", may be a name, so it stays text."""


class FileConfigSource(file_config_source.FileConfigSource):
    """Hydra's reader of a config folder, extended to ``.yml``, other encodings and experiments.

    It must have the name of the class that it replaces, or Hydra's scan of its plugins fails.
    """

    def _file(self, config_path: str) -> Path | None:
        endings = ("",) if config_path.endswith(SUFFIXES) else SUFFIXES
        paths = (Path(self.path, config_path + ending) for ending in endings)
        return next((path for path in paths if path.is_file()), None)

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path) is not None

    def load_config(self, config_path: str) -> ConfigResult:
        path = self._file(config_path)
        assert path is not None
        config, package = _read(path)
        if config_path.startswith("experiment/") and package in (None, "_global_"):
            config, package = _as_experiment(config, [self.path]), "_global_"
        return ConfigResult(self.provider, self.full_path(), config, {"package": package})


def install() -> None:
    """Make Hydra read every folder of config files with :class:`FileConfigSource`.

    This needs Hydra's private registry. ``Plugins.register`` never replaces the reader of
    ``file://``, and a ``SearchPathPlugin`` with a scheme of ours runs before Hydra adds the
    folders of ``--config-dir`` and ``hydra.searchpath``.
    """
    SourcesRegistry.instance().types[FileConfigSource.scheme()] = FileConfigSource


def store_experiment(file: str, folders: Sequence[str]) -> str:
    """Register the file at any path as an option of ``experiment``, and return its name."""
    path = Path(os.path.expanduser(file))
    if not path.is_file():
        raise SettingError("experiment", f"there is no file {path}")
    name = re.sub(r"\W", "_", f"file_{path.stem}", flags=re.ASCII)
    node = _as_experiment(_read(path)[0], folders)
    ConfigStore.instance().store(name, node, group="experiment", package="_global_")
    return name


def _read(path: Path) -> tuple[DictConfig, str | None]:
    """Return a file's keys, and the package that a comment above them names."""
    if not (text := read_text(path)).strip():
        raise SettingError(str(path), "is empty")
    try:
        top = yaml.compose(text, yaml.SafeLoader)
        if top is not None and top.value and not isinstance(top, yaml.MappingNode):
            raise SettingError(str(path), "must hold lines of the form key: value")
        config = OmegaConf.create(text if top and top.value else "{}")
    except yaml.YAMLError as error:
        raise not_yaml(str(path), error) from None
    assert isinstance(config, DictConfig)
    header = text[: top.start_mark.index] if top else text
    package = re.search(r"(?m)^(?:---)?\s*#\s*@package\s+(\S+)", header)
    return config, package[1] if package else None


def _as_experiment(config: DictConfig, folders: Sequence[str]) -> DictConfig:
    """Turn ``combiner: [mrc]`` into a choice, and ``pipeline.relays: 3`` into nested keys."""
    keys: Any = OmegaConf.to_container(config)
    defaults, result = keys.pop("defaults", None) or [], OmegaConf.create()
    if not isinstance(defaults, list):
        raise SettingError("defaults", "must be a list, as in [override /combiner: mrc]")
    for key, value in keys.items():
        is_choice = key in groups() or str(key).startswith("hydra/")
        if is_choice and value is not None and not isinstance(value, dict):
            defaults.append({f"override /{key}": value})
        else:
            OmegaConf.update(result, respell_key(str(key), folders), _unquoted(str(key), value))
    if defaults:
        result.defaults = [_respelt_entry(entry, folders) for entry in defaults]
    return result


def _unquoted(key: str, value: Any) -> Any:
    """Read ``"0.1"`` as the number, where a key does not take text."""
    if TEXT_KEY.fullmatch(key) or key.startswith(_NAMES):
        return value
    if isinstance(value, dict):
        return {name: _unquoted(f"{key}.{name}", each) for name, each in value.items()}
    if isinstance(value, list):
        return [_unquoted(key, each) for each in value]
    return json.loads(value) if isinstance(value, str) and _NUMBER.fullmatch(value) else value


def _respelt_entry(entry: object, folders: Sequence[str]) -> object:
    """Return an entry of a defaults list with its options spelt as their files are named."""
    if not isinstance(entry, dict) or len(entry) != 1:
        return entry
    ((key, value),) = entry.items()
    names = options(str(key).split()[-1].lstrip("/"), folders)
    if isinstance(value, list):
        return {key: [respelt(str(name), names) for name in value]}
    return entry if value is None else {key: respelt(str(value), names)}
