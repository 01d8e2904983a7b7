"""Choosing the accelerator and the card on which Lightning trains."""

import os
import re
from typing import Any

import torch
from lightning.fabric.plugins.environments.cluster_environment import ClusterEnvironment

from torchcoop.core.checks import SettingError
from torchcoop.engine.devices import warn_of, working_devices


def placement(options: dict[str, Any], cluster: ClusterEnvironment | None) -> dict[str, Any]:
    """Return the ``accelerator`` and ``devices`` that replace those of the trainer's options.

    One device is the first card that works. Several, or a list, stay as they are, since all ranks
    must agree on them. Each rank then tries only its own card, and ``Training.check`` refuses it if
    it fails. Trying another rank's would take memory there, or lock it in exclusive mode.
    """
    wanted, devices = options.get("accelerator", "auto"), options.get("devices", "auto")
    if wanted == "gpu" and torch.cuda.device_count():
        wanted = "cuda"
    if wanted not in ("auto", "cuda", "mps"):
        return {}
    faults: list[str] = []
    try:
        found = next(working_devices(wanted, faults, _own_card(devices, cluster)))
    except SettingError as error:
        problem = error.problem.replace("device=", "trainer.accelerator=")
        raise SettingError("trainer.accelerator", problem) from None
    if found.type == "cuda" and devices not in (1, "1"):
        return {"accelerator": "cuda"}
    warn_of(faults, found.type)
    return {"accelerator": found.type} | ({} if found.type == "cpu" else {"devices": [found.index]})


def _own_card(devices: object, cluster: ClusterEnvironment | None) -> int:
    """Return the index of the card that Lightning gives to this process."""
    rank = cluster.local_rank() if cluster else int(os.environ.get("LOCAL_RANK", "0"))
    is_list = isinstance(devices, list) or "," in str(devices)
    listed = re.findall(r"\d+", str(devices)) if is_list else []
    return int(listed[rank % len(listed)]) if listed else rank
