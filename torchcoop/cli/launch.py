"""Starting a command under Hydra, and ending it with one short message if it fails."""

import os
import re
import secrets
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from torchcoop.cli import startup, user_files
from torchcoop.cli.arguments import config_folders, for_hydra
from torchcoop.cli.help import help_text
from torchcoop.cli.keys import TEXT_KEY
from torchcoop.cli.messages import ConfigError, explain, explain_group
from torchcoop.core.checks import SettingError, TorchcoopError
from torchcoop.core.names import groups
from torchcoop.core.terminal import tolerant_output

Task = Callable[[DictConfig], float | None]
"""A command's work. It returns the objective for a sweeper."""


def launch(config_name: str, task: Task) -> None:
    """Run ``task``, a module's function, on the config that the command line selects."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises errors, and we print them
    with console(list(sys.argv)), reported(), _reworded(config_name):
        if {"-h", "--help"} & set(sys.argv[1:]):
            print(help_text(config_name, config_folders(sys.argv[1:])), end="")
            return
        startup.prepare()
        user_files.install()
        sys.argv[1:] = for_hydra(sys.argv[1:])
        hydra.main("pkg://torchcoop.conf", config_name, "1.3")(_Job(config_name, task, sys.argv))()


@dataclass
class _Job:
    """A task with its command line, which a launcher can pickle and run in another process."""

    config_name: str
    task: Task
    argv: list[str]

    def __call__(self, config: DictConfig) -> float | None:
        # Hydra adds a line that names the job to an error. Only a multirun needs it.
        ending = nullcontext() if is_multirun() else reported()
        with console(self.argv), ending, _reworded(self.config_name):
            _hide_unwanted_gpus(config)
            return self.task(config)


def _hide_unwanted_gpus(config: DictConfig) -> None:
    """Hide the GPUs from a run on the CPU, since importing Sionna starts CUDA if it sees one.

    That cannot be undone. So it is not done to a process that may have other work, nor where a
    user's code may run, which can use a GPU by itself.
    """
    keys = "device", "trainer.accelerator"
    chosen = [OmegaConf.select(config, key, throw_on_resolution_failure=False) for key in keys]
    has_own_code = user_folders() or any("_target_" in each for each in overrides())
    if "cpu" in chosen and not (has_own_code or is_multirun() or "torch" in sys.modules):
        os.environ["CUDA_VISIBLE_DEVICES"] = "-1"  # Windows has no empty variables


@contextmanager
def console(argv: list[str]) -> Iterator[None]:
    """Set ``sys.argv`` and print warnings as single lines; restore both on exit."""
    before = sys.argv, warnings.showwarning
    sys.argv, warnings.showwarning = argv, _show_warning
    try:
        with tolerant_output():
            yield
    finally:
        sys.argv, warnings.showwarning = before


@contextmanager
def _reworded(config_name: str) -> Iterator[None]:
    """Turn the errors of Hydra, OmegaConf and YAML into a `ConfigError` that names the key."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise ConfigError(explain(error, config_name, sys.argv[1:])) from None
    except ValueError as error:
        if not str(error).startswith("Config group override"):
            raise
        raise ConfigError(explain_group(config_name, sys.argv[1:])) from None


@contextmanager
def reported() -> Iterator[None]:
    """End the command with one line and a status, in place of a traceback."""
    try:
        yield
    except KeyboardInterrupt:
        _fail("interrupted", 130)
    except (TorchcoopError, OSError) as error:
        _fail(f"error: {error}", 2 if isinstance(error, SettingError | ConfigError) else 1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _fail(message: str, status: int) -> None:
    print(message, file=sys.stderr)
    raise SystemExit(status)


def plain(config: DictConfig) -> dict[str, Any]:
    """Return a resolved config as plain dicts and lists."""
    resolved = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    assert isinstance(resolved, dict)
    return {str(key): value for key, value in resolved.items()}


def overrides() -> list[str]:
    """Return the overrides of the running job."""
    return list(HydraConfig.get().overrides.task)


def is_multirun() -> bool:
    """Say whether the running job is one of a sweep's."""
    return HydraConfig.get().mode is RunMode.MULTIRUN


def user_folders() -> list[str]:
    """Return the user's config folders."""
    return [each.path for each in HydraConfig.get().runtime.config_sources if each.schema == "file"]


def new_folder(*words: str) -> Path:
    """Return a new path in ``outputs/``, made of the time, the words and a random suffix."""
    # Hyphens, since TensorBoard can wrap a name at those.
    time = f"{datetime.now():%Y-%m-%d_%H-%M-%S}"
    return Path("outputs", f"{time}_{'-'.join((*words, secrets.token_hex(2)))}")


def _words(typed: list[str]) -> list[str]:
    """Return a short summary of the overrides, such as ``cmrc-relays2``, for a folder's name."""
    words = []
    for key, _, value in (each.lstrip("+").partition("=") for each in typed):
        group, _, name = key.partition(".")
        if group in groups() and group != "executor" and not TEXT_KEY.fullmatch(key):
            word = name.rpartition(".")[2] + value
            words.append(re.sub(r"[^A-Za-z0-9_.-]+", "-", word).strip("-."))
    return [text] if (text := "-".join(filter(None, words))[:40].strip("-_.")) else []


def run_folder(out: object) -> Path:
    """Return the folder of the running job: ``out``, its own in a multirun, or a new one."""
    if out is None and is_multirun():
        return Path(HydraConfig.get().runtime.output_dir)
    if out is None:
        return new_folder(*_words(overrides()))
    if not isinstance(out, str) or not out:
        raise SettingError("out", f"must be the path of a folder, not {out!r}")
    return Path(os.path.expanduser(out), str(HydraConfig.get().job.num) if is_multirun() else "")


def allow_user_modules() -> None:
    """Let a ``_target_`` name a module in ``--config-dir`` or in the working directory."""
    sys.path.extend(path for path in (*user_folders(), os.getcwd()) if path not in sys.path)
