"""Slow changes in a parameter that have no known cause, and are estimated from data."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmal.core.declaration import Declaration
from jaxmal.core.errors import InputError, finite_number, positive_number
from jaxmal.core.interventions import Forcing, Settings
from jaxmal.core.parts import Parameter

_YEAR, _DRIFT_YEARS = 365.25, 2.0
# The numbers that say how a trend may move.
TREND_SETTINGS = ("every", "sd", "memory", "drift", "reshaping")


def spline(knots: Any, position: Any) -> Any:
    """The quadratic B-spline whose k-th knot, from 0, is centred on position k - 1/2. It is level past its ends."""
    position = jnp.clip(position, 0, len(knots) - 2)
    first = jnp.minimum(jnp.floor(position), len(knots) - 3)
    after = position - first
    # One at a time, since a slice of three would be transposed under vmap.
    index = first.astype(jnp.int32)
    near = [lax.dynamic_index_in_dim(knots, index + k, keepdims=False, allow_negative_indices=False) for k in range(3)]
    return (1 - after) ** 2 / 2 * near[0] + (0.5 + after * (1 - after)) * near[1] + after**2 / 2 * near[2]


@dataclass(frozen=True)
class Trend(Forcing):
    """Multiplies `parameter` by exp(s(t)), where s is a smooth curve with a knot `every` so many days.

    `fit` estimates the knots, as the sum of three random parts. The data of each area scale all three together.

    Args:
        sd: The standard deviation of passing changes, which are forgotten over `memory` days.
        drift: That of lasting changes, which are forgotten over two years.
        reshaping: That of a year's change in each term of a season with one or two peaks a year.
        knots: Fix the curve, for simulation. The k-th, from 0, is centred on day (k - 1/2) · every.
    """

    _: KW_ONLY
    every: float = 91.0
    sd: float = 0.3
    memory: float = 365.0
    drift: float = 0.0
    reshaping: float = 0.0
    knots: Sequence[float] = ()

    as_vector = True

    def __post_init__(self) -> None:
        for field in ("every", "sd", "memory"):
            object.__setattr__(self, field, positive_number(f"A trend's {field}", getattr(self, field)))
        for field in ("drift", "reshaping"):
            if finite_number(f"A trend's {field}", value := getattr(self, field)) < 0:
                raise InputError(f"A trend's {field} must be 0 or more; got {value:g}.")
        knots = tuple(finite_number("Each of a trend's knots", knot) for knot in np.ravel(self.knots))
        object.__setattr__(self, "knots", knots)

    @property
    def longest_step(self) -> float:
        return self.every

    def knots_until(self, day: float) -> int:
        """How many knots shape the curve up to `day`."""
        return math.ceil(day / self.every) + 2

    def _covariance(self, count: int) -> np.ndarray:
        """The prior covariance of the first `count` knots."""
        years = np.arange(count) * self.every / _YEAR
        apart = abs(np.subtract.outer(years, years))
        waves = np.cos(2 * np.pi * apart) + np.cos(4 * np.pi * apart)
        return (
            self.sd**2 * np.exp(-apart * _YEAR / self.memory)
            + self.drift**2 * np.exp(-apart / _DRIFT_YEARS)
            + self.reshaping**2 * np.minimum.outer(years, years) * waves
        )

    def declare(self, model: Declaration) -> dict[str, Parameter]:
        self.forced(model)
        if len(self.knots) < 3:
            raise InputError(
                f"The trend on {self.parameter} needs three or more knots. To estimate them, give it to fit in trends."
            )
        meaning = f"knot of the trend on {self.parameter}"
        return {f"knot{k}": Parameter(knot, "", meaning, domain="real") for k, knot in enumerate(self.knots)}

    def apply(self, value: Any, t: Any, events_passed: Any, own: Settings) -> Any:
        return value * jnp.exp(spline(own["vector"], t / self.every))

    def extremes(self, value: Any, own: Settings, xp: Any) -> tuple[Any, Any]:
        ends = value * xp.exp(own["vector"].min()), value * xp.exp(own["vector"].max())
        return xp.minimum(*ends), xp.maximum(*ends)
