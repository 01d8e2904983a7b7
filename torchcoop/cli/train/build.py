"""From the training config to the data, the module and Lightning's trainer."""

import inspect
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger

from torchcoop.cli.build import build_combiners, build_pipeline
from torchcoop.cli.launch import is_multirun
from torchcoop.cli.train.cards import placement
from torchcoop.cli.train.defaults import is_recorded
from torchcoop.cli.train.link import build_whole, freeze, frozen, has_model, seed_of
from torchcoop.cli.train.slurm import Srun, slurm_environment
from torchcoop.combiners import (
    Combiner,
    LearnedBlind,
    LearnedCombiner,
    LearnedLambda,
    LearnedRobust,
)
from torchcoop.combiners.learned.own import has_our_layers
from torchcoop.combiners.learned.weights import MAX_WIDTH
from torchcoop.core.checks import SettingError, as_list, check_keys, count, flag
from torchcoop.core.names import config_node
from torchcoop.identity.fingerprint import fingerprint, identity
from torchcoop.identity.values import digest
from torchcoop.learning import RecordedFrames, SimulatedFrames, Training
from torchcoop.learning.data import has_trained_senders
from torchcoop.learning.monitor import Monitor
from torchcoop.learning.teacher import Teacher
from torchcoop.learning.variety import (
    ROBUST_SNR_DB,
    ROBUST_VALIDATION_DB,
    SNR_DB,
    VALIDATION_DB,
    robust_variety,
    variety,
)
from torchcoop.pipelines import Pipeline, RelayPipeline
from torchcoop.systems.trained import senders_of

CHECKPOINT = "last.ckpt"
FRAME_LENGTHS = (100, 1, 100, 10, 100, 30, 100, 300, 100, 3, 100, 1000)
"""Default frame lengths in symbols. Training cycles through them; validation uses the first."""

_DATA_KEYS = (
    "geometries", "spread_db", "frame_lengths", "variety", "symbols", "candidates", "batches",
    "validation_db", "validation_symbols", "workers", "validation", "test",
)  # fmt: skip
_WIDTH = 48
_RESERVED = (
    "callbacks",
    "logger",
    "default_root_dir",
    "enable_checkpointing",
    "barebones",
    "plugins",
)


def build_data(settings: dict[str, Any], *, released: bool = False) -> SimulatedFrames:
    """Construct the data, with a pipeline for each frame length and each further variant.

    With ``released``, the variants are those with which the network was first released.
    """
    options = check_keys("data", settings["data"], _DATA_KEYS)
    held_out = {key: options.pop(key, None) for key in ("validation", "test")}
    held_out = {key: share for key, share in held_out.items() if share is not None}
    if is_recorded(settings):
        return _recorded(settings, options, held_out)
    for key in held_out:
        raise SettingError(f"data.{key}", "is a share of a recording, and needs pipeline=recorded")
    lengths, varied = options.pop("frame_lengths", None), options.pop("variety", False)
    chosen = _network(settings)[1]
    # A user's network may be made for one frame length, so it gets others only on request.
    usual_lengths = FRAME_LENGTHS if isinstance(chosen, LearnedLambda) else None
    pipelines = _pipelines(settings, lengths, usual_lengths)
    ours = isinstance(chosen, LearnedLambda) and not chosen._first
    ours = ours and not has_trained_senders(pipelines[0])
    usual = len(pipelines) > 1 and fingerprint(pipelines[0]) == fingerprint(RelayPipeline())
    if flag("data.variety", varied) and ours and usual and lengths is None:
        pipelines = variety(blind=isinstance(chosen, LearnedBlind))
    bare = fingerprint(pipelines[0]) == fingerprint(RelayPipeline()) and lengths is None
    if varied and bare and isinstance(chosen, LearnedRobust):
        pipelines = robust_variety(released=released)
    shared = {key: settings[key] for key in ("snr_db", "snr_unit", "sampling", "seed")}
    if shared["sampling"] == "splitting":  # it gives no batches, so only the comparison uses it
        shared["sampling"] = "auto"
    if shared["snr_db"] is None and isinstance(chosen, LearnedRobust) and not pipelines[0].code:
        shared["snr_db"] = ROBUST_SNR_DB
        options["validation_db"] = options.get("validation_db") or ROBUST_VALIDATION_DB
    if shared["snr_db"] is None and ours and Teacher.knows(pipelines[0]):
        shared["snr_db"] = SNR_DB
        if options.get("validation_db") is None:
            options["validation_db"] = VALIDATION_DB
    elif shared["snr_db"] is None:  # errors above 30 dB are then too rare to learn from
        shared["snr_db"] = "0:5:30"
    return SimulatedFrames(pipelines, **shared, **options)


def _recorded(
    settings: dict[str, Any], options: dict[str, Any], held_out: dict[str, Any]
) -> RecordedFrames:
    sizes, usual = {key: options.pop(key) for key in ("symbols", "batches")}, config_node("train")
    changed = [f"data.{key}" for key, value in options.items() if value != usual["data"][key]]
    for key in changed + [key for key in ("snr_db", "sampling") if settings[key] != usual[key]]:
        raise SettingError(key, "has no effect on a recording")
    recording: Any = build_pipeline(settings)
    return RecordedFrames(recording, **held_out, **sizes, seed=settings["seed"])


