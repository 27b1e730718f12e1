"""The solution between the two ends of a step, and its peak there."""

from collections.abc import Sequence
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax import lax


def polynomial(coefficients: Sequence[Any], share: Any) -> Any:
    """The value after a `share` of the step. Coefficients start with the constant."""
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * share + coefficient
    return value


class Quartic(diffrax.AbstractLocalInterpolation):
    t0: Any  # type: ignore[misc]
    t1: Any  # type: ignore[misc]
    pieces: tuple[jax.Array, ...]

    @staticmethod
    def coefficients(pieces: Any, h: Any) -> tuple[Any, ...]:
        """From what a step of length `h` leaves. A solver may leave something that costs less to store."""
        return tuple(pieces)

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> jax.Array:
        if t1 is not None:
            return self.evaluate(t1) - self.evaluate(t0)
        h = self.t1 - self.t0
        return polynomial(self.coefficients(self.pieces, h), (t0 - self.t0) / jnp.where(h > 0, h, 1.0))


def highest(coefficients: Sequence[Any], once: Any = lambda compute: compute()) -> tuple[jax.Array, jax.Array]:
    """A quartic's greatest value over the step, and after what share of the step it comes."""
    slope = [power * coefficient for power, coefficient in enumerate(coefficients)][1:]
    bend = [power * coefficient for power, coefficient in enumerate(slope)][1:]

    def best_of_five() -> jax.Array:
        best, share = coefficients[0], jnp.zeros_like(coefficients[0])
        for candidate in (0.25, 0.5, 0.75, 1.0):
            value = polynomial(coefficients, candidate)
            best, share = jnp.maximum(best, value), jnp.where(value > best, candidate, share)
        return share

    def newton(share: jax.Array) -> jax.Array:
        curvature = polynomial(bend, share)
        moved = share - polynomial(slope, share) / jnp.where(curvature < 0, curvature, -1.0)
        return jnp.where(curvature < 0, jnp.clip(moved, 0.0, 1.0), share)

    share = once(best_of_five)
    for _ in range(3):
        # The last step alone carries the whole derivative of the peak's day.
        share = once(lambda share=share: newton(lax.stop_gradient(share)))
    return polynomial(coefficients, share), share


def final_peak(peak: Any, day: Any, last: Any, end: Any, tolerance: Any) -> tuple[jax.Array, jax.Array]:
    """The peak once a run has ended on `last`.

    A state that rises to a plateau peaks on the last day, and not wherever the solver's error was greatest.
    """
    has_plateau = (last >= peak - tolerance) & (day > 0)
    return jnp.where(last > peak, last, peak), jnp.where(has_plateau | (last > peak + tolerance), end, day)
