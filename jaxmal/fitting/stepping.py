"""Cases in each reporting period, by equal steps of the classical Runge-Kutta method.

All members take the same steps, so that they and their derivatives fill the vector lanes. Nothing here controls
the error: `curves` does, by comparing meshes.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmal.core.model import Model
from jaxmal.fitting.hoisting import hoisted

STEPS_PER_BLOCK = 5
LONGEST_BLOCK = 31.0


def blocks_per_period(model: Model, edges: np.ndarray, level: int) -> np.ndarray:
    """At level 0 a month is one block of steps. Each level halves the steps."""
    longest = min(LONGEST_BLOCK, model._longest_step * STEPS_PER_BLOCK / 2)
    return np.ceil(np.diff(edges) / longest).astype(np.int32) * 2**level


def stepped(model: Model, p: Any, edges: Any, blocks: Any) -> jax.Array:
    """The states at the end of each period and then its cases, with shape (period, column, member).

    Members are on the last axis of `p`. `blocks` is an array with a count for each period, or else one Python
    integer, which allows derivatives in reverse mode.
    """

    def slope(t: Any, extended: Any, p: Any) -> jax.Array:
        return jnp.append(*model._rates(t, extended[:-1], p))

    early, late = hoisted(slope, jnp.zeros(()), jnp.zeros(len(model.states) + 1), jnp.zeros(len(p)))
    forcing_at = jax.vmap(jax.vmap(early, (None, -1), -1), (0, None))
    slopes = jax.vmap(late, -1, -1)

    def block(t: Any, h: Any, z: jax.Array) -> jax.Array:
        forcing = forcing_at(t + h / 2 * jnp.arange(2 * STEPS_PER_BLOCK + 1), p)

        def step(number: Any, z: jax.Array) -> jax.Array:
            start, middle, end = ([part[2 * number + half] for part in forcing] for half in range(3))
            a = slopes(start, z, p)
            b = slopes(middle, z + h / 2 * a, p)
            c = slopes(middle, z + h / 2 * b, p)
            return z + h / 6 * (a + 2 * (b + c) + slopes(end, z + h * c, p))

        return lax.fori_loop(0, STEPS_PER_BLOCK, step, z)

    def period(z: jax.Array, index: Any) -> tuple[jax.Array, jax.Array]:
        count = blocks if isinstance(blocks, int) else blocks[index]
        length = (edges[index + 1] - edges[index]) / jnp.maximum(count, 1)
        z = lax.fori_loop(
            0, count, lambda k, z: block(edges[index] + k * length, length / STEPS_PER_BLOCK, z), z.at[-1].set(0.0)
        )
        return z, z

    y = model._initial_state(p)
    return lax.scan(period, jnp.concatenate([y, jnp.zeros_like(y[:1])]), jnp.arange(len(edges) - 1))[1]
