"""The base class of modulations, and their labels."""

import cmath
import math
from abc import ABC, abstractmethod
from functools import reduce

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from torchcoop.core.arrays import as_bits, is_transformed
from torchcoop.core.checks import SettingError
from torchcoop.core.numerics import gaussian_distance, gaussian_log_odds
from torchcoop.core.part import Part, keeps
from torchcoop.core.words import Fact, Settings, as_text
from torchcoop.modulation.arguments import takes_arrays
from torchcoop.modulation.demapping import log_likelihoods, marginal_llrs
from torchcoop.modulation.regions import binary_transitions, geometry, nearest_point_transitions
from torchcoop.streams import Noise


def gray(index: Tensor) -> Tensor:
    """Return the Gray label of each position."""
    return index ^ (index >> 1)


def power(gain: Tensor) -> Tensor:
    """Return |gain|², which is several times as fast as through ``abs`` for a complex gain."""
    return gain.real.square().addcmul_(gain.imag, gain.imag) if gain.is_complex() else gain * gain


def gray_in_words(family: str, settings: Settings) -> Fact:
    """Describe a Gray-labelled constellation of a ``family`` such as PSK."""
    bits = settings.get("bits_per_symbol")  # all that the first format of run.json saved
    order = settings.get("order") or (2**bits if isinstance(bits, int) and bits < 17 else None)
    name = "QPSK" if order == 4 else f"{as_text(order)}-{family}"
    labels = "the Gray labels of 3GPP" if settings.get("labels") == "3gpp" else "Gray labels"
    return Fact(name, f"the modulation is {name} with {labels}")


def label_bits(width: int, device: torch.device | None = None) -> Tensor:
    """Return the bits of every label, most significant first, shaped ``(2**width, width)``."""
    shifts = torch.arange(width - 1, -1, -1, device=device)
    return (torch.arange(2**width, device=device)[:, None] >> shifts) & 1


def _as_points(points: Tensor | ArrayLike, *, any_number: bool) -> Tensor:
    """Return a constellation as a tensor. The default demapper needs a power of two of points."""
    if not isinstance(points, Tensor):
        try:
            points = torch.from_numpy(np.array(points))
        except (TypeError, ValueError):
            raise SettingError("points", "must be real or complex numbers, in one row") from None
    if points.ndim != 1:
        raise SettingError("points", f"must be one row of numbers, not {tuple(points.shape)}")
    if len(points) < 2 or not (any_number or len(points).bit_count() == 1):
        wanted = "2, 4, 8 or another power of two, one for each label"
        raise SettingError("points", f"must number {wanted}, not {len(points)}")
    return points if points.is_complex() or points.is_floating_point() else points.float()


