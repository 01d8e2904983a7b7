"""A figure's caption, which says what each kind of mark means."""

from collections.abc import Sequence

from torchcoop.reporting.estimates import quantity
from torchcoop.reporting.export.prose import listing
from torchcoop.reporting.figure.scene import Chart
from torchcoop.reporting.series import Series

_MEANINGS = {
    "band": "Markers are estimates, and shading shows their 95% intervals.",
    "bar": "A pale marker is an estimate that has not converged, and its bar the 95% interval.",
    "best": "A star marks the best setting.",
    "tie": "Dots mark those that the 95% intervals cannot tell from it.",
    "slash": "A cell with a slash has not converged.",
    "contradicted": "A ring marks an estimate that contradicts its theory.",
}


def caption(figure: Chart, shown: Sequence[Series], baseline: str, title: str) -> str:
    """Return the caption as plain text. ``baseline`` is the label of the figure's baseline."""
    layout, names = figure.layout, quantity(shown[0].points[0].row)
    curves, alone = listing(each.receiver.label for each in shown), layout.panels == "ratio"
    text = f"{names.long} of {curves}"
    compared = f"{', as a' if alone else ', and its'} ratio to that of {baseline}"
    if layout.y == "snr":
        text = f"The SNR at which the {names.short} of {curves} reaches {layout.target:g}"
        compared = f"{', as a' if alone else ', and the'} gain over {baseline}"
    roles = {mark.role for panel in figure.panels for mark in panel.marks}
    sentences = [f"{title.rstrip('.')}."] * bool(title) + [text + compared * bool(baseline) + "."]
    return " ".join(sentences + [said for role, said in _MEANINGS.items() if role in roles])
