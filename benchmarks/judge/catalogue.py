"""The numbered random settings, and a file that keeps them so that theory is computed once."""

import json
from dataclasses import asdict
from pathlib import Path
from random import Random

from benchmarks.judge.faulty import FAULTS, draw_faulty
from benchmarks.judge.impaired import draw_impaired
from benchmarks.judge.models import draw_model
from benchmarks.judge.networks import draw_network
from benchmarks.judge.setting import Setting

_FAULT_EVERY = 8
_BLOCK, _NETWORKS, _IMPAIRED = 1400, 1000, 1200


def setting(index: int) -> Setting:
    """Return the setting of this number. It depends on neither the sampler nor the clock.

    Every eighth is a faulty receiver, and the kinds of fault take turns. Of every 1,400,
    the last 200 are models, and the 200 before them have impairments.
    """
    random, (turn, rest) = Random(f"judge {index}"), divmod(index, _FAULT_EVERY)
    if index % _BLOCK >= _IMPAIRED:
        name, parameters, metric, snr_db, truth = draw_model(random)
        model = f"tc.Model(models.{name}, {parameters})"
        return Setting(model, "None", snr_db, truth, metric, ("model", f"model: {name}"))
    if index % _BLOCK >= _NETWORKS:
        return draw_impaired(random)
    if rest == _FAULT_EVERY - 1:
        return draw_faulty(random, FAULTS[turn % len(FAULTS)])
    return draw_network(random)


def read_cache(path: Path | None) -> dict[int, Setting]:
    """Return the settings in a JSON-lines file. Its expressions are run, so it must be your own."""
    if path is None or not path.exists():
        return {}
    # What follows the last newline is a line that another process is still writing.
    entries = [json.loads(line) for line in path.read_text().split("\n")[:-1]]
    return {
        entry.pop("index"): Setting(**entry | {"kinds": tuple(entry["kinds"])})
        for entry in map(dict, entries)
    }


def add_to_cache(path: Path, index: int, found: Setting) -> None:
    """Append one setting to a JSON-lines file."""
    with path.open("a") as file:
        file.write(json.dumps({"index": index, **asdict(found)}) + "\n")
