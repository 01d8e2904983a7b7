"""``python -m benchmarks.learned_figure RUN PNG``: draw a run of ``learned_benchmark``."""

import argparse
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import torchcoop as tc

# Each curve's colour, line and marker, and what it is told of the source-relay link.
_NONE, _MEAN, _ALL = "no feedback", "mean SNR fed back", "every fade fed back"
_CURVES = {
    "blind_lambda": ("#E69F00", "-", "^", _NONE),
    "channel_blind": ("#D55E00", "-", "v", _NONE),
    "learned_blind": ("#56B4E9", "-", "s", _NONE),
    "learned": ("#0050A0", "-", "o", _NONE),
    "ml_average": ("#CC79A7", "--", "", _MEAN),
    "ml_frame": ("#009E73", "--", "", _MEAN),
    "cmrc": ("#000000", "-", "", _ALL),
    "ml": ("#777777", ":", "", _ALL),
}
_RATIO_RANGE = 0.85, 1.25


def draw(results: tc.Results) -> Figure:
    """Return the BER curves beside their ratios to C-MRC, with 95% bands."""
    figure = Figure(figsize=(11.5, 5.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for name, (colour, line, marker, told) in _CURVES.items():
        rows = [row for row in results.rows if row.combiner == name]
        x, ours = [row.snr_db for row in rows], name.startswith("learned")
        style: dict[str, Any] = {"color": colour, "linestyle": line, "marker": marker}
        style |= {"linewidth": 2.2 if ours else 1.3, "markersize": 5, "zorder": 2 + ours}
        label = f"{name} ({rows[0].knowledge}): {told}"
        left.semilogy(x, [row.ber for row in rows], label=label, **style)
        value, low, high = zip(*results.ratio(name, "cmrc").values(), strict=True)
        right.plot(x, value, **style)
        right.fill_between(x, low, high, color=colour, alpha=0.14, linewidth=0)
    right.axhspan(_RATIO_RANGE[0], 1, color="#009E73", alpha=0.05, linewidth=0)
    right.set_ylim(*_RATIO_RANGE)
    _finish(left, "Bit error rate", "Rayleigh links of equal SNR, BPSK, 100-symbol frames")
    _finish(right, "BER over that of C-MRC", "Close up, on the same frames: below 1 beats C-MRC")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=8.5)
    figure.suptitle("A learned λ without source-relay feedback, beside C-MRC", fontweight="bold")
    return figure


def _finish(axes: Axes, label: str, title: str) -> None:
    axes.set(xlabel="Es/N0 (dB)", ylabel=label)
    axes.set_title(title, fontsize=10)
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.learned_figure")
    parser.add_argument("run", help="the folder of a run of experiment=learned_benchmark")
    parser.add_argument("png", help="the file to write")
    arguments = parser.parse_args()
    try:
        found = tc.load(arguments.run)
    except tc.TorchcoopError as error:
        parser.error(str(error))
    if missing := _CURVES.keys() - {row.combiner for row in found.rows}:
        parser.error(f"the run has no results of {', '.join(sorted(missing))}")
    draw(found).savefig(arguments.png, dpi=150)
