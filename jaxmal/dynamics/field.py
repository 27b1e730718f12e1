"""A model's right-hand side and its derivatives for many members: `y` is (states, members), `p` (inputs, members)."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.model import Model
from jaxmal.dynamics.linear import MOST_UNROLLED


def each_member(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.vmap(function, in_axes=-1, out_axes=-1)


def resolved(model: Model, columns: jax.Array) -> tuple[jax.Array, jax.Array]:
    """`p` for each column, and whether it is valid."""
    p = each_member(model._resolve)(columns)
    return p, each_member(model._admits)(p)


def batch_size(model: Model, most: int) -> int:
    """`most` members at a time for a small model, and few enough of a large one to keep their Jacobians in cache."""
    states = len(model.states)
    return most if states <= MOST_UNROLLED else max(1, min(most, 2 ** int(np.log2(2**15 / states**2))))


def is_large(model: Model) -> bool:
    """Whether library routines do most of the work, so that optimising the rest is not worth the wait."""
    return len(model.states) > 2 * MOST_UNROLLED


def derivatives(model: Model, y: jax.Array, p: jax.Array, t: Any = 0.0) -> Any:
    """One array for each state, not yet stacked: stacking under `vmap` would put the members first."""
    return each_member(functools.partial(_derivatives_of_one, model, t))(y, p)


# A search uses the equations in several places, and `jit` runs the user's Python for them only once.
@functools.partial(jax.jit, static_argnums=0)
def _derivatives_of_one(model: Model, t: Any, y: jax.Array, p: jax.Array) -> Any:
    return as_floats(model._equations.rates(model, *model._arguments(t, y, p, None))[0])


def as_floats(values: Any) -> Any:
    if isinstance(values, list | tuple):
        return [jnp.asarray(value, dtype=float) for value in values]
    return jnp.asarray(values, dtype=float)


def stacked(values: Any) -> jax.Array:
    return jnp.stack(values) if isinstance(values, list) else values


def along(function: Callable[[jax.Array], Any], y: jax.Array, directions: Any) -> tuple[Any, Any]:
    """`function(y)`, and its derivatives along the columns of `directions` on a new axis before the members'."""
    directions = directions[:, :, None] if directions.ndim == 2 else directions
    tangents = jnp.broadcast_to(directions, (*directions.shape[:2], y.shape[-1]))
    return jax.vmap(lambda tangent: jax.jvp(function, (y,), (tangent,)), in_axes=1, out_axes=(None, -2))(tangents)


def linearised(model: Model, y: jax.Array, p: jax.Array, directions: Any) -> tuple[jax.Array, jax.Array]:
    """The derivatives (states, members), and their slopes along `directions` (states, directions, members)."""
    rates, slopes = along(lambda y: derivatives(model, y, p), y, directions)
    return stacked(rates), stacked(slopes)


def take(array: jax.Array, positions: Any) -> jax.Array:
    """`array[positions]`, as slices where they are few: those fuse with their neighbours, and a gather does not."""
    positions = np.asarray(positions, dtype=int)
    runs = np.split(positions, np.flatnonzero(np.diff(positions) != 1) + 1)
    if not len(positions) or len(runs) > MOST_UNROLLED:
        return array[positions]
    return jnp.concatenate([array[run[0] : run[-1] + 1] for run in runs])


def combine(weights: np.ndarray, array: jax.Array) -> jax.Array:
    """`weights @ array` for a constant matrix, which is mostly zeros and ones."""
    if weights.shape[0] == weights.shape[1] and np.array_equal(weights, np.eye(len(weights))):
        return array
    if not weights.size:
        return jnp.zeros((len(weights), *array.shape[1:]))
    if max(weights.shape) > MOST_UNROLLED:
        return jnp.tensordot(weights, array, axes=1)
    return sum(weights[:, j, None] * array[j : j + 1] for j in range(weights.shape[1]))  # type: ignore[return-value]
