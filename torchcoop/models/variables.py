"""The random variables that a model may draw.

Each is made in two steps. Standard Gaussians, the *latent* numbers, give a *base*: a gamma variate
of mean 1, or a Gaussian with the density exp(−|w|²). The base gives the value that the model gets.
Splitting moves the latent numbers, and importance sampling redraws the base.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import gammainccinv, gammaincinv, ndtr
from torch import Tensor

from torchcoop.models.states import States, of_choice, of_poisson

_FARTHEST, _KNOTS = 36.0, 2**15  # of the table of a gamma law's quantiles, in standard deviations
_LARGE = 16  # so many elements are not worth the copy that joining their calls takes


class Sample(NamedTuple):
    """A variable in some trials. Tensors are ``(trials, elements)``.

    Under plain sampling a Gaussian base may have single precision, and bits may be their own base.
    """

    base: Tensor
    angle: Tensor | None = None
    """The phase of a Nakagami gain."""


class Variable(NamedTuple):
    """One call of a model for random numbers."""

    kind: str
    parameter: float
    """A K factor, a shape, a mean, a deviation in dB or a number of integers, or else 0."""
    size: tuple[int, ...]
    probabilities: tuple[float, ...] = ()
    """Those of a choice."""

    def __str__(self) -> str:
        arguments = [f"{self.parameter:g}"] * bool(self.parameter)
        if self.probabilities:
            shown = [f"{each:g}" for each in self.probabilities[:4]]
            arguments = [f"[{', '.join(shown + ['…'] * (len(self.probabilities) > 4))}]"]
        return f"{self.kind}({', '.join(arguments + [f'size={self.size}'] * bool(self.size))})"

    @property
    def elements(self) -> int:
        """How many numbers a trial draws."""
        return math.prod(self.size)

    @property
    def is_complex(self) -> bool:
        """Whether the values are."""
        return self.kind in ("rayleigh", "rician", "nakagami")

    @property
    def is_gaussian(self) -> bool:
        """Whether the base is Gaussian, and not a gamma variate."""
        return self.kind in ("rayleigh", "rician", "normal", "bits")

    @property
    def states(self) -> States | None:
        """The distribution of a discrete variable."""
        if self.kind == "poisson":
            return of_poisson(self.parameter)
        return of_choice(self.probabilities) if self.probabilities else None

    @property
    def width(self) -> int:
        """How many latent numbers a trial takes."""
        return self.elements * (1 + self.is_complex)

    @property
    def shape(self) -> float:
        """The shape of a base that is a gamma variate."""
        return self.parameter if self.kind in ("gamma", "nakagami") else 1.0

    def sample(self, latent: Tensor) -> Sample:
        """Turn ``(trials, width)`` latent numbers into the base."""
        if self.kind == "bits":  # only the signs are read
            return Sample(latent)
        parts = latent.unflatten(1, (self.elements, -1))
        first, second = parts[..., 0], parts[..., -1]
        if self.is_gaussian:
            scaled = (latent * 0.5**0.5).contiguous().view_as(parts)
            return Sample(torch.view_as_complex(scaled) if self.is_complex else scaled[..., 0])
        angle = math.pi * (second * 0.5**0.5).erf() if self.is_complex else None
        if self.kind in ("uniform", "integers"):
            return Sample(_exponential(first))
        table = _log_quantiles(self.shape).to(latent.device)
        place = (first.clamp(-_FARTHEST, _FARTHEST) / _FARTHEST + 1) * (_KNOTS / 2)
        knot = place.long().clamp_(max=_KNOTS - 1)
        return Sample(table.take(knot).lerp_(table.take(knot + 1), place - knot).exp_(), angle)

    def samples(self, latent: Tensor, calls: int) -> list[Sample]:
        """Do that at once for several calls in a row, whose latent numbers lie side by side."""
        if self.elements >= _LARGE:
            return [self.sample(each) for each in latent.chunk(calls, 1)]
        base, angle = self._replace(size=(calls * self.elements,)).sample(latent)
        angles = [None] * calls if angle is None else angle.chunk(calls, 1)
        return list(map(Sample, (each.contiguous() for each in base.chunk(calls, 1)), angles))

    def value(self, base: Tensor, angle: Tensor | None) -> Tensor:
        """Return what the model gets, as a new tensor."""
        if self.states:
            return self.states.value(base)
        match self.kind:
            case "rician":
                line = math.sqrt(self.parameter)
                return (base.to(torch.complex128) + line) * math.sqrt(1 / (1 + self.parameter))
            case "rayleigh":
                return base.to(torch.complex128, copy=True)
            case "normal":
                return base.double() * math.sqrt(2)
            case "bits":
                return base.clone() if base.dtype is torch.uint8 else (base > 0).view(torch.uint8)
            case "nakagami":
                assert angle is not None
                return torch.complex(angle.cos(), angle.sin()) * base.sqrt()
            case "uniform":
                return self.probability_below(base)
            case "integers":  # from 0 up, all equally likely
                return self.probability_below(base).mul_(self.parameter).long()
            case "lognormal":  # the smaller tail keeps its precision
                tail = torch.minimum(-(-base).expm1(), (-base).exp()).clamp(min=1e-300)
                z: Tensor = torch.special.ndtri(tail) * (math.log(2) - base).sign()
                return (z * (self.parameter * math.log(10) / 10)).exp()
        return base.clone()

    def probability_below(self, base: Tensor) -> Tensor:
        """Return the distribution function of a real base, which is uniform and stays below 1."""
        if self.is_gaussian:
            scale = 0.5**0.5 if self.kind == "bits" else 1.0  # their base has the variance 1
            below = (base.double() * -scale).erfc_().mul_(0.5)
        elif self.shape == 1:
            below = (-base).expm1_().neg_()
        else:
            below = torch.special.gammainc(base.new_tensor(self.shape), base * self.shape)
        return below.clamp_(max=1 - 2**-53)

    def log_density(self, base: Tensor) -> Tensor:
        """Return ln p of a base that is a gamma variate."""
        m = self.shape
        return base.clamp(min=1e-300).log() * (m - 1) - base * m + m * math.log(m) - math.lgamma(m)


def _exponential(normal: Tensor) -> Tensor:
    """Return −ln Q(z) as ln(1 + Q(−z) / Q(z)), which is precise in both tails."""
    scaled = normal.clamp(-_FARTHEST, _FARTHEST).mul_(0.5**0.5)
    above = scaled.erfc()
    return scaled.neg_().erfc_().div_(above).log1p_()


@cache
def _log_quantiles(shape: float) -> Tensor:
    """Return ln x of a gamma law of mean 1, at the quantiles of evenly spaced Gaussian values.

    Interpolating it moves x by about 1e-6 of itself.
    """
    z = np.linspace(-_FARTHEST, 0, _KNOTS // 2 + 1)
    lower, upper = gammaincinv(shape, ndtr(z)), gammainccinv(shape, ndtr(z[-2::-1]))
    return torch.from_numpy(np.log(np.r_[lower, upper].clip(min=1e-300) / shape))


def power_of(values: Tensor) -> Tensor:
    """Return |values|²."""
    return values.real.square() + values.imag.square() if values.is_complex() else values.square()
