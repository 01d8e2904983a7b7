"""One link of a recording, and how well a sequence of symbols explains its samples."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

_LONGEST, _MOST = 4096, 2**15  # the symbols of a frame, and the samples, that an excerpt keeps
_PADDING = 8  # carrier offsets that are tried for each symbol of a frame
_TINY = 1e-20


def power(values: Tensor) -> Tensor:
    """Return |values|²."""
    return (values * values.conj()).real


class Fit(NamedTuple):
    """The least-squares fit of y = h · x · exp(j2πfk) to each frame. Fields are ``(frames,)``."""

    gain: Tensor
    """h."""
    cycles: Tensor
    """f, in cycles a symbol. It is 0 unless a carrier offset fits better than chance allows."""
    noise: Tensor
    """The mean power that the fit leaves."""
    gain_variance: Tensor
    """The variance that this noise gives h."""
    evidence: Tensor
    """The log-likelihood ratio against noise alone. For unrelated symbols it is about 1."""


class Capture(NamedTuple):
    """The samples of one link and the gains that came with them, scaled to unit noise.

    The stated model is ``samples = gain · fading · x + n``.
    """

    samples: Tensor
    """``(frames, symbols)``."""
    gain: Tensor
    """The complex gain of each frame, as given or from its pilots by least squares."""
    fading: Tensor
    """How the gain varies within a frame, at unit mean power: ``(frames, 1 or symbols)``."""
    gain_variance: float = 0.0
    """The largest variance of the error in ``gain``, which is 0 for a gain that was given."""
    piloted: Tensor | None = None
    """Each frame's pilots and then its samples, before any tracking."""
    pilot_symbols: Tensor | None = None
    """``(frames, pilots)``."""

    def excerpt(self, rows: Tensor) -> tuple["Capture", Tensor]:
        """Return the start of evenly spaced frames among ``rows``, and which frames they are."""
        length = min(self.samples.shape[1], _LONGEST)
        rows = rows[:: math.ceil(len(rows) * length / _MOST)]
        piloted = self.piloted
        if piloted is not None:
            piloted = piloted[rows, : piloted.shape[1] - self.samples.shape[1] + length]
        part = self._replace(
            samples=self.samples[rows, :length],
            gain=self.gain[rows],
            fading=self.fading[rows, :length],
            piloted=piloted,
            pilot_symbols=None if self.pilot_symbols is None else self.pilot_symbols[rows],
        )
        return part, rows

    @property
    def dimensions(self) -> float:
        """The complex dimensions of a frame's samples."""
        return self.samples.shape[1] * (1.0 if self.samples.is_complex() else 0.5)

    def derotated(self) -> Tensor:
        """Return the samples without the phase of their stated gain."""
        return self.samples * torch.where(self.gain == 0, 1, self.gain.sgn().conj())[:, None]

    def evidence(self, explained: Tensor) -> Tensor:
        """Return the log-likelihood ratio of a fit that explains this energy of each frame.

        The noise is Gaussian, with the variance that fits the frame best. Frames are on the first
        axis. One more sample of unit noise keeps the ratio finite for samples without any.
        """
        energy = power(self.samples).sum(1).view(-1, *[1] * (explained.ndim - 1))
        return self.dimensions * ((energy + 1) / ((energy - explained).clamp(min=0) + 1)).log()

    def explained(self, correlation: Tensor, symbols: Tensor) -> Tensor:
        """Return the energy that ``symbols`` explain, given their correlations on the last axis."""
        return power(correlation) / power(self.fading * symbols).sum(1, keepdim=True).add(_TINY)

    def fit(self, symbols: Tensor, *, drifting: bool = False) -> Fit:
        """Fit each frame with these symbols. With ``drifting`` its carrier may have an offset."""
        template, length = self.fading * symbols, self.samples.shape[1]
        products = self.samples * template.conj()
        lines, cycles = products.sum(1, keepdim=True), torch.zeros(len(products))
        if drifting and products.is_complex():
            peak, cycles = _strongest_line(products)
            lines = torch.cat([lines, peak], 1)
        explained = self.explained(lines, symbols)
        evidence = self.evidence(explained)
        evidence[:, 1:] -= math.log(_PADDING * length) + 4  # the price of choosing an offset
        best = evidence.argmax(1, keepdim=True)
        line, explained, evidence = (x.gather(1, best)[:, 0] for x in (lines, explained, evidence))
        energy = power(template).sum(1) + _TINY
        noise = ((power(self.samples).sum(1) - explained).clamp(min=0) + 1) / length
        return Fit(line / energy, cycles * best[:, 0], noise, noise / energy, evidence)

    def noise(self, symbols: Tensor) -> float:
        """Return the variance N0 that the pilots and these symbols leave, without erasures."""
        assert self.piloted is not None
        assert self.pilot_symbols is not None
        sent = torch.cat([self.pilot_symbols, symbols], 1)
        heard = self.piloted != 0
        fit = self._replace(samples=self.piloted).fit(sent * heard, drifting=True)
        # The fit takes one dimension of each frame's noise, and adds a sample of unit noise.
        rest = (fit.noise * heard.shape[1] - 1).sum() / (heard.sum(1) - 1).clamp(min=0).sum()
        return float(rest.nan_to_num(1).clamp(min=_TINY)) * (1 if self.piloted.is_complex() else 2)


def _strongest_line(values: Tensor) -> tuple[Tensor, Tensor]:
    """Return the largest Σ values · exp(−j2πfk) of each row, ``(rows, 1)``, and its f."""
    size, peaks, places = _PADDING * values.shape[1], [], []
    for part in values.split(max(1, _MOST // values.shape[1])):
        lines = torch.fft.fft(part, size)
        places.append(power(lines).argmax(1, keepdim=True))
        peaks.append(lines.gather(1, places[-1]))
    return torch.cat(peaks), torch.fft.fftfreq(size)[torch.cat(places)[:, 0]]
