"""A case's setup in words: a clause for the methods paragraph, and a tag for a name."""

from collections.abc import Iterator
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from torchcoop.reporting.setups import SWEPT, Setup

_UNSAID = frozenset(
    {"class", "kind", "label", "backend", "shortcut", "bits_per_symbol", "path", "checkpoint"}
)
_OTHER = "other "
_LINKS = {"sd": "source–destination", "sr": "source–relay", "rd": "relay–destination"}
_SELECTIONS = {"best": "strongest weakest hop", "partial": "strongest first hop"}


class Fact(NamedTuple):
    """One aspect of a setup."""

    tag: str
    clause: str
    usual: bool = False
    """Whether it is the default, and can go unsaid in a name."""


def facts(setup: Setup) -> dict[str, Fact]:
    """Return what was simulated, by aspect. A setting with no wording here is listed as it is."""
    node = dict(setup["pipeline"])
    parts = {
        name: _part(node.pop(name, None)) for name in ("modulation", "channel", "relay", "code")
    }
    found = dict(_network(node, parts["relay"]))
    found["modulation"] = _modulation(parts["modulation"])
    found["code"] = _code(parts["code"], node.pop("frame_length", None) or 100)
    found["channel"] = _channel(parts["channel"])
    found |= {**dict(_levels(node)), **dict(_knowledge(node))}
    if metric_clause(setup):  # an outage depends on the fades alone
        del found["modulation"], found["code"]
    for key, value in node.items():
        if key not in _UNSAID and value:
            name, unit = key.removesuffix("_db").replace("_", " "), " dB" * key.endswith("_db")
            text = _text(value) + unit
            found[f"{_OTHER}{key}"] = Fact(f"{name} {text}", f"the setting “{name}” is {text}")
    return found


def tags(setup: Setup | None) -> list[str]:
    """Return what is unusual about a setup, as in ``["2 relays", "QPSK"]``."""
    found = facts(setup).items() if setup else ()
    return [fact.tag for aspect, fact in found if not fact.usual and not aspect.startswith(_OTHER)]


def listed(node: dict[str, Any]) -> str:
    """Return the settings that a part has, as ``key = value``."""
    given = (
        (k, v) for k, v in node.items() if k not in _UNSAID and v is not None and v is not False
    )
    return ", ".join(f"{key.replace('_', ' ')} = {_text(value)}" for key, value in given)


def file_name(path: object) -> str:
    """Return a path's last part, whichever system wrote it."""
    return PureWindowsPath(str(path)).name


def _part(node: object) -> dict[str, Any]:
    return dict(node) if isinstance(node, dict) else {}


def _text(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, dict):
        return f"({listed(value) or value.get('class', '')})"
    if isinstance(value, float | int) and not isinstance(value, bool):
        return f"{value:.8g}".replace("-", "−", value < 0)
    return "x" if value == SWEPT else str(value).lower() if isinstance(value, bool) else str(value)


def _some(count: object, noun: str) -> str:
    return f"one {noun}" if count == 1 else f"{_text(count)} {noun}s"


def _rest(node: dict[str, Any]) -> str:
    return f" ({text})" if (text := listed(node)) else ""


def _own(node: dict[str, Any], what: str) -> Fact:
    name = str(node.get("class", "unknown")).rpartition(".")[2]
    return Fact(name, f"the {what} is the class {name}{_rest(node)}")


