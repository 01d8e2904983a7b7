"""Group testing, which finds the few positions in a frame that an error needs.

An error that needs two particular symbols is first met by a candidate that biases very many. That
candidate is tested again on random subsets of its positions. The positions that are in every subset
which errs are the ones that the error needs.
"""

import torch
from torch import Tensor

from torchcoop.rare import tuning
from torchcoop.rare.proposal.sampler import Candidates
from torchcoop.rare.search.mutation import Mutator


def subsets(candidates: Candidates, mutator: Mutator) -> Candidates:
    """Return ``tuning.SUBSETS`` consecutive copies of each candidate, to serve as group tests.

    Each copy biases a random subset of its candidate's positions.
    """
    tests = candidates.at(
        torch.arange(candidates.positions.shape[1]).repeat_interleave(tuning.SUBSETS)
    )
    kept = tests.positions & (mutator.uniform(*tests.positions.shape) < tuning.SUBSET_SHARE)
    several = tests.positions.sum(-1, keepdim=True) > 1
    return tests._replace(
        positions=kept.where(several & kept.any(-1, keepdim=True), tests.positions)
    )


def isolated(tests: Candidates, erred: Tensor) -> Candidates | None:
    """Reduce each tested candidate to the positions that were in all of its tests that erred.

    ``erred`` marks those tests. A candidate with too few of them, or with no common position, is
    left out. Return None if no candidate remains.
    """
    positions = (tests.positions | ~erred[:, None]).unflatten(1, (-1, tuning.SUBSETS)).all(2)
    found = (erred.view(-1, tuning.SUBSETS).sum(1) >= tuning.SUBSET_ERRORS) & positions.any(-1).any(
        0
    )
    candidates = tests.at(slice(None, None, tuning.SUBSETS))
    positions = positions.where(positions.any(-1, keepdim=True), candidates.positions)
    return (
        candidates._replace(positions=positions).at(found.nonzero()[:, 0]) if found.any() else None
    )
