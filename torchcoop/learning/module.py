"""The LightningModule: the loss, the schedule, validation beside the baselines, and export."""

import math
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from matplotlib.figure import Figure
from torch import Tensor, nn

from torchcoop.api import run
from torchcoop.combiners import LearnedCombiner, LearnedDemapper
from torchcoop.combiners.learned.own import has_our_layers
from torchcoop.combiners.learned.seeding import seeded
from torchcoop.combiners.learned.weights import CHECKPOINT_KEY, WeightsFile
from torchcoop.core.arrays import trusted
from torchcoop.core.checks import SettingError, TorchcoopError, builtin, count, number
from torchcoop.core.weights import Mark
from torchcoop.engine.devices import require_gpu, resolve_device
from torchcoop.engine.stopping import Stop
from torchcoop.learning.comparison import Comparison
from torchcoop.learning.data import SimulatedFrames, Usual
from torchcoop.learning.link import LinkTask, is_link
from torchcoop.learning.recorded import KeepBest, RecordedFrames
from torchcoop.learning.starts import Starts
from torchcoop.learning.task import CombinerTask, Task
from torchcoop.learning.trainable import GradientWatch, is_trainable
from torchcoop.learning.whole import ModelTask
from torchcoop.models.model import Model
from torchcoop.reporting.files import write_atomically
from torchcoop.reporting.state import versions
from torchcoop.simulation.study import Study

_RATE = Usual(5e-3)
LINK_RATE = 0.02
"""The default peak of the learning rate for a whole link."""


def accelerator() -> str:
    """Return the ``accelerator`` for Lightning's ``Trainer``: ``cuda`` if it works, else ``cpu``.

    Lightning's own choice may be Apple's MPS, which has no float64, or a card that cannot run.

    >>> accelerator() in ("cpu", "cuda")
    True
    """
    return resolve_device("auto").type


