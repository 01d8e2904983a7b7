""":func:`observe`, which prepares a user's own received samples for the combiners."""

from copy import deepcopy
from typing import Any

import torch
from torch import Tensor

from torchcoop.channels import Rayleigh
from torchcoop.core.arrays import KindError, doubt, readable
from torchcoop.core.checks import SettingError, number
from torchcoop.files.recordings.layout import ArrayLayout, checked, layouts
from torchcoop.files.recordings.pilots import joined
from torchcoop.files.recordings.plausibility import doubt_transposed
from torchcoop.files.recordings.reception import Received, Reception
from torchcoop.links import lmmse
from torchcoop.links.tracking import MAX_OFFSET
from torchcoop.modulation import BFSK, BPSK, Modulation
from torchcoop.observation import Estimates, Gains, Observation
from torchcoop.observation.quality import MeanQuality, RelayQuality

_OF_PILOTS = ("pilot_symbols", "mean_direct_snr_db", "mean_relayed_snr_db", "tracking")


def observe(
    direct: Any,
    relayed: Any = None,
    *,
    direct_gain: Any = None,
    relayed_gain: Any = None,
    noise_variance: Any = None,
    relayed_noise_variance: Any = None,
    direct_pilots: Any = None,
    relayed_pilots: Any = None,
    pilot_symbols: Any = None,
    mean_direct_snr_db: Any = None,
    mean_relayed_snr_db: Any = None,
    source_relay_snr_db: Any = None,
    mean_source_relay_snr_db: Any = None,
    relay_error_rate: Any = None,
    modulation: Modulation | None = None,
    tracking: float | None = None,
) -> Observation:
    """Turn samples ``y = h · x + n``, NumPy or torch, complex or real, into an observation.

    Give either the gains h or the samples of pilots. Any combiner then gives LLRs shaped
    ``(frames, bits)``. Each keyword that describes a link is one number, or is shaped like that
    link's samples, with the symbol axis left out or of size 1 where it is constant. BFSK samples
    have a last axis of two tones. Any numeric dtype and layout will do. What is likely a mistake,
    such as a column of samples or a drifting carrier, gives a ``TorchcoopWarning``.

    Args:
        direct: The samples received from the source: ``(symbols,)`` or ``(frames, symbols)``.
        relayed: The samples from one relay, shaped like ``direct``; or from several, with a relay
            axis before the symbols. Leave it out for a direct link alone.
        direct_gain: h of the direct link, for symbols of unit mean energy. For noncoherent
            BFSK, its root mean square.
        relayed_gain: h of the relay-destination links.
        noise_variance: E|n|² of the samples as given: N0 if complex, N0/2 if real. By default
            it is estimated from the samples, as one value for each link.
        relayed_noise_variance: The same for ``relayed``, if it differs.
        direct_pilots: In place of ``direct_gain``, the samples h · s + n of known symbols s: shaped
            like ``direct``, with pilots in place of symbols and tones. The gain h is taken to be
            constant over a frame.
        relayed_pilots: The same in place of ``relayed_gain``.
        pilot_symbols: s, as one number, one for each pilot, or ``(frames, pilots)``. By default 1.
        mean_direct_snr_db: The mean Es/N0 that the LMMSE estimate of h assumes. By default it is
            measured over all frames.
        mean_relayed_snr_db: The same for the relay-destination links.
        source_relay_snr_db: The instantaneous Es/N0 of each source-relay link, which combiners
            of CSI level ``full`` need.
        mean_source_relay_snr_db: Its mean under Rayleigh fading, for level ``average``. With
            pilots, the relays are assumed to estimate their own gains from the source's pilots.
        relay_error_rate: The relays' bit error rate, in place of either or both of those SNRs.
        modulation: BPSK by default. Its labels say which bits a symbol stands for.
        tracking: Follow each link's carrier through the frame, and search for offsets of up to
            this many cycles a symbol. It needs pilots, which must come just before the samples.

    >>> from torchcoop import MRC
    >>> seen = observe([0.9j, -1.2j], [2.1, -1.8], direct_gain=1j, relayed_gain=2.0,
    ...                noise_variance=1.0, relayed_noise_variance=0.5)
    >>> MRC()(seen)
    tensor([[-20.4000,  19.2000]])
    >>> MRC()(observe([2.9j, -3.2j], direct_pilots=[3.1j, 2.8j], noise_variance=1.0)) > 0
    tensor([[False,  True]])
    """
    return observed(locals())[0]


