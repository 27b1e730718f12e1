"""The two ensembles on which speed is compared: a vivax model under seasons, and a stiff one.

Their equations take any `cos`, and read states and parameters by position, so that every rival runs the same code.
`seasonal` is the first as a jaxmal model: `jaxmal sobol experiments/benchmarks/workloads.py:seasonal`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxmal

RTOL, ATOL = 1e-6, 1e-9
START = {"S": 0.99, "E": 0.0, "I": 0.01, "D": 0.0, "Ev": 0.0, "Iv": 0.0}
TURNOVER = 1 / (70 * 365)


def seasonal_equations(t: Any, y: Any, p: Any, cos: Any) -> tuple[Any, ...]:
    S, E, I, D, Ev, Iv = y[0], y[1], y[2], y[3], y[4], y[5]
    bites, density, beta_h, beta_v, mu_v, recovery, relapse = p[0], p[1], p[2], p[3], p[4], p[5], p[6]
    infections = density * (1 + p[7] * cos(2 * math.pi / 365 * t)) * bites * beta_h * Iv * S
    return (
        TURNOVER * (1 - S) - infections + recovery * I / 2 + D / 400,
        infections - (1 / 13 + TURNOVER) * E,
        E / 13 + relapse * D - (recovery + TURNOVER) * I,
        recovery * I / 2 - (relapse + 1 / 400 + TURNOVER) * D,
        bites * beta_v * I * (1 - Ev - Iv) - (1 / 12 + mu_v) * Ev,
        Ev / 12 - mu_v * Iv,
    )


def stiff_equations(t: Any, y: Any, p: Any, cos: Any) -> tuple[Any, ...]:
    S, E, I, D, Ev, Iv = y[0], y[1], y[2], y[3], y[4], y[5]
    beta_h, beta_v, mu_v, recovery, relapse = p[0], p[1], p[2], p[3], p[4]
    infections = beta_h * Iv * S
    return (
        TURNOVER * (1 - S) - infections + 0.8 * recovery * I + D / 20,
        infections - (1 / 13 + TURNOVER) * E,
        E / 13 + relapse * D - (recovery + TURNOVER) * I,
        0.2 * recovery * I - (relapse + 1 / 20 + TURNOVER) * D,
        beta_v * I * (1 - Ev - Iv) - (1 / 13 + mu_v) * Ev,
        Ev / 13 - mu_v * Iv,
    )


@dataclass(frozen=True, eq=False)
class Workload:
    """The answer asked for is I on the last day."""

    equations: Callable[..., tuple[Any, ...]]
    ranges: dict[str, tuple[float, float]]
    days: float

    def members(self, count: int) -> np.ndarray:
        """Shape (count, parameters). A smaller sample is the start of a larger one."""
        from scipy.stats import qmc

        low, high = np.transpose(list(self.ranges.values()))
        return qmc.scale(qmc.Sobol(len(low), seed=1).random(count), low, high)

    def model(self) -> jaxmal.Model:
        parameters = {name: jaxmal.Parameter(np.mean(span), range=span) for name, span in self.ranges.items()}
        return jaxmal.Model.from_rhs(
            lambda t, y, p: self.equations(t, y, p, jnp.cos), states=START, parameters=parameters, days=self.days
        )


SEASONAL = Workload(
    seasonal_equations,
    {
        "bites": (0.1, 0.5),
        "density": (1, 10),
        "beta_h": (0.1, 0.5),
        "beta_v": (0.1, 0.5),
        "mu_v": (1 / 20, 1 / 7),
        "recovery": (1 / 60, 1 / 10),
        "relapse": (1 / 150, 1 / 30),
        "amplitude": (0, 0.8),
    },
    days=1825.0,
)
STIFF = Workload(
    stiff_equations,
    {
        "beta_h": (5, 2000),
        "beta_v": (15, 2000),
        "mu_v": (1 / 45, 1 / 10),
        "recovery": (1 / 30, 1 / 7),
        "relapse": (1 / 30, 1 / 5),
    },
    days=365.0,
)
seasonal = SEASONAL.model()
