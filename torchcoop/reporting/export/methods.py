"""The methods paragraph of a report, written from the settings and counts that the runs saved."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from torchcoop.core.words import Fact, some
from torchcoop.metrics import Throughput
from torchcoop.reporting.estimates import Point, convergence_mark, estimate, is_precise, quantity
from torchcoop.reporting.export.prose import Prose, Tex, cited, listing
from torchcoop.reporting.export.receivers import receivers
from torchcoop.reporting.facts import facts
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.figure.legend_entries import group_label
from torchcoop.reporting.floors import floors
from torchcoop.reporting.series import Series
from torchcoop.reporting.state import RunState
from torchcoop.reporting.wording import WORDINGS
from torchcoop.simulation.row import Row

_PACKAGES = {"python": "Python", "torch": "PyTorch", "numpy": "NumPy", "scipy": "SciPy"}
_UNSAVED = Fact("", "the settings of the links were not saved")
_SAMPLERS = {
    "importance": "importance sampling with exact likelihood ratios",
    "splitting": "multilevel splitting",
    "plain": "plain sampling",
}
_Parts = Iterator[str | Tex]


def methods(shown: Sequence[Series], states: Sequence[RunState], layout: FigureLayout) -> Prose:
    """Describe the links, the SNR, the receivers, the sampling, the precision and the software."""
    return [
        *_links(shown, layout),
        *_snr(shown),
        *receivers(shown, layout),
        *_sampling(shown),
        *_splitting(shown),
        *_floors(shown, layout),
        _sharing(shown),
        *_precision(shown),
        *_bounds(shown),
        *_software(shown, states),
    ]


def _by_kind(shown: Sequence[Series]) -> list[Series]:
    """Return the curves in the order in which the paragraph speaks of the kinds of system."""
    return sorted(shown, key=lambda each: WORDINGS.index(each.wording))


def _points(shown: Sequence[Series]) -> list[Point]:
    return [point for each in shown for point in each.points]


def _rows(shown: Sequence[Series]) -> list[Row]:
    return [point.row for point in _points(shown)]


def _said(series: Series) -> list[Fact]:
    setup = series.setup
    return [*facts(setup).values(), *series.wording.remarks(setup)] if setup else [_UNSAVED]


def _links(shown: Sequence[Series], layout: FigureLayout) -> _Parts:
    """Yield sentences on the settings that all cases share, then on those of each case."""
    cases = {group_label(each, layout): _said(each) for each in shown}
    first, *others = cases.values()
    common = [fact for fact in first if all(fact in other for other in others)]
    for sentence in _in_pairs(common):
        lead = sentence[0].clause
        sentence[0] = sentence[0]._replace(clause=lead[0].upper() + lead[1:])
        yield from _sentence(sentence, ", and ")
    for label, found in cases.items():
        own = [fact for fact in found if fact not in common]
        if own:
            yield from (f"In “{label}”, ", *_sentence(own, "; "))
    row = shown[0].points[0].row
    if row.swept:
        second = f", and y is “{row.swept2}”" * bool(row.swept2)
        yield f"The swept value x is “{row.swept}”{second}. "


def _in_pairs(said: Sequence[Fact]) -> list[list[Fact]]:
    """Group clauses into sentences. Two neighbours share one if neither has a comma."""
    sentences: list[list[Fact]] = []
    for fact in said:
        last = sentences[-1] if sentences else []
        if len(last) == 1 and "," not in last[0].clause + fact.clause:
            last.append(fact)
        else:
            sentences.append([fact])
    return sentences


def _sentence(said: Sequence[Fact], joint: str) -> _Parts:
    """Yield the clauses of one sentence, each with its citation."""
    for index, fact in enumerate(said):
        yield from (joint * bool(index) + fact.clause, cited(fact.sources))
    yield ". "


def _snr(shown: Sequence[Series]) -> _Parts:
    definitions = (x.wording.snr_definition(x.points[0].row.snr_unit) for x in _by_kind(shown))
    for definition in dict.fromkeys(definitions):
        yield from definition
    rows = _rows(shown)
    if rows[0].swept:
        snrs = (f"{snr:g}".replace("-", "−") for snr in sorted({row.snr_db for row in rows}))
        yield f"It is {listing(snrs)} dB. "


def _unit(shown: Sequence[Series]) -> str:
    """Return the name of the independent samples. Those of splitting are its runs."""
    units = {
        "runs" if point.record.splitting else each.wording.samples
        for each in shown
        for point in each.points
    }
    return " or ".join(sorted(units))


def _sampling(shown: Sequence[Series]) -> _Parts:
    groups = defaultdict(list)
    for each in _by_kind(shown):
        groups[each.wording.method].append(each)
    ways = [method.format(sampling=_sampler(curves)) for method, curves in groups.items()]
    rows = _rows(shown)
    low, high = min(row.frames for row in rows), max(row.frames for row in rows)
    frames = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    yield f"The {quantity(rows[0]).long.lower()} is {', or else '.join(ways)}"
    yield f", from {frames} {_unit(shown)} a point. "
    faults = [row.rarest_fault for row in rows if row.rarest_fault and row.sampling != "plain"]
    if faults:
        one_in, sample = float(f"{1 / max(faults):.2g}"), shown[0].wording.samples.removesuffix("s")
        yield "The custom code was also run without any bias, for long enough to meet a fault that "
        yield f"hits one {sample} in {one_in:,.0f} with a probability of 99.9%. "


def _sampler(shown: Sequence[Series]) -> str:
    """Return how the samples of these curves were drawn."""
    used = {row.sampling for row in _rows(shown)}
    how, *others = (words for name, words in _SAMPLERS.items() if name in used)
    if others:
        how += " at some points" + "".join(f", by {each} at others" for each in others[:-1])
        how += f", and by {others[-1]} at the rest"
    if any(point.record.is_partly_split for point in _points(shown)):
        how += ", with multilevel splitting for errors that importance sampling seldom draws"
    return how


def _splitting(shown: Sequence[Series]) -> _Parts:
    """Yield how splitting works, if it counted any point."""
    split = [each for each in shown if any(point.record.splitting for point in each.points)]
    if not split:
        return
    samples = " or ".join(sorted({each.wording.samples for each in split}))
    yield from ("Splitting", cited(["au2001subset"]), " is done by sequential Monte Carlo")
    yield cited(["delmoral2006samplers"])
    yield f": {samples} are copied from one level to the next, rarer one, and the copies are moved "
    yield from ("apart by Crank-Nicolson steps", cited(["cotter2013functions"]))
    yield ". The levels are chosen beforehand, on samples that are not counted. A run is one of "
    yield f"the original {samples} with all its descendants. "
    if any(point.record.shared for point in _points(split)):
        yield "Several SNRs of a curve share their runs, so their estimates are correlated; the "
        yield "intervals of diversity orders, required SNRs and gains allow for that. "


def _floors(shown: Sequence[Series], layout: FigureLayout) -> _Parts:
    """Yield how any error floor was sampled, and the codewords that cause it."""
    if any(point.record.floor for point in _points(shown)):
        yield "In an error floor, the noise is moved towards light codewords that a search found, "
        yield "and any fades that defeat the decoder are deepened. "
    for each, place, causes in floors(shown):
        label = group_label(each, layout)
        name = each.receiver.label + f" in “{label}”" * bool(label)
        yield f"At {place.replace('-', '−')}, the floor of {name} is due to {causes}. "


def _sharing(shown: Sequence[Series]) -> str:
    """Say which receivers saw the same frames. One added to a finished run has its own frames."""
    points: dict[object, dict[int, list[Series]]] = defaultdict(lambda: defaultdict(list))
    for each in shown:
        for point in each.points:
            points[each.group, point.row.x][id(point.tally)].append(each)
    sets = [curves for point in points.values() for curves in point.values() if len(curves) > 1]
    if all(len(point) == 1 for point in points.values()):
        sentences = (first.wording.sharing(first.points[0].row) for first, *_ in sets)
        return "".join(dict.fromkeys(sentences))
    labels = (listing(each.receiver.label for each in curves) for curves in sets)
    together = "".join(dict.fromkeys(f"; {each} share theirs" for each in labels))
    return f"Not all receivers were measured on the same frames{together}. "


def _precision(shown: Sequence[Series]) -> _Parts:
    rows = _rows(shown)
    yield f"The 95% intervals take {_unit(shown)} as independent samples"
    is_throughput = rows[0].metric == Throughput.name
    if is_throughput:
        yield from (". They are Clopper and Pearson's", cited(["clopper1934limits"]))
        yield ", adjusted by the delta method where the number of slots varies"
    else:
        yield cited(["fay1997intervals"])
    intervals = [estimate(row) for row in rows if is_precise(row)]
    rough = sum(bool(estimate(row).value) for row in rows) - len(intervals)
    if intervals:
        widest = max((each.high - each.low) / (2 * each.value) for each in intervals)
        percent = math.ceil(1000 * widest) / 10
        yield f", and their half-width is at most {percent:g}% of the estimate"
    if rough:
        yield ", apart from those" if intervals else ". Those"
        yield f" of {some(rough, 'estimate')}{', which' * bool(intervals)} span"
        yield " a factor of 2 or more"
    yield ". "
    if any(math.isinf(estimate(row).high) for row in rows):
        yield "A mean whose tail could not be followed to its end has only a lower bound. "
    marks = [convergence_mark(row) for row in rows]
    if "*" in marks:
        limit = _by_kind(shown)[0].wording.limit
        yield f"Of the {len(rows)} estimates, {marks.count('*')} did not converge {limit}. "
    if "!" in marks:
        yield f"For {marks.count('!')} of the {len(rows)} estimates, the theoretical value lies "
        yield "far outside the interval; no diversity order, required SNR, gain or ratio uses such "
        yield "a point. "
    if not is_throughput and not all(estimate(row).value for row in rows):
        yield f"A point without {quantity(rows[0]).events} is given as its upper bound. "


def _bounds(shown: Sequence[Series]) -> _Parts:
    if any(row.theory_is_bound for row in _rows(shown)):
        yield "The theoretical values of a convolutional code are an upper bound: the union bound "
        yield "over all error events that fit its frame. "


def _software(shown: Sequence[Series], states: Sequence[RunState]) -> _Parts:
    def used(package: str, among: Sequence[RunState] = states) -> str:
        return listing(str(state.versions.get(package, "(unknown)")) for state in among)

    others = ", ".join(f"{name} {used(package)}" for package, name in _PACKAGES.items())
    coded = [each.setup for each in shown if _uses_sionna(each)]
    with_sionna = [state for state in states if any(x in coded for x in state.setups.values())]
    if with_sionna:
        others += f", Sionna {used('sionna', with_sionna)}"
    hashes = [
        str(x.versions["torchcoop_source"]) for x in states if "torchcoop_source" in x.versions
    ]
    if hashes:
        others = f"source hash {listing(hashes)}; {others}"
    devices = listing(str(state.device_type).upper() for state in states)
    yield from (f"The results are from torchcoop {used('torchcoop')}", cited(["torchcoop"]))
    seeds = listing(str(state.seed) for state in states)
    yield f" ({others}) on {devices}, with seed {seeds}."


def _uses_sionna(series: Series) -> bool:
    return any("sionna2022" in fact.sources for fact in _said(series))
