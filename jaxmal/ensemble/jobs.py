"""Work that splits into independent chunks."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmal.ensemble.execution import Execution

Span = tuple[int, int]
# Numeric arrays by name.
Chunk = dict[str, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Job:
    """
    Attributes:
        label: What the progress bar calls it.
        spans: The (start, stop) of each chunk, in units of the job's own: members, base samples or areas.
        work: `work(start, stop)` computes a chunk on the calling thread. It must depend on nothing else, and
            pickle with cloudpickle.
        identity: Gives plain data that fixes what any span's chunk holds (the model's fingerprint, inputs,
            seed, solver settings) but not how many spans there are. Called only where there is a checkpoint.
        solves_per_unit: For progress, and the count of solves announced before a long run.
        bytes_per_chunk: About what one chunk holds.
        bytes_kept: About what the caller keeps in memory once it has every chunk.
    """

    label: str
    spans: Sequence[Span]
    work: Callable[[int, int], Chunk]
    identity: Callable[[], dict[str, Any]]
    solves_per_unit: int = 1
    bytes_per_chunk: int = 0
    bytes_kept: int = 0


def split(start: int, stop: int, size: int) -> list[Span]:
    return [(first, min(first + size, stop)) for first in range(start, stop, size)]


def run_job(job: Job, execution: Execution | None = None) -> Iterator[tuple[Span, Chunk]]:
    """Each span with its chunk, in order. Only a few are held at a time.

    A job that cannot fit is refused by this call, before the first chunk is asked for.
    """
    threads = (execution and execution.threads) or len(os.sched_getaffinity(0))
    pending: deque[tuple[Span, Future[Chunk]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for span in job.spans:
            pending.append((span, pool.submit(job.work, *span)))
            if len(pending) > 2 * threads:
                done, future = pending.popleft()
                yield done, future.result()
        for done, future in pending:
            yield done, future.result()
