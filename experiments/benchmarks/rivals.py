"""Ways to solve a workload. Each gives `solve(members, rtol)`, which returns I on the last day; atol is rtol / 1000."""

import ctypes
import math
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import odeint

import jaxmal
from experiments.benchmarks.workloads import ATOL, RTOL, SEASONAL, START, Workload

Solve = Callable[[np.ndarray, float], np.ndarray]
_ATOL_SHARE = ATOL / RTOL
_START = np.array(list(START.values()))
_I = list(START).index("I")


def with_jaxmal(work: Workload, saves: int = 1, states: list[str] | None = None) -> Solve:
    model, times = work.model(), np.linspace(0, work.days, saves + 1)[1:]

    def solve(members: np.ndarray, rtol: float) -> np.ndarray:
        values = dict(zip(work.ranges, members.T, strict=True))
        runs = jaxmal.simulate(model, values, times=times, states=states, rtol=rtol, atol=rtol * _ATOL_SHARE)
        return runs["I"].values[:, -1]

    return solve


def with_lsoda(work: Workload) -> Solve:
    # Python's floats are quicker to compute with than NumPy's.
    def slope(y: np.ndarray, t: float, p: list[float]) -> Any:
        return work.equations(t, y.tolist(), p, math.cos)

    def solve(members: np.ndarray, rtol: float) -> np.ndarray:
        options = {"rtol": rtol, "atol": rtol * _ATOL_SHARE, "mxstep": 1_000_000}
        return np.array([odeint(slope, _START, (0, work.days), (p,), **options)[1, _I] for p in members.tolist()])

    return solve


def with_vmap(work: Workload, solver: diffrax.AbstractSolver) -> Solve:
    term = diffrax.ODETerm(lambda t, y, p: jnp.array(work.equations(t, y, p, jnp.cos)))

    def final(p: jax.Array, rtol: jax.Array) -> jax.Array:
        controller = diffrax.PIDController(rtol, rtol * _ATOL_SHARE)
        options = {"stepsize_controller": controller, "max_steps": 100_000, "adjoint": diffrax.ForwardMode()}
        return diffrax.diffeqsolve(term, solver, 0.0, work.days, 0.1, _START, p, throw=False, **options).ys[0, _I]

    batched = jax.jit(jax.vmap(final, (0, None)))
    return lambda members, rtol: np.asarray(batched(members, rtol))


def with_numba(work: Workload) -> Solve:
    """Tsit5, one member at a time, on every core."""
    import numba

    equations = numba.njit(work.equations, fastmath=True, inline="always")
    cos = numba.njit(lambda angle: math.cos(angle), fastmath=True)
    tableau, days, size = diffrax.Tsit5.tableau, work.days, len(_START)
    nodes, errors, weights = np.array(tableau.c), np.array(tableau.b_error), np.zeros((6, 6))
    for stage, row in enumerate(tableau.a_lower):
        weights[stage, : len(row)] = row

    @numba.njit(fastmath=True)
    def final(p: np.ndarray, rtol: float) -> float:
        y, trial, slopes = _START.copy(), np.empty(size), np.empty((7, size))
        t, h = 0.0, 0.1
        slopes[0] = equations(t, y, p, cos)
        while t < days:
            h = min(h, days - t)
            for stage in range(6):
                for i in range(size):
                    slope = 0.0
                    for earlier in range(stage + 1):
                        slope += weights[stage, earlier] * slopes[earlier, i]
                    trial[i] = y[i] + h * slope
                new, row = equations(t + nodes[stage] * h, trial, p, cos), stage + 1
                slopes[row, 0], slopes[row, 1], slopes[row, 2], slopes[row, 3], slopes[row, 4], slopes[row, 5] = new
            squares = 0.0
            for i in range(size):
                slope = 0.0
                for stage in range(7):
                    slope += errors[stage] * slopes[stage, i]
                squares += (h * slope / (rtol * (_ATOL_SHARE + max(abs(y[i]), abs(trial[i]))))) ** 2
            if squares <= size:
                t += h
                for i in range(size):
                    y[i], slopes[0, i] = trial[i], slopes[6, i]
            h *= min(max(0.9 * (squares / size + 1e-300) ** -0.1, 0.2), 10.0)
        return y[_I]

    @numba.njit(parallel=True)
    def solve(members: np.ndarray, rtol: float) -> np.ndarray:
        finals = np.empty(len(members))
        for member in numba.prange(len(members)):
            finals[member] = final(members[member], rtol)
        return finals

    return solve


def with_c() -> Solve:
    """The seasonal workload alone. It needs gcc."""
    flags = ["-O3", "-march=native", "-mprefer-vector-width=512", "-ffast-math", "-fopenmp", "-fPIC"]
    with tempfile.TemporaryDirectory() as folder:
        # Linking with -ffast-math would switch off subnormal numbers for the whole process.
        subprocess.run(["gcc", *flags, "-c", Path(__file__).resolve().with_name("fused.c")], cwd=folder, check=True)
        subprocess.run(["gcc", "-shared", "-fopenmp", "fused.o", "-o", "fused.so", "-lm"], cwd=folder, check=True)
        kernel = ctypes.CDLL(f"{folder}/fused.so").solve
    array = np.ctypeslib.ndpointer(np.float64, flags="C")
    kernel.argtypes, kernel.restype = [array, ctypes.c_long, array, *[ctypes.c_double] * 3, array], None

    def solve(members: np.ndarray, rtol: float) -> np.ndarray:
        finals = np.empty(len(members))
        kernel(members, len(members), _START, SEASONAL.days, rtol, rtol * _ATOL_SHARE, finals)
        return finals

    return solve
