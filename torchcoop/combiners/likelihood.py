"""Maximum-likelihood (ML) combining for decode-and-forward relays, and its approximations.

Each branch's LLR passes through a limiter that saturates at the relay's log-odds ln((1 − p) / p),
so an unreliable relay cannot outvote the direct link. The combiners differ in the limiter's shape,
and in the relay error rate p that they use: instantaneous, mean or assumed.
"""

from abc import abstractmethod

import torch
from torch import Tensor

from torchcoop.combiners.base import Combiner, sum_branches
from torchcoop.combiners.declarations import Description, Formula
from torchcoop.combiners.evidence import branch_llrs
from torchcoop.combiners.slices import by_frames
from torchcoop.core.arrays import as_axes, for_axes
from torchcoop.core.checks import number
from torchcoop.core.numerics import error_log_odds, exp_, hard_limiter, limiter
from torchcoop.core.part import keeps
from torchcoop.modulation import Modulation
from torchcoop.modulation.demapping import marginal_llrs
from torchcoop.observation import Knowledge, Observation, Scenario
from torchcoop.observation.quality import RelayQuality


class LimitingCombiner(Combiner):
    """Adds to the direct link's LLR each branch's LLR, limited by its relay's reliability.

    Wang et al. 2007, eq. 10; Djeumou et al. 2006, eq. 11; Chen and Laneman 2004, eq. 3.
    A subclass writes :meth:`log_odds`.

    >>> import torch, torchcoop as tc
    >>> class Wary(tc.LimitingCombiner):
    ...     def log_odds(self, seen):
    ...         return torch.tensor(3.0)
    >>> Wary()(tc.RelayPipeline()(4, 10.0).seen).shape
    torch.Size([4, 100])
    """

    needs_binary = True
    needs_relay_errors = True

    @abstractmethod
    def log_odds(self, seen: Observation) -> Tensor:
        """Return ln((1 − p) / p) of each relay, broadcastable to ``seen.branches``."""

    def limit(self, llr: Tensor, log_odds: Tensor) -> Tensor:
        """Map the LLR of a relay's bit to its contribution to the LLR of the source's bit."""
        return limiter(llr, log_odds)

    def combine(self, seen: Observation) -> Tensor:
        direct = seen.modulation.llr(seen.direct, seen.gains.direct)
        return sum_branches(direct, branch_llrs(seen, self.log_odds(seen), self.limit))


class MaximumLikelihood(LimitingCombiner):
    """The exact LLR, given every link's instantaneous SNR.

    An M-ary symbol's likelihood sums over the relay's possible decisions, with their exact
    transition probabilities. That sum is in float64, so a branch adds at most about 690 nats.
    For hard decisions it is in the samples' precision. In float32 the limit is then 80 nats, which
    affects only error rates below 1e-30.

    >>> import torchcoop as tc
    >>> known = dict(direct_gain=1, relayed_gain=2, source_relay_snr_db=3)
    >>> seen = tc.observe([0.5], [-2.0], noise_variance=0.5, **known)  # the links disagree
    >>> tc.MaximumLikelihood()(seen).round(decimals=2)  # LLRs, (frames, bits)
    tensor([[1.7500]])
    """

    name = "ml"
    description = Description(
        "ML",
        "maximum-likelihood detection for Gaussian noise",
        "#000000",
        "square",
        ("wang2007cmrc", "djeumou2006combining"),
    )
    formulas = Formula.NEAREST
    knowledge = Knowledge.FULL
    symbolwise = ignores_raw = True
    needs_binary = False

    def quality(self, seen: Observation) -> RelayQuality:
        """Return the source-relay CSI from which the relays' error rates are taken."""
        return seen.instant

    def log_odds(self, seen: Observation) -> Tensor:
        return self.quality(seen).log_odds

    def refusal(self, scenario: Scenario) -> str | None:
        if scenario.superposed and not scenario.modulation.binary:
            return "where source and relay send at once, it takes binary modulations only"
        exact = any(keeps(self, x, "combine", "quality") for x in (MaximumLikelihood, AverageML))
        unused = exact and not keeps(self, MaximumLikelihood, "log_odds", "limit")
        if unused and not scenario.modulation.binary:
            return "its own log_odds() or limit() is for binary modulations; override quality()"
        return super().refusal(scenario)

    def combine(self, seen: Observation) -> Tensor:
        if seen.modulation.binary:
            return super().combine(seen)
        # Only instantaneous CSI is worked out frame by frame in any case.
        if self.knowledge is not Knowledge.FULL or not keeps(self, MaximumLikelihood, "quality"):
            return self._of_symbols(seen)
        levels = len((seen.modulation.axis or seen.modulation).points)
        return by_frames(self._of_symbols, 2 * levels, seen)

    def _of_symbols(self, seen: Observation) -> Tensor:
        relays = self.quality(seen)
        # Given its fades, a relay errs on each axis of a QAM by itself, but not on average.
        axis = seen.modulation.axis if type(relays) is RelayQuality else None
        return gaussian_llrs(seen, relays, axis)


