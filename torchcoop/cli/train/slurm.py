"""Choosing whether srun or Lightning starts the training processes inside a Slurm job.

By itself, Lightning assumes that srun started every process in such a job.
"""

import os

from lightning.fabric.plugins.environments.cluster_environment import ClusterEnvironment
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.plugins.environments.slurm import SLURMEnvironment
from lightning.fabric.plugins.environments.torchelastic import TorchElasticEnvironment

from torchcoop.core.checks import SettingError


class Srun(SLURMEnvironment):
    """The cluster environment when srun starts the ranks, by ``--ntasks`` or its per-node form."""

    @staticmethod
    def _validate_srun_variables() -> None:
        """Skip Lightning's check. :meth:`check` replaces it, once the devices are known."""

    def check(self, ranks: int) -> None:
        """Refuse a number of ranks other than the number of tasks."""
        if ranks != self.world_size():
            raise _mismatch(self.world_size(), ranks)


def _mismatch(tasks: int, ranks: int) -> SettingError:
    problem = f"times trainer.num_nodes is {ranks}, but srun starts {tasks} tasks; make them equal"
    return SettingError("trainer.devices", problem)


def slurm_environment(devices: object, num_nodes: object) -> ClusterEnvironment | None:
    """Return the trainer's cluster environment, or None where Lightning's own choice is right."""
    if TorchElasticEnvironment.detect() or not SLURMEnvironment.detect():
        return None
    if num_nodes != 1:
        return Srun()
    if devices in (1, "1") or (isinstance(devices, list) and len(devices) == 1):
        if (tasks := int(os.environ.get("SLURM_STEP_NUM_TASKS", "1"))) > 1:
            raise _mismatch(tasks, 1)  # each task would train the same network
        return LightningEnvironment()
    in_script = os.environ.get("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in os.environ
    return LightningEnvironment() if in_script or os.environ["SLURM_NTASKS"] == "1" else Srun()
