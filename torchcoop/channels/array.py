"""The distribution of a link's gain at several antennas, after maximum-ratio combining."""

import math

import numpy as np
import torch
from scipy.special import ive

from torchcoop.channels.base import Channel, Law
from torchcoop.channels.fading import AWGN, Rician
from torchcoop.channels.nakagami import Nakagami, gamma_law
from torchcoop.core.part import is_ours


def array_law(channel: Channel, link: str, antennas: int, refine: int = 1) -> Law | None:
    """Return a quadrature rule for √(Σ |h|²) over independent antennas, or None if unknown."""
    if antennas == 1:
        return channel.law(link, refine)
    law = _mean_law(channel.on(link), antennas, refine) if is_ours(type(channel)) else None
    return None if law is None else Law(law.gain * math.sqrt(antennas), law.weight)


def _mean_law(channel: Channel, antennas: int, refine: int) -> Law | None:
    if isinstance(channel, AWGN):
        return channel.law()
    if isinstance(channel, Nakagami) and isinstance(channel.m, float):
        return gamma_law(channel.m * antennas, refine, channel.device)
    if not isinstance(channel, Rician):
        return None
    if channel.k_factor < 1e-6:
        return gamma_law(antennas, refine, channel.device)
    return _noncentral(channel.k_factor, antennas, refine, channel.device)


def _noncentral(k: float, antennas: int, refine: int, device: torch.device) -> Law:
    """Return the trapezoid rule for a noncentral χ, on the kind of grid that ``Rician`` has."""
    sight, order = math.sqrt(k * antennas), antennas - 1
    top = math.hypot(sight, math.sqrt(antennas)) + min(27, 6 + refine)
    s = np.arange(max(-32, -400 / antennas), top, 0.25 / (refine * math.sqrt(antennas)))
    radius = np.logaddexp(0, s)
    with np.errstate(divide="ignore"):
        bessel = np.log(ive(order, 2 * radius * sight))
    density = antennas * np.log(radius) - (radius - sight) ** 2 + bessel - np.logaddexp(0, -s)
    gain = torch.from_numpy(radius / math.sqrt(antennas * (k + 1)))
    return Law(gain.to(device), torch.from_numpy(density).softmax(0).to(device))
