"""A training run from start to end: check, fit, export, compare."""

import inspect
import io
import logging
import shutil
import signal
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Trainer
from omegaconf import DictConfig

from torchcoop.cli.build import build_combiners, build_stop, check_top_keys
from torchcoop.cli.launch import allow_user_modules, overrides, plain, run_folder
from torchcoop.cli.objective import objective
from torchcoop.cli.output import print_table
from torchcoop.cli.traces import show_traces
from torchcoop.cli.train.build import CHECKPOINT, build_data, build_module, build_trainer
from torchcoop.cli.train.defaults import suited
from torchcoop.cli.train.folder import TEST, WEIGHTS, claim
from torchcoop.cli.train.link import has_model, suited_to_link
from torchcoop.cli.train.resuming import as_begun
from torchcoop.core.checks import SettingError, count
from torchcoop.core.terminal import quoted
from torchcoop.engine.executors import keep_freed_memory
from torchcoop.engine.stopping import Stop
from torchcoop.learning import RecordedFrames, Training
from torchcoop.learning.comparison import Comparison
from torchcoop.learning.task import CombinerTask
from torchcoop.learning.trainable import BEFORE, is_trainable
from torchcoop.reporting.export.prose import listing
from torchcoop.reporting.files import Outputs

_ADVICE = (  # Lightning's warnings that do not apply to simulated data or to a resumed run
    ".*does not have many workers",
    ".*exists and is not empty",
    ".*is smaller than the logging interval",
    ".*The dirpath has changed",
    ".*LeafSpec",
    ".*in eval mode at the start of training",
)


def train(
    config: DictConfig, command: str, evaluate: Callable[[list[str], list[str], Path, int], str]
) -> float | None:
    """Train as ``config`` says, and return the objective on rank 0.

    Args:
        config: The composed ``train.yaml``.
        command: What was typed, for the weights file to record.
        evaluate: Gives the evaluate command for some combiners, the parts to load, the file, and
            the frames of a recording to skip.
    """
    allow_user_modules()
    settings = plain(config)
    if has_model(settings):  # its file may also hold these keys of evaluate.py
        settings = {k: v for k, v in settings.items() if k not in ("title", "figure")}
    check_top_keys(settings, "train")
    settings = suited(suited_to_link(settings, overrides()), overrides())
    stop = build_stop(settings["stop"])
    module = build_module(settings, build_data(settings), command)
    folder = run_folder(settings["out"])
    settings, module, notes = as_begun(folder, settings, module)
    data = module.data
    with _quiet(count("threads", settings["threads"], 1, 1024)):
        trainer = build_trainer(settings["trainer"], folder)
        module.check(trainer)
        if not trainer.is_global_zero:  # only rank 0 locks the folder and reports
            _fit(trainer, module, folder)
            return None
        with claim(folder, notes, settings) as steps:
            device = str(trainer.strategy.root_device)
            start = "" if steps is None else f", resuming at step {steps}"
            show_traces(data.mixture.pipelines)
            print(f"Training {_trained(module)} on {device}{start}")
            print(
                f"TensorBoard: tensorboard --logdir {quoted(folder / 'tensorboard')}",
                flush=True,
            )
            _fit(trainer, module, folder)
            module.export(folder / WEIGHTS)
            print(f"Weights:     {folder / WEIGHTS}", flush=True)
            figure, picture = module.picture(), folder / f"{module.task.picture_name}.png"
            if figure:
                figure.savefig(image := io.BytesIO(), format="png", dpi=150)
                Outputs().write(picture, image.getvalue())
            comparison = _compare(module, folder, stop, device, settings)
    print()
    print_table(comparison)
    print(f"\nRun folder:  {folder}")
    print(f"Figures:     {folder / TEST / 'ber.png'}" + f"  {picture}" * bool(figure))
    rows = comparison.trained.rows if module.task.link else comparison.results.rows
    names = list(dict.fromkeys(row.combiner for row in rows if row.combiner != BEFORE))
    parts = [f"combiner.{names[0]}" if role == "combiner" else role for role in module.task.parts]
    skip = data.skip if isinstance(data, RecordedFrames) else 0
    print(f"Evaluate:    {evaluate(names * ('model' not in parts), parts, folder / WEIGHTS, skip)}")
    return objective(comparison.trained)


def _trained(module: Training) -> str:
    """Name what is trained: a combiner, or the parts of a link."""
    roles = [f"the {role}" for role, part in module.task.parts.items() if is_trainable(part)]
    return listing(roles) if module.task.link else module.name


@contextmanager
def _quiet(threads: int) -> Iterator[None]:
    """Set torch's thread count and silence Lightning's notices; restore both on exit."""
    with warnings.catch_warnings(), ExitStack() as stack:
        for message in _ADVICE:
            warnings.filterwarnings("ignore", message)
        for logger in map(logging.getLogger, ("lightning.pytorch", "lightning.fabric")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.WARNING)
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(threads)
        keep_freed_memory()
        yield


def _fit(trainer: Trainer, module: Training, folder: Path) -> None:
    saved, handler = folder / CHECKPOINT, signal.getsignal(signal.SIGINT)
    try:
        resumed = saved if saved.exists() else None
        trainer.fit(module, module.data, ckpt_path=resumed, weights_only=True)
    except SystemExit:  # Lightning's answer to Ctrl-C, and to SIGTERM with status 0
        signal.signal(signal.SIGINT, handler)
        if trainer.is_global_zero:
            print(f"To go on:    repeat the command with {quoted(f'out={folder}')}")
        raise KeyboardInterrupt from None
    except SettingError:
        raise
    except (MisconfigurationException, ValueError) as error:  # options checked only in fit
        if isinstance(error, ValueError) and _raised_in_a_step(error):
            raise  # by the user's network, which its traceback shows
        raise SettingError("trainer", " ".join(str(error).split())) from None


def _raised_in_a_step(error: Exception) -> bool:
    """Say whether the error was raised inside a user's network, and not by Lightning."""
    frames = traceback.walk_tb(error.__traceback__)
    steps = Training.training_step, Training.validation_step
    codes = [inspect.unwrap(each).__code__ for each in steps]
    return any(frame.f_code in codes for frame, _ in frames)


def _compare(
    module: Training, folder: Path, stop: Stop, device: str, settings: dict[str, Any]
) -> Comparison:
    """Measure the trained parts on frames that training never saw."""
    task, name = module.task, module.name
    if isinstance(task, CombinerTask):  # as it is exported, whatever the trainer's precision
        node = settings["combiner"][name] | {"checkpoint": str(folder / WEIGHTS)}
        task.combiner = build_combiners({name: node})[name]
    shutil.rmtree(folder / TEST, ignore_errors=True)  # a resumed run has an outdated test
    how = {
        "out": folder / TEST,
        "device": device,
        "workers": settings["threads"] + module.data.workers,
    }
    return module.compare(stop=stop, sampling=settings["sampling"], **how)
