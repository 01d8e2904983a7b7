"""An observation with pilots, rearranged into one row for each fade.

The gains are constant within a fade, so each row is a separate estimation problem.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchcoop.combiners.joint.plane import Plane
from torchcoop.combiners.slices import mapped
from torchcoop.observation import Observation


class Fades(NamedTuple):
    """Samples y = g · x + CN(0, 1), and a prior CN(``mean``, ``variance``) for each gain g.

    Axis 1 is the direct link and then each branch.
    """

    samples: Plane
    """The received samples y, ``(rows, links, symbols)``."""
    mean: Plane
    """The prior mean of each gain, ``(rows, links, 1)``."""
    variance: Tensor
    """The prior variance of each gain, ``(rows, links, 1)``. It is 0 on a silent link."""
    own: Tensor | None = None
    """Where source and relay send at once: the source's gain on each branch over that on the
    direct link, ``(rows, branches, 1)``."""

    def with_a_branch(self) -> "Fades":
        """Add a silent branch if there is only the direct link."""
        if self.variance.shape[1] > 1:
            return self
        padded: Fades = mapped(lambda each: pad(each, (0, 0, 0, 1)), self._replace(own=None))
        return padded


def by_fade(
    receive: Callable[[Fades, Tensor], Tensor], seen: Observation, frames: Fades, context: Tensor
) -> Tensor:
    """Apply a receiver to each fade separately, and put the results back together as frames.

    Args:
        receive: Maps rows and their context to ``(rows, channels, symbols)``.
        seen: The observation, whose ``fade_length`` says how many symbols share a fade.
        frames: A row for each frame, with a prior for each of its fades on the last axis.
        context: What the fades of a frame share, ``(1 or frames, ...)``.

    Returns:
        ``(frames, channels, symbols)``.
    """
    count, _, symbols = frames.samples.re.shape
    length = min(seen.fade_length or symbols, symbols)
    context = context.expand(count, *context.shape[1:])
    if length == symbols:
        return receive(frames, context)

    def part(first: int, fades: int, size: int) -> Tensor:
        def rows(values: Tensor, start: int, width: int) -> Tensor:
            blocks = torch.unflatten(values[..., start : start + fades * width], -1, (fades, width))
            return blocks.transpose(1, 2).flatten(0, 1)

        priors = [mapped(lambda each: rows(each, first, 1), field) for field in frames[1:]]
        samples = frames.samples.each(lambda each: rows(each, first * length, size))
        shared = context.unsqueeze(1).expand(-1, fades, *context.shape[1:]).flatten(0, 1)
        result = receive(Fades(samples, *priors), shared)
        return torch.unflatten(result, 0, (count, fades)).transpose(1, 2).flatten(2)

    whole, rest = symbols // length, symbols % length
    parts = [part(0, whole, length)]
    return torch.cat([*parts, part(whole, 1, rest)] if rest else parts, -1)


def with_lmmse_prior(seen: Observation) -> Fades:
    """Return a row for each frame, with the LMMSE estimates as priors. They use the mean SNRs."""
    estimates = seen.estimates
    return Fades(
        Plane.of(seen.raw), Plane.of(estimates.gain), estimates.error_variance, _own_share(seen)
    )


def with_flat_prior(seen: Observation) -> Fades:
    """Return a row for each frame, with the least-squares pilot estimates as priors.

    The LMMSE estimates would tell a receiver the mean SNR.
    """
    estimates = seen.estimates
    variance = estimates.pilot_variance * (estimates.error_variance > 0)
    return Fades(Plane.of(seen.raw), Plane.of(estimates.pilots), variance, _own_share(seen))


def _own_share(seen: Observation) -> Tensor | None:
    if seen.estimates.own is None:
        return None
    direct = Plane.of(seen.estimates.gain).each(lambda part: part[:, :1])
    return Plane.of(seen.estimates.own).dot(direct) / direct.power().clamp(min=1e-30)
