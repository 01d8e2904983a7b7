"""The SNRs and offsets that a pipeline is called with, as checked tensors."""

import torch
from torch import Tensor

from torchcoop.core.arrays import as_real, doubt, readable
from torchcoop.core.checks import SettingError

_OVERFLOW_DB = 300.0  # near where an SNR's square leaves float32


def levels_db(key: str, value: object, device: torch.device) -> Tensor:
    """Return levels in dB as float64. Values on a GPU are not read: training would wait."""
    if isinstance(value, float) and abs(value) <= _OVERFLOW_DB:  # as the engine passes it
        return torch.full((), value, dtype=torch.float64, device=device)
    levels = as_real(key, value, None, "in dB").double()
    if levels.is_cpu and readable(levels):
        if levels.isnan().any() or levels.isposinf().any():
            raise SettingError(key, "holds NaN or infinity")
        if (highest := float(levels.detach().max())) > _OVERFLOW_DB:
            doubt(key, f"reaches {highest:g} dB. For a linear ratio, pass 10 * log10(ratio)")
    return levels.to(device)


def link_levels_db(snr_db: object, offset_db: object, device: torch.device) -> Tensor:
    """Return the sum of an SNR for each frame and an offset for each link, ``(1 or frames, 3)``."""
    snr = levels_db("snr_db", snr_db, device)
    if sum(size > 1 for size in snr.shape) > 1:
        problem = f"must be one number or one for each frame, not shaped {tuple(snr.shape)}"
        raise SettingError("snr_db", f"{problem}. offset_db sets the links apart")
    snr = snr.reshape(-1, 1).expand(-1, 3)
    if offset_db is None:
        return snr
    offset = levels_db("offset_db", offset_db, device)
    rows, links = (1, 1, *offset.shape)[-2:]
    if offset.ndim > 2 or links not in (1, 3) or len({rows, len(snr)} - {1}) > 1:
        wanted = "(1 or frames, 3), with a column for each of sd, sr and rd"
        raise SettingError("offset_db", f"must be shaped {wanted}, not {tuple(offset.shape)}")
    return snr + offset