def gaussian_llrs(
    seen: Observation, relays: RelayQuality, axis: Modulation | None, order: list[int] | None = None
) -> Tensor:
    """Return the exact LLRs in Gaussian noise: of whole symbols, or of each ``axis`` by itself.

    With an ``order``, a relay that has decided for the label a sends the point ``order[a]``.
    """
    links = [(seen.gains.direct, seen.direct), (seen.gains.relayed, seen.branches)]
    if axis:
        links = [(for_axes(gain), as_axes(samples)) for gain, samples in links]
        relays = RelayQuality(axis, for_axes(relays.gain))
    direct, branches = ((axis or seen.modulation).metrics(g * y, g * g) for g, y in links)
    llr = symbol_llrs(direct, branches[..., order] if order else branches, relays, seen.max_log)
    return seen.modulation.from_axis_llrs(llr) if axis else llr


def symbol_llrs(direct: Tensor, branches: Tensor, relays: RelayQuality, max_log: bool) -> Tensor:
    """Return the exact LLRs, from the log-likelihood of each symbol that a link may carry.

    Those are ``(frames, links, symbols, labels)``.
    """
    dtype = direct.dtype if max_log else torch.float64
    transitions, fits = relays.transitions.to(dtype), branches.to(dtype).movedim(-1, 0)
    least = fits.new_tensor([1e-300 if dtype is torch.float64 else 1e-35])  # ONNX rounds a scalar
    # A constant for each symbol changes no LLR, so the likeliest label is given 1.
    sent = exp_((fits - fits.detach().amax(0)).clamp_(min=-700 if dtype is torch.float64 else -81))
    if transitions.shape[2] == 1:
        likelihood = (transitions[:, :, 0].maximum(least) @ sent.movedim(0, 2)).mT
    else:
        likelihood = torch.einsum("fbsxr,rfbs->fbsx", transitions.maximum(least), sent)
    relayed = likelihood.log_().to(direct.dtype)
    return marginal_llrs(sum_branches(direct, relayed), max_log).flatten(-2)


class AverageML(MaximumLikelihood):
    """The exact LLR of a symbol when only the relays' mean error rates are known.

    >>> import torchcoop as tc
    >>> known = dict(direct_gain=1, relayed_gain=2, mean_source_relay_snr_db=3)
    >>> seen = tc.observe([0.5], [-2.0], noise_variance=0.5, **known)  # the links disagree
    >>> tc.AverageML()(seen).round(decimals=2)  # LLRs, (frames, bits)
    tensor([[0.2900]])
    """

    name = "ml_average"
    description = Description(
        "Average ML",
        "ML detection given the relay's mean error rate",
        "#CC79A7",
        "right",
        ("chen2004noncoherent",),
    )
    formulas = Formula.NEAREST
    knowledge = Knowledge.AVERAGE
    symbolwise = ignores_raw = True

    def quality(self, seen: Observation) -> RelayQuality:
        return seen.average


class PiecewiseLinear(LimitingCombiner):
    """Each relay's LLR clipped at its mean log-odds (Chen and Laneman 2004, eq. 5, 6).

    >>> import torchcoop as tc
    >>> known = dict(direct_gain=1, relayed_gain=2, mean_source_relay_snr_db=3)
    >>> seen = tc.observe([0.5], [-2.0], noise_variance=0.5, **known)  # the links disagree
    >>> tc.PiecewiseLinear()(seen).round(decimals=2)  # LLRs, (frames, bits)
    tensor([[0.2900]])
    """

    name = "pl"
    description = Description(
        "PL", "the piecewise-linear combiner", "#228833", "hourglass", ("chen2004noncoherent",)
    )
    formulas = Formula.NEAREST
    knowledge = Knowledge.AVERAGE
    symbolwise = ignores_raw = True

    def log_odds(self, seen: Observation) -> Tensor:
        return seen.average.log_odds

    def limit(self, llr: Tensor, log_odds: Tensor) -> Tensor:
        return hard_limiter(llr, log_odds)


class ModifiedLLR(LimitingCombiner):
    """The ML combiner with an assumed relay error rate (Karami, arXiv:1803.04070, eq. 26).

    Args:
        error_rate: The assumed P_e.
        scale: Multiplies every log-likelihood. 1 is calibrated; 0.5 is the paper's eq. 16.

    >>> import torchcoop as tc
    >>> known = dict(direct_gain=1, relayed_gain=2)
    >>> seen = tc.observe([0.5], [-2.0], noise_variance=0.5, **known)  # the links disagree
    >>> tc.ModifiedLLR()(seen).round(decimals=2)  # LLRs, (frames, bits)
    tensor([[1.6600]])
    """

    name = "modified_llr"
    description = Description(
        "Modified LLR",
        "LLR combining at an assumed relay error rate",
        "#EE6677",
        "bowtie",
        ("karami2018turbo",),
    )
    formulas = Formula.NEAREST
    knowledge = Knowledge.LOCAL
    symbolwise = ignores_raw = True

    def __init__(self, *, error_rate: float = 0.025, scale: float = 1.0) -> None:
        super().__init__()
        self.error_rate = number("error_rate", error_rate, 0, 1)
        self.scale = number("scale", scale, 1e-3, 1e3)

    def log_odds(self, seen: Observation) -> Tensor:
        rate = seen.direct.new_full((), self.error_rate, dtype=torch.float64)
        return error_log_odds(rate) / self.scale

    def limit(self, llr: Tensor, log_odds: Tensor) -> Tensor:
        if self.scale == 1:
            return limiter(llr, log_odds)
        return limiter(self.scale * llr, self.scale * log_odds) / self.scale

    def combine(self, seen: Observation) -> Tensor:
        return self.scale * super().combine(seen)
