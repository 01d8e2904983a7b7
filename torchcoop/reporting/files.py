"""Writing files safely, and keeping two runs out of one folder."""

import errno
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, SoftFileLease, Timeout

from torchcoop.core.checks import SettingError, TorchcoopError, TorchcoopWarning

_LOCK, _LEASE = ".lock", ".lease"
_NO_FLOCK = {errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS}
_LEASE_SECONDS = 15.0
_PAUSES = (0.02, 0.1)  # a virus scanner or an indexer holds a new file for a moment
_T = TypeVar("_T")


class FolderError(TorchcoopError):
    """A run's folder cannot be read or written."""


class HeldError(FolderError):
    """A file cannot be replaced. On Windows, that is so while another program has it open."""


def write_atomically(path: Path, data: bytes) -> None:
    """Replace ``path`` whole or not at all, whatever happens to the process or the disk."""
    temporary, written = path.with_name(f".{path.name}.tmp"), False
    try:
        with temporary.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        written = True
        for pause in _PAUSES:
            with suppress(PermissionError):
                temporary.replace(path)
                return
            time.sleep(pause)
        temporary.replace(path)
    except OSError as error:
        with suppress(OSError):
            temporary.unlink()
        kind = HeldError if written and isinstance(error, PermissionError) else FolderError
        kept = "What was saved before is intact; the same command resumes from it"
        raise kind(f"cannot write {path}: {error.strerror}. {kept}") from error


class Outputs:
    """Writes files that can be regenerated. If one cannot be replaced, it warns and goes on."""

    def __init__(self) -> None:
        self.stale: set[Path] = set()
        """The files whose last write failed."""

    def write(self, path: Path, data: bytes | str) -> None:
        """Replace a file, or leave it as it is and warn."""
        try:
            write_atomically(path, data.encode(errors="replace") if isinstance(data, str) else data)
            self.stale.discard(path)
        except HeldError:
            self.skip(path)

    def skip(self, path: Path) -> None:
        """Warn, once, that a file is out of date."""
        if path not in self.stale:
            problem = f"cannot replace {path}, which another program may have open"
            advice = "Nothing is lost: close it, and repeat the command with the same out"
            warnings.warn(f"{problem}. {advice}", TorchcoopWarning, stacklevel=2)
        self.stale.add(path)


@contextmanager
def locked(path: Path, inspect: Callable[[], _T]) -> Iterator[_T]:
    """Make and lock a folder, and yield what ``inspect`` finds there.

    ``inspect`` raises to refuse the folder, which is then left as it was.
    """
    with ExitStack() as stack:
        try:
            inspect()
            path.mkdir(parents=True, exist_ok=True)
            # A machine that has flock may share the folder with one that has not.
            if not _took_flock(path, stack) or (path / _LEASE).exists():
                _take_lease(path / _LEASE, stack)
        except Timeout:
            problem = f"another run is using {path}; wait, or choose another"
            raise SettingError("out", problem) from None
        except OSError as error:
            raise SettingError("out", f"cannot write to {path}: {error.strerror}") from None
        yield inspect()  # again: a run may have ended between the first look and the lock


def _took_flock(folder: Path, stack: ExitStack) -> bool:
    """Lock the folder with ``flock``, and return False if the file system lacks it."""
    try:
        stack.enter_context(FileLock(folder / _LOCK, blocking=False, fallback_to_soft=False))
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        return False
    return True


def _take_lease(marker: Path, stack: ExitStack) -> None:
    """Lock by a marker file that a heartbeat keeps fresh, for file systems without ``flock``.

    The marker of a killed run is taken over: at once on the same machine, and elsewhere when it has
    not changed for the lease's duration. The machines' clocks need not agree.
    """

    def lost(_: object) -> None:
        problem = f"the lock on {marker.parent} has lapsed, so another run may write there too"
        warnings.warn(problem, TorchcoopWarning, stacklevel=1)

    beat, first = _LEASE_SECONDS / 15, _stamp(marker)
    lease = SoftFileLease(
        marker, lease_duration=_LEASE_SECONDS, heartbeat_interval=beat, on_compromise=lost
    )
    deadline = time.monotonic() + 1.5 * _LEASE_SECONDS
    while True:
        try:
            lease.acquire(timeout=beat / 4)
        except Timeout:
            if _stamp(marker) not in (first, None) or time.monotonic() > deadline:
                raise
        else:
            stack.callback(lease.release)
            return


def _stamp(path: Path) -> int | None:
    """Return when a file last changed. Opening it makes NFS ask the server."""
    with suppress(OSError), path.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime_ns
    return None
