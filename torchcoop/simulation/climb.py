"""A search that only a model allows: climb from common errors to rare ones by splitting.

The trials that arrive are a sample of the errors which depends on no proposal. They start the fit
and check it. If no proposal can draw their like, splitting also counts those errors.
"""

import math
import time
from dataclasses import replace

import torch
from torch import Tensor

from torchcoop.metrics.of_models import model_faults
from torchcoop.models.centres import fitted_centres
from torchcoop.models.model import Model
from torchcoop.sampling import stream, tuning
from torchcoop.sampling.splitting import Rung
from torchcoop.simulation.executors import Pool
from torchcoop.simulation.guide import Guide, population
from torchcoop.simulation.job import Job
from torchcoop.simulation.probe import Probe, ProbeJob, Reference
from torchcoop.simulation.prober import results


class Climb:
    """Climbs for each curve of a model, on the CPU.

    Attributes:
        guide: The centres that the errors suggest.
        means: Each curve's rough estimate, or 0 where the climb did not arrive.
        nested: Whether a curve's errors also err at lower SNRs, as a count by splitting needs.
        in_time: Whether every climb ended before the ``deadline``.
    """

    def __init__(self, job: Job, deadline: float) -> None:
        job = job.to(torch.device("cpu"))
        model = job.pipeline
        assert isinstance(model, Model)
        least, most = tuning.CLIMBERS
        count = min(max(tuning.CLIMB_NUMBERS // model.called.width, least), most)
        self._ladders: list[list[Rung]] = []
        arrived, stray, generator = [], [], stream(*job.name, "climb")
        for curve in job.combiners:
            found = population(model, job.metric, curve, job.esn0_db, count, generator)
            self._ladders.append(found.climb(lambda: time.perf_counter() > deadline) or [])
            arrived.append(found.latent[: len(found.latent) * bool(self._ladders[-1])])
            stray.append(found.stray)
        self.nested = torch.tensor(stray) < tuning.STRAY
        self.in_time = time.perf_counter() <= deadline
        self.means = torch.tensor(
            [x[-1].weight if x else 0 for x in self._ladders], dtype=torch.float64
        )
        self.guide, self._given = Guide(), None
        if len(latent := torch.cat(arrived)):
            latent = latent[torch.randperm(len(latent), generator=generator)]
            samples = model.called.samples(latent)
            scored = model_faults(
                job.metric, model, job.combiners, samples, job.esn0_db, strict=False
            )
            # The balance heuristic, since a trial may have come up any curve's ladder.
            rates = count * (self.means > 0) / self.means.clamp(min=1e-300)
            weights = len(latent) / (torch.cat(scored.wrong, 1) @ rates).clamp(min=1e-300)
            self._given = latent, weights[:, None]
            usual = model.called.samples(model.latent(least, generator))
            self.guide = Guide(fitted_centres(model.called.variables, samples, usual))

    def probe(self, job: Job, pool: Pool, reference: Reference | None = None) -> Probe | None:
        """Return the errors that arrived, or those of them that a proposal seldom draws."""
        if self._given is None:
            return None
        settings = {"chunk": len(self._given[0]), "given": self._given, "reference": reference}
        probe: Probe = next(results(ProbeJob.of(job, proposal=None, **settings), [0], pool))
        return probe._replace(
            tally=replace(probe.tally, products=probe.tally.products * tuning.KINSHIP)
        )

    def splitting(self, reference: Reference, shares: Tensor, split: Tensor) -> Guide:
        """Return the guide that counts the seldom-drawn errors of the curves marked in ``split``.

        ``shares`` is their rate over that of the errors which the proposal draws.
        """
        variance = reference.seldom / tuning.SELDOM / tuning.USUAL_TRIALS
        every = 2 * math.sqrt(variance) / float(shares[split].max())
        return self.guide._replace(
            ladders=[x if wanted else [] for x, wanted in zip(self._ladders, split, strict=True)],
            heaviest=(reference.seldom * reference.mean).tolist(),
            every=int(min(max(every, 1), tuning.FEWEST_ROOTS)),
        )