def _network(settings: dict[str, Any]) -> tuple[str, Combiner]:
    chosen = build_combiners(settings.get("combiner"), seed_of(settings))
    if len(chosen) > 1:
        wanted = "must be learned, learned_blind or learned_robust, or one network of your own"
        raise SettingError("combiner", f"{wanted}, not {', '.join(chosen)}")
    return chosen.popitem()


def _pipelines(
    settings: dict[str, Any], lengths: Any, usual: Sequence[int] | None
) -> list[Pipeline]:
    """Return a pipeline for each training frame length, or one if the config fixes the length."""
    node, key = settings["pipeline"], "data.frame_lengths"
    pipeline = (
        build_whole(settings)
        if has_model(settings)
        else build_pipeline(settings, seed_of(settings))
    )
    if has_trained_senders(pipeline):
        if lengths is not None:
            raise SettingError(key, "cannot be set for a whole link, which has one frame length")
        return [pipeline]
    if pipeline.code is not None or node.get("frame_length", "none of its own") is not None:
        if lengths is not None:
            raise SettingError(key, "cannot be set when pipeline.frame_length or a code sets one")
        return [pipeline]
    if lengths is None and usual is None:
        return [pipeline]
    given = as_list(usual if lengths is None else lengths)
    listed = [count(key, length, 1, 100_000) for length in given]
    if not listed:
        raise SettingError(key, "needs at least one length")
    made = {
        length: build_pipeline(settings | {"pipeline": node | {"frame_length": length}})
        for length in set(listed)
    }
    return [made[length] for length in listed]


def build_module(
    settings: dict[str, Any], data: SimulatedFrames, command: str, *, released: bool = False
) -> Training:
    """Construct the module around a new network, or around the ``checkpoint`` given.

    On a recording a built-in network starts from the shipped weights.
    With ``released``, a new network is that of the first release.
    """
    combiner: Any
    if has_model(settings):
        name, combiner = "", getattr(data.pipeline, "function", None)
        freeze(settings, {})
    else:
        name, combiner = _combiner(settings, released)
        freeze(settings, senders_of(data.pipeline) | {"combiner": combiner})
    module = Training(
        combiner,
        data,
        learning_rate=settings["model"].get("learning_rate", math.nan),
        starts=settings.get("starts"),
        notes={"command": command},
        name=name,
    )
    parts = data.mixture.settings(), data.batches, data.seed, combiner, module.learning_rate
    further = {"freeze": sorted(frozen(settings)), "starts": settings.get("starts")}
    found = identity(*parts, *[further] * any(further.values()))
    module.notes["recipe"] = digest(found["parts"])
    if "code" in found:
        module.notes["private_state"] = found["code"]
    return module


def _combiner(settings: dict[str, Any], released: bool) -> tuple[str, Combiner]:
    model = check_keys("model", settings["model"], ("width", "learning_rate"))
    (name, combiner), width = _network(settings), model.get("width")
    if not (isinstance(combiner, LearnedCombiner) and has_our_layers(combiner)):
        if width is not None:
            raise SettingError("model.width", f"does not apply to {name}; set combiner.{name}.*")
    elif settings["combiner"][name].get("checkpoint") is None and not is_recorded(settings):
        width = _WIDTH if width is None else count("model.width", width, 1, MAX_WIDTH)
        combiner = combiner.untrained(width=width, seed=settings["seed"])
        if released:
            combiner = combiner._new(combiner.width, settings["seed"], first=True)
    elif width is not None:
        raise SettingError("model.width", "cannot be set with a checkpoint, which has its own")
    return name, combiner


def build_trainer(node: object, folder: Path) -> Trainer:
    """Construct the trainer. It writes nothing before ``fit``."""
    allowed = [name for name in inspect.signature(Trainer).parameters if name not in _RESERVED]
    options: dict[str, Any] = {
        "enable_progress_bar": sys.stdout.isatty(),
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "log_every_n_steps": 25,
    } | check_keys("trainer", node, allowed)
    cluster = slurm_environment(options.get("devices", "auto"), options.get("num_nodes", 1))
    options |= placement(options, cluster)
    # The learning rate falls to zero at the last step, so there has to be one.
    options["max_epochs"] = count("trainer.max_epochs", options.get("max_epochs"), 1, 10**9)
    if options.get("precision") == "16-true":
        raise SettingError("trainer.precision", "16-true underflows in Adam; use 16-mixed")
    board = folder / "tensorboard"
    # Saved at the ends of epochs only, so that a resumed run equals an uninterrupted one.
    saver = ModelCheckpoint(
        folder, Path(CHECKPOINT).stem, save_on_train_epoch_end=True, enable_version_counter=False
    )
    logger = TensorBoardLogger(board, name="training", version="", default_hp_metric=False)
    try:
        trainer = Trainer(
            **options,
            plugins=cluster,
            callbacks=[saver, Monitor(board)],
            logger=logger,
            default_root_dir=folder,
        )
    except Exception as error:  # Lightning raises many kinds for a bad argument
        raise SettingError("trainer", " ".join(str(error).split())) from None
    if isinstance(cluster, Srun):
        cluster.check(trainer.num_devices * trainer.num_nodes)
    elif trainer.world_size > 1 and is_multirun():
        raise SettingError("trainer.devices", "must be 1 with -m: each rank would sweep again")
    return trainer
