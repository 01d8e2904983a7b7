"""The settings of simulated links in words: the relays, the channel, the CSI and the radios."""

from collections.abc import Iterator
from inspect import signature

from torchcoop.core.names import respelt
from torchcoop.core.words import SWEPT, SWEPT2, UNSAID, Fact, Settings, as_text, some
from torchcoop.metrics import Capacity, Outage, ShortPacket
from torchcoop.relays import DecodeAndForward, Relay
from torchcoop.reporting.setups import PARTS, Setup, is_noncoherent, metric_of, our_class, part_of
from torchcoop.reporting.wording.base import OTHER, Facts
from torchcoop.reporting.wording.parts import counts_bits, has_our_metric, in_words, remark

_LINKS = {"sd": "source–destination", "sr": "source–relay", "rd": "relay–destination"}
_SELECTIONS = {"best": "strongest weakest hop", "partial": "strongest first hop"}
_DECODING = {
    Outage.name: "a relay decodes unless the hop into it is in outage",
    ShortPacket.name: "a relay errs by the same formula, at the SNR of the hop into it",
    Capacity.name: "a relay decodes only up to the capacity of the hop into it, so a fade counts "
    "with the highest rate at which the destination gets the message",
}


def link_facts(setup: Setup) -> Facts:
    """Yield the facts of a pipeline. A setting that has no wording is listed as it is."""
    node = dict(setup["pipeline"])
    modulation, channel, relay, code = (part_of(node.pop(name, None)) for name in PARTS)
    kind = our_class(node.get("class"))
    size = {"relays": node.pop("relays", 1), "hops": node.pop("hops", 2)}
    node |= size
    yield "network", in_words(node, "pipeline", listing=False)
    is_network = kind is not None and "relay" in signature(kind).parameters
    if not node.pop("direct", True):
        yield "direct", Fact("no direct link", "there is no direct link")
    if not relay:  # only a user's relay network has its size listed among the settings
        node = {key: value for key, value in node.items() if key not in size}
    if size["relays"] and (relay or kind):  # CDMA users detect and forward
        yield "relay", in_words(relay or {"class": DecodeAndForward.__name__}, "relay")
    yield from _destination(node)
    length = node.pop("frame_length", None) or 100
    if counts_bits(setup):
        yield "modulation", in_words(modulation, "modulation")
        yield "code", in_words(code, "code") if code else _uncoded(length)
    yield "channel", in_words(channel, "channel")
    # Measured gains, and those of a user's channel, may have a mean of their own on each link.
    unit_mean = our_class(channel.get("class")) is not None and channel["class"] != "Trace"
    yield from _mean_snrs(node, is_network and unit_mean, size)
    if kind or "pilots" in node:  # a user's pipeline may estimate its gains in its own way
        yield from _csi(node)
    yield from radios(node)
    yield from _other_settings(node, getattr(kind, "_clauses", {}))


def link_remarks(setup: Setup) -> Iterator[Fact]:
    """Yield what holds of several parts together, which no one of them can say."""
    node, metric = setup["pipeline"], metric_of(setup)
    if our_class(node.get("class")) and node.get("antennas", 1) != 1:
        how = "adding their energies" if is_noncoherent(setup) else "MRC"
        yield remark(f"a link's antennas are joined by {how} before any receiver sees them")
    if metric is not None and metric.name in _DECODING and has_our_metric(setup):
        yield from _of_sinrs(node, _DECODING[metric.name])


def _of_sinrs(node: Settings, decoding: str) -> Iterator[Fact]:
    """Yield how a metric of the SINR treats the frames, the impairments and the relays."""
    yield remark("a frame has one fade of each link, and no data are sent")
    if node.get("impairments"):
        yield remark("distortion and interference count as noise in each link's SNR")
    relay = our_class(part_of(node.get("relay")).get("class"))
    if node.get("relays", 1) and relay and issubclass(relay, Relay) and not relay.amplifies:
        yield remark(decoding)
        if relay.forwards_errors:
            clause = "if a relay forwards a wrong message, every receiver that uses relays fails"
            yield remark(clause)


def _other_settings(node: Settings, clauses: dict[str, str]) -> Facts:
    """Yield a fact for each setting that is left, in the pipeline's ``clauses`` if it has one."""
    for key, value in node.items():
        if key not in UNSAID and value is not False and value not in (None, "", [], {}):
            name, unit = key.removesuffix("_db").replace("_", " "), " dB" * key.endswith("_db")
            text = as_text(value) + unit
            said = (
                clauses[key].format(text) if key in clauses else f"the setting “{name}” is {text}"
            )
            yield f"{OTHER}{key}", Fact(f"{name} {text}", said)


