"""The interface of a parametric family of distributions for biased fades or noise.

A *bias* is the parameter vector of one member q of the family. A bias of all zeros stands for the
true distribution p. ``sums`` are the sufficient statistics of some draws, added up.
"""

from abc import ABC, abstractmethod

from torch import Tensor


class Family(ABC):
    """An exponential family: ln(q / p) of a draw is ``natural(bias)`` · its sufficient statistics.

    ``biases`` is ``(links, n, parameters)`` and ``sums`` is ``(links, n, statistics)``, where n
    counts states or candidates. The last statistic is always 1, so its sum counts the draws.
    """

    parameters: int
    statistics_count: int

    @abstractmethod
    def natural(self, biases: Tensor) -> Tensor:
        """Return the coefficient of each statistic in ln(q / p), ``(links, n, statistics)``."""

    @abstractmethod
    def fitted(self, sums: Tensor) -> Tensor:
        """Fit biases to the draws in ``sums``, a little too wide so as to avoid large weights."""

    @abstractmethod
    def centred(self, biases: Tensor, sums: Tensor) -> Tensor:
        """Re-centre ``biases`` on the draws in ``sums``. A bias of all zeros stays all zeros."""

    @abstractmethod
    def pinned(self, sums: Tensor) -> Tensor:
        """Return biases that each reproduce one draw in ``sums`` as closely as the family can."""

    def around(self, sums: Tensor) -> Tensor:
        """Return biases of wide distributions, each centred on one draw in ``sums``."""
        return self.pinned(sums)

    @abstractmethod
    def random(self, kind: Tensor, size: Tensor) -> Tensor:
        """Return random biases for the search to try, some of which are the true distribution.

        ``kind`` and ``size`` are uniform on [0, 1). ``kind`` picks the sort of bias, such as a weak
        or a strong link, and ``size`` picks its scale.
        """

    @abstractmethod
    def reversing(self, size: Tensor) -> Tensor:
        """Return random biases under which a hop tends to deliver a wrong symbol.

        For example, the fade becomes weak and the noise pushes the signal across the decision
        boundary. ``size`` is uniform on [0, 1), and picks the scale of each bias.
        """

    def carried(self, biases: Tensor, origin: Tensor) -> Tensor:
        """Adapt biases that were copied from the links ``origin`` to the links that now have them.

        For example, a deep fade is rescaled so that it gives the new link the SNR that it gave the
        old.
        """
        return biases

    @abstractmethod
    def widened(self, biases: Tensor) -> Tensor:
        """Return versions of ``biases`` with heavier tails, to guard against large weights."""

    def with_width(self, biases: Tensor, factor: Tensor) -> Tensor:
        """Divide the variance of each biased distribution by ``factor``, if the family allows."""
        return biases

    def sharpened(self, biases: Tensor, factor: Tensor) -> Tensor:
        """Narrow the biased distributions by up to ``factor`` in variance, for the search only.

        The search estimates nothing, so it may use distributions too narrow to give safe weights.
        """
        return self.with_width(biases, factor)

    @abstractmethod
    def classes(self, biases: Tensor, sums: Tensor) -> tuple[Tensor, Tensor]:
        """Classify each bias by two integers, so that the search can tell kinds of error apart.

        The first is the sort of bias, from 1 to 3, such as a weak, strong or nearly constant fade.
        It is 0 for the true distribution. The second is the size of the bias, in coarse steps.
        """

    def log_ratio(self, biases: Tensor, sums: Tensor) -> Tensor:
        """Return ln(q / p) of the draws in ``sums`` under ``biases``, ``(links, n)``."""
        return (self.natural(biases) * sums).sum(-1)


def is_biased(biases: Tensor) -> Tensor:
    """Say whether each bias, on the last axis, differs from the true distribution's zeros."""
    return biases.any(-1)


def means(sums: Tensor) -> tuple[Tensor, ...]:
    """Turn sums of statistics into means, by dividing by the last sum, which counts the draws."""
    return (sums[..., :-1] / sums[..., -1:].clamp(min=1e-300)).unbind(-1)
