"""What a large Sobol study costs: as it grows, with checkpoints, and on Dask."""

import statistics
import tempfile
import time
from typing import Any

import jaxmal
from experiments.benchmarks.processes import python
from experiments.benchmarks.timing import Row, best_seconds
from experiments.benchmarks.workloads import ATOL, RTOL, SEASONAL, seasonal

# R0 and the endemic level of this model are the cheapest solves there are, so overheads show most.
MODEL = "ross-macdonald"
# Base samples for a million parameter sets, at nine each.
MILLION = 111_112
# The base samples in each chunk of a seasonal study, from n = 2**21 on.
LONGEST_CHUNK = 2**15
PAIRS = 14
# As `--workers` and the recipe in the docs have them.
DASK_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
# Start-up is left out of the time, since it would flatter the larger study.
_TIMED_STUDY = """
import sys, time, jaxmal
model, n, runs = sys.argv[1], *map(int, sys.argv[2:])
jaxmal.sobol(model)
start = time.perf_counter()
for _ in range(runs):
    jaxmal.sobol(model, n=n)
print((time.perf_counter() - start) / runs)
"""


def growth_rows() -> list[Row]:
    # Compiled here, so that the memory that compiling takes is not in the smaller study's peak.
    jaxmal.sobol(MODEL)
    small, large = (python("-c", _TIMED_STUDY, MODEL, n, runs) for n, runs in ((MILLION, 3), (10 * MILLION, 1)))
    seconds = float(small.out), float(large.out)
    peaks = f"{large.peak_bytes / 1e6:.0f} MB against {small.peak_bytes / 1e6:.0f} MB"
    work = "ten million parameter sets"
    return [
        Row(
            f"{work}: time",
            "one million",
            seconds[1] / seconds[0],
            11,
            True,
            f"{seconds[1]:.3g} s against {seconds[0]:.3g} s",
        ),
        Row(f"{work}: peak memory", "one million", large.peak_bytes / small.peak_bytes, 1.2, True, peaks),
        Row(f"{work}: peak memory", "1 GB", large.peak_bytes / 1e9, 1, True, peaks),
    ]


def checkpoint_row() -> Row:
    def study(checkpoint: str | None) -> None:
        jaxmal.sobol(MODEL, n=2**16, execution=jaxmal.Execution(checkpoint=checkpoint))

    study(None)
    with tempfile.TemporaryDirectory() as folder:
        rivals = {"with": lambda: study(tempfile.mkdtemp(dir=folder)), "without": lambda: study(None)}
        # The cost is less than a machine's own unsteadiness, so many neighbouring pairs are compared.
        pairs = [best_seconds(dict(sorted(rivals.items(), reverse=turn % 2 == 1)), rounds=1) for turn in range(PAIRS)]
    low, ratio, high = statistics.quantiles([pair["with"] / pair["without"] for pair in pairs])
    detail = f"the median of {PAIRS} pairs of studies; the middle half is {low:.2f} to {high:.2f}"
    return Row("a study with checkpoints: time", "none", ratio, 1.05, True, detail)


def dask_rows() -> list[Row]:
    import dask
    from distributed import Client, LocalCluster

    def study(n: int = 2 * LONGEST_CHUNK, **execution: Any) -> None:
        jaxmal.sobol(seasonal, outputs="final:I", n=n, rtol=RTOL, atol=ATOL, execution=jaxmal.Execution(**execution))

    def cost_of_a_task(n: int) -> float:
        """The CPU time of this process, which is both scheduler and client, while tasks come as fast as they can."""
        tasks, spent = cluster.scheduler.n_tasks, time.process_time()
        jaxmal.sobol(lambda x: x.sum(), ranges=SEASONAL.ranges, n=n, execution=jaxmal.Execution(scheduler=client))
        return (time.process_time() - spent) / (cluster.scheduler.n_tasks - tasks)

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(DASK_SETTINGS),
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        study(4096, threads=2)
        study(4096, scheduler=client)
        seconds = best_seconds({"dask": lambda: study(scheduler=client), "threads": lambda: study(threads=2)}, rounds=2)
        cost_of_a_task(4096)
        handling = cost_of_a_task(2**19)
    # Two cores did two chunks' worth.
    computing = seconds["dask"]
    return [
        Row(
            "a seasonal study on two one-core Dask workers",
            "two threads",
            seconds["threads"] / seconds["dask"],
            target=0.85,
            detail=f"{seconds['dask']:.3g} s against {seconds['threads']:.3g} s",
        ),
        Row(
            "a Dask task of a large seasonal study: time on one core",
            "what a task costs scheduler and client",
            computing / handling,
            detail=f"{computing:.2g} s against {1000 * handling:.1f} ms",
        ),
    ]


def rows() -> list[Row]:
    return [*growth_rows(), checkpoint_row(), *dask_rows()]
