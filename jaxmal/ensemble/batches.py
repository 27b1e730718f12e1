"""Any number of members through a program of one fixed shape."""

from typing import Any

import jax
import numpy as np

from jaxmal.ensemble.programs import Program


def in_batches(program: Program, rows: np.ndarray, size: int, *arguments: Any) -> Any:
    """Calls `program(columns, count, *arguments)` on `size` rows at a time, and joins what it returns.

    `columns` has members on its last axis, the first `count` of them real and the rest copies of the last.
    Every array returned has members on its first axis. `size` is a power of two, which suits a CPU; the
    program must accept any other power of two.
    """
    parts = []
    for start in range(0, len(rows), size):
        batch = rows[start : start + size]
        count = len(batch)
        columns = np.empty((rows.shape[1], size), dtype=rows.dtype)
        columns[:, :count], columns[:, count:] = batch.T, batch[-1][:, None]
        result = program(columns, np.int32(count), *arguments)
        parts.append(jax.tree.map(lambda array, count=count: array[:count], result))
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