def observed(arguments: dict[str, Any]) -> tuple[Observation, list[Reception]]:
    """Return what :func:`observe` gives for these arguments, and the front ends that made it."""
    given = {key: value for key, value in arguments.items() if value is not None}
    _check_keywords(given)
    if "tracking" in given:
        given["tracking"] = number("tracking", given["tracking"], 0, MAX_OFFSET)
    modulation, relayed = given.get("modulation"), given.get("relayed")
    if not isinstance(modulation, Modulation | None):
        raise KindError("modulation", f"must be one such as torchcoop.QAM(), not {modulation!r}")
    near = checked("direct", arguments["direct"], None)
    far = near if relayed is None else checked("relayed", relayed, near.device)
    modulation = deepcopy(BPSK() if modulation is None else modulation).to(near.device)
    source, relays = layouts(near, far, isinstance(modulation, BFSK))
    variance = None
    if "noise_variance" in given:
        variance = source.spread("noise_variance", given["noise_variance"], 1e-300)
    receptions = [Reception("direct", near, source, modulation)]
    links = [_receive(receptions[0], variance, given)]
    if "relayed_noise_variance" in given:
        variance = relays.spread("relayed_noise_variance", given["relayed_noise_variance"], 1e-300)
    if relayed is not None:
        receptions.append(Reception("relayed", far, relays, modulation))
        links.append(_receive(receptions[1], variance, given))
    if "relayed_gain" in given:
        doubt_transposed(source.given["direct_gain"], relays.given["relayed_gain"], source.shape)

    first, last, branches = links[0], links[-1], slice(0 if relayed is None else None)
    if relayed is None:  # the source-relay CSI is then empty, not absent, so any combiner works
        average = MeanQuality(modulation, first.gain.new_zeros(1, 0, 1, 1))
        qualities: _Qualities = average, RelayQuality(modulation, average.gain)
    else:
        qualities = _qualities(relays, modulation, first, given)
    seen = Observation(
        modulation=modulation,
        direct=first.samples,
        branches=last.samples[:, branches],
        gains=Gains(first.gain, last.gain[:, branches]),
        average=qualities[0],
        instant=qualities[1],
    )
    if "direct_pilots" not in given:
        return _with_quadrature(seen, [link.quadrature for link in links]), receptions
    raw = torch.cat([link.raw for link in links if link.raw is not None], 1)
    estimates = joined([link.estimates for link in links if link.estimates])
    return seen.with_pilots(raw, estimates), receptions


def _with_quadrature(seen: Observation, axes: list[Tensor | None]) -> Observation:
    """Keep both axes of binary samples as ``raw``, whose gains are then real and exact."""
    if len(kept := [each for each in axes if each is not None]) < len(axes):
        return seen
    real, _, gain = seen.side_by_side()
    exact, known = torch.zeros_like(gain), gain.to(torch.complex64)
    estimates = Estimates(known, exact, known, exact)
    raw = torch.complex(real, torch.cat(kept, 1))
    return seen.with_pilots(raw, estimates, 1 if gain.shape[-1] > 1 else None, exact=True)


def _check_keywords(given: dict[str, Any]) -> None:
    """Refuse keywords that are missing, that clash, or that would have no effect."""
    piloted = "direct_pilots" in given or "relayed_pilots" in given
    wanted, other = ("pilots", "gain") if piloted else ("gain", "pilots")
    for key in given:
        if "relay" in key and "relayed" not in given:
            raise SettingError(key, "has no effect without the samples of a relay, relayed")
        if key.endswith(f"_{other}"):
            raise SettingError(key, "cannot be given with pilots, from which it is estimated")
        if key in _OF_PILOTS and not piloted:
            raise SettingError(key, "has no effect without direct_pilots")
    for link in ("direct", "relayed"):
        if link in given and f"{link}_{wanted}" not in given:
            raise SettingError(f"{link}_{wanted}", "is missing: give every link's gain, or pilots")


def _receive(link: Reception, variance: Tensor | None, given: dict[str, Any]) -> Received:
    """Process the direct or the relayed samples with their gains, or else with their pilots."""
    if f"{link.key}_gain" in given:
        return link.with_gain(given[f"{link.key}_gain"], variance)
    key = f"{link.key}_pilots"
    pilots = link.layout.pilots(key, given[key], given.get("pilot_symbols"))
    mean_snr_db = given.get(f"mean_{link.key}_snr_db")
    return link.with_pilots(pilots, variance, mean_snr_db, given.get("tracking"))


_Qualities = tuple[MeanQuality | None, RelayQuality | None]


def _qualities(
    relays: ArrayLayout, modulation: Modulation, direct: Received, given: dict[str, Any]
) -> _Qualities:
    """Return the mean and the instantaneous source-relay CSI, each None if it was not given."""
    instant = average = None
    if (key := "relay_error_rate") in given:
        rate = relays.spread(key, given[key], 0, 1)
        if readable(rate) and rate.mean() > 0.5:
            doubt(key, "is above 1/2. For the chance of being right, pass 1 - p")
        instant = RelayQuality.from_error_rate(modulation, rate)
        mean = RelayQuality.from_error_rate(modulation, rate.mean(-1, keepdim=True))
        average = MeanQuality(modulation, mean.gain)
    if (key := "source_relay_snr_db") in given:
        instant = RelayQuality(modulation, relays.gain(key, given[key]))
    if (key := "mean_source_relay_snr_db") in given:
        gain, error = relays.steady_gain(key, given[key]), None
        if direct.estimates is not None:
            energy = 1 / direct.estimates.pilot_variance.unsqueeze(-1)
            error = lmmse.error_variance(gain.square(), energy)
            gain = gain * lmmse.loss(gain.square(), energy, modulation)
        average = MeanQuality(modulation, gain, Rayleigh().to(gain.device).law(), None, error)
    return average, instant
