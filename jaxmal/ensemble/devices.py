"""The devices of this machine, and threads that keep them busy."""

import itertools
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any

import jax

from jaxmal.core.errors import InputError
from jaxmal.ensemble.capacity import usable_cores
from jaxmal.ensemble.store import Chunk, Span

# Chunks are sized for a core, so that a study can move between devices. A GPU takes several in one call.
THREADS_PER_GPU = 8

_thread = threading.local()


def devices_of(platform: str) -> list[Any]:
    try:
        return list(jax.local_devices(backend=platform))
    except RuntimeError:
        return []


def is_gpu(device: Any) -> bool:
    return bool(device.platform == "gpu")


def choose_devices(name: str | None) -> list[Any]:
    """Those that `name` stands for. Without one: the caller's `jax.default_device`, every GPU, or the CPU."""
    if name is None:
        default = jax.default_device.value
        if default is None:
            return devices_of("gpu") or devices_of("cpu")
        return devices_of(default) if isinstance(default, str) else [default]
    platform, _, number = name.partition(":")
    devices = devices_of(platform)
    if not devices:
        hint = ' For an NVIDIA card, run in your clone of jaxmal: pip install ".[cuda13]" (or cuda12).'
        raise InputError(f"JAX finds no {platform.upper()} here; see `jaxmal info`.{hint * (platform == 'gpu')}")
    if number and int(number) >= len(devices):
        known = ", ".join(f"{platform}:{position}" for position in range(len(devices)))
        raise InputError(f"There is no device {name}. Choose from: {known}.")
    return [devices[int(number)]] if number else devices


def default_threads(devices: list[Any]) -> int:
    return THREADS_PER_GPU * len(devices) if is_gpu(devices[0]) else max(usable_cores(), len(devices))


def check_not_stopped() -> None:
    """Ends a chunk early once the run it belongs to has been stopped."""
    if hasattr(_thread, "stopped") and _thread.stopped.is_set():
        raise CancelledError


class Threads:
    """Computes chunks on threads, which take the devices in turn. `keep` gets each as soon as it is done."""

    def __init__(
        self, work: Callable[[int, int], Chunk], keep: Callable[[Span, Chunk], None], devices: list[Any], count: int
    ) -> None:
        self._work, self._keep, self._count = work, keep, count
        self._devices, self._stopped = itertools.cycle(devices), threading.Event()
        self._pool = ThreadPoolExecutor(count, "jaxmal", initializer=self._begin)

    def slots(self) -> int:
        return self._count

    def submit(self, span: Span) -> Future[Chunk]:
        return self._pool.submit(self._compute, span)

    def close(self) -> None:
        self._stopped.set()
        self._pool.shutdown(cancel_futures=True)

    def _begin(self) -> None:
        _thread.device, _thread.stopped = next(self._devices), self._stopped

    def _compute(self, span: Span) -> Chunk:
        with jax.default_device(_thread.device):
            chunk = self._work(*span)
        self._keep(span, chunk)
        return chunk
