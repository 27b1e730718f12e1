"""Where a large computation runs, and where its finished chunks are kept."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

from jaxmal.core.errors import InputError, JaxmalError, whole_number


class ShardFinished(JaxmalError):
    """A shard has stored all its chunks. It is raised because one shard alone has no result to return."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Execution:
    """How to run. None of it changes a result.

    Attributes:
        checkpoint: A folder for finished chunks. The same call again does only what is missing.
        device: "cpu", "gpu" or one device such as "gpu:1". By default every GPU, or else every core.
        threads: How many chunks to compute at once; with `workers`, in each worker.
        workers: Start a local Dask cluster of this many processes.
        scheduler: The address of an existing Dask scheduler, its scheduler file, or a client.
        shard: (i, n) does the i-th of n shares of the chunks, counting from 1, into `checkpoint`, and then
            raises `ShardFinished`.
        progress: Say how many solves a long run will take, and show its progress, on standard error.
    """

    checkpoint: str | Path | None = None
    device: str | None = None
    threads: int | None = None
    workers: int | None = None
    scheduler: Any = None
    shard: tuple[int, int] | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        for name in ("threads", "workers"):
            if (count := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(name, count))
        if self.checkpoint is not None:
            if not isinstance(self.checkpoint, str | os.PathLike) or self.checkpoint == "":
                raise InputError(f"checkpoint must be the path of a folder; got {self.checkpoint!r}.")
            object.__setattr__(self, "checkpoint", Path(self.checkpoint).expanduser())
        if self.device is not None and not re.fullmatch(r"(cpu|gpu)(:\d+)?", str(self.device)):
            raise InputError(f"device must be cpu, gpu, or one device such as gpu:0; got {self.device!r}.")
        if self.scheduler is not None:
            self._check_scheduler()
        if self.shard is not None:
            object.__setattr__(self, "shard", _checked_shard(self.shard))
            if self.checkpoint is None:
                raise InputError("A shard needs a folder for its chunks: give --out, or checkpoint in Python.")

    def _check_scheduler(self) -> None:
        is_address = isinstance(self.scheduler, str | os.PathLike) and self.scheduler != ""
        if not is_address and not hasattr(self.scheduler, "register_plugin"):
            raise InputError(f"scheduler must be an address, a scheduler file or a Client; got {self.scheduler!r}.")
        if self.workers is not None:
            raise InputError("workers starts a cluster and scheduler uses an existing one; give one of them.")
        if self.threads is not None:
            raise InputError("The workers of an existing cluster have their own threads; leave threads out.")


def _checked_shard(shard: Any) -> tuple[int, int]:
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise InputError(f"shard must be a pair (i, n), such as (1, 4); got {shard!r}.")
    count = whole_number("The number of shards", shard[1])
    if shard[0] not in range(1, count + 1):
        raise InputError(f"Shards count from 1 to {count}; got {shard[0]!r}.")
    return int(shard[0]), count


def checked_execution(execution: Any) -> Execution:
    if execution is not None and not isinstance(execution, Execution):
        raise InputError(f"execution must be a jaxmal.Execution, such as Execution(threads=2); got {execution!r}.")
    return execution or Execution()


def part_of(execution: Execution | None, name: str) -> Execution:
    """For a verb that runs the same kind of job on several inputs: each keeps its chunks in its own folder."""
    execution = checked_execution(execution)
    if execution.checkpoint is None:
        return execution
    return dataclasses.replace(execution, checkpoint=Path(execution.checkpoint) / folder_name(name))


def folder_name(label: str) -> str:
    return re.sub(r"\W+", "-", label.lower()).strip("-")


def how_to_go_on(execution: Execution) -> str:
    return f"Finished chunks are kept in {execution.checkpoint}. Run the same again to go on from there."
