"""The receiver's front end: it removes the gain's phase, and scales the noise to unit variance."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchcoop.core.arrays import readable
from torchcoop.core.checks import SettingError
from torchcoop.files.recordings.capture import Capture, power
from torchcoop.files.recordings.layout import ArrayLayout, pairs_hint
from torchcoop.files.recordings.misfit import Evidence, doubt_model
from torchcoop.files.recordings.noise_level import noise_level
from torchcoop.files.recordings.pilots import Pilots, measured_snr, signal_power
from torchcoop.files.recordings.plausibility import (
    check_not_axes,
    doubt_few,
    doubt_pilots,
    doubt_samples,
)
from torchcoop.links import lmmse
from torchcoop.links.tracking import pilot_mean, tracked
from torchcoop.modulation import BFSK, Modulation
from torchcoop.observation import Estimates

_FOR_MEDIAN = 16  # the fewest symbols with which a frame shows its own SNR
_FIRST_SNR = 10.0  # what the tracker assumes of BPSK before the noise is known


class Received(NamedTuple):
    """The part of an observation that comes from the direct link, or from the relayed links.

    Attributes:
        samples: The decision statistics at unit noise variance, ``(frames, links, symbols)``.
        gain: The amplitude gain on that scale, ``(frames, links, 1 or symbols)``.
        quadrature: With known gains, the other axis of complex samples of a binary modulation.
        raw: With pilots, the complex samples divided by √N0, with their phase left in.
        estimates: With pilots, the channel estimates.
    """

    samples: Tensor
    gain: Tensor
    quadrature: Tensor | None = None
    raw: Tensor | None = None
    estimates: Estimates | None = None


class Reception:
    """The front end for the samples of one argument, whose ``key`` is ``direct`` or ``relayed``."""

    _scale: Tensor
    """1 / √N0, once the samples are processed."""
    _gain: Tensor
    """h, as given or from the pilots by least squares."""
    _pilots: Pilots | None = None
    """The pilots as they were given."""
    _blind: bool
    """Whether the pilots came without a noise variance."""

    def __init__(
        self, key: str, given: Tensor, layout: ArrayLayout, modulation: Modulation
    ) -> None:
        self.key, self.given, self.layout, self.modulation = key, given, layout, modulation
        self.samples = given.reshape(layout.frames, layout.count, layout.shape[-1], -1)
        # Real samples are one axis of complex ones that have twice their variance.
        self.axes = 1 if given.is_complex() else 2

    def with_gain(self, gain: Any, variance: Tensor | None) -> Received:
        """Process the samples with perfect CSI. A ``variance`` of None is estimated."""
        h = self.layout.spread(f"{self.key}_gain", gain)
        self._check_real(h, "a real gain")
        if self.key == "direct" and not isinstance(self.modulation, BFSK):
            check_not_axes(self.given, h)
        scale = self._variance(variance, h).rsqrt()
        self._gain, self._scale = h, scale
        white, size = self._derotated(h, scale), h.abs() * scale
        doubt_samples(self.key, self.given, white, size, self.modulation)
        self._doubt_model(white, size, None)
        return Received(self._statistic(white), size.float(), self._quadrature(white))

    def with_pilots(
        self, pilots: Pilots, variance: Tensor | None, mean_snr_db: Any, tracking: float | None
    ) -> Received:
        """Use LMMSE estimates of the gain. A ``variance`` or mean SNR of None is estimated."""
        key = f"{self.key}_pilots"
        if not self.modulation.coherent:
            raise SettingError(key, "a noncoherent receiver uses no estimate of a fade")
        self._check_real(pilots.mean, "real pilots")
        if variance is not None and variance.shape[-1] != 1:
            raise SettingError(key, "needs one noise variance for a whole frame")
        if self.key == "direct" and not isinstance(self.modulation, BFSK):
            check_not_axes(self.given, pilots.mean)
        self._pilots, self._blind = pilots, variance is None
        if tracking is None:
            variance = self._variance(variance, pilots)
        else:
            pilots, variance = self._track(pilots, variance, tracking)
        self._gain, self._scale = pilots.mean, variance.rsqrt()
        raw = self.samples * self._scale.unsqueeze(-1)
        if mean_snr_db is None:
            mean_snr = measured_snr(raw)
        else:
            root = self.layout.steady_gain(f"mean_{self.key}_snr_db", mean_snr_db)
            mean_snr = root.squeeze(2).square()
        doubt_pilots(self.key, self.given, raw, pilots, variance, self.modulation)
        estimates = pilots.estimates(variance, self.axes * mean_snr)
        whiten = lmmse.whitening(estimates.error_variance, self.modulation)
        white = self._derotated(estimates.gain, whiten * self._scale)
        gain = (estimates.gain.abs() * whiten).float()
        self._doubt_model(white, gain, tracking)
        raw = self._one_tone(raw).to(torch.complex64)
        return Received(self._statistic(white), gain, None, raw, estimates)

    def snr(self, symbols: Tensor) -> Tensor:
        """Return the first link's Es/N0, ``(frames, 1 or symbols)``, given the symbols sent.

        The gains that pilots give count their own error as noise, so there it is the samples' power
        above the noise. A noise variance found without the symbols reads high at a low SNR.
        """
        if self._pilots is None:
            return power(self._gain * self._scale)[:, 0]
        noise = min(1.0, self.captures()[0].noise(symbols)) if self._blind else 1.0
        return signal_power(self.untracked()[:, :1] / math.sqrt(noise))[:, 0]

    def captures(self) -> list[Capture]:
        """Return each link's samples and gains, to be compared with the bits that were sent."""
        white, gain = self.samples * self._scale.unsqueeze(-1), self._gain * self._scale
        if not self.modulation.coherent:
            samples, gain = _as_antipodal(white)
            fading = torch.ones_like(gain)
        elif gain.shape[2] == 1:
            samples, fading = self._one_tone(white), torch.ones_like(gain.real)
        else:
            samples, size = self._one_tone(self._derotated(gain, self._scale)), gain.abs()
            gain = size.square().mean(2, keepdim=True).sqrt()
            fading = size / gain.clamp(min=1e-30)
        links = list(map(Capture, _by_link(samples), _by_link(gain[..., 0]), _by_link(fading)))
        if self._pilots is None:
            return links
        both = torch.cat([self._pilots.samples * self._scale, self._one_tone(self.untracked())], 2)
        variance = 1 / float(self._pilots.energy.min())
        sent = self._pilots.sent.expand(len(both), 1, -1)[:, 0]
        return [
            link._replace(gain_variance=variance, piloted=piloted, pilot_symbols=sent)
            for link, piloted in zip(links, _by_link(both), strict=True)
        ]

    def stated(self, link: int) -> tuple[float, float]:
        """Return a link's root mean square gain and mean noise variance, on the samples' scale."""
        gain, scale = torch.broadcast_tensors(self._gain, self._scale)
        noise = scale[:, link].pow(-2).mean() / self.axes
        return float(power(gain[:, link]).mean().sqrt()), float(noise)

    def untracked(self) -> Tensor:
        """Return the samples as they were given, over unit noise."""
        return self.given.reshape(self.samples.shape) * self._scale.unsqueeze(-1)

    def _track(self, pilots: Pilots, given: Tensor | None, largest: float) -> tuple[Pilots, Tensor]:
        """Remove the carrier's phase from the samples. Return the pilots without it, and N0."""
        if not self.given.is_complex():
            raise SettingError("tracking", f"needs complex samples, and {self.key} is real")
        size, count, data = pilots.sent.abs(), pilots.spare + 1, self._one_tone(self.samples)
        ones = pilots.samples * pilots.sent.sgn().conj()
        gain = pilot_mean((ones * size).unsqueeze(2), largest).abs() * (count / pilots.energy)
        samples = torch.cat([ones, data], -1)
        gains = torch.cat([gain * size, gain.expand(data.shape)], -1)

        def followed(variance: Tensor) -> tuple[Pilots, Tensor]:
            scale = variance.rsqrt()
            turns = tracked(samples * scale, gains * scale, count, self.modulation, largest)
            turned = Pilots.of(pilots.samples * turns[..., :count].sgn(), pilots.sent)
            return turned._replace(mean=turned.mean.abs() + 0j), turns[..., count:, None]

        if given is None:  # the noise shows only once the carrier is gone, so start from a guess
            signal = gain.square().mean(0, keepdim=True).clamp(min=1e-200)
            turned, turns = followed(signal / (_FIRST_SNR * self.modulation.fade_scale))
            doubt_few(self.key, self.layout.frames * self.layout.shape[-1])
            given = noise_level(self.samples * turns.sgn(), turned, self.modulation)
        pilots, turns = followed(given)
        self.samples = self.samples * turns
        return pilots, given

    def _doubt_model(self, white: Tensor, gain: Tensor, tracking: float | None) -> None:
        if self.modulation.coherent and readable(white):
            given = self.given.reshape(self.samples.shape)
            link = Evidence(self._one_tone(given), self._one_tone(white), gain, self.modulation)
            doubt_model(self.key, link, tracking)

    def _quadrature(self, white: Tensor) -> Tensor | None:
        """Return the axis that the statistic of a coherent binary modulation leaves out."""
        binary = self.modulation.binary and self.modulation.coherent
        return self._one_tone(white).imag.float() if binary and white.is_complex() else None

    def _check_real(self, h: Tensor, what: str) -> None:
        antipodal = self.modulation.binary and self.modulation.coherent
        if not self.given.is_complex() and (h.is_complex() or not antipodal):
            hint = "" if isinstance(self.modulation, BFSK) else pairs_hint(self.given)
            problem = f"is real, so it needs {what}, and BPSK or coherent BFSK{hint}"
            raise SettingError(self.key, problem)

    def _variance(self, given: Tensor | None, known: Tensor | Pilots) -> Tensor:
        """Return N0: from the user's variance, or else estimated with the gains or pilots."""
        if given is not None:
            return self.axes * given
        doubt_few(self.key, self.layout.frames * self.layout.shape[-1])
        return noise_level(self.samples, known, self.modulation)

    def _derotated(self, h: Tensor, scale: Tensor) -> Tensor:
        """Return the samples with the phase of ``h`` removed, times ``scale``."""
        return self.samples * (torch.where(h == 0, 1, h.sgn().conj()) * scale).unsqueeze(-1)

    def _one_tone(self, y: Tensor) -> Tensor:
        """Drop the axis of tones. For BFSK that leaves the antipodal signal (y₀ − y₁) / √2."""
        tones = isinstance(self.modulation, BFSK)
        return (-y.diff() * math.sqrt(0.5) if tones else y).squeeze(-1)

    def _statistic(self, y: Tensor) -> Tensor:
        """Return the decision statistic: real if binary, and |y₀|² − |y₁|² if noncoherent."""
        coherent = self.modulation.coherent
        y = self._one_tone(y) if coherent else -y.abs().square().diff().squeeze(-1)
        return y.real.float() if self.modulation.binary else y.to(torch.complex64)


def _by_link(values: Tensor) -> tuple[Tensor, ...]:
    return values.to(torch.complex64 if values.is_complex() else torch.float32).unbind(1)


def _as_antipodal(tones: Tensor) -> tuple[Tensor, Tensor]:
    """Return noncoherent BFSK's |y₀|² − |y₁|² as the samples of a coherent link, and its gain.

    At an SNR γ its mean is ±γ and its variance 2 + 2γ. Each frame's γ is taken, on the low side,
    from the median of its size, which impulses do not move.
    """
    statistic = -power(tones).diff().squeeze(-1)
    snr = (statistic.abs().median(2, keepdim=True).values - 1.5).clamp(min=0)
    usual = snr.median(0, keepdim=True).values
    snr = snr if tones.shape[2] >= _FOR_MEDIAN else usual.expand(snr.shape)
    deviation = (2 + 2 * snr).sqrt()
    return statistic * math.sqrt(0.5) / deviation, snr / deviation
