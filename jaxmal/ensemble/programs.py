"""Functions compiled once for each shape and device, and kept on disk for the next process."""

import functools
import os
import re
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxmal.core.precision  # noqa: F401
from jaxmal.core.declaration import Declaration
from jaxmal.ensemble import blas

_CPU_OPTIONS = {
    # Sums handed to the YNN library could not be compiled into the lanes' one function.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # Each core has a chunk of its own, and an operation split over cores cannot be linked into that function.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # The older emitters compile in half the time.
    "xla_cpu_use_fusion_emitters": False,
}
# With 512-bit vectors, jax 0.10 can give wrong values for arctan, which it links in ready-made.
# Any function that may be linked in so keeps the default width.
_READY_MADE = re.compile(r"stablehlo\.(atan2|tan|cbrt)|chlo\.(asin|acos|atan|erf|tan)")
_MOST_PROGRAMS = 128


def cache_folder() -> Path:
    """Compiled programs are code, so they are kept in a folder that only this user can write."""
    if chosen := os.environ.get("JAXMAL_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxmal"


@functools.cache
def _use_disk_cache() -> None:
    from jax.experimental.compilation_cache import compilation_cache

    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    try:
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return
    jax.config.update("jax_compilation_cache_dir", str(cache_folder()))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    # JAX decides on its first compilation whether there is a cache.
    compilation_cache.reset_cache()


def current_device() -> Any:
    """The device that `jax.default_device` has chosen for this thread."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


@functools.cache
def _has_wide_vectors() -> bool:
    found = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found", ())
    return not {"AVX512F", "X86_V4"}.isdisjoint(found)


def _cpu_options(text: str, quick: bool) -> dict[str, Any]:
    if quick:
        return _CPU_OPTIONS | {"xla_backend_optimization_level": 0}
    is_wide = _has_wide_vectors() and not _READY_MADE.search(text)
    return _CPU_OPTIONS | ({"xla_cpu_prefer_vector_width": 512} if is_wide else {})


def _compile(lowered: Any, options: dict[str, Any]) -> Any:
    """Leaves out any option that this version of XLA does not know."""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        known = {name: value for name, value in options.items() if name not in str(error)}
        if known == options:
            raise
        return _compile(lowered, known)


class Program:
    """Like `jax.jit` for NumPy arguments, except that threads which need it at once compile it once.

    A `quick` one compiles several times faster and runs as much slower, which suits one that has little to do.
    """

    def __init__(self, function: Callable[..., Any], quick: bool = False) -> None:
        self.function, self.quick = function, quick
        self._compiled: dict[Any, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        """Runs on this thread's device, and returns NumPy arrays."""
        leaves, structure = jax.tree.flatten(arguments)
        device = current_device()
        key = (device, structure, *((np.shape(leaf), np.result_type(leaf)) for leaf in leaves))
        with self._lock:
            if key not in self._compiled:
                _use_disk_cache()
                lowered = jax.jit(self.function).lower(*arguments)
                text = lowered.as_text()
                options = _cpu_options(text, self.quick) if device.platform == "cpu" else {}
                self._compiled[key] = _compile(lowered, options), blas.precautions(text)
        compiled, precautions = self._compiled[key]
        with precautions():
            return jax.tree.map(np.asarray, compiled(*arguments))


_programs: OrderedDict[Hashable, Program] = OrderedDict()
_programs_lock = threading.Lock()


def program_for(model: Declaration, function: Callable[..., Any], *static: Hashable, quick: bool = False) -> Program:
    """The program that computes `function(model, *static, *arguments)`, shared by all copies of the model."""
    key = (model._fingerprint, function, static, quick)
    with _programs_lock:
        if key not in _programs:
            _programs[key] = Program(functools.partial(function, model, *static), quick)
            if len(_programs) > _MOST_PROGRAMS:
                _programs.popitem(last=False)
        _programs.move_to_end(key)
        return _programs[key]
