"""A seasonal study on every GPU, against every core. Without a GPU there is nothing to time."""

import functools
import sys

import jax

import jaxmal
from experiments.benchmarks.timing import Row, best_seconds
from experiments.benchmarks.workloads import seasonal


def race(device: str, n: int) -> list[Row]:
    found = {}

    def study(device: str, dtype: str) -> None:
        execution = jaxmal.Execution(device=device)
        found[device, dtype] = jaxmal.sobol(seasonal, outputs="final:I", n=n, dtype=dtype, execution=execution)["ST"]

    rivals = {dtype: functools.partial(study, device, dtype) for dtype in ("float64", "float32")}
    rivals["cpu"] = functools.partial(study, "cpu", "float64")
    # The first round compiles.
    seconds = best_seconds(rivals)
    return [
        Row(
            f"a seasonal study on {device} in {dtype}, N = {n:,}",
            "every core in float64",
            seconds["cpu"] / seconds[dtype],
            detail=f"{seconds[dtype]:.3g} s against {seconds['cpu']:.3g} s; total indices differ by "
            f"{float(abs(found[device, dtype] - found['cpu', 'float64']).max()):.0e}",
        )
        for dtype in ("float64", "float32")
    ]


def rows() -> list[Row]:
    if jax.default_backend() == "gpu":
        return race("gpu", 2**17)
    print("JAX finds no GPU here, so none is timed; see `jaxmal info`.", file=sys.stderr)
    return []
