"""The format of a weights file. It holds tensors and plain types, so reading it runs no code."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchcoop.combiners.learned.coverage import Coverage
from torchcoop.core.checks import SettingError, count

FORMAT_VERSION = 2
CHECKPOINT_KEY = "torchcoop"
"""The key under which a Lightning checkpoint holds the content of a weights file."""
MAX_WIDTH = 1024

_FORMAT = "torchcoop weights"
_MAX_BYTES = 2**28  # well above a checkpoint of the widest network
_WANTED = "give the weights.pt or last.ckpt of a training run"


class WeightsFile(NamedTuple):
    """The content of a weights file."""

    combiner: str
    """``learned``, ``learned_blind``, or the name of a user's class."""
    width: int | None
    """The units in each hidden layer, or None for a user's network."""
    state: dict[str, Tensor]
    trained_on: Coverage
    training: dict[str, Any]
    """The command, the seed, the number of steps and the versions."""

    @property
    def first_network(self) -> bool:
        """Whether the tensors are those of a network of the first release."""
        newer = any(name.startswith(("receiver.", "varying.")) for name in self.state)
        return self.width is not None and not newer

    def to_plain(self) -> dict[str, Any]:
        """Return the dict that is saved, with a header that names the format."""
        header = {"format": _FORMAT, "format_version": FORMAT_VERSION}
        state = {name: _stored(each, self.width is None) for name, each in self.state.items()}
        return header | self._asdict() | {"state": state, "trained_on": self.trained_on._asdict()}

    def to_bytes(self) -> bytes:
        """Return the bytes of the file."""
        buffer = io.BytesIO()
        torch.save(self.to_plain(), buffer)
        return buffer.getvalue()


def _stored(values: Tensor, own: bool) -> Tensor:
    """Return a CPU copy in float32. A user's (``own``) keeps any dtype but a narrower float."""
    kept = own and not (values.is_floating_point() and values.itemsize < 4)
    return (values if kept else values.float()).detach().cpu().clone()


def read_weights(path: Path) -> WeightsFile:
    """Read exported weights or a Lightning checkpoint. Any fault is a ``SettingError``."""
    content = _load(path)
    if isinstance(content, dict):
        content = content.get(CHECKPOINT_KEY, content)
    kind = content.get("format") if isinstance(content, dict) else None
    if not isinstance(kind, str) or kind != _FORMAT:
        raise refused(path, f"holds no torchcoop weights; {_WANTED}")
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        reads = f"this torchcoop reads up to {FORMAT_VERSION}; upgrade torchcoop"
        raise refused(path, f"has format version {version}, and {reads}")
    try:
        count("format_version", version, 1, FORMAT_VERSION)
        own = version != 1 and content["width"] is None  # its masks may hold infinities
        finite = all((~t.isnan() if own else t.isfinite()).all() for t in content["state"].values())
        file = WeightsFile(
            combiner=str(content["combiner"]),
            width=None if own else count("width", content["width"], 1, MAX_WIDTH),
            state={str(name): each for name, each in content["state"].items()},
            trained_on=Coverage(**content["trained_on"]).checked(),
            training=dict(content["training"]),
        )
    except (AttributeError, KeyError, OverflowError, RuntimeError, TypeError, ValueError):
        raise refused(path, "is damaged: a field is missing or of the wrong type") from None
    if not finite:
        raise refused(path, "holds weights that are NaN or infinite; train again")
    return file


def refused(path: Path, problem: str) -> SettingError:
    """Return the error for a file that cannot be used."""
    return SettingError("checkpoint", f"{path} {problem}")


def _load(path: Path) -> Any:
    try:
        if not path.is_file():
            found = "is not a file" if path.exists() else "does not exist"
            raise refused(path, f"{found}; {_WANTED}")
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES)
    except OSError as error:
        raise refused(path, f"cannot be read: {error.strerror}") from None
    try:
        # torch.load does not verify the archive's checksums.
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            intact = size < _MAX_BYTES and archive.testzip() is None
    except Exception:  # damaged bytes can fail in any way
        intact = False
    if not intact:
        raise refused(path, f"is truncated, damaged or not a weights file; {_WANTED}")
    try:
        with warnings.catch_warnings(action="ignore"):
            return torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
    except Exception:
        problem = "holds something other than tensors and plain types, so it was not loaded"
        raise refused(path, f"{problem}; {_WANTED}") from None
