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


def spline(knots: Any, position: Any) -> Any:
    """The quadratic B-spline whose k-th knot, from 0, is centred on position k - 1/2. It is level past its ends."""
    position = jnp.clip(position, 0, len(knots) - 2)
    first = jnp.minimum(jnp.floor(position), len(knots) - 3)
    after = position - first
    near = lax.dynamic_slice_in_dim(knots, first.astype(jnp.int32), 3)
    return (1 - after) ** 2 / 2 * near[0] + (0.5 + after * (1 - after)) * near[1] + after**2 / 2 * near[2]


@dataclass(frozen=True)
class Trend(Forcing):
    """Multiplies `parameter` by exp(s(t)), where s is a smooth curve with a knot `every` so many days.

    `fit` estimates the knots. It takes them to wander about 0 with standard deviation `sd`, and to forget their
    past over `memory` days, so that a forecast returns to the long-run level and allows for changes to come.
    Knots that are given fix the curve, for simulation; the k-th, from 0, is centred on day (k - 1/2) · every.
    """

    _: KW_ONLY
    every: float = 91.0
    sd: float = 0.3
    memory: float = 365.0
    knots: Sequence[float] = ()

    as_vector = True

    def __post_init__(self) -> None:
        for field in ("every", "sd", "memory"):
            object.__setattr__(self, field, positive_number(f"A trend's {field}", getattr(self, field)))
        knots = tuple(finite_number("Each of a trend's knots", knot) for knot in np.ravel(self.knots))
        object.__setattr__(self, "knots", knots)

    @property
    def longest_step(self) -> float:
        return self.every

    @property
    def correlation(self) -> float:
        """That of one knot with the next."""
        return math.exp(-self.every / self.memory)

    def knots_until(self, day: float) -> int:
        """How many knots shape the curve up to `day`."""
        return math.ceil(day / self.every) + 2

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
