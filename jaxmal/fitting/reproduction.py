"""The reproduction number over time: the cases that one case would cause if all stayed as it is on that day."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmal.core.errors import InputError
from jaxmal.core.model import Model
from jaxmal.dynamics.next_generation import linearise, numbers_from
from jaxmal.dynamics.requirements import require_infections
from jaxmal.ensemble.batches import in_batches
from jaxmal.ensemble.programs import program_for

_LANES, _PERIODS = 64, 32


def number_name(model: Model) -> str:
    """Which reproduction number is followed: "r0_human", "r0" where no state is said to be human, or none."""
    try:
        require_infections(model)
    except InputError:
        return ""
    return "r0_human" if model._human else "r0"


def _infections(model: Model, slopes: jax.Array, day: Any, y: jax.Array, p: jax.Array) -> jax.Array:
    """F away from the disease-free state: the infections that do occur, shared out by their slopes.

    The slopes alone would also count how a case uses up or dilutes the susceptible.
    """

    def occurring(y: jax.Array, p: jax.Array) -> jax.Array:
        flows = [flow for flow in model._flows(day, y, p) if flow.infection]
        return jnp.stack([sum((f.rate for f in flows if f.target == name), 0 * y[0]) for name in model._infected])

    slopes = jnp.maximum(slopes, 0.0)
    foreseen = (slopes * y[model._state_positions(model._infected)][None]).sum(axis=1)
    return slopes * jnp.where(foreseen > 0, jax.vmap(occurring, -1, -1)(y, p) / foreseen, 1.0)[:, None]


def _numbers(model: Model, columns: Any, count: Any, edges: Any) -> jax.Array:
    inputs = len(model._input_names)
    p = jax.vmap(model._resolve, -1, -1)(columns[:inputs])
    ends = columns[inputs:].reshape(len(edges), len(model.states), -1)
    ends = ends.at[0].set(jnp.where(edges[0] == 0, model._initial_state(p), ends[0]))

    def on(day_and_states: tuple[jax.Array, jax.Array]) -> jax.Array:
        day, y = day_and_states
        y = jnp.maximum(y, 0.0)
        slopes, transitions, _ = linearise(model, y, p, day)
        r0, r0_human, defined = numbers_from(model, _infections(model, slopes, day, y, p), transitions)
        return jnp.where(defined, r0_human if model._human else r0, jnp.nan)

    return lax.map(on, ((edges[:-1] + edges[1:]) / 2, (ends[:-1] + ends[1:]) / 2)).T


def reproduction_numbers(model: Model, rows: np.ndarray, states: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Shape (row, period), in the middle of each period, from the `states` at their ends.

    Only those still susceptible count, so it is the effective number.
    """
    periods, parts = len(edges) - 1, []
    for start in range(0, periods, _PERIODS):
        here = np.minimum(np.arange(start, start + _PERIODS + 1), periods)
        # The program puts in the states of day 0 itself.
        columns = np.hstack([rows, states[:, here - 1].reshape(len(rows), -1)])
        parts.append(in_batches(program_for(model, _numbers), columns, _LANES, edges[here]))
    return np.hstack(parts)[:, :periods]
