"""``train.py``: train a network, export its weights, and compare it with the others."""

import re
import sys
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from torchcoop.cli.launch import launch, overrides
from torchcoop.cli.startup import importing_torch
from torchcoop.core.terminal import quoted


def _train(config: DictConfig) -> float | None:
    # Imported here: Lightning takes seconds to load, and --help has no need of it.
    with importing_torch():
        from torchcoop.cli.train.run import train

    return train(config, _command("train", _typed(but=("out", "hydra"))), _evaluate_command)


def _typed(*, but: tuple[str, ...]) -> list[str]:
    """Return the command line's overrides, except those under the top-level keys in ``but``."""
    heads = ((each.partition("=")[0].lstrip("+~").split(".")[0], each) for each in overrides())
    return [each for head, each in heads if head not in but]


def _command(name: str, arguments: list[str]) -> str:
    """Return a command line in the style of the one that is running."""
    installed = Path(sys.argv[0]).stem == "torchcoop-train"
    return quoted(*([f"torchcoop-{name}"] if installed else ["python", f"{name}.py"]), *arguments)


def _evaluate_command(combiners: list[str], weights: Path) -> str:
    """Return the command that measures the new weights on the links they were trained for."""
    training = "combiner", "data", "model", "trainer", "stop", "seed", "threads", "out", "hydra"
    sources = HydraConfig.get().runtime.config_sources
    folders = [f"--config-dir={each.path}" for each in sources if each.provider == "command-line"]
    chosen = f"combiner=[{','.join(combiners)}]", f"combiner.{combiners[0]}.checkpoint={weights}"
    own = [each for each in overrides() if re.match(r"\+*combiner\.(?![^=]*\.checkpoint=)", each)]
    return _command("evaluate", [*folders, *_typed(but=training), *own, *chosen])


def main() -> None:
    """Run the command."""
    launch("train", _train)
