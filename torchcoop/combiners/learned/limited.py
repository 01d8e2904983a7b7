"""Branches that are limited one by one: ``learned_blind``, and the first ``learned``."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchcoop.combiners.base import sum_branches
from torchcoop.combiners.evidence import agreement, branch_llrs, split_evidence
from torchcoop.combiners.learned.network import TrustNetwork, level
from torchcoop.observation import Gains, Observation

_SMALL = 1e-3  # below this LLR, λ is taken from its limit: the quotient has lost its digits


class Limited(NamedTuple):
    """LLRs, ``(frames, 1 or branches, symbols)``."""

    direct: Tensor
    trusted: Tensor
    """Each branch's under MRC."""
    limited: Tensor
    """λ times that."""
    log_odds: Tensor

    @staticmethod
    def of(trust: TrustNetwork, seen: Observation, features: list[Tensor]) -> "Limited":
        """Judge each branch against the source, given any further features of each branch."""
        gains, modulation = seen.gains, seen.modulation
        source, relays, _ = split_evidence(seen)
        amplitudes = (each * modulation.points[0] for each in (gains.direct, gains.relayed))
        powers = (each.square().mean(-1, keepdim=True) for each in amplitudes)
        levels = [level(power).expand(*relays.shape[:2], 1) for power in powers]
        summary = torch.cat(levels + features, -1)
        log_odds = trust(source, relays, agreement(seen, source, relays), summary).clamp(min=0)
        limited = branch_llrs(seen, log_odds)
        if gains.own is None:
            return Limited(source, relays, limited, log_odds)
        # Where source and relay send at once, λ scales their sum, as the blind λ does.
        trusted = modulation.llr(seen.branches, gains.total)
        limited = limited.clamp(trusted.clamp(max=0), trusted.clamp(min=0))
        return Limited(modulation.llr(seen.direct, gains.direct), trusted, limited, log_odds)

    def llrs(self) -> Tensor:
        """Return the combined LLRs."""
        return sum_branches(self.direct, self.limited)

    def confidence(self) -> Tensor:
        """Return λ = f(t) / t."""
        small = self.trusted.abs() < _SMALL
        quotient = self.limited / torch.where(small, 1.0, self.trusted)
        return torch.where(small, (self.log_odds / 2).tanh(), quotient).clamp(0, 1)


def with_amplitudes(seen: Observation, direct: Tensor, relayed: Tensor) -> Observation:
    """Return the samples, with gains at which the symbols arrive with these amplitudes."""
    point = seen.modulation.points[0]
    gains = Gains(direct / point, relayed / point)
    return Observation(
        modulation=seen.modulation, direct=seen.direct, branches=seen.branches, gains=gains
    )
