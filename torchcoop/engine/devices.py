"""Which devices a run uses. A GPU counts only once it has computed something."""

import warnings
from collections.abc import Iterator

import torch

from torchcoop.core.checks import SettingError, TorchcoopWarning

_NO_MPS = (
    "mps is not offered, because Apple's GPUs have no float64, which fades, their weights and the "
    "tallies need; use cpu"
)


def resolve_devices(device: object) -> list[torch.device]:
    """Return what ``auto``, ``cpu``, ``cuda`` or ``cuda:N`` means: the CPU, or each GPU to use."""
    faults: list[str] = []
    found = list(working_devices(device, faults))
    warn_of(faults, found[0].type)
    return found


def resolve_device(device: object) -> torch.device:
    """Return the first working device that a ``device`` setting allows, and try no further GPU."""
    faults: list[str] = []
    found = next(working_devices(device, faults))
    warn_of(faults, found.type)
    return found


def require_gpu(key: str, gpu: torch.device) -> None:
    """Refuse the setting ``key`` if its GPU cannot compute, and name those that can."""
    faults: list[str] = []
    found = working_devices("auto", faults, gpu.index or 0)
    first = next(found)
    if faults:
        others = sorted(each.index for each in (first, *found) if each.type == "cuda")
        cure = f"list GPUs that work, which are {others}" if others else "use the CPU"
        raise SettingError(key, f"{faults[0]}; {cure}")


def warn_of(faults: list[str], device_type: str) -> None:
    """Warn with the reasons in ``faults``, if any, why GPUs are not used."""
    instead = "running on the CPU" if device_type == "cpu" else "running on the other GPUs"
    if faults:
        warnings.warn(f"{'; '.join(faults)}; {instead}", TorchcoopWarning, stacklevel=3)


def working_devices(device: object, faults: list[str], first: int = 0) -> Iterator[torch.device]:
    """Yield each allowed GPU that can compute, starting at index ``first``, or else the CPU.

    The reason why a GPU is left out is appended to ``faults``. If ``device`` demands CUDA and no
    GPU works, a ``SettingError`` is raised.
    """
    found = False
    indices = listed_gpus(device, faults)
    for turn in range(len(indices)):
        gpu = torch.device("cuda", indices[(first + turn) % len(indices)])
        try:
            _probe(gpu)
        except Exception as error:  # torch raises several types, by its build and the fault
            faults.append(f"{gpu} cannot compute ({_cause(error)})")
        else:
            found = True
            yield gpu
    if not found:
        if str(device).startswith("cuda"):
            raise SettingError("device", f"{'; '.join(faults)}; use device=cpu")
        yield torch.device("cpu")


def listed_gpus(device: object, faults: list[str]) -> list[int]:
    """Validate a ``device`` setting, and return the indices of its GPUs without using them."""
    name = str(device)
    if name == "cpu":
        return []
    if name.startswith("mps"):
        raise SettingError("device", _NO_MPS)
    gpus = torch.cuda.device_count()
    allowed = ["auto", "cpu", *(["cuda"] if gpus else []), *(f"cuda:{n}" for n in range(gpus))]
    if name not in allowed:
        cause = "torch finds no CUDA GPU here; " if name.startswith("cuda") and not gpus else ""
        raise SettingError("device", f"{cause}must be one of {', '.join(allowed)}, not {device!r}")
    # The count comes from NVML, which sees a card even if CUDA cannot start.
    with warnings.catch_warnings(record=True, action="always") as said:
        starts = not gpus or torch.cuda.is_available()
    if not starts:
        cause = _cause(said[0].message) if said else "its driver may not suit this build of torch"
        faults.append(f"there is a GPU, but CUDA cannot start ({cause})")
        return []
    return [int(name.partition(":")[2])] if ":" in name else list(range(gpus))


def _probe(gpu: torch.device) -> None:
    """Run a tiny computation, which raises if the GPU is busy, full or unsuited to this torch."""
    torch.ones(1, device=gpu).exp().item()


def _cause(problem: object) -> str:
    return str(problem).strip().partition("\n")[0].partition(" (Triggered internally")[0]
