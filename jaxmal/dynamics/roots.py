"""Equilibria from given starts, and their derivatives. Members, or starts, are on the last axis."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmal.core.model import Model
from jaxmal.dynamics.field import derivatives, linearised, stacked
from jaxmal.dynamics.linear import identity, product, solve
from jaxmal.dynamics.structure import Structure

# The share of its population below which a state is rounding error, and reported as 0.
NEGLIGIBLE = 1e-13
_MOST_STEPS, _MOST_NEWTON_STEPS = 400, 80
# The longest time step, in units of the fastest time scale. It keeps a singular Jacobian solvable.
_LONGEST = 1e13


class _Search(NamedTuple):
    y: jax.Array
    pace: jax.Array
    converged: jax.Array
    running: jax.Array
    steps: jax.Array


def settle(
    model: Model, structure: Structure, start: jax.Array, p: jax.Array, newton: jax.Array, *, pivot: bool = False
) -> tuple[jax.Array, jax.Array]:
    """An equilibrium from each start, and whether it converged.

    Pseudo-transient continuation (Kelley and Keyes 1998) takes ever longer implicit steps, so it follows the
    dynamics to a stable state and ends as Newton's method. Where `newton` is set the steps are long from the
    first and may leave the valid region, which finds unstable states too.
    """
    if not structure.free:
        return start, jnp.ones_like(newton)
    unit, sizes = identity(len(structure.free)), structure.sizes(start)

    def advance(search: _Search) -> _Search:
        y, pace = search.y, search.pace
        rates, slopes = map(structure.reduced, linearised(model, y, p, structure.directions))
        terms = product(abs(slopes), structure.reduced(abs(y) + NEGLIGIBLE * sizes)[:, None])[:, 0]
        at_rest = jnp.all(abs(rates) <= 4e-15 * terms, axis=0) & jnp.all(jnp.isfinite(terms), axis=0)
        damping = _fastest(slopes) / pace
        step = solve(damping[None, None] * unit - slopes, rates[:, None], pivot=pivot)[:, 0]
        # Rounding in a wild step would otherwise change the totals for good.
        trial = structure.with_totals_of(start, structure.moved(y, step))
        change = (abs(trial - y) / (abs(y) + 1e-2 * sizes)).max(axis=0)
        allowed = change < 3
        if structure.non_negative:
            # A step too long for a growing state turns it negative, so this also keeps off unstable states.
            allowed &= jnp.all(trial >= -0.1 * NEGLIGIBLE * sizes, axis=0)
        accepted = jnp.isfinite(change) & (allowed | newton)
        still = accepted & (pace >= _LONGEST) & is_small_step(trial - y, y, sizes, 1e-9)
        longer = jnp.minimum(pace * jnp.clip(0.6 / change, 0.7, 8.0), _LONGEST)
        converged = search.converged | (search.running & (at_rest | still))
        steps = search.steps + 1
        hopeless = jnp.where(newton, ~accepted | (steps >= _MOST_NEWTON_STEPS), (pace < 1e-12) | (steps >= _MOST_STEPS))
        return _Search(
            jnp.where((search.running & accepted & ~at_rest)[None], trial, y),
            jnp.where(newton, _LONGEST, jnp.where(accepted, longer, pace / 5)),
            converged,
            search.running & ~converged & ~hopeless,
            steps,
        )

    running = jnp.all(jnp.isfinite(start), axis=0)
    first = _Search(start, jnp.where(newton, _LONGEST, 1.0), jnp.zeros_like(running), running, jnp.array(0))
    last = jax.lax.while_loop(lambda search: jnp.any(search.running), advance, first)
    return without_noise(last.y, sizes), last.converged


def _fastest(jacobian: jax.Array) -> jax.Array:
    """About the fastest rate, by a measure that the states' units do not change."""
    return jnp.maximum(jnp.sqrt(abs(jacobian * jacobian.swapaxes(0, 1)).max(axis=(0, 1))), 1e-6)


def is_small_step(step: jax.Array, y: jax.Array, sizes: jax.Array, tolerance: float) -> jax.Array:
    return jnp.all(abs(step) <= tolerance * abs(y) + 0.1 * NEGLIGIBLE * sizes, axis=0)


def without_noise(y: jax.Array, sizes: jax.Array) -> jax.Array:
    return jnp.where(abs(y) < NEGLIGIBLE * sizes, 0.0, y)


def turnover(structure: Structure, y: jax.Array, slopes: jax.Array, sizes: jax.Array) -> jax.Array:
    """The size of the terms that make up each derivative."""
    return product(abs(slopes), structure.reduced(abs(y) + 1e-3 * sizes)[:, None])[:, 0]


def is_equilibrium(
    structure: Structure, y: jax.Array, rates: jax.Array, slopes: jax.Array, sizes: jax.Array
) -> jax.Array:
    """Checks the sign and the residual of every state, dependent ones included, given `linearised` at `y`."""
    # The second term is for a threshold, where the slopes vanish while the terms behind them do not.
    at_rest = abs(rates) <= 1e-8 * turnover(structure, y, slopes, sizes) + 1e-20 * sizes
    valid = jnp.isfinite(y) & (y >= 0) if structure.non_negative else jnp.isfinite(y)
    return jnp.all((at_rest & valid) | ~structure.balanced, axis=0)


def in_units_of(sizes: jax.Array, structure: Structure, slopes: jax.Array) -> jax.Array:
    """The Jacobian of the free states, each as a share of its population."""
    free = structure.reduced(sizes)
    return structure.reduced(slopes) * free[None] * (1 / free)[:, None]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def differentiable(model: Model, structure: Structure, root: jax.Array, origin: jax.Array, p: jax.Array) -> jax.Array:
    """`root`, with the derivatives of the implicit function theorem, to any order. `origin` gave it its totals."""
    return root


@differentiable.defjvp
def _implicit(model: Model, structure: Structure, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    (root, origin, p), (_, shift, change) = primals, tangents
    y = differentiable(model, structure, root, origin, p)
    if not structure.free:
        return y, shift
    jacobian = structure.reduced(linearised(model, y, p, structure.directions)[1])
    # Along a line of equilibria, the root then moves as its origin does.
    damping = jax.lax.stop_gradient(_fastest(jacobian)) * 1e-15
    push = jax.jvp(lambda y, p: stacked(derivatives(model, y, p)), (y, p), (shift, change))[1]
    matrix = damping[None, None] * identity(len(jacobian)) - jacobian
    return y, structure.moved(shift, solve(matrix, structure.reduced(push)[:, None], pivot=True)[:, 0])