def _network(node: dict[str, Any], relay: dict[str, Any]) -> Iterator[tuple[str, Fact]]:
    kind, relays, hops = node.get("class"), node.pop("relays", 1), node.pop("hops", 2)
    if kind == "CdmaPairPipeline":
        users = f"the CDMA users of {_some(node.pop('pairs', 1), 'pair')}"
        codes = f"{_text(node.pop('codes', 'complementary'))} spreading codes"
        yield "network", Fact("CDMA pair", f"{users} relay for each other, on {codes}")
    elif kind == "TurboCdmaPipeline":
        among = _some(node.pop("interferers", 100), "interferer")
        spread = f"at {_some(node.pop('chips', 50), 'chip')} per bit among {among}"
        partner = "with" if relays else "without"
        yield "network", Fact("CDMA uplink", f"a CDMA user sends {spread}, {partner} a partner")
    elif kind != "RelayPipeline":
        yield "network", _own({"class": kind}, "pipeline")
        node |= {"relays": relays, "hops": hops} if relay else {}
    elif relays == 0:
        yield "network", Fact("no relay", "the source reaches the destination without a relay")
    else:
        tag = (
            _some(relays, "relay")
            if hops == 2
            else f"{_some(relays, 'chain')} of {_text(hops)} hops"
        )
        clause = f"the source is helped by {tag} on orthogonal channels"
        yield "network", Fact(tag, clause, (relays, hops) == (1, 2))
    if not node.pop("direct", True):
        yield "direct", Fact("no direct link", "there is no direct link")
    if relays and (relay or kind != "RelayPipeline"):
        yield "relay", _relay(relay or {"class": "DecodeAndForward"})
    if (selection := node.pop("selection", "all")) != "all":
        rule = _SELECTIONS.get(str(selection), _text(selection))
        clause = f"for each fade only the branch with the {rule} sends"
        yield "selection", Fact(f"{_text(selection)} selection", clause)
    if (count := node.pop("antennas", 1)) != 1:
        antennas = _some(count, "antenna")
        yield "antennas", Fact(antennas, f"the destination has {antennas}")


def _relay(node: dict[str, Any]) -> Fact:
    kind = node.get("class")
    decodes = ", after decoding and re-encoding" * bool(node.get("decode"))
    if kind == "DecodeAndForward":
        tag = "decoding DF" if decodes else "DF"
        return Fact(
            tag, f"a relay detects and forwards (DF), errors included{decodes}", not decodes
        )
    if kind == "AmplifyAndForward":
        gain = _text(node.get("gain") or "variable")
        tag = "AF" if gain == "variable" else f"{gain}-gain AF"
        return Fact(tag, f"a relay amplifies and forwards with {gain} gain")
    if kind == "Selective":
        return Fact("selective DF", f"a relay forwards only a frame that it has right{decodes}")
    if kind == "Threshold":
        level = f"{_text(node.get('threshold_db'))} dB"
        clause = f"a relay forwards its decisions only if it receives at {level} or more{decodes}"
        return Fact(f"threshold {level}", clause)
    return _own(node, "relay")


def _modulation(node: dict[str, Any]) -> Fact:
    kind, bits = node.get("class"), node.get("bits_per_symbol")
    order = node.get("order") or (2**bits if isinstance(bits, int) and bits < 17 else None)
    names = {"BPSK": "BPSK", "BFSK": "coherent BFSK", "NoncoherentBFSK": "noncoherent BFSK"}
    if kind in ("PSK", "QAM"):
        name = "QPSK" if order == 4 else f"{_text(order)}-{kind}"
        labels = "the Gray labels of 3GPP" if node.get("labels") == "3gpp" else "Gray labels"
        return Fact(name, f"the modulation is {name} with {labels}")
    if name := names.get(str(kind), ""):
        return Fact(name, f"the modulation is {name}", kind == "BPSK")
    return _own(node, "modulation")


def _code(node: dict[str, Any], frame_length: object) -> Fact:
    if not node:
        symbols = _some(frame_length, "symbol")
        return Fact(f"{symbols} a frame", f"a frame has {symbols}, uncoded", frame_length == 100)
    if not (name := {"TurboCode": "a", "LTETurboCode": "LTE's"}.get(str(node.get("class")))):
        return _own(node, "code")
    bits, rounds = _some(node.pop("k", 1024), "bit"), _some(node.pop("iterations", 6), "iteration")
    clause = f"a frame carries {bits} in {name} turbo code{_rest(node)}, decoded in {rounds}"
    return Fact(f"{name.removeprefix('a')} turbo code of {bits}".strip(), clause)


