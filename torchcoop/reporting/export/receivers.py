"""The sentences of the methods paragraph on the receivers, and on the CSI that each one has."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from torchcoop.reporting.export.prose import Tex, cited, listing
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.figure.legend_entries import group_label
from torchcoop.reporting.series import Series


def receivers(shown: Sequence[Series], layout: FigureLayout) -> Iterator[str | Tex]:
    """Name each receiver with its settings and sources, and say what it knows."""
    named, known = [], []
    for each in shown:
        found = each.wording.receiver(each.points[0].row, each.setup, each.receiver)
        if found is None:
            continue
        if (found.name, found.sources) not in named:
            named.append((found.name, found.sources))
        known.append((group_label(each, layout), each.receiver.label, found.csi))
    if not named:
        return
    yield "The receivers are " if len(named) > 1 else "The receiver is "
    for index, (name, sources) in enumerate(named):
        if index:
            yield " and " if index == len(named) - 1 else ", "
        yield from (name, cited(sources))
    yield ". "
    yield from _knowledge(known)


def _knowledge(known: Sequence[tuple[str, str, str]]) -> Iterator[str]:
    """Yield a sentence for each kind of CSI, from the case, the label and the CSI of each curve.

    It names the cases if a receiver's CSI varies.
    """
    varies = len({(label, csi) for _, label, csi in known}) > len({x[1] for x in known})
    labels, cases = defaultdict(list), defaultdict(list)
    for case, label, csi in known:
        labels[case * varies, csi].append(label)
    for (case, csi), who in labels.items():
        cases[f"{listing(who)} {'know' if len(set(who)) > 1 else 'knows'} {csi}. "].append(case)
    for sentence, names in cases.items():
        where = listing(f"“{name}”" for name in names)
        yield f"In {where}, " * all(names) + sentence
