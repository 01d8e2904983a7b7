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


def _evaluate_command(combiners: list[str], parts: list[str], weights: Path, skip: int) -> str:
    """Return the command that measures the new weights on the links they were trained for.

    ``parts`` are the keys of those that the file holds, such as ``relay``. Of a recording it
    leaves out the first ``skip`` frames, which training has seen.
    """
    training = "data", "trainer", "stop", "seed", "threads", "out", "hydra", "freeze", "starts"
    sources = HydraConfig.get().runtime.config_sources
    folders = [f"--config-dir={each.path}" for each in sources if each.provider == "command-line"]
    replaced = r"\+*(combiner=|model\.learning_rate=|modulation\.trainable=|[^=]*\.checkpoint=)"
    typed = _typed(but=(*training, *["model"] * ("model" not in parts)))
    kept = [each for each in typed if not re.match(replaced, each)]
    if skip:
        kept = [*(each for each in kept if "pipeline.skip=" not in each), f"pipeline.skip={skip}"]
    chosen = [f"combiner=[{','.join(combiners)}]"] * bool(combiners)
    loaded = [f"{key}.checkpoint={weights}" for key in parts]
    return _command("evaluate", [*folders, *kept, *chosen, *loaded])


def main() -> None:
    """Run the command."""
    launch("train", _train)
