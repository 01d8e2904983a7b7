"""What a climb has learnt of a model's errors, and the count of errors by splitting."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchcoop.metrics import Metric
from torchcoop.metrics.of_models import model_faults
from torchcoop.models.centres import Centre, Term
from torchcoop.models.model import Model
from torchcoop.sampling.splitting import Population, Rung


class Guide(NamedTuple):
    """It is frozen with a point's proposal, and saved with it."""

    centres: Sequence[Centre] = ()
    ladders: Sequence[Sequence[Rung]] = ()
    """For each curve, the ladder up which its seldom-drawn errors are counted. It may be empty."""
    heaviest: Sequence[float] = ()
    """For each curve, the weighted score above which an error is seldom drawn."""
    every: int = 1
    """One in so many trials is the root of a ladder."""

    @classmethod
    def from_plain(cls, plain: Sequence[Any]) -> "Guide":
        """Rebuild it from the lists that JSON makes of it."""
        centres, ladders, heaviest, every = plain
        return cls(
            [Centre(a, b, [Term(*term) for term in terms], c) for a, b, terms, c in centres],
            [[Rung(*map(float, rung)) for rung in ladder] for ladder in ladders],
            list(map(float, heaviest)),
            max(1, int(every)),
        )


def population(
    model: Model, metric: Metric, curve: str, snr_db: float, count: int, generator: torch.Generator
) -> Population:
    """Return so many roots for the errors of one curve."""

    def score(latent: Tensor, offset_db: float) -> Tensor:
        samples = model.called.samples(latent)
        found = model_faults(
            metric, model, [curve], samples, snr_db, strict=False, offset_db=offset_db
        )
        return found.wrong[0][:, 0]

    widths = [1 + x.is_complex for x in model.called.variables for _ in range(x.elements)]
    roots = model.latent(count, generator)
    owners = torch.repeat_interleave(torch.tensor(widths)).to(roots.device)
    return Population(score, roots, owners, lambda some: model.latent(some, generator), generator)
