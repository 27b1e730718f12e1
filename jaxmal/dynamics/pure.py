"""R0 and the endemic level of one parameter set, for use under `jax.jit`, `jax.vmap` and `jax.grad`."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxmal.core.errors import InputError
from jaxmal.core.model import Model
from jaxmal.core.status import Status
from jaxmal.dynamics import roots
from jaxmal.dynamics.endemic_search import can_descend, descend, search
from jaxmal.dynamics.next_generation import reproduction_numbers
from jaxmal.dynamics.requirements import require_equilibria, require_r0
from jaxmal.dynamics.structure import Structure, structure_of
from jaxmal.models import load_deterministic


def r0(model: Any, values: Mapping[str, Any] | None = None) -> jax.Array:
    """The spectral radius of the next-generation matrix; NaN at invalid values. Twice differentiable."""
    return _number(model, values, 0)


def r0_human(model: Any, values: Mapping[str, Any] | None = None) -> jax.Array:
    """Human cases from one human case; NaN at invalid values. Twice differentiable."""
    return _number(model, values, 1)


def endemic(model: Any, values: Mapping[str, Any] | None = None) -> dict[str, jax.Array]:
    """Each state at the stable equilibrium with the most infection; NaN where there is none.

    Derivatives come from the implicit function theorem, not from the steps of the search.
    """
    model = load_deterministic(model, "An endemic level")
    require_equilibria(model)
    return dict(zip(model.states, _endemic(model, structure_of(model), model._pack(values)), strict=True))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _endemic(model: Model, structure: Structure, p: jax.Array) -> jax.Array:
    root, known = _level(model, structure, jax.lax.stop_gradient(p))
    y = roots.differentiable(model, structure, root[:, None], model._initial_state(p)[:, None], p[:, None])[:, 0]
    return jnp.where(known, y * _one_or_nan(jnp.any(known)), jnp.nan)


def _number(model: Any, values: Mapping[str, Any] | None, which: int) -> jax.Array:
    model = load_deterministic(model, "R0")
    require_r0(model)
    if not model._is_autonomous:
        raise InputError(f"{model.name} is seasonal. Use jaxmal.pure.seasonal_r0 or seasonal_r0_human.")
    return _constant_number(model, which, model._pack(values))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _constant_number(model: Model, which: int, p: jax.Array) -> jax.Array:
    *numbers, status = reproduction_numbers(model, p[:, None])
    return numbers[which][0] * _one_or_nan(model._admits(p) & (status[0] == Status.OK))


def _one_or_nan(known: jax.Array) -> jax.Array:
    """A factor that makes an unknown value's derivative NaN too, where choosing NaN would make it 0."""
    return jnp.where(known, 1.0, jnp.nan)


def _level(model: Model, structure: Structure, p: jax.Array) -> tuple[jax.Array, jax.Array]:
    valid = model._admits(p)
    if can_descend(model, structure):
        state, _, trusted = (array[..., 0] for array in descend(model, structure, p[:, None]))
    else:
        state, trusted = model._initial_state(p), jnp.array(False)

    def widen(_: tuple) -> tuple:
        found = search(model, structure, p)
        return found.state, found.determined & (found.status == Status.OK), jnp.array(False)

    # Under vmap a cond would run the search always; a loop runs it only if some member needs it.
    first = (state, valid & structure.balanced[:, 0], valid & ~trusted)
    return jax.lax.while_loop(lambda carry: carry[2], widen, first)[:2]
