"""The disease-free state and the next-generation matrix (van den Driessche and Watmough 2002).

All of it can be traced, and differentiated twice. Members are on the last axis, except in the functions that say
they take one.
"""

import functools
import itertools
import operator
from collections.abc import Container
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.errors import InputError
from jaxmal.core.model import Model
from jaxmal.core.status import Status
from jaxmal.dynamics import roots
from jaxmal.dynamics.field import along, as_floats, combine, each_member, linearised, take
from jaxmal.dynamics.linear import UNSTABLE, identity, product, solve, spectral_radius, stability
from jaxmal.dynamics.structure import Structure, populations, structure_of


class Linearisation(NamedTuple):
    """F and V over the infected states, in their declared order, and whether the state is at rest."""

    infections: jax.Array
    transitions: jax.Array
    at_rest: jax.Array


def disease_free_state(model: Model, p: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For one member: the disease-free state on day 0, and whether the search for it, if any, succeeded."""
    y, found = disease_free(model, p[:, None])
    return y[:, 0], found[0]


def infections_and_transitions(
    model: Model, t: Any, y: jax.Array, p: jax.Array, events_passed: Any = None
) -> tuple[jax.Array, jax.Array]:
    """For one member: F and V at time `t` and state `y`."""
    infections, transitions, _ = linearise(model, y[:, None], p[:, None], t, events_passed)
    return infections[..., 0], transitions[..., 0]


def susceptible_states(model: Model) -> np.ndarray:
    """Which states are uninfected, and the source of an infection."""
    sources = {arrow.source for arrow in model._arrows if arrow.infection} - set(model._infected)
    return np.array([name in sources for name in model.states])


def disease_free(model: Model, p: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The state as declared, or solved for from a guess; and whether that found one which the hosts settle at."""
    declared, initial = each_member(model._declared_disease_free)(p), model._initial_state(p)
    if callable(model._disease_free):
        _require_every_host(model, model._disease_free(model._named_parameters(p[:, 0])))
        totals = np.array([np.isin(list(model.states), total) for total in model._totals], dtype=float)
        totals = totals.reshape(-1, len(model.states))
        kept = abs(combine(totals, declared - initial)) <= 1e-9 * combine(totals, abs(initial))
        return declared, jnp.all(kept, axis=0) & jnp.all(declared >= 0, axis=0)

    infected = model._state_positions(model._infected)
    structure = structure_of(model).holding(infected)
    guess = _guess(model, structure, declared, initial)
    if model._no_equilibrium:
        return guess, jnp.all(guess >= 0, axis=0)
    start, fixed = jax.lax.stop_gradient((guess, p))
    sizes, everyone = structure.sizes(start), jnp.ones(p.shape[1], dtype=bool)

    def attempt(carry: tuple) -> tuple:
        y, found, seed = carry
        # A population guessed at 0 stays there however it would thrive, so a second attempt seeds it.
        is_free = np.isin(np.arange(len(start)), structure.free)[:, None]
        seeded = structure.with_totals_of(start, jnp.where(is_free, jnp.maximum(start, seed * sizes), start))
        root, converged = roots.settle(model, structure, seeded, fixed, ~everyone)
        if structure.free:
            slopes = linearised(model, root, fixed, structure.directions)[1]
            converged &= stability(roots.in_units_of(sizes, structure, slopes), converged) != UNSTABLE
        return jnp.where(found[None], y, root), found | converged, seed + 1e-3

    root, found, _ = jax.lax.while_loop(lambda c: ~jnp.all(c[1]) & (c[2] < 2e-3), attempt, (start, ~everyone, 0.0))
    return roots.differentiable(model, structure, root, guess, p), found


def _require_every_host(model: Model, declared: Container[str]) -> None:
    """A population left out is at rest at 0 too, and would drop out of R0 unnoticed."""
    labels, names = np.array(populations(model, [])), np.array(list(model.states))
    for label in np.unique(labels[susceptible_states(model)]):
        if not any(name in declared for name in names[labels == label]):
            raise InputError(
                f"disease_free of {model.name} leaves out all of {', '.join(names[labels == label])}. Give the "
                "susceptible ones their value without infection, or 0 if that population is truly absent."
            )


def unlisted_carriers(model: Model, p: jax.Array) -> jax.Array:
    """For one member: which states are not listed as infected, and yet start a flow into those that are."""
    y, inward = disease_free_state(model, p)[0], [arrow.target in model._infected for arrow in model._arrows]

    def inflows(y: jax.Array) -> jax.Array:
        return jnp.stack(as_floats([flow.rate for flow in itertools.compress(model._flows(0.0, y, p), inward)]))

    starts = (inflows(y) == 0)[:, None] & (abs(jax.jacfwd(inflows)(y)) > 0)
    return starts.any(axis=0) & ~np.isin(list(model.states), model._infected)


def _guess(model: Model, structure: Structure, declared: jax.Array, initial: jax.Array) -> jax.Array:
    """The declared guess with nobody infected, and nobody lost from a population that may be closed."""
    infected = np.isin(list(model.states), model._infected)
    guess = jnp.where(infected[:, None], 0.0, declared)
    if model._disease_free is None:
        # The initially infected go back to the susceptible states of their population, in proportion.
        susceptible = susceptible_states(model)[:, None]
        shares = jnp.where(susceptible, guess + 1e-100, 0.0)
        shares /= jnp.where(susceptible, combine(structure.together, shares), 1.0)
        guess += shares * combine(structure.together * infected[None], initial)
    return structure.with_totals_of(initial, guess)


def linearise(model: Model, y: jax.Array, p: jax.Array, t: Any = 0.0, events_passed: Any = None) -> Linearisation:
    infected = model._state_positions(model._infected)
    enters, leaves = (
        np.array([[getattr(arrow, end) == name for arrow in model._arrows] for name in model.states], dtype=float)
        for end in ("target", "source")
    )
    new = enters * np.array([arrow.infection for arrow in model._arrows])[None]

    def flows(y: jax.Array) -> list[jax.Array]:
        return each_member(lambda y, p: as_floats([flow.rate for flow in model._flows(t, y, p, events_passed)]))(y, p)

    # After each infected state come all the others together, and then the state itself, which shows the size of
    # terms that cancel within one flow.
    units = identity(len(y))[:, infected]
    units = np.concatenate([units, 1 - units.sum(axis=1, keepdims=True)], axis=1)
    for_each = jnp.broadcast_to(units, (*units.shape[:2], y.shape[1]))
    rates, slopes = along(flows, y, jnp.concatenate([for_each, y[:, None]], axis=1))
    gross = _sums(enters + leaves, [abs(rate) + abs(slope[-1]) for rate, slope in zip(rates, slopes, strict=True)])
    at_rest = jnp.all(abs(_sums(enters - leaves, rates)) <= 1e-8 * gross, axis=0)
    # A flow into infection that is idle until an "uninfected" state changes shows a carrier missing from the list.
    inflows = [(rates[index], slopes[index]) for index in np.flatnonzero(enters[infected].any(axis=0))]
    leaks = functools.reduce(operator.or_, ((rate == 0) & (abs(slope[-2]) > 0) for rate, slope in inflows), np.False_)
    return Linearisation(
        _sums(new[infected], slopes)[:, :-2] + jnp.where(leaks, jnp.nan, 0.0).reshape(1, 1, -1),
        _sums((new + leaves - enters)[infected], slopes)[:, :-2],
        at_rest & jnp.all(take(y, infected) == 0, axis=0),
    )


def _sums(signs: np.ndarray, terms: list[jax.Array]) -> jax.Array:
    """Each row's signed sum. Terms that a row does not use cannot spoil it, even if they are NaN."""
    zero = jnp.zeros_like(terms[0])
    rows = []
    for row in signs:
        total = zero
        for index in np.flatnonzero(row):
            total = total + terms[index] if row[index] > 0 else total - terms[index]
        rows.append(total)
    return jnp.stack(rows)


def reproduction_numbers(model: Model, p: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """`r0`, `r0_human` and a status. The numbers mean nothing where it is not OK."""
    y, found = disease_free(model, p)
    infections, transitions, at_rest = linearise(model, y, p)
    r0, r0_human, defined = numbers_from(model, infections, transitions)
    # A model that declares that it drifts is taken at its word; NaN in V is no fault of the state.
    unchecked = bool(model._no_equilibrium) | ~jnp.all(jnp.isfinite(transitions), axis=(0, 1))
    status = jnp.where(defined, Status.OK, Status.UNDEFINED)
    return r0, r0_human, jnp.where(found & (at_rest | unchecked), status, Status.NO_DISEASE_FREE_STATE).astype(jnp.int8)


def numbers_from(model: Model, infections: jax.Array, transitions: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """`r0` and `r0_human` from F and V, and whether they are defined."""
    # Only the states that infection leads into matter: the other rows of F V⁻¹ are zero.
    targets = {arrow.target for arrow in model._arrows if arrow.infection}
    entered = [index for index, name in enumerate(model._infected) if name in targets]
    right = np.concatenate([identity(len(transitions))[:, entered], np.ones((len(transitions), 1, 1))], axis=1)
    stays = solve(transitions, jnp.broadcast_to(right, (*right.shape[:2], transitions.shape[-1])))
    matrix = product(take(infections, entered), stays[:, :-1])
    r0 = spectral_radius(matrix)
    # Every infection must end, and none can cause fewer than no others.
    defined = jnp.all(stays[:, -1] > 0, axis=0) & jnp.isfinite(r0) & jnp.all(infections >= 0, axis=(0, 1))
    is_human = np.array([model._infected[index] in model._human for index in entered])
    return r0, _type_reproduction_number(matrix, is_human), defined


def _type_reproduction_number(matrix: jax.Array, is_human: np.ndarray) -> jax.Array:
    """Roberts and Heesterbeek (2003). NaN where the other hosts keep the infection going by themselves."""
    humans, others = np.flatnonzero(is_human), np.flatnonzero(~is_human)
    if not len(humans):
        return jnp.full(matrix.shape[-1], jnp.nan)
    if not len(others):
        return spectral_radius(matrix)

    def block(rows: np.ndarray, columns: np.ndarray) -> jax.Array:
        return take(take(matrix, rows).swapaxes(0, 1), columns).swapaxes(0, 1)

    outward = block(others, humans)
    right = jnp.concatenate([outward, jnp.ones_like(outward[:, :1])], axis=1)
    chains = solve(identity(len(others)) - block(others, others), right)
    number = spectral_radius(block(humans, humans) + product(block(humans, others), chains[:, :-1]))
    return jnp.where(jnp.all(chains[:, -1] > 0, axis=0), number, jnp.nan)
