"""Work that splits into independent chunks."""

import functools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxmal.core.errors import InputError
from jaxmal.core.results import warn
from jaxmal.ensemble.capacity import require_disk, require_memory
from jaxmal.ensemble.devices import Threads, choose_devices, default_threads, is_gpu
from jaxmal.ensemble.execution import Execution, ShardFinished, checked_execution, folder_name, how_to_go_on
from jaxmal.ensemble.manifest import Manifest
from jaxmal.ensemble.progress import Progress
from jaxmal.ensemble.session import hold
from jaxmal.ensemble.store import Chunk, Span, Store
from jaxmal.ensemble.upgrades import manifest_for

if TYPE_CHECKING:
    from jaxmal.ensemble.cluster import Cluster

MOST_CHUNKS = 1_000_000
# Chunks under way for each thread: enough that none idles while a slow chunk holds up the order.
_AHEAD = 3


@dataclass(frozen=True, kw_only=True)
class Job:
    """
    Attributes:
        label: What the progress bar calls it. Its first word names the job's folder in a checkpoint.
        spans: The (start, stop) of each chunk, in units of the job's own: members, base samples or areas.
        work: `work(start, stop)` computes a chunk on the calling thread. It must depend on nothing else, and
            pickle with cloudpickle.
        identity: Gives plain data and arrays that fix what any span's chunk holds (the fingerprint, as "model";
            inputs, seed, solver settings) but not how many spans there are. The order of a dict does not count.
            Called only where there is a checkpoint.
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
    if stop - start > size * MOST_CHUNKS:
        raise InputError(f"One run of this kind takes at most {size * MOST_CHUNKS:,} samples; got {stop:,}.")
    return [(first, min(first + size, stop)) for first in range(start, stop, size)]


def run_job(job: Job, execution: Execution | None = None) -> Iterator[tuple[Span, Chunk]]:
    """Each span with its chunk, in order. Only a few are held at a time.

    A job that cannot fit, or whose checkpoint holds another study, is refused by this call, before the first chunk
    is asked for. A shard is computed by this call, which then raises `ShardFinished`.
    """
    execution = checked_execution(execution)
    run = _Run(job, execution)
    if execution.shard is None:
        return run.chunks()
    count = sum(1 for _ in run.chunks())
    raise ShardFinished(
        f"Shard {execution.shard[0]} of {execution.shard[1]} is finished: {count:,} of the study's "
        f"{len(job.spans):,} chunks are in {execution.checkpoint}."
    )


class _Run:
    def __init__(self, job: Job, execution: Execution) -> None:
        self.job, self.execution = job, execution
        shard, shards = execution.shard or (1, 1)
        # Dealt in turn, so that a shard keeps its chunks when the study is extended.
        self.spans = list(job.spans[shard - 1 :: shards])
        self.is_remote = execution.workers is not None or execution.scheduler is not None
        self.devices = [] if self.is_remote else choose_devices(execution.device)
        self.threads = execution.threads or (default_threads(self.devices) if self.devices else 1)
        in_flight = min(len(self.spans), _AHEAD * self.threads * (execution.workers or 1))
        require_memory((0 if execution.shard else job.bytes_kept) + in_flight * job.bytes_per_chunk)
        self.store = None
        if execution.checkpoint is not None:
            folder = Path(execution.checkpoint) / folder_name(job.label.split()[0])
            manifest = manifest_for(folder, Manifest.of(job.identity()), job.spans, job.work)
            self.store = Store(folder, manifest, execution.shard)
            self.store.check()
            require_disk(folder, len(set(self.spans) - self.store.spans()), job.bytes_per_chunk)

    def chunks(self) -> Iterator[tuple[Span, Chunk]]:
        try:
            with ExitStack() as self.resources:
                yield from self._in_order()
        except KeyboardInterrupt as interrupt:
            if self.store:
                interrupt.add_note(how_to_go_on(self.execution))
            raise

    def _in_order(self) -> Iterator[tuple[Span, Chunk]]:
        stored: set[Span] = set()
        if self.store:
            hold((self.store.folder, self.store.writer, self.store.manifest.digest), self.store.opened, self.resources)
            stored = self.store.spans().intersection(self.spans)
        self.progress = Progress(
            self.job.label, sum(map(self._solves, self.spans)), sum(map(self._solves, stored)), self.execution.progress
        )
        self.resources.callback(self.progress.close)
        self.progress.announce(self._place())
        missing = deque(span for span in self.spans if span not in stored)
        under_way: deque[Future[Chunk]] = deque()
        damaged = 0
        for span in self.spans:
            self._top_up(missing, under_way)
            if span not in stored:
                chunk = self._await(under_way.popleft(), missing, under_way)
            elif self.store and (found := self.store.read(span)) is not None:
                chunk = found
            else:
                damaged += 1
                self.progress.advance(-self._solves(span))
                chunk = self._await(self._workers.submit(span), missing, under_way)
            self.progress.show()
            yield span, chunk
        if damaged:
            warn(f"Damaged chunks in {self.execution.checkpoint} were computed again: {damaged:,} in all.")

    @functools.cached_property
    def _workers(self) -> "Threads | Cluster":
        """Started only once there is something to compute."""
        workers: Threads | Cluster
        if self.is_remote:
            from jaxmal.ensemble import cluster

            client = cluster.client_for(self.execution, self.resources)
            workers = cluster.Cluster(self.job.work, self._keep, client, self.execution)
        else:
            workers = Threads(self.job.work, self._keep, self.devices, self.threads)
        return self.resources.enter_context(closing(workers))

    def _top_up(self, missing: deque[Span], under_way: deque[Future[Chunk]]) -> None:
        while missing and len(under_way) < _AHEAD * self._workers.slots():
            under_way.append(self._workers.submit(missing.popleft()))

    def _await(self, future: Future[Chunk], missing: deque[Span], under_way: deque[Future[Chunk]]) -> Chunk:
        # An endless wait could not be interrupted on Windows, nor use workers that join meanwhile.
        while not wait([future], timeout=0.25).done:
            self.progress.show()
            self._top_up(missing, under_way)
        return future.result()

    def _keep(self, span: Span, chunk: Chunk) -> None:
        if self.store:
            self.store.write(span, chunk)
        self.progress.advance(self._solves(span))

    def _solves(self, span: Span) -> int:
        return (span[1] - span[0]) * self.job.solves_per_unit

    def _place(self) -> str:
        if self.is_remote:
            return f"on {_counted(self.execution.workers, 'Dask worker')}" if self.execution.workers else "on Dask"
        if is_gpu(self.devices[0]):
            return f"on {_counted(len(self.devices), 'GPU')}"
        return f"on {_counted(self.threads, 'CPU thread')}"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
