"""Chunks on a Dask cluster: a local one that is started here, or one that exists."""

import importlib.machinery
import importlib.util
import json
import logging
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from jaxmal.core.errors import InputError, JaxmalError, import_extra
from jaxmal.ensemble.capacity import require_memory, usable_cores
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.progress import say
from jaxmal.ensemble.session import hold
from jaxmal.ensemble.store import Chunk, Span

LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_SECONDS_BETWEEN_COUNTS = 2.0
_COLLECTORS = 4
# What a worker holds once it has imported JAX and compiled a model.
_WORKER_BYTES = 400_000_000
_LOCAL_SETTINGS = {
    # A forked copy of a process that has started JAX deadlocks.
    "distributed.worker.multiprocessing-method": "spawn",
    "distributed.worker.profile.enabled": False,
    # Dask's own choice returns every freed array to the system, to be faulted in again for the next chunk.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
# Workers may share a GPU, so none may claim most of its memory at the start.
_WORKER_ENVIRONMENT = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


def client_for(execution: Execution, resources: ExitStack) -> Any:
    import_extra("distributed", "dask", "Running on Dask")
    if execution.workers:
        count, threads = execution.workers, execution.threads or max(1, usable_cores() // execution.workers)
        return hold(("workers", count, threads), lambda: _local(count, threads, execution.progress), resources)
    if isinstance(execution.scheduler, str | os.PathLike):
        address = os.fspath(execution.scheduler)
        return hold(("scheduler", address), lambda: _connected(address), resources)
    return execution.scheduler


@contextmanager
def _local(count: int, threads: int, is_announced: bool) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    require_memory(count * _WORKER_BYTES, "Start fewer workers.")
    with dask.config.set(_LOCAL_SETTINGS), _main_not_run_again():
        cluster = LocalCluster(
            n_workers=count,
            threads_per_worker=threads,
            processes=True,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            # A worker holds only the chunks under way, so there is nothing for Dask to spill.
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            env=_WORKER_ENVIRONMENT,
            preload=["jaxmal.ensemble.remote"],
        )
        with cluster, Client(cluster, set_as_default=False) as client:
            if is_announced and importlib.util.find_spec("bokeh"):
                say(f"Dask dashboard: {client.dashboard_link}")
            yield client


@contextmanager
def _main_not_run_again() -> Iterator[None]:
    """A spawned process first runs the user's script, unless the main module's import name is "__main__".

    Workers get the script's functions by value, so this spares users the `if __name__ == "__main__"` guard.
    """
    main = sys.modules["__main__"]
    original = getattr(main, "__spec__", None)
    main.__spec__ = importlib.machinery.ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = original


def _connected(scheduler: str) -> Any:
    from distributed import Client, Security
    from distributed.comm import get_address_host_port, parse_address

    address = _address_in(Path(scheduler)) if scheduler.endswith(".json") or Path(scheduler).is_file() else scheduler
    try:
        # Dask finds these mistakes too, but leaves behind a client that hangs at exit.
        get_address_host_port(address)
        is_tls, security = parse_address(address)[0] in ("tls", "wss"), Security()
        if is_tls and not security.get_connection_args("client")["ssl_context"]:
            raise ValueError("TLS needs certificates, in Dask's distributed.comm.tls settings")
        if security.require_encryption and not is_tls:
            raise ValueError("Dask's settings require encryption")
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Could not use the Dask scheduler at {address}: {str(error).rstrip('.')}. "
            "Check that it is running, and its address, such as tls://host:8786."
        ) from error


def _address_in(path: Path) -> str:
    try:
        return str(json.loads(path.read_bytes())["address"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is missing, or is not a Dask scheduler file. Start the scheduler first.") from error


class Cluster:
    """Computes chunks on Dask workers. `keep` gets each in this process, so workers need no shared disk."""

    def __init__(
        self, work: Callable[[int, int], Chunk], keep: Callable[[Span, Chunk], None], client: Any, execution: Execution
    ) -> None:
        from jaxmal.ensemble import remote, shipping

        self._keep, self._client, self._compute = keep, client, remote.compute
        self._name = f"jaxmal-{uuid.uuid4().hex}"
        self._tasks: set[Any] = set()
        self._slots, self._counted_at, self._may_mention_waiting = 0, -float("inf"), execution.progress
        if client.status != "running":
            raise InputError(f"The Dask client is {client.status}. Give one that is running.")
        shipment = remote.Shipment(self._name, shipping.packed(work), execution.device)
        try:
            client.register_plugin(shipment, name=self._name)
        except ImportError as error:
            self._withdraw()
            raise InputError(f"The cluster lacks {error.name}. Install jaxmal on its scheduler and workers.") from error
        self._collectors = ThreadPoolExecutor(_COLLECTORS, "jaxmal")

    def slots(self) -> int:
        """The cluster's threads, which change as workers come and go."""
        if time.monotonic() - self._counted_at > _SECONDS_BETWEEN_COUNTS:
            with self._explained():
                self._slots = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
            if not self._slots and self._may_mention_waiting:
                self._may_mention_waiting = False
                say("The cluster has no workers yet. Waiting for some to join.")
        return max(self._slots, 1)

    def submit(self, span: Span) -> Future[Chunk]:
        outcome: Future[Chunk] = Future()
        with self._explained():
            key = (self._name, *span)
            task = self._client.submit(self._compute, self._name, *span, key=key, priority=-span[0], fifo_timeout="1d")
        self._tasks.add(task)

        def hand_over(task: Any) -> None:
            # The collectors take no more once the run has been stopped.
            with suppress(RuntimeError):
                self._collectors.submit(self._collect, span, task, outcome)

        task.add_done_callback(hand_over)
        return outcome

    def close(self) -> None:
        with suppress(Exception):
            self._client.cancel(list(self._tasks))
        self._collectors.shutdown(cancel_futures=True)
        self._withdraw()

    def _withdraw(self) -> None:
        # The cluster may be gone, and the error that says so is already on its way.
        with suppress(Exception):
            self._client.unregister_worker_plugin(self._name)

    def _collect(self, span: Span, task: Any, outcome: Future[Chunk]) -> None:
        try:
            with self._explained():
                chunk = task.result()
            self._keep(span, chunk)
            outcome.set_result(chunk)
        except BaseException as error:
            outcome.set_exception(error)
        finally:
            self._tasks.discard(task)
            task.release()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        go_on = "With a checkpoint, running the same again goes on from the finished chunks."
        try:
            yield
        except KilledWorker as error:
            raise JaxmalError(f"Several workers died on one chunk, perhaps for lack of memory. {go_on}") from error
        except Exception as error:
            if isinstance(error, CancelledError | CommClosedError) or self._client.status != "running":
                raise JaxmalError(f"The Dask scheduler was lost, or cancelled the work. {go_on}") from error
            raise
