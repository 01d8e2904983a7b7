"""Import Sionna without changing the random state or the warning filters of the process."""

import threading
import warnings
from importlib import import_module
from types import ModuleType

import torch

from torchcoop.core.checks import SettingError

_importing = threading.Lock()


def import_fec(family: str) -> ModuleType:
    """Return a module of ``sionna.phy.fec``.

    The first import reseeds torch's generators and adds warning filters, and both are undone.
    ``warnings.catch_warnings`` cannot do that, since it is not safe among threads.

    That import also starts CUDA wherever it is available, which only ``CUDA_VISIBLE_DEVICES`` can
    prevent. So the GPUs' generators are saved too, or a seed that the user has set would be lost.
    """
    gpus = range(torch.cuda.device_count() if torch.cuda.is_available() else 0)
    with _importing, torch.random.fork_rng(gpus):
        filters = list(warnings.filters)
        try:
            return import_module(f"sionna.phy.fec.{family}")
        except ImportError as error:
            problem = f"needs Sionna: pip install 'torchcoop[sionna]' ({error})"
            raise SettingError("code", problem) from error
        finally:
            for added in [each for each in warnings.filters if each not in filters]:
                warnings.filters.remove(added)  # type: ignore[attr-defined]
