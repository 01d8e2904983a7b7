"""What a pilot batch tells the fit: a small weighted sample of the draws that led to errors."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchcoop.sampling.mixture import Drawn, Family, Mixture
from torchcoop.sampling.sampler import Site

_ROWS = 48, 1024
_NUMBERS = 100_000  # in the places and units of the rows kept


class Evidence(NamedTuple):
    """Rows of one site, on the CPU."""

    drawn: Drawn
    scores: Tensor
    """``(combiners, rows)``. A row stands for those that were left out, too."""
    family: Family
    start: Mixture
    """The site's exploring mixture, with its units in groups."""
    least_true: float
    costly: bool
    optional: bool


def gather(site: Site, scores: Tensor, generator: torch.Generator) -> Evidence:
    """Keep some rows by priority sampling, which leaves the expected sums of scores unchanged.

    ``scores`` is each combiner's score in each row, ``(combiners, frames, cells)``.
    """
    group, scores = site.groups(), scores.flatten(1)
    most = min(max(_NUMBERS // (site.places * len(group)), _ROWS[0]), _ROWS[1])
    size = (scores / scores.sum(1, keepdim=True).clamp(min=1e-300)).sum(0)
    rows = size.nonzero()[:, 0]
    stands_for = torch.ones_like(size[rows])
    if len(rows) > most:
        luck = 1 - torch.rand(len(rows), generator=generator, dtype=size.dtype, device=size.device)
        priority, order = (size[rows] / luck).topk(most + 1)
        rows = rows[order[:-1]]
        stands_for = (priority[-1] / size[rows]).clamp(min=1)
    values, sizes, prior, _, ways, _ = site.drawn(rows)
    drawn = Drawn(values.cpu(), sizes.cpu(), None if prior is None else prior.cpu(), ways=ways)
    start = [layer.to(torch.device("cpu")).tied(group) for layer in site.start(exploring=True)]
    kept = (scores[:, rows] * stands_for).cpu()
    return Evidence(
        drawn, kept, site.family(portable=True), start, site.least_true, site.costly, site.optional
    )


def merged(parts: list[Evidence]) -> Evidence:
    """Put the rows of several batches together."""
    values, _, priors, *_ = zip(*(part.drawn for part in parts), strict=True)
    prior = None if priors[0] is None else torch.cat(priors)
    drawn = parts[0].drawn._replace(statistics=torch.cat(values, 2), prior=prior)
    return parts[0]._replace(drawn=drawn, scores=torch.cat([part.scores for part in parts], 1))
