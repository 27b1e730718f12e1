"""Where searches for equilibria begin. Every start has the conserved totals of the initial state."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.model import Model
from jaxmal.dynamics.field import combine
from jaxmal.dynamics.next_generation import disease_free, susceptible_states
from jaxmal.dynamics.structure import Structure


def uninfected(model: Model, structure: Structure, p: jax.Array) -> jax.Array:
    """The disease-free state, or failing that the nearest thing to it."""
    initial = model._initial_state(p)
    if not model._infected:
        return initial
    y = structure.with_totals_of(initial, disease_free(model, p)[0])
    return jnp.where(jnp.all(jnp.isfinite(y) & (y >= 0), axis=0)[None], y, initial)


def can_saturate(model: Model, structure: Structure) -> bool:
    """Whether the flows show whom each infected state draws on, and so what "everyone infected" means."""
    infected = model._state_positions(model._infected)
    draws = structure.together[infected] @ susceptible_states(model)
    simple = all(set(weights) <= {0.0, 1.0} for _, weights in structure.laws)
    return bool(len(infected) and draws.all() and simple)


def saturated(model: Model, structure: Structure, healthy: jax.Array) -> jax.Array:
    """`healthy` with all the susceptible spread evenly over the infected states of their population."""
    infected, susceptible = np.isin(list(model.states), model._infected), susceptible_states(model)
    receives = structure.together * infected[:, None] * susceptible[None]
    shares = receives / np.maximum(receives.sum(axis=0, keepdims=True), 1)
    # A few are left, for equations that divide by them.
    return combine(np.eye(len(infected)) + 0.999 * (shares - np.diag(shares.sum(axis=0))), healthy)


def scattered(model: Model, structure: Structure, p: jax.Array, count: int) -> tuple[jax.Array, np.ndarray]:
    """For one member, `count` starts (states, count), and which of them are for Newton's method.

    The disease-free state comes first, then the initial and saturated ones; the rest are spread over many orders
    of magnitude, and over the faces of the valid region.
    """
    p = p[:, None]
    initial, healthy = model._initial_state(p), uninfected(model, structure, p)
    sizes = structure.sizes(jnp.maximum(abs(initial), healthy))
    full = saturated(model, structure, healthy)
    seeded = [jnp.where(abs(y) < 1e-6 * sizes, 1e-6 * sizes, y) for y in (initial, healthy)]
    chosen = jnp.concatenate([healthy, *seeded, full, full, (full + healthy) / 2], axis=1)
    newton = np.concatenate([[True, False, False, True, False, True], np.arange(count - 6) % 2 == 0])

    random, shape = np.random.default_rng(0), (len(initial), count - 6)
    labels = np.array(structure.populations)
    shares = 10 ** (-5 * random.random(shape) ** 2)
    shares /= structure.together @ shares
    is_conserved = np.isin(labels, [labels[state] for state, _ in structure.laws])[:, None]
    shares *= np.where(is_conserved, 1.0, 10 ** (6 * random.uniform(-0.8, 1, shape) ** 5)[labels])
    # Equilibria without one strain or one population lie on faces, which only Newton's method should keep to.
    absent = (random.random(shape) < 0.5) & (random.random(shape[1]) < 0.3)[None]
    absent |= (random.random(shape) < 0.1)[labels] & ~is_conserved
    shares *= np.where(absent, np.where(newton[None, 6:], 0.0, 1e-4), 1.0)
    if not structure.non_negative:
        shares *= random.choice([-1.0, 1.0], shape)

    y = structure.with_totals_of(healthy, jnp.concatenate([chosen, shares * sizes], axis=1))
    if structure.non_negative:
        # Where a dependent state came out negative, go only part of the way there.
        reach = jnp.where(y < 0, healthy / jnp.where(y < 0, healthy - y, 1.0), 1.0).min(axis=0, keepdims=True)
        y = jnp.maximum(healthy + reach * (y - healthy), 0.0)
    return y, newton
