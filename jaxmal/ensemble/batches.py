"""Any number of members through a program of one fixed shape."""

import threading
import weakref
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxmal.core.errors import SolveError
from jaxmal.ensemble.devices import check_not_stopped, is_gpu
from jaxmal.ensemble.programs import Program, current_device

# How many times a CPU's batch a GPU's may be. Each size costs a compilation, so there are few.
_GPU_FACTORS = (1, 4, 16, 64)


@dataclass(eq=False)
class _Call:
    rows: np.ndarray
    # Calls of equal kind differ only in their rows.
    kind: Hashable
    result: Any = None


@dataclass
class _Queue:
    """One program on one device."""

    # Batch sizes that have been found not to fit, by the shapes of the other arguments.
    too_large: dict[Hashable, int] = field(default_factory=dict)
    waiting: list[_Call] = field(default_factory=list)
    turn: threading.Lock = field(default_factory=threading.Lock)


_queues: weakref.WeakKeyDictionary[Program, dict[Any, _Queue]] = weakref.WeakKeyDictionary()
_guard = threading.Lock()


def in_batches(program: Program, rows: np.ndarray, size: int, *arguments: Any) -> Any:
    """Calls `program(columns, count, *arguments)` on `size` rows at a time, and joins what it returns.

    `columns` has members on its last axis, the first `count` of them real and the rest copies of the last.
    Every array returned has members on its first axis. `size` is a power of two, which suits a CPU; the
    program must accept any other power of two, since a GPU gets more and a device short of memory fewer.
    """
    device = current_device()
    with _guard:
        queue = _queues.setdefault(program, {}).setdefault(device, _Queue())
    run = _together if is_gpu(device) else _shrinking
    return run(queue, program, rows, size, arguments)


def _together(queue: _Queue, program: Program, rows: np.ndarray, size: int, arguments: Any) -> Any:
    """Whichever thread's turn it is runs the rows of all that are waiting, since a GPU needs many at once."""
    leaves, structure = jax.tree.flatten(arguments)
    contents = ((leaf.dtype, leaf.shape, leaf.tobytes()) for leaf in map(np.asarray, leaves))
    call = _Call(rows, (rows.dtype, rows.shape[1], size, structure, *contents))
    with _guard:
        queue.waiting.append(call)
    try:
        with queue.turn:
            if call.result is None:
                with _guard:
                    calls = [other for other in queue.waiting if other.result is None and other.kind == call.kind]
                joined = np.concatenate([other.rows for other in calls])
                factor = next((factor for factor in _GPU_FACTORS if factor * size >= len(joined)), _GPU_FACTORS[-1])
                result, start = _shrinking(queue, program, joined, factor * size, arguments), 0
                for other in calls:
                    other.result = _members(result, start, start + len(other.rows))
                    start += len(other.rows)
    finally:
        with _guard:
            queue.waiting.remove(call)
    return call.result


def _shrinking(queue: _Queue, program: Program, rows: np.ndarray, size: int, arguments: Any) -> Any:
    """Halves the batch whenever the device runs out of memory, and remembers that it had to."""
    shapes = (rows.dtype, *map(np.shape, jax.tree.leaves(arguments)))
    parts: list[Any] = []
    start = 0
    while start < len(rows) or not parts:
        check_not_stopped()
        size = min(size, queue.too_large.get(shapes, 2 * size) // 2)
        batch = rows[start : start + size]
        count = len(batch)
        columns = np.empty((rows.shape[1], size), dtype=rows.dtype)
        columns[:, :count], columns[:, count:] = batch.T, batch[-1][:, None] if count else np.nan
        try:
            parts.append(_members(program(columns, np.int32(count), *arguments), 0, count))
            start += count
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error) and "out of memory" not in str(error).lower():
                raise
            if size == 1:
                raise SolveError(
                    f"{current_device()} has too little memory for even one member. "
                    "Ask for fewer save times or outputs, or choose another device."
                ) from error
            queue.too_large[shapes] = size
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def _members(result: Any, start: int, stop: int) -> Any:
    return jax.tree.map(lambda array: array[start:stop], result)
