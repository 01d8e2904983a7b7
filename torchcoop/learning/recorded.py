"""Training on a recording: its frames are split in three, and training stops before it overfits."""

import math
import warnings
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor
from torch.utils.data import DataLoader

from torchcoop.combiners import Combiner
from torchcoop.core.checks import SettingError, TorchcoopWarning, number
from torchcoop.core.modules import evaluating
from torchcoop.learning.data import SimulatedFrames
from torchcoop.learning.loss import GROUP, certain, cross_entropy
from torchcoop.observation import Knowledge
from torchcoop.pipelines import Batch, RecordedPipeline

_PATIENCE = 8  # epochs without a better validation loss
_SYMBOLS = 2**17  # in one validation batch
_SPREAD_DB = 10.0  # how far from the recording's SNR the weights count as trained


class RecordedFrames(SimulatedFrames):
    """Splits a recording in time: frames to train on, then to stop on, then to test on.

    ``LambdaTraining`` ends when the loss on the second part has stopped falling, and restores the
    weights that did best there. Those may be the ones that it began with.

    Args:
        recording: The frames and their bits.
        validation: The share of the frames that decides when to stop.
        test: The share that neither training nor stopping sees.
        symbols: About how many symbols a batch has.
        batches: Batches in an epoch.
        seed: Any whole number from 0 up.

    Attributes:
        test: Those last frames, as a pipeline for ``compare``.
        skip: The recording's setting ``skip`` that leaves only those.

    >>> import numpy as np, torchcoop as tc
    >>> bits = np.random.default_rng(0).integers(2, size=(100, 20))
    >>> data = {"bits": bits, "direct": 1.0 - 2 * bits, "direct_gain": 1, "noise_variance": 0.1}
    >>> RecordedFrames(tc.RecordedPipeline(data)).test.held_frames
    25
    """

    def __init__(
        self,
        recording: RecordedPipeline,
        *,
        validation: float = 0.15,
        test: float = 0.25,
        symbols: int = 9600,
        batches: int = 20,
        seed: int = 0,
    ) -> None:
        if not isinstance(recording, RecordedPipeline):
            raise SettingError("recording", f"must be a RecordedPipeline, not {recording!r}")
        for caution in recording.cautions(Knowledge.FULL):
            warnings.warn(caution, TorchcoopWarning, stacklevel=2)
        frames = recording.held_frames
        shares = (
            number("data.test", test, 0.01, 0.9),
            number("data.validation", validation, 0.01, 0.9),
        )
        last = frames - math.ceil(frames * shares[0])
        middle = last - math.ceil(frames * shares[1])
        if middle < GROUP:
            left = f"{max(middle, 0)} of its {frames} frames are left to train on"
            raise SettingError("pipeline.path", f"{left}, and {GROUP} are the least")
        super().__init__(
            recording.frames(slice(middle)),
            snr_db=None,
            geometries=[[0, 0, 0]],
            spread_db=_SPREAD_DB,
            symbols=symbols,
            batches=batches,
            seed=seed,
        )
        self.validation_db = self.validation_db[:1]
        self._held_out = recording.frames(slice(middle, last))
        self.test, self.skip = recording.frames(slice(last, None)), recording.skip + last

    def val_dataloader(self) -> DataLoader[tuple[int, Batch]]:
        items: Any = [(0, batch) for batch in self.held_out()]
        return DataLoader(items, batch_size=None, collate_fn=lambda item: item)

    def held_out(self) -> list[Batch]:
        """Return the validation frames, on the training device."""
        whole, device = self._held_out.to(self.pipeline.device), self.pipeline.device
        size = max(1, _SYMBOLS // whole.frame_length)
        parts = (whole.frames(slice(at, at + size)) for at in range(0, whole.held_frames, size))
        return [each(each.held_frames, 0.0, torch.Generator(device)) for each in parts]


class KeepBest(Callback):
    """Stops when the validation loss no longer falls, and restores the best weights.

    Lightning's own early stopping neither counts the first weights nor restores any.
    """

    def __init__(self, combiner: Combiner, data: RecordedFrames) -> None:
        self._combiner, self._data = combiner, data
        self._state: dict[str, Any] = {"loss": math.inf, "waited": 0, "weights": {}}

    def state_dict(self) -> dict[str, Any]:
        return self._state

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._state = state_dict

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not self._state["weights"]:
            self._judge()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        pl_module.log("loss/validation", self._judge(), sync_dist=True)
        stale = self._state["waited"] >= _PATIENCE
        trainer.should_stop |= trainer.strategy.reduce_boolean_decision(stale, all=False)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._combiner.load_state_dict(self._state["weights"])

    @torch.no_grad()
    def _judge(self) -> Tensor:
        combiner, batches = self._combiner, self._data.held_out()
        with evaluating(combiner):
            losses = [cross_entropy(combiner(x.seen), certain(x.sent)) for x in batches]
        loss = torch.cat(losses).mean()
        self._state["waited"] += 1
        if loss < self._state["loss"] or not self._state["weights"]:
            weights = {name: each.cpu().clone() for name, each in combiner.state_dict().items()}
            self._state = {"loss": float(loss), "waited": 0, "weights": weights}
        return loss
