"""Sobol analysis against SALib, and a whole study against SALib with a SciPy loop."""

import json
import math
import tempfile
import time
from typing import Any

import jax.numpy as jnp
import numpy as np
from SALib.analyze import sobol as salib_analyze
from SALib.sample import sobol as salib_sample
from scipy.integrate import odeint

import jaxmal
from experiments.benchmarks.processes import python
from experiments.benchmarks.timing import Row, best_seconds
from experiments.benchmarks.workloads import ATOL, RTOL, SEASONAL, START, seasonal

N = 16_384
# SALib's default. jaxmal's is 500.
RESAMPLES = 100
PROBLEM = {"num_vars": 8, "names": list(SEASONAL.ranges), "bounds": list(SEASONAL.ranges.values())}
# The loop costs the same for any part of the design, so a part is timed.
PEER_SOLVES = 1280
ERROR_SAMPLE = 64


def polynomials(x: Any, weights: Any) -> Any:
    """An output for each weight, cheap enough that the time goes to the analysis."""
    return x[0] * x[1] + weights * (x[2] * x[3] + 10 * x[4]) + weights**2 * (100 * x[5] * x[6] + x[7])


def salib_indices(values: np.ndarray) -> Any:
    return salib_analyze.analyze(dict(PROBLEM), values, calc_second_order=False, num_resamples=RESAMPLES, seed=1)


def analysis_rows(design: np.ndarray) -> list[Row]:
    """jaxmal's time includes making the design and computing the outputs, and SALib's is the analysis alone."""
    first_output, found = polynomials(design.T, 1.0), {}

    def ours(count: int) -> None:
        weights = np.linspace(1, 3, count)
        found[count] = jaxmal.sobol(
            lambda x: polynomials(x, jnp.asarray(weights)), ranges=PROBLEM, n=N, resamples=RESAMPLES
        )

    def peer() -> None:
        found["SALib"] = salib_indices(first_output)

    rivals = {"1": lambda: ours(1), "100": lambda: ours(100)}
    best_seconds(rivals, rounds=1)
    seconds = best_seconds(rivals | {"SALib": peer})
    return [
        Row(
            f"Sobol analysis of {count} output{'s' * (count > 1)}, N = {N:,}",
            "SALib",
            count * seconds["SALib"] / seconds[str(count)],
            target=target,
            detail=f"jaxmal {seconds[str(count)]:.3g} s with its design and outputs; SALib {seconds['SALib']:.3g} s "
            f"an output, timed on one; indices differ by "
            f"{max(abs(found[count][name].values[0] - found['SALib'][name]).max() for name in ('S1', 'ST')):.0e}",
        )
        for count, target in ((1, 10), (100, 100))
    ]


def scipy_loop(members: np.ndarray, rtol: float = RTOL, atol: float = ATOL) -> np.ndarray:
    def final(p: list[float]) -> float:
        def rates(y: np.ndarray, t: float) -> Any:
            return SEASONAL.equations(t, y.tolist(), p, math.cos)

        run = odeint(rates, list(START.values()), [0, SEASONAL.days], rtol=rtol, atol=atol, mxstep=100_000)
        return run[-1, list(START).index("I")]

    return np.array([final(p) for p in members.tolist()])


def study_rows(design: np.ndarray) -> list[Row]:
    command = ["-m", "jaxmal", "sobol", "experiments/benchmarks/workloads.py:seasonal", "--output=final:I"]
    command += [f"--n={N}", f"--rtol={RTOL}", f"--atol={ATOL}", "--json"]
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (python(*command, cache=cache) for _ in range(3))
    assert json.loads(cold.out)["settings"]["solves"] == len(design)

    part = design[:: len(design) // PEER_SOLVES + 1]
    start = time.perf_counter()
    theirs = scipy_loop(part)
    loop = (time.perf_counter() - start) * len(design) / len(part)
    rest = python("-c", "import SALib.analyze.sobol, SALib.sample.sobol, scipy.integrate").seconds
    rest += best_seconds({"analysis": lambda: salib_indices(design[:, 0])}, rounds=1)["analysis"]

    sample = part[:ERROR_SAMPLE]
    exact = scipy_loop(sample, 1e-11, 1e-14)
    values = dict(zip(SEASONAL.ranges, sample.T, strict=True))
    ours = jaxmal.simulate(seasonal, values, times=[SEASONAL.days], states=["I"], rtol=RTOL, atol=ATOL)["I"].values
    errors = [abs(each - exact).max() for each in (ours[:, 0], theirs[:ERROR_SAMPLE])]
    return [
        Row(
            f"a whole study of the seasonal model as a process, N = {N:,}, {state} compilation cache",
            "SALib with a SciPy LSODA loop",
            (loop + rest) / seconds,
            target=40,
            detail=f"jaxmal {seconds:.3g} s, worst error {errors[0]:.1e}; the peer {loop + rest:.0f} s, scaled from "
            f"{len(part)} of {len(design):,} solves, worst error {errors[1]:.1e}",
        )
        for state, seconds in (("warm", min(run.seconds for run in warm)), ("cold", cold.seconds))
    ]


def rows() -> list[Row]:
    design = salib_sample.sample(dict(PROBLEM), N, calc_second_order=False, seed=0)
    return analysis_rows(design) + study_rows(design)
