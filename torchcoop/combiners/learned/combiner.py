"""The combiners ``learned`` and ``learned_blind``, which wrap a network and load its weights.

Neither has any source-relay CSI. A trained network infers from each frame how reliable the relays
are. The networks themselves are in ``receiver``, ``network`` and ``varying``.
"""

from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from torchcoop.combiners.base import Combiner
from torchcoop.combiners.declarations import Description
from torchcoop.combiners.learned.coverage import Coverage
from torchcoop.combiners.learned.implied import implied_confidence
from torchcoop.combiners.learned.limited import Limited, with_amplitudes
from torchcoop.combiners.learned.network import GainNetwork, TrustNetwork
from torchcoop.combiners.learned.receiver import Receiver
from torchcoop.combiners.learned.varying import VaryingNetwork
from torchcoop.combiners.learned.weights import MAX_WIDTH, read_weights, refused
from torchcoop.combiners.slices import by_frames
from torchcoop.core.checks import SettingError, count
from torchcoop.modulation.base import marginal_llrs
from torchcoop.observation import Conditions, Knowledge, Observation, Scenario
from torchcoop.sampling import stream

RELEASED = "0.1.0"
"""The ``checkpoint`` that selects the weights of the first release.

The second release had the same version number, and shipped the default weights.
"""

_SHIPPED = Path(__file__).parent / "shipped"
_MAX_POINTS, _MAX_TURNS = 64, 16
_TRUST_COST = 16  # values that the trust network holds for each sample


class LearnedLambda(Combiner):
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

    name = "learned"
    description = Description(
        "Learned λ", "a neural network's λ", "#009E73", "diamond", ("torchcoop",)
    )
    kind: ClassVar[str] = name
    """The name in a weights file. Unlike ``name``, a subclass inherits it."""
    knowledge = Knowledge.LOCAL
    needs_coherent = True
    needs_relay_errors = True

    def __init__(self, *, checkpoint: str | PathLike[str] | None = None) -> None:
        super().__init__()
        if not isinstance(checkpoint, str | PathLike | None) or checkpoint == "":
            raise SettingError("checkpoint", f"must be the path of a file, not {checkpoint!r}")
        kind = self.kind
        shipped = _SHIPPED / (f"{kind}-{RELEASED}.pt" if checkpoint else f"{kind}.pt")
        path = shipped if checkpoint in (None, RELEASED) else Path(expanduser(checkpoint or ""))
        file = read_weights(path)
        if file.combiner != kind or file.width is None:
            raise refused(path, f"holds the weights of {file.combiner!r}, not of {kind!r}")
        self._start(file.width, 0, first=file.first_network)
        try:
            self.load_state_dict(file.state)
        except RuntimeError:
            raise refused(path, "is damaged: its tensors do not fit the network") from None
        self._coverage: Coverage | None = file.trained_on
        self._training = file.training

    @classmethod
    def untrained(cls, *, width: int = 48, seed: int = 0) -> Self:
        """Return a new network with ``width`` units in each hidden layer."""
        return cls._new(width, seed, first=False)

    @classmethod
    def _new(cls, width: int, seed: int, *, first: bool) -> Self:
        combiner = cls.__new__(cls)
        Combiner.__init__(combiner)
        width, seed = count("width", width, 1, MAX_WIDTH), count("seed", seed, 0, 2**64)
        combiner._start(width, seed, first=first)
        combiner._coverage, combiner._training = None, {}
        return combiner

    def _start(self, width: int, seed: int, *, first: bool) -> None:
        """Make the layers: those of the first release if ``first``."""
        self.width, self._first = width, first
        with torch.random.fork_rng(devices=[]):  # layers draw from the global generator
            torch.set_rng_state(stream("network", seed).get_state())
            self._add_layers()

    def _add_layers(self) -> None:
        if self._first:
            self.trust = TrustNetwork(2, self.width)
        else:
            self.receiver = Receiver(self.width)

    @property
    def provenance(self) -> dict[str, Any]:
        """The training conditions and the command that the weights file records."""
        covered = None if self._coverage is None else self._coverage._asdict()
        return {"trained_on": covered} | self._training

    def caution(self, conditions: Conditions) -> str | None:
        if conditions.scenario.no_raw and self.knowledge >= Knowledge.LOCAL:
            return f"it takes the estimated gains as exact, because {conditions.scenario.no_raw}"
        if self._coverage and (found := "; ".join(self._coverage.departures(conditions))):
            return f"used outside its training conditions ({found}); train.py can train for these"
        return None

    def refusal(self, scenario: Scenario) -> str | None:
        modulation = scenario.modulation
        if self._first and not modulation.binary and not self.needs_binary:
            return "the network of the first release is for binary modulations only"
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
        return marginal_llrs(self.receiver(seen).mT, seen.max_log).flatten(-2)

    def _limited(self, seen: Observation) -> Limited:
        return Limited.of(self.trust, seen, [])


class LearnedBlind(LearnedLambda):
    """MRC with λ = f(t) / t, where f is the ML limiter, t a branch's LLR, and no gain is known.

    One network estimates the gains from the frame, and another gives the limiter's log-odds. A
    second such pair takes over where the direct link's gain changes within the frame.

    Args:
        checkpoint: As for :class:`LearnedLambda`.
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
