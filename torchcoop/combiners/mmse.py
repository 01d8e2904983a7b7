"""Linear combiners that treat relay errors as added noise (Djeumou, Lasaulce and Klein 2006).

Here p is the relay's error rate, γ the SNR of the last hop, and ρ = 2γ its SNR per dimension.
Equation numbers are the paper's.
"""

from torch import Tensor

from torchcoop.combiners.base import LinearCombiner
from torchcoop.combiners.declarations import Description, Formula
from torchcoop.modulation import Modulation
from torchcoop.observation import Knowledge, Observation
from torchcoop.observation.quality import RelayQuality


def decision_moments(quality: RelayQuality) -> tuple[Tensor, Tensor]:
    """Return E[x̂ x*] / E|x|² and E|x̂ − x|² of a relay's decision x̂: 1 − 2p and 4p for BPSK."""
    points = quality.modulation.points
    # Both come from the error x̂ − x, so that they keep their precision when it is rare.
    error = points - points[:, None]
    joint = quality.transitions / len(points)
    pull = (joint * (error * points[:, None].conj()).real).sum((-2, -1))
    return 1 + pull / _energy(quality.modulation), (joint * error.abs().square()).sum((-2, -1))


def _energy(modulation: Modulation) -> Tensor:
    return modulation.points.abs().square().double().mean()


def _noise_ratio(seen: Observation, distortion: Tensor) -> Tensor:
    """Return (noise + distortion) / noise on each branch. A real axis has noise variance 1/2."""
    per_noise = 2 if seen.modulation.binary else 1
    return 1 + per_noise * distortion * seen.gains.relayed.double().square()


class ErrorAwareMRC(LinearCombiner):
    """The weights that maximise the output SNR (eq. 6): λ = 1 / (1 + 4pρ), ρ = 2γ, for BPSK."""

    name = "mrc_aware"
    description = Description(
        "Error-aware MRC",
        "MRC that counts the relay's errors as noise",
        "#997700",
        "star3",
        ("djeumou2006combining",),
    )
    formulas = Formula.SMOOTH
    knowledge = Knowledge.FULL
    symbolwise = True
    needs_relay_errors = True

    def confidence(self, seen: Observation) -> Tensor:
        return 1 / _noise_ratio(seen, decision_moments(seen.instant)[1])


class MMSE(LinearCombiner):
    """The linear MMSE estimate of x (eq. 9): λ = (1 − 2p) / (1 + 4p(1 − p)ρ) for BPSK.

    The decision is x̂ = μx + d with d uncorrelated with x, so a branch has signal gain μ and
    extra noise E|d|². λ is negative for a relay that is mostly wrong.
    """

    name = "mmse"
    description = Description(
        "MMSE", "linear MMSE combining", "#6699CC", "star3down", ("djeumou2006combining",)
    )
    formulas = Formula.SMOOTH
    knowledge = Knowledge.FULL
    symbolwise = True
    needs_relay_errors = True

    def _model(self, seen: Observation) -> tuple[Tensor, Tensor]:
        shrink, error = decision_moments(seen.instant)
        distortion = (error - (1 - shrink).square() * _energy(seen.modulation)).clamp(min=0)
        return shrink, _noise_ratio(seen, distortion)

    def confidence(self, seen: Observation) -> Tensor:
        """Return λ of a branch that carries the relay's symbol alone."""
        shrink, noise = self._model(seen)
        return shrink / noise

    def signal_gain(self, seen: Observation) -> Tensor:
        relayed = decision_moments(seen.instant)[0] * seen.gains.relayed
        return relayed if seen.gains.own is None else seen.gains.own + relayed

    def weights(self, seen: Observation) -> Tensor:
        if seen.gains.own is None:
            return super().weights(seen)
        return self.signal_gain(seen) / self._model(seen)[1]
