"""``python -m benchmarks.training [more]``: the tables of docs/learned_reference.md.

Each row is one run of ``train.py`` from random weights, with its own closing comparison.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import torchcoop as tc
from torchcoop.reporting.results import series_of

STRONG = "modulation=16qam channel=awgn snr_db=12 pipeline.gain_db.sr=10"
EQUAL = "modulation=16qam channel=awgn snr_db=12"
FADING = "modulation=16qam snr_db=25 pipeline.gain_db.sr=30"
TARGETS = {STRONG: 0.02, EQUAL: 0.8, FADING: 0.7}
"""The most that the trained BER may be, over that of DF with ``ml``."""
MORE = (
    f"{STRONG} modulation.trainable=true",
    f"{EQUAL} modulation.trainable=true",
    "modulation=16qam channel=awgn snr_db=15 pipeline.gain_db.sr=6",
    "modulation=16qam channel=awgn snr_db=9 pipeline.gain_db.sr=10 pipeline.relays=2",
    "modulation=8psk channel=awgn snr_db=10 pipeline.gain_db.sr=10",
    "modulation=64qam channel=awgn snr_db=16 pipeline.gain_db.sr=10",
    "modulation=16qam snr_db=40 pipeline.gain_db.sr=30",
    "modulation=16qam snr_db=25",
    "modulation=bpsk channel=awgn snr_db=4",
    "modulation=bpsk channel=awgn snr_db=4 pipeline.gain_db.sr=10",
    "modulation=bpsk snr_db=10",
)
_CURVES = "trained", "df_rearranged", "df_average", "ef", "af"
_SCRIPT = Path(__file__).parent.parent / "train.py"


def _spelt(ratio: tc.Interval) -> str:
    places = max(2 - math.floor(math.log10(ratio.value)), 0)  # three digits
    return f"{ratio.value:.{places}f} ± {ratio.high - ratio.value:.{places}f}"


def row(keys: str, seed: int) -> tuple[str, bool]:
    """Train once, and return the row and whether its whole interval meets the target."""
    with tempfile.TemporaryDirectory() as folder:
        own = f"seed={seed}", "stop.max_seconds=null", f"out={folder}"
        command = [sys.executable, str(_SCRIPT), "relay=learned", *keys.split(), *own]
        began = sum(os.times()[2:4])
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        seconds = sum(os.times()[2:4]) - began
        results = tc.load(Path(folder, "test"))
    points = {each.points[0].row.case: each.points[0] for each in series_of({"": results})}
    ratios = {name: point.over(points["df"]) for name, point in points.items() if name != "df"}
    cells = [_spelt(ratios[name]) if name in ratios else "–" for name in _CURVES]
    energy = results.relay_energy()["trained", points["trained"].row.x].value
    is_met = ratios["trained"].high <= TARGETS.get(keys, float("inf"))
    target = f"{TARGETS.get(keys, '')}" + " MISSED" * (not is_met)
    cells = [f"`{keys}`", str(seed), *cells, f"{energy:.2f}", f"{seconds:.0f}", target]
    return f"| {' | '.join(cells)} |", is_met


def main() -> None:
    """Print a table, and end with status 1 if a target is missed."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.training")
    parser.add_argument("table", nargs="?", choices=["targets", "more"], default="targets")
    parser.add_argument("--seeds", type=int, nargs="+", help="by default 0 1 2, and 0 for more")
    chosen = parser.parse_args()
    settings, seeds = (TARGETS, [0, 1, 2]) if chosen.table == "targets" else (MORE, [0])
    header = "keys", "seed", *_CURVES, "relay's energy", "CPU seconds", "target"
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    all_met = True
    for keys in settings:
        for seed in chosen.seeds or seeds:
            text, is_met = row(keys, seed)
            print(text, flush=True)
            all_met &= is_met
    sys.exit(not all_met)


if __name__ == "__main__":
    main()
