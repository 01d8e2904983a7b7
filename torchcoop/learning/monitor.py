"""What is shown after each validation: a line of text, curves, and the picture of λ."""

import math
from pathlib import Path

from lightning.pytorch import Callback, LightningModule, Trainer
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from torchcoop.combiners import CooperativeMRC
from torchcoop.learning.module import LambdaTraining
from torchcoop.learning.picture import lambda_figure


def picture(module: LambdaTraining) -> Figure:
    """Return the picture of λ for the pipeline that ``module`` is trained on."""
    pipeline = module.data.pipeline
    return lambda_figure(module.combiner, pipeline.frame_length, pipeline.scenario.superposed)


class Monitor(Callback):
    """Writes a TensorBoard run for each combiner under ``folder``, so that the curves overlay."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._writers: dict[str, SummaryWriter] = {}

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, LambdaTraining)
        if not trainer.is_global_zero:
            return
        step, name = trainer.global_step, pl_module.combiner.name
        reference = pl_module.validation_ber[CooperativeMRC.name]
        for combiner, points in pl_module.validation_ber.items():
            writer = self._writer(combiner)
            for snr_db, ber in points.items():
                if ber > 0:
                    writer.add_scalar(f"validation log10 BER/{snr_db:g} dB", math.log10(ber), step)
                if reference[snr_db] > 0:
                    ratio = ber / reference[snr_db]
                    writer.add_scalar(f"validation BER over cmrc/{snr_db:g} dB", ratio, step)
        self._writer(name).add_figure("lambda", picture(pl_module), step)
        for writer in self._writers.values():
            writer.flush()
        ratios = "  ".join(
            f"{snr_db:g} dB " + (f"{ber / reference[snr_db]:.2f}" if reference[snr_db] > 0 else "–")
            for snr_db, ber in pl_module.validation_ber[name].items()
        )
        steps = trainer.estimated_stepping_batches
        pl_module.print(
            f"step {step:>{len(str(steps))}} of {steps}   BER over cmrc's:  {ratios}", flush=True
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
            self._writers[name] = SummaryWriter(self.folder / name)
        return self._writers[name]
