"""Stores what a release offers and writes: `python -m tests.release.record FOLDER`.

Run it once, with that release installed. The folder is never edited afterwards.
"""

import json
import shutil
import sys
from contextlib import chdir, suppress
from pathlib import Path
from unittest import mock

from tests.release import surface
from torchcoop.cli import evaluate, train
from torchcoop.simulation import points

FIRST_RUNS = {
    "relay": ["snr_db=[5,20]"],
    "relay_pooling": ["combiner=[ml_frame,learned_blind]", "channel.coherence=50", "snr_db=10"],
    "relay_awgn": ["channel=awgn", "modulation=16qam", "pipeline.relays=2", "snr_db=12"],
    "relay_af": ["relay=af", "channel=rician", "modulation=qpsk", "pipeline.hops=3", "snr_db=12"],
    "relay_markov": ["relay=selective", "channel=markov", "modulation=bfsk", "snr_db=12"],
    "relay_coded": ["code=turbo", "code.k=64", "combiner=cmrc_min", "snr_db=5"],
    "relay_mmse": ["pipeline.relays=2", "combiner=mmse", "snr_db=50"],
    "relay_learned": ["combiner=[learned,cmrc]", "snr_db=10"],
    "cdma_pair": ["pipeline=cdma_pair", "combiner=[blind_lambda,ml]", "snr_db=10"],
    "turbo_cdma": ["pipeline=turbo_cdma", "code.k=64", "snr_db=-5"],
    "turbo_cdma_tilted": ["pipeline=turbo_cdma", "code.k=64", "snr_db=-5", "sampling=importance"],
    "own": ["combiner=ml", "combiner.ml._target_=tests.release.own_parts.Capped", "snr_db=10"],
}
FITTED = {
    "fitted_relay": ["pipeline.relays=2", "combiner=cmrc", "snr_db=40"],
    "fitted_awgn": ["channel=awgn", "combiner=cmrc", "snr_db=12"],
    "fitted_coded": ["code=turbo", "code.k=64", "combiner=cmrc_min", "snr_db=25"],
    "fitted_turbo_cdma": ["pipeline=turbo_cdma", "code.k=64", "snr_db=5", "sampling=importance"],
}
"""Runs whose points have a fitted proposal."""
RUNS = FIRST_RUNS | FITTED
RUNS |= {
    "pilots": ["pipeline.pilots=2", "combiner=cmrc", "snr_db=30"],
    "outage": ["metric=outage", "combiner=mrc", "relay=selective", "snr_db=30"],
    "ser": ["metric=ser", "modulation=qpsk", "combiner=cmrc", "snr_db=20"],
    "fer": ["metric=fer", "combiner=cmrc", "snr_db=20"],
    "added": ["combiner=cmrc", "snr_db=20"],
}
EARLIER = {"added": ["combiner=mrc", "snr_db=20"]}
"""Commands that finished in a run's folder before its own."""
RELEASES = {"0.1.0": FIRST_RUNS, "f96e2ea": RUNS}
"""The runs of each stored release, by its folder. Both releases call themselves 0.1.0."""
_SELECTIVE = ["relay=selective", "combiner=mrc"]
WRONG = {
    "fast_fading": [*_SELECTIVE, "channel.coherence=1", "snr_db=60"],
    "pilots": [*_SELECTIVE, "channel.coherence=1", "pipeline.pilots=2", "snr_db=60"],
    "curve": [*_SELECTIVE, "pipeline.relays=2", "channel.coherence=50", "snr_db=25:10:45"],
}
"""Runs whose last estimate f96e2ea marked as converged, though it is several times too low."""
FINISHED = ["stop.rel_error=0.05", "stop.max_seconds=null", "stop.max_bits=3e6", "device=cpu"]
TRAINING = [
    *("trainer.accelerator=cpu", "trainer.max_epochs=1", "model.width=4", "data.batches=3"),
    *("data.symbols=1", "data.validation_db=5", "data.validation_symbols=100", "stop.max_bits=100"),
]
KEPT = {"run.json", "results.csv", "config.yaml", "last.ckpt", "weights.pt"}


def _command(main, arguments, out):
    with mock.patch("sys.argv", ["command", *arguments, f"out={out}"]), suppress(SystemExit):
        main()
    for path in Path(out).iterdir():
        if path.name not in KEPT:
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def _interrupted(*arguments, simulate=points.simulate):
    """Ctrl-C, once the first chunk is counted."""
    for step in simulate(*arguments):
        yield step
        if step.tally.frames:
            raise KeyboardInterrupt


def main():
    for name, found in {"api": surface.api(), "configs": surface.configs()}.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(each)}" for key, each in found.items())
        Path(f"{name}.json").write_text(f"{{\n{lines}\n}}\n")
    for name, arguments in EARLIER.items():
        for state in ("finished", "cut_short"):
            _command(evaluate.main, [*arguments, *FINISHED], f"{state}/{name}")
    for name, arguments in RUNS.items():
        _command(evaluate.main, [*arguments, *FINISHED], f"finished/{name}")
        with mock.patch.object(points, "simulate", _interrupted):
            endless = "stop.rel_error=1e-5", "device=cpu"
            _command(evaluate.main, [*arguments, *endless], f"cut_short/{name}")
    _command(evaluate.main, ["combiner=cmrc", "device=cpu"], "default_cmrc")
    for name, arguments in WRONG.items():
        _command(evaluate.main, [*arguments, "device=cpu"], f"wrong/{name}")
    _command(train.main, TRAINING, "training")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True)
    with chdir(sys.argv[1]):
        main()
