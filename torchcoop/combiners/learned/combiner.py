"""The combiners ``learned`` and ``learned_blind``.

Neither has any source-relay CSI. A trained network infers from each frame how reliable the relays
are. The networks themselves are in ``receiver``, ``network`` and ``varying``.
"""

from torch import Tensor

from torchcoop.combiners.declarations import Description
from torchcoop.combiners.learned.base import RELEASED as RELEASED
from torchcoop.combiners.learned.base import LearnedCombiner
from torchcoop.combiners.learned.implied import implied_confidence
from torchcoop.combiners.learned.limited import Limited, with_amplitudes
from torchcoop.combiners.learned.network import GainNetwork, TrustNetwork
from torchcoop.combiners.learned.receiver import Receiver
from torchcoop.combiners.learned.varying import VaryingNetwork
from torchcoop.combiners.slices import by_frames
from torchcoop.modulation.demapping import marginal_llrs
from torchcoop.observation import Conditions, Knowledge, Observation, Scenario

_MAX_POINTS, _MAX_TURNS = 64, 16
_TRUST_COST = 16  # values that the trust network holds for each sample


class LearnedLambda(LearnedCombiner):
    """A Bayesian receiver whose prior on the relays' error rates comes from a network.

    It uses the frame's samples, and the gains or the pilots of the links that end at the
    destination. It needs neither the mean SNR nor any source-relay CSI.

    Args:
        checkpoint: The ``weights.pt`` or ``last.ckpt`` of a training run. By default, the
            shipped weights; ``"0.1.0"`` gives those of the first release.

    >>> import torchcoop as tc
    >>> seen = tc.RelayPipeline(relays=2)(4, 10.0).seen
    >>> LearnedLambda().confidence(seen).shape
    torch.Size([4, 2, 100])
    """

    name = kind = "learned"
    description = Description(
        "Learned λ",
        "combining with the relay's reliability from a neural network",
        "#009E73",
        "diamond",
        ("torchcoop",),
    )
    knowledge = Knowledge.LOCAL
    needs_coherent = True
    needs_relay_errors = True

    def _add_layers(self) -> None:
        if self._first:
            self.trust = TrustNetwork(2, self.width)
        else:
            self.receiver = Receiver(self.width)

    def caution(self, conditions: Conditions) -> str | None:
        if conditions.scenario.no_raw and self.knowledge >= Knowledge.LOCAL:
            return f"it takes the estimated gains as exact, because {conditions.scenario.no_raw}"
        return super().caution(conditions)

    def refusal(self, scenario: Scenario) -> str | None:
        modulation = scenario.modulation
        if self._first and not modulation.binary and not self.needs_binary:
            return "the network of the first release is for binary modulations only"
        if (self._first or self.needs_binary) and modulation.binary and not modulation._antipodal:
            return "this network takes the two points to be opposite, and on the real axis"
        if 2**modulation.bits_per_symbol > _MAX_POINTS:
            return f"its cost grows as the square of the points, so it takes at most {_MAX_POINTS}"
        if scenario.estimated and modulation.symmetry > _MAX_TURNS:
            return f"with pilots it tries every phase of a PSK, so it takes up to {_MAX_TURNS}-PSK"
        return super().refusal(scenario)

    def confidence(self, seen: Observation) -> Tensor:
        """Return the λ in [0, 1] at which MRC best matches these LLRs.

        The shape is ``(frames, branches, symbols)``.
        """
        seen = seen.limited_to(self.knowledge)
        if self._first or self.needs_binary:
            return self._limited(seen).confidence()
        return implied_confidence(self.combine, seen)

    def combine(self, seen: Observation) -> Tensor:
        if self._first or self.needs_binary:
            return by_frames(lambda part: self._limited(part).llrs(), _TRUST_COST, seen)
        if (axes := self.receiver.by_axis(seen)) is not None:
            return seen.modulation.from_axis_llrs(marginal_llrs(axes.mT, True).flatten(-2))
        return marginal_llrs(self.receiver(seen).mT, seen.max_log).flatten(-2)

    def _limited(self, seen: Observation) -> Limited:
        return Limited.of(self.trust, seen, [])


class LearnedBlind(LearnedLambda):
    """MRC with λ = f(t) / t, where f is the ML limiter, t a branch's LLR, and no gain is known.

    One network estimates the gains from the frame, and another gives the limiter's log-odds. A
    second such pair takes over where the direct link's gain changes within the frame.

    Args:
        checkpoint: As for :class:`LearnedLambda`.

    >>> import torchcoop as tc
    >>> seen = tc.RelayPipeline()(4, 10.0).seen
    >>> tc.LearnedBlind()(seen).shape  # LLRs, (frames, bits)
    torch.Size([4, 100])
    """

    name = kind = "learned_blind"
    description = Description(
        "Learned blind λ", "a neural network's λ, without gains", "#56B4E9", "star4", ("torchcoop",)
    )
    knowledge = Knowledge.PHASE
    needs_binary = True

    def _add_layers(self) -> None:
        self.estimate = GainNetwork(self.width)
        self.trust = TrustNetwork(2 + GainNetwork.FEATURES, self.width)
        if not self._first:
            self.varying = VaryingNetwork(self.width)

    def _limited(self, seen: Observation) -> Limited:
        direct, relayed, features = self.estimate(seen.direct, seen.branches)
        steady = Limited.of(self.trust, with_amplitudes(seen, direct, relayed), [features])
        return steady if self._first else self.varying.taking_over(steady, seen)
