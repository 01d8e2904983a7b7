"""A pilot's frames. They show where a case's errors come from, and are never counted."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchcoop.metrics import weighted
from torchcoop.sampling import stream
from torchcoop.sampling.evidence import Evidence, gather
from torchcoop.simulation.job import Job
from torchcoop.simulation.tally import Tally


class Finding(NamedTuple):
    """One chunk of a pilot."""

    tally: Tally
    """Of the metric."""
    sites: dict[str, Evidence]


class Glance(NamedTuple):
    """One chunk of a fixed mixture."""

    tally: Tally
    """Of the metric."""
    unmoved: float
    """About what true noise would add to a score's mean square, as a multiple of it. It is the
    largest of any combiner, and holds where symbols have their own weights."""


@dataclass(frozen=True, kw_only=True)
class ScoutJob(Job):
    """A job whose whole chunks give glances in place of tallies."""

    def run(self, start: int, stop: int) -> list[Any]:
        return [self._glance(index) for index, _ in self._chunks(start, stop)]

    def _glance(self, index: int) -> Glance:
        wrong, weights, of_faults, of_metric, _ = self.simulate(index)
        tally = Tally.count(of_faults if of_metric is None else of_metric)
        if weights.fades is None:
            return Glance(tally, math.inf)
        # Under true noise each error would come alone, with the whole weight of its fade.
        twice = weights._replace(fades=weights.fades.square())
        added = torch.stack([weighted(self.pipeline, each, twice).sum() for each in wrong])
        ratios = added / of_faults[:, 1].square().sum(1)
        return Glance(tally, float(ratios.nan_to_num(math.inf).max()))


@dataclass(frozen=True, kw_only=True)
class PilotJob(Job):
    """A job whose whole chunks give findings in place of tallies. Any executor can run it."""

    def run(self, start: int, stop: int) -> list[Any]:
        return [self._finding(index) for index, _ in self._chunks(start, stop)]

    def _finding(self, index: int) -> Finding:
        wrong, weights, of_faults, of_metric, sampler = self.simulate(index)
        scores = of_faults if of_metric is None else of_metric
        shares: list[Tensor] = []
        for faults, score in zip(wrong, scores[:, 1], strict=True):
            each = weighted(self.pipeline, faults, weights)
            shares.append(each / each.sum(1, True).clamp(min=1e-300) * score.relu()[:, None])
        generator = stream(*self.name, index, "rows", device=self.pipeline.device)
        sites = {
            name: gather(site, torch.stack([site.by_cell(each) for each in shares]), generator)
            for name, site in sampler.sites.items()
            if site.mixture
        }
        return Finding(Tally.count(scores, tail=True), sites)