class LambdaTraining(LightningModule):
    """Trains, in place, every part that has parameters: the combiner, the relay and the modulation.

    Freeze a part with ``requires_grad_(False)``. ``Training`` is another name for this class.

    Args:
        combiner: Any combiner, with or without parameters. For a whole link that is an
            ``nn.Module``, that module.
        data: The DataModule that ``Trainer.fit`` is given. Its pipeline brings the senders.
        learning_rate: Adam's peak rate. It falls linearly to zero at the last step. By default
            0.005 for a combiner alone, and 0.02 for a link.
        starts: So many sets of initial weights get an epoch each, and the best gets the rest. By
            default 4 for a new relay, or half of the epochs if that is less, and otherwise 1.
        notes: Plain values to record in the weights file, such as the command.
        name: The combiner's name in curves and tables. By default, its own ``name``.

    Attributes:
        validation_ber: The latest BER of the trained curve and its baselines, by name and SNR.

    >>> import torchcoop as tc
    >>> data = SimulatedFrames(tc.RelayPipeline(relay=tc.LearnedRelay()), snr_db=10)
    >>> training = Training(tc.LearnedDemapper(), data)  # for Trainer.fit(training, data)
    >>> [each.name for each in training.baselines]
    ['before_training', 'af', 'ef', 'df_average', 'df']
    """

    steps: Tensor
    combiner: Any

    def __init__(
        self,
        combiner: nn.Module,
        data: SimulatedFrames,
        *,
        learning_rate: float = _RATE,
        starts: int | None = None,
        notes: dict[str, Any] | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__()
        self.task = task = _task(combiner, data, name or str(getattr(combiner, "name", "")))
        data.give_turns(bool(task.link))
        self.name, self.data, self.notes = task.name, data, dict(notes or {})
        for role, part in ({"combiner": task.link.get("combiner")} | task.parts).items():
            setattr(self, role, part)
        rate = LINK_RATE if task.link and isinstance(learning_rate, Usual) else learning_rate
        self.learning_rate = number("model.learning_rate", rate, 1e-8, 1)
        self._asked_starts = None if starts is None else count("starts", starts, 1, 1000)
        parts = nn.ModuleDict(task.parts)
        self.starts = Starts(parts, self._asked_starts or task.starts, data.seed)
        self._of_baselines: Tensor | None = None
        self._watch: GradientWatch | None = None
        self.validation_ber: dict[str, dict[float, float]] = {}
        # A buffer, because only the state comes back from spawned ranks.
        self.register_buffer("steps", torch.tensor(0))

    @property
    def baselines(self) -> list[Any]:
        """The other curves of validation, each with a ``name``. Ratios are to the last."""
        return list(self.task.baselines)

    def check(self, trainer: Trainer) -> None:
        """Refuse a trainer whose settings do not suit these parts. ``fit`` does this too."""
        if trainer.strategy.root_device.type == "mps":
            cure = "pass accelerator=torchcoop.learning.accelerator() to the Trainer, or cpu"
            raise SettingError(
                "trainer.accelerator", f"mps has no float64, which fades need; {cure}"
            )
        if trainer.strategy.root_device.type == "cuda":
            require_gpu("trainer.devices", trainer.strategy.root_device)
        if self.task.link and trainer.precision != "32-true":
            problem = "must be 32-true for a whole link, since it would also apply to the channel"
            raise SettingError("trainer.precision", problem)
        by_epoch = trainer.check_val_every_n_epoch == 1 and trainer.limit_val_batches
        epochs = (trainer.max_epochs or 0) if by_epoch and trainer.max_steps < 0 else 0
        if self._asked_starts is None:
            self.starts.count = max(1, min(self.task.starts, epochs // 2))
        elif 1 < self._asked_starts >= epochs:
            problem = "must be below trainer.max_epochs, and needs a validation after each epoch"
            raise SettingError("starts", problem)

    def setup(self, stage: str) -> None:
        if getattr(self.trainer, "datamodule", None) is not self.data:
            raise SettingError("data", "must also be the datamodule: call fit(module, data)")
        self.check(self.trainer)
        for part in self.task.parts.values():
            if not is_trainable(part):
                part.eval()
            elif not part.training:  # as load_weights leaves it. A frozen layer stays frozen
                part.train()
        self._of_baselines = None
        self.data.give_turns(bool(self.task.link))
        self.task.prepare(self.trainer.strategy.root_device)
        strategy = self.trainer.strategy
        if isinstance(strategy, DDPStrategy):  # a batch may skip a layer
            strategy._ddp_kwargs.setdefault("find_unused_parameters", True)

    def configure_callbacks(self) -> list[Callback]:
        data = self.data
        return [KeepBest(self.combiner, data)] if isinstance(data, RecordedFrames) else []

    def on_train_start(self) -> None:
        # Built-in networks have layers for pilots and fast fading, which may rightly go unused.
        parts = {k: v for k, v in self.task.parts.items() if not has_our_layers(v)}
        watched = nn.ModuleDict(parts) if self.task.link else parts.get("combiner")
        reports = self.trainer.is_global_zero
        self._watch = GradientWatch(watched) if watched is not None and reports else None

    def on_train_epoch_start(self) -> None:
        self.starts.begin(self.current_epoch, self.trainer.optimizers[0])

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self._watch:
            self._watch.note()

    def on_train_end(self) -> None:
        link = self.task.link
        if "combiner" in self.task.parts:
            self.combiner._trained_on = self.data.mixture.coverage()
        marks = {role: Mark.of(part, role) for role, part in link.items()}
        for part in self.task.parts.values():
            if link or isinstance(part, LearnedDemapper):
                vars(part)["_trained_with"] = marks
        if self._watch:
            self._watch.report()

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        steps = self.trainer.estimated_stepping_batches
        if not 0 < steps < math.inf:
            raise SettingError("trainer.max_epochs", "must set an end, for the rate to fall to")
        rate, epochs = self.learning_rate, self.trainer.max_epochs or 1
        optimizer = torch.optim.Adam(self.parameters(), rate, self.task.betas, foreach=True)
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: self.starts.rate(step, steps, epochs)
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    @trusted()
    def training_step(self, lesson: Any, index: int) -> Tensor:
        step = self.data.seed, self.global_rank, self.global_step, index
        with seeded("dropout", *step, device=self.device):  # so that a resumed run is the same
            loss = self.task.loss(lesson)
        self.log("loss/step", loss, batch_size=1)
        self.log("loss/epoch", loss, batch_size=1, on_step=False, on_epoch=True, sync_dist=True)
        return loss

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        self.steps.fill_(self.trainer.global_step)
        # Once an epoch, before validation and the checkpoint: the check waits for the device.
        last = self.trainer.is_last_batch
        if last and not all(each.isfinite().all() for each in self.parameters()):
            raise TorchcoopError("training diverged; lower the learning rate or raise precision")
        if last:
            with seeded("meter", device=self.device):
                self.task.hold_energy()

    def on_validation_epoch_start(self) -> None:
        # The sum of each curve's error rates, and then of the batches' sizes, at each SNR.
        shape = len(self.baselines) + 2, len(self.data.validation_db)
        self._totals = torch.zeros(shape, dtype=torch.float64, device=self.device)

    @trusted()
    def validation_step(self, item: tuple[int, Any], index: int) -> None:
        point, batch = item
        size = 1 if self.task.link else len(batch.bits)
        # Every epoch has the same frames, so the baselines need only the first.
        with seeded("validation", self.global_rank, index, device=self.device):
            rates = self.task.error_rates(batch, self._of_baselines is None)
        for row, rate in enumerate(rates):
            self._totals[row, point] += size * rate.to(self.device)
        self._totals[-1, point] += size

    def on_validation_epoch_end(self) -> None:
        totals = self.trainer.strategy.reduce(self._totals, reduce_op="sum")
        if self._of_baselines is not None:
            totals = torch.cat([totals[:1], self._of_baselines, totals[-1:]])
        elif not self.trainer.sanity_checking:
            self._of_baselines = totals[1:-1]
        names = self.name, *(each.name for each in self.baselines)
        self.validation_ber = {
            name: dict(zip(self.data.validation_db, ber.tolist(), strict=True))
            for name, ber in zip(names, totals[:-1] / totals[-1], strict=True)
        }
        if not self.trainer.sanity_checking:
            self.starts.judge(self.current_epoch, list(self.validation_ber[self.name].values()))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[CHECKPOINT_KEY] = self._weights().to_plain(self.task.link)
        if self.task.link or self.starts.count > 1:
            checkpoint["starts"] = self.starts.count, self.starts.best

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.starts.count, self.starts.best = checkpoint.get("starts", (1, self.starts.best))

    def export(self, path: str | PathLike[str]) -> None:
        """Write the weights file, which holds every part with parameters, after ``Trainer.fit``."""
        write_atomically(Path(path), self._weights().to_bytes(self.task.link))

    def picture(self) -> Figure | None:
        """Return a plot of what has been learned: the senders' maps, or a combiner's λ."""
        return self.task.picture()

    def compare(
        self, *, stop: Stop | None = None, sampling: str = "auto", **how: Any
    ) -> Comparison:
        """Measure the trained parts beside their baselines, on frames that training never saw.

        The SNRs are those of validation. The further keywords are those of ``torchcoop.run``.
        """
        data, stop = self.data, stop or Stop(rel_error=0.03)
        if isinstance(data, RecordedFrames):
            stop = replace(stop, max_seconds=None, max_bits=None)
        title = "The link after training" if self.task.link else f"{self.name} after training"
        study = Study(self.task.cases(sampling), data.seed, data.snr_unit, title)
        return Comparison(self.task, run(study, stop=stop, **how))

    def _weights(self) -> WeightsFile:
        combiner, data, steps = self.combiner, self.data, int(self.steps)
        training = builtin(self.notes) | {"seed": data.seed, "steps": steps, "versions": versions()}
        covered = data.mixture.coverage()
        if "combiner" not in self.task.parts:
            return WeightsFile("", None, {}, covered, training)
        state = combiner.state_dict()
        if isinstance(combiner, LearnedCombiner) and has_our_layers(combiner):
            return WeightsFile(combiner.kind, combiner.width, state, covered, training)
        return WeightsFile(type(combiner).__name__, None, state, covered, training)


Training = LambdaTraining


def _task(trained: Any, data: SimulatedFrames, name: str) -> Task:
    pipeline = data.pipeline
    if isinstance(pipeline, Model):
        if trained is not pipeline.function:
            raise SettingError(
                "combiner", "must be the model's own module, which holds its receiver"
            )
        return ModelTask(data)
    return (LinkTask if is_link(trained, pipeline) else CombinerTask)(trained, data, name)
