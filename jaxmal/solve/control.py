"""How long a step may be, and whether it was good enough."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmal.core.model import Model
from jaxmal.solve.staging import jumps_in_time

# A step as short as rounding allows may miss the tolerance by this much, which lets it cross a jump in a rate.
_ALLOWANCE = 1e4
_TINY = 1e-30


def lesser(a: Any, b: Any) -> jax.Array:
    """It is `b` if either is NaN, which makes it one instruction where `jnp.minimum` is three."""
    return jnp.where(a < b, a, b)


def greater(a: Any, b: Any) -> jax.Array:
    return jnp.where(a > b, a, b)


def absolute_tolerances(model: Model, y: jax.Array, rtol: Any, atol: Any) -> jax.Array:
    """One for each row of the start `y`. A tiny seed of infection must not vanish in `atol`, so it tightens it."""
    smallest = jnp.min(jnp.where(y == 0, jnp.inf, abs(y)), axis=0, keepdims=True)
    tightened = jnp.broadcast_to(jnp.clip(rtol * smallest, _TINY, atol), y.shape)
    relative = np.zeros((len(y), *[1] * (y.ndim - 1)), dtype=bool)
    relative[: len(model.states)] = np.reshape(
        [state.relative for state in model.states.values()], (-1, *relative.shape[1:])
    )
    return jnp.where(relative, math.sqrt(jnp.finfo(y.dtype).tiny) ** 1.9, tightened) if relative.any() else tightened


def longest_step(model: Model, end: Any) -> Any:
    """Equations that read the time may hold a brief event, over which a flat solution would step unaware."""

    def own_equations(t: Any, y: Any, p: Any) -> Any:
        return jax.tree.leaves(model._equations.rates(model, t, *model._arguments(0.0, y, p, None)[1:]))

    p = model._example
    jumps = model._uses_time and jumps_in_time(own_equations, np.float64(0), model._initial_state(p), p)
    if jumps or (model._uses_time and model._period is None):
        return jnp.minimum(model._longest_step, jnp.maximum(1.0 if jumps else 30.0, end / 40_000))
    return model._longest_step


def step_end(model: Model, longest: Any, t: Any, h: Any, p: Any) -> jax.Array:
    """Where a step from `t` ends. One across the corner of a table would be less accurate than it seems."""
    end, corner = t + lesser(h, longest), model._timeline.next_corner(t, p)
    return end if corner is None else jnp.where(corner > t, jnp.minimum(end, corner), end)


def first_step(y: jax.Array, slope: jax.Array) -> jax.Array:
    guess = 0.01 * abs(y).max(axis=0) / abs(slope).max(axis=0)
    return jnp.where(guess > _TINY, jnp.minimum(guess, 0.1), 1e-3)


def _growth(mean_square: jax.Array, order: Any) -> jax.Array:
    """About 0.9 / error^(1 / order), from 0.2 to 10, and 0.2 for NaN. It need not be exact, and must be quick."""
    # The bits of a float, read as a whole number, are within 0.05 of a line in its binary logarithm.
    bits = lax.bitcast_convert_type(abs(mean_square).astype(jnp.float32), jnp.int32).astype(mean_square.dtype)
    exponent = math.log(0.9) - (bits * 2**-23 - 126.957) * (0.5 * math.log(2) / order)
    quarter = lesser(greater(exponent, math.log(0.2)), math.log(10)) / 4
    return ((1 + quarter * (1 + quarter * (1 / 2 + quarter / 6))) ** 2) ** 2


def judge(t: Any, length: Any, proposed: Any, mean_square: Any, order: Any) -> tuple[jax.Array, jax.Array]:
    """Whether to accept a step, and the length to propose next, which is NaN once the solve has to give up.

    `length` is less than `proposed` where a stop cut the step short. `mean_square` is that of the errors over
    their tolerances.
    """
    shortest = 8 * jnp.finfo(t.dtype).eps * t + _TINY
    at_limit = proposed <= 2 * shortest
    accepted = mean_square <= jnp.where(at_limit, _ALLOWANCE**2, 1.0)
    following = length * _growth(mean_square, order)
    following = jnp.where(accepted & (length < 0.5 * proposed), proposed, following)
    return accepted, jnp.where(accepted | (proposed > 2 * shortest), greater(following, shortest), jnp.nan)
