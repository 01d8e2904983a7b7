"""The error rates, throughputs and outages of the shipped protocols on Rayleigh links.

Each is a closed form given the links' SNRs, averaged over their densities by quadrature.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import k0e, k1e

from torchcoop.modulation import BPSK, PSK, QAM
from torchcoop.theory.accuracy import representable
from torchcoop.theory.cells import Snr
from torchcoop.theory.events import Event, any_of
from torchcoop.theory.grids import Array

_PANEL = np.polynomial.legendre.leggauss(10)
_DEEPEST, _HIGHEST = 1e-11, 60.0


def _panels(mean: float, low: float = 0.0, high: float = math.inf) -> Snr:
    """Return Gauss-Legendre nodes in ln γ and their weights, for a density of about this mean."""
    first, last = math.log(max(low, _DEEPEST * min(mean, 1))), math.log(min(high, _HIGHEST * mean))
    edges = np.linspace(first, last, max(math.ceil(last - first) + 1, 0))
    half = np.diff(edges)[:, None] / 2
    snr = np.exp(edges[:-1, None] + half * (1 + _PANEL[0]))
    return Snr(snr.ravel(), (snr * half * _PANEL[1]).ravel())


def rayleigh(mean: float, low: float = 0.0, high: float = math.inf) -> Snr:
    """Return the rule for a Rayleigh link, of which only SNRs between two limits count."""
    snr, step = _panels(mean, low, high)
    return Snr(snr, step * np.exp(-snr / mean) / mean)


def amplified(first: float, second: float, high: float = math.inf) -> Snr:
    """Return the rule for γ₁γ₂ / (γ₁ + γ₂ + 1), on Rayleigh hops of these means.

    It exceeds γ with probability z K₁(z) exp(−sγ), where z² = 4γ(γ + 1) / (first · second) and
    s = 1 / first + 1 / second. The density is the negative derivative of that.
    """
    snr, step = _panels(first * second / (first + second + 1) * 10, high=high)
    s, z = 1 / first + 1 / second, 2 * np.sqrt(snr * (snr + 1) / (first * second))
    density = s * z * k1e(z) + 2 * (2 * snr + 1) / (first * second) * k0e(z)
    return Snr(snr, step * density * np.exp(-s * snr - z))


def _either(one: Array, other: Array) -> Array:
    """Return the chance that exactly one of two independent events happens."""
    return one * (1 - other) + other * (1 - one)


def _given(event: Event) -> Callable[[Array], Array]:
    return lambda snr: event.given(snr.clip(max=event.ceiling)).clip(min=0)


def _two_way(
    curve: str, snr: float, event: Event, b_gain_db: float, **_: Any
) -> tuple[float | None, float]:
    to_b = snr * 10 ** (b_gain_db / 10)
    if curve == "analog":  # γ_a γ_b / (γ_a + 2 γ_b + 1)
        return amplified(snr, 2 * to_b).mean(lambda x: _given(event)(x / 2)), 2
    width = event.modulation.bits_per_symbol
    if curve == "pnc" or width > 2:  # up to QPSK, a hop flips each bit independently
        return None, 0
    a, b, flips = rayleigh(snr), rayleigh(to_b), _given(Event(event.modulation, 0))
    on_a, on_b = flips(a.values), flips(b.values)
    at_b = on_b if curve == "routing" else _either(on_b, on_b)
    wrong = any_of(_either(on_a[:, None], at_b), event.symbols * width or 1)
    return float(a.chance @ wrong @ b.chance), 4 if curve == "routing" else 3


def _incremental(
    curve: str, snr: float, event: Event, threshold_db: float, **_: Any
) -> tuple[float, float]:
    limit = {"direct": 0.0, "always": math.inf}.get(curve, 10 ** (threshold_db / 10))
    rate = rayleigh(snr, low=limit).mean(_given(event)) if limit < math.inf else 0.0
    if limit:
        weak = rayleigh(snr, high=min(limit, event.ceiling))
        rate += amplified(snr, snr, event.ceiling).joined(np.add, weak).mean(_given(event))
    return rate, 1 - math.expm1(-limit / snr)


def _alamouti(curve: str, snr: float, event: Event, length: int, **_: Any) -> tuple[float, float]:
    silent = rayleigh(snr).mean(_given(Event(event.modulation, length)))
    one, given = rayleigh(snr / 2), _given(event)
    rates = [
        one.mean(lambda x: given(x) * x / (snr / 2)),  # the sum of two is a gamma variate
        one.mean(given),
        1 - 0.5 ** (event.symbols * event.modulation.bits_per_symbol or 1),
    ]
    return float(np.dot([(1 - silent) ** 2, 2 * silent * (1 - silent), silent**2], rates)), 2


_LINKS: dict[str, Callable[..., tuple[float | None, float]]] = {
    "two_way": _two_way,
    "incremental": _incremental,
    "alamouti": _alamouti,
}


def link_theory(name: str, curve: str, snr: float, metric: str, **arguments: Any) -> float | None:
    """Return the ``ber``, ``fer`` or ``throughput`` of a shipped link's curve, or None.

    >>> f"{link_theory('alamouti', 'alamouti', 1e3, 'ber', length=100, modulation=None):.3e}"
    '9.175e-06'
    """
    modulation = arguments["modulation"] or BPSK()
    if type(modulation) not in (BPSK, PSK, QAM):
        return None
    event = Event(modulation, 0 if metric == "ber" else arguments["length"])
    rate, slots = _LINKS[name](curve, snr, event, **arguments)
    if rate is None:
        return None
    return representable(max(1 - rate, 0) / slots if metric == "throughput" else rate)


def laneman_outage(curve: str, snr: float, needed: float, decodes_at: float) -> float | None:
    """Return the chance that a curve of the model ``laneman`` is below the SNR ``needed``.

    The selective relay decodes at the SNR ``decodes_at``.
    """

    def below(rest: Any) -> Any:
        return -np.expm1(-rest / snr)

    if curve == "direct":
        return representable(float(below(needed)))
    amplifies = curve in ("af", "incremental")
    second = amplified(snr, snr, needed) if amplifies else rayleigh(snr, high=needed)
    both = second.mean(lambda x: below(needed - x))
    if curve == "df":
        return representable(float(below(needed) + math.exp(-needed / snr) * both))
    if curve == "selection":
        repeats = below(decodes_at) * below(needed / 2)
        return representable(float(repeats + math.exp(-decodes_at / snr) * both))
    return representable(both)