def _channel(node: dict[str, Any]) -> Fact:
    kind, coherence = node.get("class"), node.get("coherence") or "frame"
    laws = {
        "Rayleigh": "Rayleigh",
        "Rician": f"Rician (K = {_text(node.get('k_factor'))})",
        "Nakagami": f"Nakagami (m = {_text(node.get('m'))})",
    }
    span = "a frame" if coherence == "frame" else _some(coherence, "symbol")
    lasting = "" if coherence == "frame" else f", fades of {span}"
    if kind == "AWGN":
        return Fact("AWGN", "the links have Gaussian noise and no fading")
    if kind == "Markov":
        return Fact("Markov fading", f"the Rayleigh fades follow a Markov model{_rest(node)}")
    if kind == "Trace":
        source = f" ({file_name(node['path'])})" if node.get("path") else ""
        scaled = ", scaled to a direct link of unit mean power" * bool(node.get("normalize"))
        clause = f"the gains are drawn from measurements{source}{scaled}, and last for {span}"
        return Fact(f"measured{source}{lasting}", clause)
    if law := laws.get(str(kind), ""):
        clause = f"the links have independent flat {law} fades that last for {span}"
        return Fact(law + lasting, clause, law + lasting == "Rayleigh")
    return _own(node, "channel")


def _levels(node: dict[str, Any]) -> Iterator[tuple[str, Fact]]:
    gains = {k: v for k, v in _part(node.pop("gain_db", None)).items() if v}
    positions, exponent = node.pop("positions", None), node.pop("path_loss_exponent", None)
    shared, means = node.pop("power", "per_node") == "total", node.pop("mean_db", None)
    if gains:
        tag = ", ".join(f"{link.upper()} {_signed(gain)} dB" for link, gain in gains.items())
        offsets = (f"{_signed(v)} dB on the {_LINKS.get(k, k)} link" for k, v in gains.items())
        yield "gains", Fact(tag, f"the mean SNR is offset by {' and '.join(offsets)}")
    elif means == SWEPT or (isinstance(means, list) and any(means)):
        clause = f"the links' mean SNRs are offset by {_text(means)} dB, the direct link first"
        yield "gains", Fact(f"{_text(means)} dB", clause)
    elif positions is None and node.get("class") == "RelayPipeline":
        yield "gains", Fact("equal links", "all links have the same mean SNR", True)
    if positions is not None:
        place = "evenly spaced" if positions == "even" else f"at {_text(positions)}"
        loss = f"a path-loss exponent of {_text(3 if exponent is None else exponent)}"
        clause = f"the relays are {place} between the source at 0 and the destination at 1"
        yield "positions", Fact(f"relays {place}", f"{clause}, with {loss}")
    if shared:
        yield "power", Fact("shared power", "the senders share one node's energy evenly")


def _signed(gain: object) -> str:
    return "+" * (isinstance(gain, int | float) and gain > 0) + _text(gain)


def _knowledge(node: dict[str, Any]) -> Iterator[tuple[str, Fact]]:
    pilots, correlation = node.pop("pilots", None), node.pop("feedback_correlation", 1)
    if pilots is None:
        yield "pilots", Fact("exact gains", "the gains that a receiver knows are exact", True)
    else:
        clause = f"each gain is an LMMSE estimate from {_some(pilots, 'pilot symbol')} per fade"
        yield "pilots", Fact(_some(pilots, "pilot"), clause)
    if correlation != 1:
        rho = f"ρ = {_text(correlation)}"
        clause = f"a source–relay gain that is fed back is outdated, with correlation {rho}"
        yield "feedback", Fact(f"feedback {rho}", clause)


def metric_clause(setup: Setup | None) -> str:
    """Return what counts as an outage, or nothing for a metric without settings."""
    node = _part(setup.get("metric")) if setup else {}
    if node.get("threshold_db") is not None:
        return f"an outage is a combined SNR below {_text(node['threshold_db'])} dB"
    if str(node.get("class")).lower() == "outage":
        rate = _some(node.get("rate") or 1, "bit")
        slots = "counting every slot that the protocol reserves"
        return f"an outage is a combined SNR too low for {rate} per channel use, {slots}"
    return ""