def _destination(node: Settings) -> Facts:
    """Yield facts on relay selection and antennas, and remove their settings from ``node``."""
    selection, count = node.pop("selection", "all"), node.pop("antennas", 1)
    per = node.pop("selection_per", "fade")
    if selection != "all":
        rule = _SELECTIONS.get(str(selection), as_text(selection))
        tag = f"{as_text(selection)} selection"
        clause = f"for each {as_text(per)} only the branch with the {rule} sends"
        if per == "frame":
            tag, clause = f"{tag} per frame", f"{clause}, each judged by its worst fade"
        yield "selection", Fact(tag, clause)
    if count != 1:
        antennas = some(count, "antenna")
        yield "antennas", Fact(antennas, f"the destination has {antennas}")


def _uncoded(frame_length: object) -> Fact:
    symbols = some(frame_length, "symbol")
    return Fact(f"{symbols} a frame", f"a frame has {symbols}, uncoded", frame_length == 100)


def _mean_snrs(node: Settings, are_alike: bool, size: Settings) -> Facts:
    """Yield facts on the links' mean SNRs, and remove the settings used from ``node``."""
    hops, senders = size["hops"], size != {"relays": 1, "hops": 2}
    given = part_of(node.pop("gain_db", None)).items()
    gains = {k: v for k, v in given if (any(v) if isinstance(v, list) else v)}
    positions, exponent = node.pop("positions", None), node.pop("path_loss_exponent", None)
    power, means = node.pop("power", "per_node"), node.pop("mean_db", None)
    if isinstance(power, str):
        power = respelt(power, ("per_node", "total"))
    if gains:
        tag = ", ".join(f"{link.upper()} {_signed(gain)} dB" for link, gain in gains.items())
        links = {k: f"the {_LINKS.get(k, k)} link" for k in gains}
        links |= {} if hops == 2 else {"sr": "every hop but the last"}
        offsets = (f"{_signed(gain)} dB on {links[link]}" for link, gain in gains.items())
        yield "gains", Fact(tag, f"the mean SNR is offset by {' and '.join(offsets)}")
    elif means in (SWEPT, SWEPT2) or (isinstance(means, list) and any(means)):
        clause = f"the links' mean SNRs are offset by {as_text(means)} dB, the direct link first"
        yield "gains", Fact(f"{as_text(means)} dB", clause)
    elif positions is None and are_alike and power in ("per_node", "total"):
        yield "gains", Fact("equal links", "all links have the same mean SNR", True)
    if positions is not None:
        place = "evenly spaced" if positions == "even" else f"at {as_text(positions)}"
        loss = f"a path-loss exponent of {as_text(3 if exponent is None else exponent)}"
        clause = f"the relays are {place} between the source at 0 and the destination at 1"
        yield "positions", Fact(f"relays {place}", f"{clause}, with {loss}")
    if power == "total":
        yield "power", Fact("shared power", "the senders share one node's energy evenly")
    elif power != "per_node":
        share = as_text(power)
        clause = f"the source has the share {share} of one node's energy, and the rest"
        clause += " is split evenly among the relays that send" if senders else " is the relay's"
        yield "power", Fact(f"source's share {share}", clause)


def _signed(gain: object) -> str:
    return "+" * (isinstance(gain, int | float) and gain > 0) + as_text(gain)


def _csi(node: Settings) -> Facts:
    """Yield facts on channel estimation and feedback, and remove their settings from ``node``."""
    pilots, correlation = node.pop("pilots", None), node.pop("feedback_correlation", 1)
    if pilots is None:
        clause = "no pilots are sent, and a fade that a receiver knows has no estimation error"
        yield "pilots", Fact("exact gains", clause, True)
    else:
        clause = (
            f"each complex gain is an LMMSE estimate from {some(pilots, 'pilot symbol')} per fade"
        )
        yield "pilots", Fact(some(pilots, "pilot"), clause)
    if correlation != 1:
        rho = f"ρ = {as_text(correlation)}"
        clause = f"the source–relay gain that is fed back to a combiner is outdated, with {rho}"
        clause += " as its correlation with the present one"
        yield "feedback", Fact(f"feedback {rho}", clause)


def radios(node: Settings, who: str = "every receiver") -> Facts:
    """Yield facts on impairments and tracking, and remove their settings from ``node``."""
    impairments, largest = node.pop("impairments", None), node.pop("tracking", None)
    for index, each in enumerate(impairments if isinstance(impairments, list) else []):
        yield f"impairment {index}", in_words(part_of(each), "impairment")
    if largest is not None:
        offsets = f"offsets of up to {as_text(largest)} cycles a symbol"
        yield "tracking", Fact("tracking", f"{who} tracks its carrier, for {offsets}")
