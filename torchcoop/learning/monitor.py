"""Progress reports after each validation: a printed line, TensorBoard curves and a plot of λ."""

import math
import re
from pathlib import Path

from lightning.pytorch import Callback, LightningModule, Trainer
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from torchcoop.learning.module import LambdaTraining
from torchcoop.learning.picture import can_draw, lambda_figure


def picture(module: LambdaTraining) -> Figure | None:
    """Return the plot of the network's λ, or None if the plot does not suit its pipeline."""
    pipeline = module.data.pipeline
    if not can_draw(module.combiner, pipeline):
        return None
    superposed = pipeline.scenario.superposed
    return lambda_figure(module.combiner, pipeline.frame_length, superposed, module.name)


class Monitor(Callback):
    """Writes a TensorBoard run for each combiner under ``folder``, so that the curves overlay."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._writers: dict[str, SummaryWriter] = {}

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, LambdaTraining)
        if not trainer.is_global_zero:
            return
        step, name, baseline = trainer.global_step, pl_module.name, pl_module.baselines[-1].name
        reference = pl_module.validation_ber[baseline]
        for combiner, points in pl_module.validation_ber.items():
            writer = self._writer(combiner)
            for snr_db, ber in points.items():
                if ber > 0:
                    writer.add_scalar(f"validation log10 BER/{snr_db:g} dB", math.log10(ber), step)
                if reference[snr_db] > 0:
                    ratio = ber / reference[snr_db]
                    writer.add_scalar(f"validation BER over {baseline}/{snr_db:g} dB", ratio, step)
        if figure := picture(pl_module):
            self._writer(name).add_figure("lambda", figure, step)
        for writer in self._writers.values():
            writer.flush()
        ratios = "  ".join(
            f"{snr_db:g} dB " + (f"{ber / reference[snr_db]:.2f}" if reference[snr_db] > 0 else "–")
            for snr_db, ber in pl_module.validation_ber[name].items()
        )
        steps = trainer.estimated_stepping_batches
        pl_module.print(
            f"step {step:>{len(str(steps))}} of {steps}   BER over {baseline}'s:  {ratios}",
            flush=True,
        )

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        while self._writers:
            self._writers.popitem()[1].close()

    def on_exception(
        self, trainer: Trainer, pl_module: LightningModule, exception: BaseException
    ) -> None:
        self.teardown(trainer, pl_module, "fit")

    def _writer(self, name: str) -> SummaryWriter:
        if name not in self._writers:
            self._writers[name] = SummaryWriter(self.folder / re.sub(r"[^\w-]", "_", name))
        return self._writers[name]
