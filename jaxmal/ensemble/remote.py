"""What runs on a Dask worker. The scheduler imports this module too, so it imports JAX only to compute."""

import itertools
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from distributed import WorkerPlugin, get_worker

from jaxmal import __version__
from jaxmal.core.errors import InputError

_thread = threading.local()


class Shipment(WorkerPlugin):
    """A job's work, model included. The scheduler hands it once to every worker, late and restarted ones too."""

    def __init__(self, name: str, pickled: bytes, device: str | None) -> None:
        self.name, self._pickled, self._device, self._version = name, pickled, device, __version__

    def setup(self, worker: Any) -> None:
        # Unpacking waits for the first task: here it would stall the worker's event loop.
        self._guard = threading.Lock()
        self._work: Callable[[int, int], Any] | None = None
        # The workers of a local cluster are numbered, and begin on different devices.
        self._turns: Iterator[int] = itertools.count(worker.name if isinstance(worker.name, int) else 0)

    def compute(self, start: int, stop: int) -> Any:
        import jax

        from jaxmal.ensemble.devices import choose_devices

        with self._guard:
            self._work = self._work or self._unpacked()
            if not hasattr(_thread, "turn"):
                _thread.turn = next(self._turns)
        devices = choose_devices(self._device)
        with jax.default_device(devices[_thread.turn % len(devices)]):
            return self._work(start, stop)

    def _unpacked(self) -> Callable[[int, int], Any]:
        # Arrays in the model must be unpacked as float64.
        import jaxmal.core.precision  # noqa: F401

        if self._version != __version__:
            raise InputError(f"A worker has jaxmal {__version__}, not {self._version}. Install the same everywhere.")
        try:
            return pickle.loads(self._pickled)
        except ImportError as error:
            raise InputError(f"The model needs {error.name}, which a worker lacks. Install it there.") from error


def compute(shipment: str, start: int, stop: int) -> Any:
    plugin: Any = get_worker().plugins[shipment]
    return plugin.compute(start, stop)


def dask_setup(worker: Any) -> None:
    """Dask calls this in each worker of a local cluster. Ctrl-C reaches them all, and the caller ends them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
