"""Makes any function that draws with torch or with ``streams`` a function of latent numbers."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchcoop.models.catching.rehearsal import FEW_TRIALS, Rehearsal
from torchcoop.models.catching.script import Serve
from torchcoop.models.latent import Layout


class Replay:
    """Calls ``run(trials, snr_db)`` on given latent numbers, in place of its generators' numbers.

    It is rehearsed at 0 and at 10 dB. Tensors in its result that have a row for each trial show
    whether the trials stand alone, so it should return some. It can be pickled if ``run`` can.

    >>> replay = Replay(lambda trials, snr_db: snr_db + torch.randn(trials, 2))
    >>> replay(torch.tensor([[1.0, -1.0]]).double(), 10.0)
    tensor([[11.,  9.]])
    """

    def __init__(self, run: Callable[[int, float], Any]) -> None:
        self.run = run
        rehearsal = Rehearsal("the pipeline", self._run, (0.0, 10.0, -20.0))
        self._script, _ = rehearsal.script(FEW_TRIALS)
        if self.layout.width:
            rehearsal.examine(self._script)

    @property
    def layout(self) -> Layout:
        """Where its draws lie among a trial's latent numbers."""
        return self._script.layout

    @property
    def doubts(self) -> list[str]:
        """A warning for each draw that the latent numbers do not control."""
        return self._script.doubts

    @property
    def is_repeatable(self) -> bool:
        """Whether it has latent numbers, and each trial's result depends on its own alone."""
        return bool(self.layout.width) and not self.doubts

    def __call__(self, latent: Tensor, snr_db: float) -> Any:
        """Return what ``run`` gives for the trials of ``(trials, width)`` latent numbers."""
        if not self.layout.width:
            return self.run(len(latent), snr_db)
        return self._script.play(self._run, self.layout.samples(latent), snr_db)

    def _run(self, serve: Serve, trials: int, device: torch.device, snr_db: float) -> Any:
        return self.run(trials, snr_db)
