"""Chunks on a Dask cluster. Dask schedules them, and reruns those of a worker that dies."""

import logging
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING

from torchcoop.checks import SettingError, TorchcoopError, TorchcoopWarning, number
from torchcoop.simulation.executors import (
    Executor,
    Pool,
    Submit,
    prepare_worker,
    resolve_device,
    usable_cores,
)
from torchcoop.simulation.job import Job
from torchcoop.simulation.tally import Tally

if TYPE_CHECKING:
    from distributed import Client

_LOOPBACK = "127.0.0.1"


class DaskExecutor(Executor):
    """Worker processes under dask.distributed, which needs the ``dask`` extra.

    Args:
        address: A running scheduler, such as ``tcp://HOST:8786``. Without one, a cluster is
            started on this machine, bound to 127.0.0.1 and with no dashboard.
        timeout: Seconds to wait for the scheduler to answer.
    """

    def __init__(self, *, address: str | None = None, timeout: float = 5.0) -> None:
        if not isinstance(address, str | None) or address == "":
            raise SettingError("address", f"must be like tcp://HOST:8786, not {address!r}")
        self.address = address
        self.timeout = number("timeout", timeout, 0.1, 3600)

    @contextmanager
    def start(self, device: str, workers: int | None) -> Iterator[Pool]:
        try:
            from distributed import KilledWorker
        except ImportError:
            problem = "dask is not installed; install torchcoop with its [dask] extra"
            raise SettingError("executor", problem) from None
        with ExitStack() as stack:
            client = self._connect(stack, device, workers)
            device_type = _device_type(client, device)
            futures = client.get_executor(pure=False)

            def load(job: Job) -> Submit:
                # As a task's result it is sent once, and made again if its worker dies.
                payload = client.submit(bytes, _pickled(job))
                return lambda start, stop: futures.submit(_run, payload, device, start, stop)

            def threads() -> int:
                return max(1, int(sum(client.nthreads().values())))

            try:
                yield Pool(load, threads, device_type, task_seconds=0.5)
            except (KilledWorker, CancelledError, OSError) as error:
                kept = "Finished work is saved; the same command and out resume it"
                raise TorchcoopError(f"the Dask cluster failed: {error}. {kept}") from error

    def _connect(self, stack: ExitStack, device: str, workers: int | None) -> "Client":
        from distributed import Client, LocalCluster

        target = self.address
        if target is None:
            on_cpu = resolve_device(device).type == "cpu"
            cluster = LocalCluster(
                n_workers=workers or (usable_cores() if on_cpu else 1),
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                silence_logs=logging.CRITICAL,
            )
            target = stack.enter_context(cluster).scheduler_address
        elif workers is not None:
            raise SettingError("workers", "has no effect with executor.address; leave it at auto")
        try:
            client = Client(target, timeout=self.timeout, set_as_default=False)
        except (OSError, ValueError) as error:
            problem = f"no Dask scheduler answers at {target} ({error})"
            raise SettingError("executor.address", problem) from None
        stack.callback(client.close)
        return client


def _device_type(client: "Client", device: str) -> str:
    """Return the type of device that the workers use, or ``mixed``."""
    if not client.nthreads():
        warnings.warn("the cluster has no worker yet; waiting", TorchcoopWarning, stacklevel=1)
        client.wait_for_workers(1)
    try:
        types = {found.type for found in client.run(resolve_device, device).values()}
    except SettingError:
        raise
    except Exception as error:  # whatever a worker's own environment raises
        problem = f"every worker needs torchcoop installed, and one said: {error!r}"
        raise SettingError("executor", problem) from error
    return types.pop() if len(types) == 1 else "mixed"


def _pickled(job: Job) -> bytes:
    """Pickle a job with the user's own classes in it, so that workers need not have their files."""
    import cloudpickle

    parts = (job.pipeline, *job.combiners.values())
    kinds = {kind for part in parts for each in part.modules() for kind in type(each).__mro__}
    ours = {"torchcoop", "torch", "__main__", *sys.stdlib_module_names}
    names = {kind.__module__ for kind in kinds if kind.__module__.split(".")[0] not in ours}
    names -= cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for module in (sys.modules[name] for name in names if name in sys.modules):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(job))


@lru_cache(maxsize=2)
def _placed(payload: bytes, device: str) -> Job:
    import cloudpickle

    job: Job = cloudpickle.loads(payload)
    return job.to(resolve_device(device))


def _run(payload: bytes, device: str, start: int, stop: int) -> list[Tally]:
    prepare_worker()
    return _placed(payload, device).run(start, stop)
