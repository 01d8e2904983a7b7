"""What a case simulated, in words: a clause for the methods paragraph, and a tag for a legend."""

from collections.abc import Iterator
from inspect import signature

from torchcoop.core.words import SWEPT, UNSAID, Fact, Settings, as_text, others, some
from torchcoop.metrics import Outage
from torchcoop.models.model import Model
from torchcoop.relays import DecodeAndForward
from torchcoop.reporting.setups import PARTS, Setup, our_class

_OTHER = "other "
_LINKS = {"sd": "source–destination", "sr": "source–relay", "rd": "relay–destination"}
_SELECTIONS = {"best": "strongest weakest hop", "partial": "strongest first hop"}


def facts(setup: Setup) -> dict[str, Fact]:
    """Return what was simulated, by aspect. A setting that has no wording is listed as it is."""
    node = dict(setup["pipeline"])
    modulation, channel, relay, code = (_part(node.pop(name, None)) for name in PARTS)
    kind, metric = our_class(node.get("class")), _metric(_part(setup.get("metric")))
    is_network = kind is not None and "relay" in signature(kind).parameters
    size = {"relays": node.pop("relays", 1), "hops": node.pop("hops", 2)}
    node |= size
    found = {"network": _in_words(node, "pipeline", listing=False)}
    if kind is Model:
        scored = _part(setup.get("metric"))
        if scored.get("class") in ("BitErrorRate", "SymbolErrorRate"):
            found["modulation"] = _in_words(
                _part(scored.get("modulation")) or modulation, "modulation"
            )
        return found | ({"metric": Fact(metric, metric)} if metric else {})
    if getattr(kind, "is_recorded", False):
        found["modulation"] = _in_words(modulation, "modulation")
        return found | ({"code": _in_words(code, "code")} if code else {}) | dict(_radios(node))
    if kind or not relay:  # only a user's relay network has its size listed among the settings
        node = {key: value for key, value in node.items() if key not in size}
    if not node.pop("direct", True):
        found["direct"] = Fact("no direct link", "there is no direct link")
    if size["relays"] and (relay or not is_network):
        found["relay"] = _in_words(relay or {"class": DecodeAndForward.__name__}, "relay")
    found |= _destination(node)
    length = node.pop("frame_length", None) or 100
    if not metric:  # an outage depends on the fades alone
        found["modulation"] = _in_words(modulation, "modulation")
        found["code"] = _in_words(code, "code") if code else _uncoded(length)
    found["channel"] = _in_words(channel, "channel")
    found |= (*_mean_snrs(node, is_network), *_csi(node), *_radios(node))
    for key, value in node.items():
        if key not in UNSAID and value:
            name, unit = key.removesuffix("_db").replace("_", " "), " dB" * key.endswith("_db")
            text = as_text(value) + unit
            found[f"{_OTHER}{key}"] = Fact(f"{name} {text}", f"the setting “{name}” is {text}")
    return found | ({"metric": Fact(metric, metric)} if metric else {})


def tags(setup: Setup | None) -> list[str]:
    """Return what is unusual about a setup, as in ``["2 relays", "QPSK"]``."""
    unusual = {key: fact for key, fact in facts(setup).items() if not fact.usual} if setup else {}
    return [fact.tag for key, fact in unusual.items() if not key.startswith((_OTHER, "metric"))]


def _part(node: object) -> Settings:
    return dict(node) if isinstance(node, dict) else {}


def _metric(node: Settings) -> str:
    """Return the clause that defines a metric, or nothing for an error rate, which needs none."""
    # A user's subclass of Outage is recognised by its threshold.
    kind = our_class(node.get("class")) if node.get("threshold_db") is None else Outage
    return str(kind.in_words(node).clause) if kind and hasattr(kind, "in_words") else ""


def _in_words(node: Settings, what: str, listing: bool = True) -> Fact:
    """Let a part's class describe it. A user's is named, with its settings if ``listing``."""
    kind = our_class(node.get("class"))
    if kind and "in_words" in vars(kind):
        fact: Fact = vars(kind)["in_words"](node)
        return fact
    name = str(node.get("class", "unknown")).rpartition(".")[2]
    return Fact(name, f"the {what} is the class {name}{others(node) * listing}")


