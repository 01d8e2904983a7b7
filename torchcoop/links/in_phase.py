"""Links whose senders turn their carriers, so that their signals add in phase at the receiver.

A sender knows the phase only from the receiver's estimate. So the estimate is real, and the gain
at which a symbol arrives keeps the estimate's phase error.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from torchcoop.links import lmmse
from torchcoop.observation import Estimates, Gains, Observation
from torchcoop.sampling import Noise


class Blur(NamedTuple):
    """What pilots add to :class:`InPhase`."""

    estimates: Estimates
    """In the estimates' own phase."""
    spread: Callable[[Tensor], Tensor]
    """Repeats a value of each fade for its symbols."""
    fade_length: int | None


class InPhase(NamedTuple):
    """Some links. Gains are ``(frames, links, 1 or symbols)``, over the noise alone."""

    actual: Tensor
    """The gain at which a symbol arrives. With pilots it is complex."""
    estimate: Tensor
    """The amplitude that the receiver takes it to be."""
    blur: Blur | None = None

    def at(self, where: slice) -> "InPhase":
        """Return some of the links."""
        blur = self.blur
        if blur is not None:
            pilots, variance, gain, error, _ = blur.estimates
            some = Estimates(pilots[:, where], variance, gain[:, where], error[:, where])
            blur = blur._replace(estimates=some)
        return InPhase(self.actual[:, where], self.estimate[:, where], blur)

    def noisy(self, signal: Tensor, noise: Noise) -> Tensor:
        """Add noise to what has arrived. It is drawn in the first link's true phase."""
        if self.blur is None:
            return noise(signal)
        first = self.actual[:, :1]
        turn = torch.where(first == 0, 1, first.sgn())
        return turn * noise(signal * turn.conj())


def superposed(
    seen: Observation, direct: InPhase, senders: InPhase, power: tuple[float, float], *, raw: bool
) -> Observation:
    """Count the estimates' errors as noise, in samples and gains that are over the noise alone.

    Args:
        seen: A direct link, and one branch on which source and relay send at once.
        direct: The first.
        senders: The source's and the relay's links of the second.
        power: The energies at which those two send.
        raw: Whether to offer the complex samples and the estimates. Their users take the source's
            gain on the branch to be a multiple of that on the direct link.
    """
    if direct.blur is None or senders.blur is None:
        return seen
    (first, spread, fade_length), both = direct.blur, senders.blur.estimates
    own, relayed = power
    errors = both.error_variance[:, :1] * own, both.error_variance[:, 1:] * relayed
    near, far = (
        spread(lmmse.whitening(variance, seen.modulation))
        for variance in (first.error_variance, errors[0] + errors[1])
    )
    direct_samples, branch = seen.direct * near, seen.branches * far
    if seen.modulation.binary:
        direct_samples, branch = direct_samples.real.contiguous(), branch.real.contiguous()
    gains = seen.gains
    whitened = Observation(
        modulation=seen.modulation,
        direct=direct_samples,
        branches=branch,
        gains=Gains(gains.direct * near, gains.relayed * far, gains.own * far),  # type: ignore[operator]
        average=seen.average,
        instant=seen.instant,
    )
    if not raw:
        return whitened
    estimates = Estimates(
        pilots=torch.cat([first.pilots, both.pilots[:, 1:] * relayed**0.5], 1),
        pilot_variance=torch.cat([first.pilot_variance, both.pilot_variance * relayed], 1),
        gain=torch.cat([first.gain, both.gain[:, 1:] * relayed**0.5], 1),
        error_variance=torch.cat([first.error_variance, errors[1]], 1),
        own=both.gain[:, :1] * own**0.5,
    )
    return whitened.with_pilots(torch.cat([seen.direct, seen.branches], 1), estimates, fade_length)
