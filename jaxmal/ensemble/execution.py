"""Where a large computation runs, and where its finished chunks are kept."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Execution:
    """How to run. None of it changes a result.

    Attributes:
        checkpoint: A folder for finished chunks. The same call again does only what is missing.
        device: "cpu", "gpu" or one device such as "gpu:1". By default every GPU, or else every core.
        threads: How many cores to use.
        workers: Start a local Dask cluster of this many processes.
        scheduler: The address of an existing Dask scheduler, or a client.
        shard: (i, n) does the i-th of n shares of the chunks, counting from 1, into `checkpoint`.
        progress: Show a progress bar on standard error.
    """

    checkpoint: str | Path | None = None
    device: str | None = None
    threads: int | None = None
    workers: int | None = None
    scheduler: Any = None
    shard: tuple[int, int] | None = None
    progress: bool = False
