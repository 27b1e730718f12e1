"""The stable equilibrium with the most infection: a quick descent, and a wide search for what that leaves open."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.model import Model
from jaxmal.core.status import Status
from jaxmal.dynamics import roots, starts
from jaxmal.dynamics.field import derivatives, linearised, stacked, take
from jaxmal.dynamics.linear import MOST_UNROLLED, NEUTRAL, STABLE, decays, solve, stability, total
from jaxmal.dynamics.structure import Structure

_MOST_STEPS = 40
# Points between the disease-free and the endemic state at which infection must be growing.
_ON_THE_WAY = np.array([0.01, 0.04, 0.12, 0.3, 0.55, 0.8])


class Descent(NamedTuple):
    state: jax.Array
    bistable: jax.Array
    # False where the wide search must decide.
    trusted: jax.Array


class Search(NamedTuple):
    state: jax.Array
    # False for a state that has no one equilibrium value.
    determined: jax.Array
    bistable: jax.Array
    status: jax.Array
    # Whether some equilibrium has an eigenvalue on the imaginary axis.
    degenerate: jax.Array


def descend(model: Model, structure: Structure, p: jax.Array) -> Descent:
    """Newton's method from a state with everyone infected. Members are on the last axis.

    Its first step gives the equilibrium under the greatest force of infection, depleted populations included.
    Infection saturates, so the steps then come down on the highest equilibrium without passing it.
    """
    infected = model._state_positions(model._infected)
    healthy = starts.uninfected(model, structure, p)
    sizes = structure.sizes(healthy)

    def infection(y: jax.Array) -> jax.Array:
        return total(take(y / sizes, infected))

    def advance(carry: tuple) -> tuple:
        y, running, orderly, steps = carry
        rates, slopes = map(structure.reduced, linearised(model, y, p, structure.directions))
        trial = structure.with_totals_of(healthy, structure.moved(y, -solve(slopes, rates[:, None])[:, 0]))
        before, after = infection(y), infection(trial)
        settled = roots.is_small_step(trial - y, y, sizes, 1e-7)
        steady = (steps == 0) | (abs(before) < 1e-5) | ((after <= before * 1.001) & (after >= -0.1 * before))
        going = running & ~settled & jnp.isfinite(after)
        return jnp.where(running[None], trial, y), going, orderly & (steady | ~running), steps + 1

    everyone = jnp.ones(p.shape[1], dtype=bool)
    first = (starts.saturated(model, structure, healthy), everyone, everyone, 0)
    y, running, orderly, _ = jax.lax.while_loop(lambda c: jnp.any(c[1]) & (c[3] < _MOST_STEPS), advance, first)
    y = roots.without_noise(y, sizes)

    # Both ends in one evaluation, since each copy of a model's Jacobian takes long to compile.
    ends = linearised(model, jnp.hstack([y, healthy]), jnp.hstack([p, p]), structure.directions)
    (rates, healthy_rates), (slopes, healthy_slopes) = (jnp.split(array, 2, axis=-1) for array in ends)
    sound = ~running & roots.is_equilibrium(structure, y, rates, slopes, sizes)
    stable = stability(roots.in_units_of(sizes, structure, slopes), sound) == STABLE
    is_endemic = infection(y) > 0

    # These directions move the dependent states too, which is harmless: without infection, they make none.
    columns = [structure.free.index(state) for state in infected]
    dies_out = decays(take(take(healthy_slopes, infected).swapaxes(0, 1), columns).swapaxes(0, 1))
    dies_out &= jnp.all(take(healthy_rates, infected) == 0, axis=0)
    healthy_rests = roots.is_equilibrium(structure, healthy, healthy_rates, healthy_slopes, sizes)

    # Infection that falls somewhere on the way up is a sign of another stable state below.
    between = healthy[None] + _ON_THE_WAY[:, None, None] * (y - healthy)[None]
    growth = jax.vmap(lambda y: take(stacked(derivatives(model, y, p)), infected))(between)
    weights = 1 / (take(roots.turnover(structure, y, slopes, sizes), infected) + 1e-300)
    rises = jnp.all((growth * weights[None]).sum(axis=1) >= 0, axis=0)

    trusted = stable & jnp.where(is_endemic, jnp.where(dies_out, healthy_rests, rises), orderly)
    return Descent(y, is_endemic & dies_out, trusted)


def can_descend(model: Model, structure: Structure) -> bool:
    infected = model._state_positions(model._infected)
    return starts.can_saturate(model, structure) and set(infected) <= set(structure.free)


def explore(
    model: Model, structure: Structure, start: jax.Array, p: jax.Array, newton: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """For one member and many starts: where each ends, whether that is a valid equilibrium, and its slopes."""
    p = jnp.broadcast_to(p[:, None], (len(p), start.shape[1]))
    y, converged = roots.settle(model, structure, start, p, newton, pivot=True)
    sizes = structure.sizes(jnp.maximum(abs(y), abs(model._initial_state(p))))
    y = roots.without_noise(y, sizes)
    rates, slopes = linearised(model, y, p, structure.directions)
    return y, converged & roots.is_equilibrium(structure, y, rates, slopes, sizes), slopes


def search(model: Model, structure: Structure, p: jax.Array) -> Search:
    """For one member, the best of the equilibria that many starts reach."""
    count = 32 if len(structure.free) <= MOST_UNROLLED else 12
    start, newton = starts.scattered(model, structure, p, count)
    y, found, slopes = explore(model, structure, start, p, jnp.asarray(newton))
    sizes = structure.sizes(jnp.maximum(abs(y), abs(model._initial_state(p))[:, None]))
    jacobian = roots.in_units_of(sizes, structure, slopes)
    # At a threshold all that is left of a Jacobian may be rounding error, which only the rates elsewhere can show.
    elsewhere = stacked(derivatives(model, start[:, :6], jnp.tile(p[:, None], 6))) / sizes[:, :6]
    noise = 10 * roots.NEGLIGIBLE * jnp.nanmax(abs(structure.reduced(elsewhere)))
    is_noise = jnp.all(abs(jacobian) < noise, axis=(0, 1), keepdims=True)
    verdict = stability(jnp.where(is_noise, 0.0, jacobian), found, pivot=True)

    if model._infected:
        infection = take(y, model._state_positions(model._human or model._infected)).sum(axis=0)
        extinct = jnp.all(take(y, model._state_positions(model._infected)) == 0, axis=0)
    else:
        # With no infected states declared, the endemic state is the one in which fewest states have died out.
        infection = ((y != 0) & structure.balanced).sum(axis=0) - np.arange(count) / count
        extinct = jnp.any((y == 0) & structure.balanced, axis=0)
    # Infection also dies out exactly at the threshold, and in an epidemic that burns out, where no state is stable.
    stable, resting = verdict == STABLE, (verdict == NEUTRAL) & extinct
    best = jnp.argmax(jnp.where(stable | (resting & ~jnp.any(stable)), infection, -jnp.inf))
    state = y[:, best]
    differs = (abs(y - state[:, None]) > 1e-6 * abs(y) + 1e-9 * sizes) & structure.balanced
    undetermined = resting[best] & jnp.any(differs & resting[None], axis=1)
    failure = jnp.where(jnp.any(found), Status.NO_STABLE_STATE, Status.NOT_CONVERGED)
    return Search(
        state,
        structure.balanced[:, 0] & ~undetermined,
        jnp.any(stable & jnp.any(differs, axis=0)),
        jnp.where(jnp.any(stable | resting), Status.OK, failure).astype(jnp.int8),
        jnp.any(verdict == NEUTRAL),
    )
