"""The range of SNRs, geometries and frame lengths from which training batches are drawn."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchcoop.channels.base import LINKS
from torchcoop.checks import SettingError, count, is_list, number
from torchcoop.combiners import LearnedLambda
from torchcoop.combiners.learned.coverage import Coverage
from torchcoop.learning.loss import GROUP, Lesson
from torchcoop.pipelines import Pipeline
from torchcoop.pipelines.topology import MAX_GAIN_DB
from torchcoop.simulation.study import Case

_SHORT = 100  # shorter frames fill a batch as if they had this length: a frame has a cost too


class Mixture(nn.Module):
    """Draws lessons. The arguments are those of :class:`SimulatedFrames`."""

    centres_db: Tensor

    def __init__(
        self,
        pipelines: Sequence[Pipeline],
        *,
        snr_db: object,
        snr_unit: str,
        sampling: str,
        geometries: object,
        spread_db: float,
        symbols: int,
    ) -> None:
        super().__init__()
        if not pipelines:
            raise SettingError("pipeline", "needs at least one pipeline")
        network = LearnedLambda.untrained(width=1)
        cases = [Case(each, network, snr_db, sampling=sampling) for each in pipelines]
        if not all(each.scenario.branches for each in pipelines):
            raise SettingError("pipeline.relays", "must be 1 or more: λ weighs a relay's signal")
        self.pipelines = list(pipelines)
        self._movable = nn.ModuleList(pipelines)
        self.samplings = [case.sampling for case in cases]
        self.snr_db = cases[0].snr_db
        self.spread_db = number("data.spread_db", spread_db, 0, 50)
        self.symbols = count("data.symbols", symbols, 1, 10**9)
        points = [pipelines[0].esn0_db(each, snr_unit) for each in self.snr_db]
        centres = [[snr + db for db in each] for snr in points for each in _geometries(geometries)]
        self.register_buffer("centres_db", torch.tensor(centres, dtype=torch.float64))

    def coverage(self) -> Coverage:
        """Return the conditions that lessons span."""
        lows = dict(zip(LINKS, (self.centres_db.amin(0) - self.spread_db).tolist(), strict=True))
        highs = dict(zip(LINKS, (self.centres_db.amax(0) + self.spread_db).tolist(), strict=True))
        cases = []
        for pipeline in self.pipelines:
            case = pipeline.conditions([0.0])
            spans = {k: (low + lows[k], high + highs[k]) for k, (low, high) in case.link_db.items()}
            cases.append(case._replace(link_db=spans))
        return Coverage.of(cases)

    @torch.no_grad()
    def forward(self, turn: int, generator: torch.Generator) -> Lesson:
        """Simulate a batch on the pipeline whose turn it is."""
        index, device = turn % len(self.pipelines), self.centres_db.device
        pipeline = self.pipelines[index]
        groups = max(1, self.symbols // (GROUP * max(pipeline.frame_length, _SHORT)))
        centre = torch.randint(len(self.centres_db), (groups,), generator=generator, device=device)
        jitter = 2 * torch.rand(groups, len(LINKS), generator=generator, device=device) - 1
        link_db = (self.centres_db[centre] + self.spread_db * jitter).repeat_interleave(GROUP, 0)
        sampling = self.samplings[index]
        batch = pipeline(len(link_db), 0.0, generator, sampling=sampling, offset_db=link_db)
        return Lesson(pipeline, batch)


def _geometries(given: Any) -> list[list[float]]:
    key = "data.geometries"
    rows = [list(row) if is_list(row) else [] for row in given] if is_list(given) else []
    if not rows or any(len(row) != len(LINKS) for row in rows):
        form = "a list of [sd,sr,rd] gains in dB, such as [[0,0,0],[0,30,0]]"
        raise SettingError(key, f"must be {form}, not {given!r}")
    return [[number(key, gain, -MAX_GAIN_DB, MAX_GAIN_DB) for gain in row] for row in rows]
