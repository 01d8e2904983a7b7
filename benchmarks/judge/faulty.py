"""Random settings in which a receiver's rare fault makes up much of the BER."""

import math
from dataclasses import replace
from random import Random

from scipy import optimize, special

from benchmarks.judge import faults
from benchmarks.judge.link import ANY, Link, Range
from benchmarks.judge.setting import Setting, build, call

FAULTS = (
    *("strong fade", "clipping", "noise at a position", "fade at a position", "two links"),
    *("two noises", "two fades", "fade and noise", "narrow gain", "narrow phase"),
)
_AT_A_POSITION = ("noise at a position", "fade at a position", "two noises", "two fades")
_HIGHEST_DB = 70  # Above this, single precision would blur a threshold on the noise.
_RAREST, _RAREST_NARROW = 1e-14, 1.01e-5
_SHARES = 0.3, 0.999
_OWN_ERRORS: dict[str, type[faults.Faulty]] = {
    "clipping": faults.Clipping,
    "narrow phase": faults.Phase,
}
"""The receivers whose ordinary errors are not those of BPSK with a known gain."""


def with_fault(receiver: str, link: Link, kind: str = "") -> Setting:
    """Return the setting of a faulty receiver, given as source code, on such links."""
    fault: faults.Faulty = build(receiver)
    pipeline = call(
        "tc.RelayPipeline", relays=fault.relays, modulation=fault.modulation, **link.pipeline()
    )
    truth = fault.ordinary(link) + fault.excess(link)
    return Setting(pipeline, receiver, link.snr_db, truth, kinds=("fault", f"fault: {kind}"))


def draw_faulty(random: Random, kind: str) -> Setting:
    """Draw a fault of one kind, and an SNR at which it is 30% to 99.9% of the BER."""
    family = _OWN_ERRORS.get(kind, faults.Flip)
    rarest, commonest = (_RAREST_NARROW, 2e-4) if "narrow" in kind else (_RAREST, 1e-5)
    while True:
        link, chance = _link(random, kind), _log_uniform(random, rarest, commonest)
        struck = 1 / link.symbols if kind in _AT_A_POSITION else 0.25 if kind == "clipping" else 1
        ordinary = chance * struck * _log_uniform(random, *(1 / share - 1 for share in _SHARES))
        if (snr_db := _snr_for(family, link, ordinary)) is None:
            continue
        link = replace(link, snr_db=snr_db)
        setting = with_fault(_receiver(random, kind, link, chance), link, kind)
        if _SHARES[0] <= 1 - family.ordinary(link) / setting.truth <= _SHARES[1]:
            return setting


def _snr_for(family: type[faults.Faulty], link: Link, ber: float) -> float | None:
    def gap(snr_db: float) -> float:
        return math.log(max(family.ordinary(replace(link, snr_db=snr_db)), 1e-300) / ber)

    if gap(_HIGHEST_DB) > 0:
        return None
    return round(float(optimize.brentq(gap, -10, _HIGHEST_DB, xtol=0.01)), 2)


def _log_uniform(random: Random, low: float, high: float) -> float:
    return low * math.pow(high / low, random.random())


def _link(random: Random, kind: str) -> Link:
    symbols = random.choice([100, 100, 100, 8, 30, 250])
    coherence = random.choice([symbols, symbols, 1, symbols // 4])
    if "narrow" in kind:
        coherence = symbols
    elif kind in ("fade at a position", "two fades"):
        coherence = random.choice([1, 1, symbols // 4])
    laws = [(1.0, 0), (1.0, 0), (2.0, 0), (4.0, 0), (1.0, random.choice([3, 10]))]
    if kind in ("noise at a position", "two noises", "narrow phase"):
        laws.append((math.inf, 0))
    m, k_factor = random.choice(laws)
    if kind == "narrow phase":
        return Link(0, m, k_factor, 1, symbols, coherence, pilots=random.choice([1, 2, 4]))
    return Link(0, m, k_factor, random.choice([1, 1, 2, 3]), symbols, coherence)


def _rounded(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")


def _tail(link: Link, chance: float, strong: bool) -> Range:
    """Return the range of the strongest or the weakest SNRs that has this probability."""
    if strong:
        return _rounded(link.law.isf(chance)), ANY[1]
    return 0, _rounded(link.law.ppf(chance))


def _receiver(random: Random, kind: str, link: Link, chance: float) -> str:
    """Return a receiver whose fault strikes with about this probability, as source code."""
    claim = "Symbolwise" if random.random() < 0.35 else ""
    flip, part = f"faults.{claim}Flip", chance ** random.uniform(0.3, 0.7)
    at = random.randrange(link.symbols)
    elsewhere = [each for each in range(link.symbols) if each != at]

    def either(chance: float) -> Range:
        return _tail(link, chance, strong=random.random() < 0.5)

    def far(chance: float) -> float:
        return _rounded(special.erfcinv(2 * chance))

    match kind:
        case "strong fade":
            return call(flip, snr=_tail(link, chance, strong=True))
        case "clipping":
            return call("faults.Clipping", limit=_rounded(math.sqrt(link.law.isf(chance) / 2.5)))
        case "noise at a position":
            return call("faults.Flip", noise=far(chance), at=at)
        case "fade at a position":
            return call("faults.Flip", snr=either(chance), at=at)
        case "two links":
            direct, relayed = either(part), either(chance / part)
            return call(f"faults.{claim}TwoLinks", direct=direct, relayed=relayed)
        case "two noises":
            pair = at, random.choice(elsewhere)
            return call("faults.TwoPositions", at=pair, noise=far(chance**0.5))
        case "two fades":
            apart = [each for each in elsewhere if each // link.coherence != at // link.coherence]
            pair = at, random.choice(apart)
            return call("faults.TwoPositions", at=pair, snr=either(chance**0.5))
        case "fade and noise":
            return call(flip, snr=either(part), noise=far(chance / part))
        case "narrow gain":
            # Away from the mode, the range spans a hundred or more single-precision gains.
            start = _log_uniform(random, 30 * chance, 0.1)
            ends = random.choice([link.law.ppf, link.law.isf])([start, start + chance])
            return call(flip, snr=tuple(_rounded(end, 10) for end in sorted(ends)))
        case _:
            start = round(random.uniform(-3, 3), 3)
            return call("faults.Phase", start=start, width=_rounded(math.tau * chance))