def _destination(node: Settings) -> Iterator[tuple[str, Fact]]:
    """Yield facts on relay selection and antennas, and remove their settings from ``node``."""
    if (selection := node.pop("selection", "all")) != "all":
        rule = _SELECTIONS.get(str(selection), as_text(selection))
        clause = f"for each fade only the branch with the {rule} sends"
        yield "selection", Fact(f"{as_text(selection)} selection", clause)
    if (count := node.pop("antennas", 1)) != 1:
        antennas = some(count, "antenna")
        yield "antennas", Fact(antennas, f"the destination has {antennas}")


def _uncoded(frame_length: object) -> Fact:
    symbols = some(frame_length, "symbol")
    return Fact(f"{symbols} a frame", f"a frame has {symbols}, uncoded", frame_length == 100)


def _mean_snrs(node: Settings, is_network: bool) -> Iterator[tuple[str, Fact]]:
    """Yield facts on the links' mean SNRs, and remove the settings used from ``node``."""
    gains = {k: v for k, v in _part(node.pop("gain_db", None)).items() if v}
    positions, exponent = node.pop("positions", None), node.pop("path_loss_exponent", None)
    shared, means = node.pop("power", "per_node") == "total", node.pop("mean_db", None)
    if gains:
        tag = ", ".join(f"{link.upper()} {_signed(gain)} dB" for link, gain in gains.items())
        offsets = (f"{_signed(v)} dB on the {_LINKS.get(k, k)} link" for k, v in gains.items())
        yield "gains", Fact(tag, f"the mean SNR is offset by {' and '.join(offsets)}")
    elif means == SWEPT or (isinstance(means, list) and any(means)):
        clause = f"the links' mean SNRs are offset by {as_text(means)} dB, the direct link first"
        yield "gains", Fact(f"{as_text(means)} dB", clause)
    elif positions is None and is_network:
        yield "gains", Fact("equal links", "all links have the same mean SNR", True)
    if positions is not None:
        place = "evenly spaced" if positions == "even" else f"at {as_text(positions)}"
        loss = f"a path-loss exponent of {as_text(3 if exponent is None else exponent)}"
        clause = f"the relays are {place} between the source at 0 and the destination at 1"
        yield "positions", Fact(f"relays {place}", f"{clause}, with {loss}")
    if shared:
        yield "power", Fact("shared power", "the senders share one node's energy evenly")


def _signed(gain: object) -> str:
    return "+" * (isinstance(gain, int | float) and gain > 0) + as_text(gain)


def _csi(node: Settings) -> Iterator[tuple[str, Fact]]:
    """Yield facts on channel estimation and feedback, and remove their settings from ``node``."""
    pilots, correlation = node.pop("pilots", None), node.pop("feedback_correlation", 1)
    if pilots is None:
        yield "pilots", Fact("exact gains", "the gains that a receiver knows are exact", True)
    else:
        clause = f"each gain is an LMMSE estimate from {some(pilots, 'pilot symbol')} per fade"
        yield "pilots", Fact(some(pilots, "pilot"), clause)
    if correlation != 1:
        rho = f"ρ = {as_text(correlation)}"
        clause = f"a source–relay gain that is fed back is outdated, with correlation {rho}"
        yield "feedback", Fact(f"feedback {rho}", clause)


def _radios(node: Settings) -> Iterator[tuple[str, Fact]]:
    """Yield facts on impairments and tracking, and remove their settings from ``node``."""
    impairments = node.pop("impairments", None)
    for index, each in enumerate(impairments if isinstance(impairments, list) else []):
        yield f"impairment {index}", _in_words(_part(each), "impairment")
    if (largest := node.pop("tracking", None)) is not None:
        offsets = f"offsets of up to {as_text(largest)} cycles a symbol"
        yield "tracking", Fact("tracking", f"every receiver tracks its carrier, for {offsets}")