class Modulation(Part, ABC):
    """A Gray-labelled constellation on a link ``y = gain · x + n``.

    The carrier phase is removed and the noise is CN(0, 1), so ``gain`` is real and its square
    is the link's Es/N0. A real constellation keeps only the real axis. Only :meth:`llr` also takes
    a complex gain, and removes its phase itself.

    The methods take tensors or NumPy arrays, and return tensors. Only the LLRs of a binary
    modulation stay NumPy if every argument is.

    >>> import torchcoop as tc
    >>> qam = tc.QAM(order=16)
    >>> symbols = qam([0, 1, 1, 0])
    >>> (qam.llr(10 * symbols, 10.0) > 0).int()
    tensor([0, 1, 1, 0], dtype=torch.int32)
    """

    coherent = True
    tones = 1
    """How many noise samples a symbol takes on one link: one for each tone that is received."""
    symbolwise = True
    """Whether each symbol is mapped, sent and detected independently. It is not inherited."""
    has_theory = False
    """A claim: the formulas for the built-in modulation that it is or extends describe it."""
    coordinates: Tensor
    _claims = ("symbolwise", "has_theory")

    def __init__(self, points: Tensor | ArrayLike) -> None:
        super().__init__()
        demaps_labels = keeps(self, Modulation, "metrics", "demap", "llr")
        points = _as_points(points, any_number=not demaps_labels)
        self.bits_per_symbol = len(points).bit_length() - 1
        places = tuple(points.tolist())
        found = geometry(places, points.dtype)
        self._crowded_label, self._alpha, self._round, self._energy, self._peak = found
        self._places = tuple(map(complex, places))
        # Kept real, because Module.to(dtype) would drop an imaginary part.
        coordinates = torch.view_as_real(points) if points.is_complex() else points
        self.register_buffer("coordinates", coordinates.float(), persistent=False)

    @property
    def points(self) -> Tensor:
        """The constellation, indexed by label."""
        real = self.coordinates.ndim == 1
        return self.coordinates if real else torch.view_as_complex(self.coordinates)

    @property
    def binary(self) -> bool:
        """Whether a symbol is one bit."""
        return self.bits_per_symbol == 1

    @property
    def _antipodal(self) -> bool:
        """Whether the points are ±a on the real axis, in either order."""
        opposite = abs(sum(self._places)) < 1e-6 * self._peak
        return self._in_phase and opposite

    @property
    def _half_distance(self) -> Tensor:
        """Half the distance between a binary modulation's points: a, if they are ±a."""
        return (self.points[0] - self.points[1]).abs() / 2

    @property
    def _root_alpha(self) -> float | Tensor:
        """√α: the least distance between two points, over √2."""
        return math.sqrt(self._alpha)

    @property
    def _in_phase(self) -> bool:
        """Whether it has two points on the real axis, so that the other axis can be dropped."""
        return self.binary and self.coordinates.ndim == 1

    @property
    def symmetry(self) -> int:
        """How many rotations map the constellation onto itself. Only pilots tell them apart."""
        return 1

    @property
    def axis(self) -> "Modulation | None":
        """The real constellation of which this one is two independent copies, if there is one."""
        return None

    def from_axis_llrs(self, llr: Tensor) -> Tensor:
        """Put the LLRs of each symbol's two copies of :attr:`axis` into the order of its bits."""
        return llr

    @property
    def energy(self) -> float:
        """The mean of |x|² over :attr:`points`. It is 1, but 1/2 for BFSK's tone difference."""
        return self._energy

    @property
    def fade_scale(self) -> float:
        """The linear SNR at which this modulation errs about as often as BPSK does at 0 dB."""
        return 2 / self._alpha

    def forward(self, bits: Tensor | ArrayLike) -> Tensor:
        """Map bits ``(..., symbols · bits_per_symbol)`` to symbols ``(..., symbols)``."""
        bits = as_bits("bits", bits, self.coordinates.device)
        if bits.ndim == 0 or bits.shape[-1] % self.bits_per_symbol:
            wanted = f"a multiple of {self.bits_per_symbol} bits in its last axis"
            cure = "Pad a frame, or transpose an array whose frames are columns"
            raise SettingError("bits", f"must have {wanted}, not {tuple(bits.shape)}. {cure}")
        bits = bits.to(torch.uint8 if self.bits_per_symbol <= 8 else torch.int32)
        places = bits.unflatten(-1, (-1, self.bits_per_symbol)).unbind(-1)
        return self._at(reduce(lambda label, bit: torch.add(bit, label, alpha=2), places))

    def _at(self, labels: Tensor) -> Tensor:
        """Return the point that has each label."""
        points = self.points.to(labels.device)
        kind = torch.int64 if is_transformed(labels) else torch.int32  # for torch 2.6's vmap
        return points.index_select(0, labels.flatten().to(kind)).view(labels.shape)

    @property
    def sends_plainly(self) -> bool:
        """Whether :meth:`transmit` only scales each tone by the gain and adds noise."""
        return keeps(self, Modulation, "transmit")

    @takes_arrays
    def transmit(self, symbols: Tensor, gain: Tensor, noise: Noise) -> Tensor:
        """Return the samples that a receiver takes of ``symbols`` over a noisy link."""
        return noise.scaled(gain, symbols) if isinstance(noise, Noise) else noise(gain * symbols)

    def towards_errors(self, symbols: Tensor) -> Tensor:
        """Return unit steps from each symbol towards its neighbours, on a new last axis.

        Importance sampling shifts the noise in these directions. A poor choice slows the
        estimate, but does not bias it.
        """
        if self.binary:
            away = symbols if self._antipodal else symbols - self.points.mean()
            return -away.sgn().unsqueeze(-1)
        if self._round:
            turn = 1j * cmath.exp(1j * math.pi / 2**self.bits_per_symbol)
            return symbols.sgn().unsqueeze(-1) * symbols.new_tensor([turn, turn.conjugate()])
        steps = [1, -1, 1j, -1j] if symbols.is_complex() else [1, -1]
        return symbols.new_tensor(steps).expand(*symbols.shape, -1)

    @abstractmethod
    def detect(self, samples: Tensor, gain: Tensor) -> Tensor:
        """Return the nearest symbol to each sample."""

    @takes_arrays
    def transitions(self, gain: Tensor) -> Tensor:
        """Return P(detected label | sent label), shaped ``(*gain.shape, sent, detected)``.

        By default these are the chances of the nearest point, to 2%. That serves the
        combiners, but the theory takes only a subclass's own.
        """
        if self.binary:
            return binary_transitions(self.log_odds(gain))
        return nearest_point_transitions(self._places, gain)

    @takes_arrays
    def metrics(self, matched: Tensor, energy: Tensor) -> Tensor:
        """Return the log-likelihood of every point x, up to a constant, on a new last axis.

        It is 2 Re(matched · x*) − energy · |x|², where ``matched`` is the matched filter's output
        Σ gain · y over the combined links, and ``energy`` is Σ gain².
        """
        if matched.is_complex() and self.coordinates.ndim == 2:  # quicker, and ONNX can export it
            axes = torch.view_as_real(matched.resolve_conj())
            points = self.coordinates.to(axes)
            return axes @ (2 * points.T) - energy.unsqueeze(-1) * points.square().sum(-1)
        return log_likelihoods(
            matched.unsqueeze(-1), energy.unsqueeze(-1), self.points.to(matched.device)
        )

    @takes_arrays
    def demap(self, matched: Tensor, energy: Tensor, max_log: bool = False) -> Tensor:
        """Return bit LLRs from Σ gain · y and Σ gain², with each symbol's bits side by side."""
        return marginal_llrs(self.metrics(matched, energy), max_log).flatten(-2)

    @takes_arrays
    def llr(self, samples: Tensor, gain: Tensor, max_log: bool = False) -> Tensor:
        """Return the bit LLRs of ``samples = gain · x + CN(0, 1)``. The gain may be complex."""
        if not gain.is_complex():
            return self.demap(gain * samples, gain * gain, max_log)
        matched, real = samples * gain.conj(), self.coordinates.ndim == 1
        return self.demap(matched.real if real else matched, power(gain), max_log)

    @takes_arrays
    def log_odds(self, gain: Tensor) -> Tensor:
        """Return ln((1 − p) / p) for p = Q(√(α γ)), where γ = gain² and α = d_min² / 2.

        p is the probability of mistaking a symbol for one nearest neighbour. For BPSK, BFSK and
        QPSK it is the bit error rate.
        """
        return gaussian_log_odds(gain * self._root_alpha)

    @takes_arrays
    def equivalent_gain(self, log_odds: Tensor) -> Tensor:
        """Return the gain at which a link has these :meth:`log_odds` (Wang et al. 2007, eq. 6)."""
        return gaussian_distance(log_odds).div_(self._root_alpha)
