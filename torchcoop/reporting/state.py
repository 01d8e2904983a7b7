"""``run.json``: the versioned record from which every other file of a run is made."""

import json
import platform
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from os import PathLike
from pathlib import Path

from torchcoop.core.checks import builtin
from torchcoop.reporting.files import FolderError, HeldError, Outputs, write_atomically
from torchcoop.reporting.setups import Setup, checked, from_config
from torchcoop.reporting.version import SOURCE_HASH, VERSION
from torchcoop.simulation.record import PointKey, Record
from torchcoop.simulation.row import Swept

FORMAT_VERSION = 5
STATE_FILES = ("run.json", "run.backup.json")
_FORMAT = "torchcoop run"
_AHEAD = "ahead"
"""The first key of a backup that was saved when ``run.json`` could not be."""


@dataclass(kw_only=True)
class RunState:
    """A run's settings and the state of each point that it has begun."""

    seed: int
    snr_unit: str
    device_type: str
    title: str
    swept: Swept
    setups: dict[str, Setup] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    records: dict[PointKey, Record] = field(default_factory=dict)

    def combiners(self) -> list[str]:
        """Return the names of the combiners of every case, be they begun or not."""
        planned = (name for setup in self.setups.values() for name in setup["combiners"])
        begun = (name for record in self.records.values() for name in record.combiners)
        return list(dict.fromkeys((*planned, *begun)))

    def finished(self) -> list[Record]:
        """Return the finished points: cases in the order first run, each in ascending x."""
        order = list(dict.fromkeys(record.case for record in self.records.values()))
        done = (record for record in self.records.values() if record.finished)
        return sorted(done, key=lambda r: (order.index(r.case), r.swept_value or 0, *r.key[2:]))


def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that a result depends on."""
    found = {"python": platform.python_version()}
    found |= {"torchcoop": VERSION, "torchcoop_source": SOURCE_HASH}
    for name in ("torch", "numpy", "scipy", "numba"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    if "sionna" in sys.modules:  # it is installed under more than one name
        found["sionna"] = str(getattr(sys.modules["sionna"], "__version__", "unknown"))
    return found


def write_state(folder: Path, state: RunState, outputs: Outputs) -> None:
    """Save two copies, so that one damaged file, or one that cannot be replaced, loses nothing."""
    plain = {"format": _FORMAT, "format_version": FORMAT_VERSION}
    plain |= {name: value for name, value in vars(state).items() if name != "records"}
    plain["points"] = [record.to_plain() for record in state.records.values()]
    first, backup = (folder / name for name in STATE_FILES)
    try:
        write_atomically(first, data := json.dumps(builtin(plain)).encode())
    except HeldError:
        write_atomically(backup, json.dumps(builtin({_AHEAD: True} | plain)).encode())
        outputs.skip(first)
    else:
        outputs.write(backup, data)


def is_run(folder: Path) -> bool:
    """Say whether a folder holds a run."""
    return any((folder / name).exists() for name in STATE_FILES)


def read_state(folder: str | PathLike[str]) -> RunState:
    """Read ``run.json``, or its backup if the first is damaged or holds fewer frames."""
    path, problems, intact = Path(folder).expanduser(), [], list[RunState]()
    for name in STATE_FILES:
        try:
            if not intact or _is_ahead(path / name):
                intact.append(_parse(path / name))
        except OSError as error:
            problems.append(f"{name}: {error.strerror}")
        except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError):
            problems.append(f"{name} is damaged or not ours")
    if intact:
        return max(intact, key=lambda state: sum(r.tally.frames for r in state.records.values()))
    raise FolderError(f"{path} holds no readable torchcoop run ({'; '.join(problems)})")


def _is_ahead(path: Path) -> bool:
    """Say whether a backup was saved while ``run.json`` could not be replaced."""
    with path.open("rb") as file:
        return _AHEAD.encode() in file.read(len(_AHEAD) + 2)


def _parse(path: Path) -> RunState:
    plain = json.loads(path.read_bytes())
    if plain["format"] != _FORMAT:
        raise ValueError(plain["format"])
    if plain["format_version"] > FORMAT_VERSION:
        raise FolderError(
            f"{path} has format version {plain['format_version']}, and this torchcoop reads up "
            f"to {FORMAT_VERSION}; upgrade torchcoop"
        )
    records = [Record.from_plain(point) for point in plain["points"]]
    settings = {name: plain[name] for name in ("seed", "snr_unit", "device_type", "title", "swept")}
    has_two = isinstance(settings["swept"], list)
    if has_two:
        first, second = settings["swept"]
        settings["swept"] = first, second
    if any(isinstance(record.swept_value, tuple) != has_two for record in records):
        raise ValueError("the swept keys and values do not match")
    settings["setups"] = checked(plain.get("setups") or from_config(path.with_name("config.yaml")))
    settings["versions"] = dict(plain.get("versions", {}))
    return RunState(**settings, records={record.key: record for record in records})
