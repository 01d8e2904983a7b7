"""Compares the gains that the known symbols show with those that were given, or the pilots'."""

import cmath
import math

import torch
from torch import Tensor

from torchcoop.files.recordings.capture import Capture, Fit, power
from torchcoop.files.recordings.misreadings import MIRRORED

_CLEAR = 12.0  # |z|² over its variance, which complex noise passes with a chance of 6e-6
_SURE = 30.0  # the same for a test that decides alone
_SEVERAL = 8  # frames
_BY_FRAME = "give pilot_symbols a row for each frame, in their order"


def wrong_pilots(link: Capture, symbols: Tensor, key: str) -> str | None:
    """Name the pilot symbols that were sent, if they are no multiple of the stated ones."""
    if link.piloted is None or link.pilot_symbols is None:
        return None
    stated, count = link.pilot_symbols[0], link.pilot_symbols.shape[1]
    fit = link._replace(samples=link.piloted[:, count:]).fit(symbols, drifting=True)
    if not (clear := fit.evidence > _CLEAR).any():
        return None
    carrier = torch.exp(2j * math.pi * fit.cycles[:, None] * torch.arange(-count, 0))
    ratios = (link.piloted[:, :count] / (fit.gain[:, None] * carrier))[clear]
    given, noise = link.pilot_symbols[clear], (fit.noise / power(fit.gain))[clear]
    if (link.pilot_symbols != stated).any():
        cause = f"{key}_pilots hold other symbols than their rows of pilot_symbols"
        return cause if _depart(ratios, given, noise) else None
    common = (
        torch.linalg.svd(ratios.sgn(), full_matrices=False).Vh[0] * ratios.abs().median(0).values
    )
    if _depart(ratios, common, noise) and _depart(ratios, stated, noise):
        return f"{key}_pilots hold symbols that differ from frame to frame ({_BY_FRAME})"
    found = torch.view_as_complex(torch.view_as_real(ratios).quantile(0.5, 0))
    variance = noise.mean() * 1.6 / len(ratios)
    rest = found - stated * (found * stated.conj()).sum() / power(stated).sum()
    size = torch.maximum(power(found).mean(), power(stated).mean())
    # The median over a few frames does not hide an impulse, so most pilots must then be off.
    several = len(ratios) >= _SEVERAL
    off, chance = (power(rest).max(), _SURE) if several else (power(rest).median(), _CLEAR)
    if off < torch.maximum(0.16 * size, chance * variance):
        return None
    shown = ", ".join(_rounded(complex(each)) for each in found[:8]) + ", …" * (count > 8)
    return f"{key}_pilots hold other symbols, about [{shown}] (give them as pilot_symbols)"


def _depart(pilots: Tensor, symbols: Tensor, noise: Tensor) -> bool:
    """Say whether many frames' pilots, ``(frames, pilots)``, are no multiple of the symbols."""
    products, energy = pilots * symbols.conj(), power(pilots).sum(1)
    along = power(products.sum(1)) / power(symbols).sum(-1)
    far = energy - along > torch.maximum(0.25 * energy, (2 * pilots.shape[1] + 4) * noise)
    far &= products.sgn().mean(1).abs() < 0.75  # a few impulses leave most phases alike
    return len(pilots) >= _SEVERAL and bool(far.double().mean() > 0.3)


def _rounded(value: complex) -> str:
    real, imag = round(value.real, 1) + 0, round(value.imag, 1) + 0
    return f"{real:g}{imag:+g}j" if imag else f"{real:g}"


def wrong_gains(link: Capture, symbols: Tensor, key: str, margin: float, sized: bool) -> str | None:
    """Name the fault of the gains, if the samples follow the symbols through other ones.

    Args:
        link: The frames to look at.
        symbols: What was sent in them.
        key: ``direct`` or ``relayed``.
        margin: The relative error of a gain, in radians or nepers, that begins to cause errors.
        sized: Whether an error in the gain's size counts, as well as one in its phase.
    """
    source = f"{key}_gain" if link.piloted is None else f"{key}_pilots"
    fit = link.fit(symbols, drifting=True)
    clear = fit.evidence > _CLEAR
    variance = fit.gain_variance + link.gain_variance * fit.noise.mean()
    far = power(fit.gain - link.gain) > _CLEAR / 2 * variance
    turned = far & ((fit.gain * link.gain.conj()).angle().abs() > math.pi / 4)
    # An impulse in the pilots must not make its frame outweigh the others.
    stated = link.gain.sgn() * link.gain.abs().minimum(2 * fit.gain.abs())
    terms = fit.gain * stated.conj() / variance
    total = complex(terms.sum())
    common = abs(total) > 0.7 * terms.abs().sum() or abs(total) ** 2 > _SURE * power(terms).sum()
    if common and 2 * (abs(total) - total.real) > _SURE:
        scatter = float((terms * total.conjugate()).imag.norm()) / abs(total) ** 2
        drifts = fit.cycles.count_nonzero() > len(clear) / 2  # so its phase is less well defined
        if abs(cmath.phase(total)) > (1 if drifts else margin) + 3 * scatter:
            return _rotation(cmath.phase(total), source)
    # Noise and impulses spoil the pilots of a few frames, and of a small share of many.
    few = max(3 * bool(link.gain_variance), 0.02 * len(clear))
    if (turned & clear).sum() > max(0.4 * int(clear.sum()), few):
        return _unlike(link, fit, clear, source)
    ratios = (fit.gain / link.gain).abs()[clear].log()
    scaled = far[clear] & (ratios.abs() > margin)
    if sized and abs(ratios[scaled].sign().sum()) > max(0.6 * int(clear.sum()), few):
        times = float(ratios.median().exp())
        return f"the symbols arrive at {times:.2g} times the amplitude that {source} gives"
    return None


def _rotation(angle: float, source: str) -> str:
    pilots = source.endswith("pilots")
    if abs(angle) > math.radians(165):
        other = "the pilots' symbols have" if pilots else f"{source} has"
        return f"the bits are inverted (pass 1 - bits); or {other} the opposite sign"
    return (
        f"the samples are rotated by {math.degrees(angle):.0f}° from the phase of {source} "
        f"(multiply {'pilot_symbols' if pilots else source} by "
        f"exp({-angle if pilots else angle:.2f}j))"
    )


def _unlike(link: Capture, fit: Fit, clear: Tensor, source: str) -> str:
    """Word a fault that differs from frame to frame."""
    found, stated = fit.gain[clear].sgn(), link.gain[clear].sgn()
    if len(found) >= _SEVERAL and (found * stated).mean().abs() > 0.8:
        return MIRRORED
    varying = f". If the pilots differ from frame to frame, {_BY_FRAME}" * source.endswith("pilots")
    if (found * stated.conj()).square().mean().real > 0.8:
        unresolved = "as when a carrier's sign is not resolved"
        return f"the bits of some frames are inverted, {unresolved}{varying}"
    return (
        f"the samples follow the bits, but with other phases than those of {source}, which may "
        f"have lost its phase, or belong to other frames or to another link{varying}"
    )
