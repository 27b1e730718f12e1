"""Cases in each reporting period, and their derivatives, by equal steps of diffrax's Tsit5 tableau.

All members take the same steps, so that they and their derivatives fill the vector lanes. Nothing here controls
the error: `curves` does, by comparing meshes.
"""

import functools
from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmal.core.model import Model
from jaxmal.solve.field import Field, derivatives
from jaxmal.solve.kernels import Kernels
from jaxmal.solve.request import Request
from jaxmal.solve.staging import Staged

LONGEST_STEP = 31 / 3
_TABLEAU = diffrax.Tsit5.tableau
_WEIGHTS = np.array([np.pad(row, (0, 6 - len(row))) for row in _TABLEAU.a_lower])
_SHARES = np.append(0.0, _TABLEAU.c[:5])


def steps_per_period(model: Model, edges: np.ndarray, level: int) -> np.ndarray:
    """At level 0 a month takes three steps. Each level halves them."""
    longest = min(LONGEST_STEP, model._longest_step / 2)
    return (np.ceil(np.diff(edges) / longest) * 2**level).astype(np.int32)


def stepped(model: Model, kernels: Kernels, p: Any, edges: Any, steps: Any) -> jax.Array:
    """The states at the end of each period and then its cases, with shape (period, column, member).

    Members are on the last axis of `p`, if it has two. `steps` is an array with a count for each period, or else
    one Python integer, which allows derivatives in reverse mode.
    """
    rates = functools.partial(derivatives, model, Request(cases=True))
    return _march(rates, len(model.states), kernels, _start(model, p), p, edges, steps)


def stepped_along(model: Model, kernels: Kernels, p: Any, change: Any, edges: Any, steps: Any) -> list[jax.Array]:
    """`stepped`, and its exact derivative along a `change` in `p`.

    Differentiating the equations and then stepping gives the same as the reverse order, and keeps the kernels' hints.
    """

    def rates(t: Any, y: Any, events_passed: Any, p: Any) -> list[jax.Array]:
        def plain(y: Any, p: Any) -> list[jax.Array]:
            return derivatives(model, Request(cases=True), t, y, events_passed, p)

        rows, inputs = len(y) // 2, len(p) // 2
        values, slopes = jax.jvp(plain, (y[:rows], p[:inputs]), (y[rows:], p[inputs:]))
        return [*values, *slopes] if len(values) > 1 else [jnp.concatenate([*values, *slopes])]

    start = jnp.concatenate([_start(model, p), _start(model, change)])
    saved = _march(rates, len(model.states), kernels, start, jnp.concatenate([p, change]), edges, steps)
    return jnp.split(saved, 2, axis=1)


def stepped_cases(model: Model, kernels: Kernels, p: Any, edges: np.ndarray, steps: int) -> jax.Array:
    """One member's cases, for `jax.grad`. Each pass is one piece of machine code, which is twenty times as fast."""

    def cases(p: Any) -> jax.Array:
        return stepped(model, Kernels(), p, jnp.asarray(edges), steps)[:, -1]

    def backward(p: Any, weights: Any) -> tuple[jax.Array]:
        return kernels.as_one_function(lambda p, weights: jax.vjp(cases, p)[1](weights), p, weights)

    forward = jax.custom_vjp(lambda p: kernels.as_one_function(cases, p))
    forward.defvjp(lambda p: (forward(p), p), backward)
    return forward(p)


def _start(model: Model, p: Any) -> jax.Array:
    return jnp.concatenate([model._initial_state(p), jnp.zeros_like(p[:1])])


def _march(rates: Callable[..., Any], states: int, kernels: Kernels, start: Any, p: Any, edges: Any, steps: Any) -> Any:
    no_events = np.zeros(0, np.int32)
    staged = Staged(rates, jnp.zeros(()), jnp.zeros(len(start)), no_events, jnp.zeros(len(p)))
    lanes = (1,) * (p.ndim - 1)

    def parts(t: Any, y: Any, constants: Any) -> list[Any]:
        return staged.rest(kernels, t.reshape(()), y, no_events, constants)

    field = Field(jax.vmap(parts, (None, -1, -1), -1) if lanes else parts, True, kernels)
    is_tally = (np.arange(len(start)) % (states + 1) == states).reshape(-1, *lanes)

    def march(start: Any, p: Any, edges: Any, steps: Any) -> jax.Array:
        constants = jax.vmap(staged.constants, -1, -1)(p) if lanes else staged.constants(p)

        def period(carry: Any, index: Any) -> tuple[Any, jax.Array]:
            count = steps if isinstance(steps, int) else steps[index]
            h = (edges[index + 1] - edges[index]) / jnp.maximum(count, 1)

            def step(number: Any, before: Any) -> Any:
                # A loop, since unrolled stages take twice as long to compile as they save in a fit.
                def stage(which: Any, now: Any) -> Any:
                    t = edges[index] + (number + jnp.asarray(_SHARES)[which]) * h
                    slope = field.vf(t.reshape(lanes), now[0], constants)
                    slopes = lax.dynamic_update_index_in_dim(now[1], slope, which, 0, allow_negative_indices=False)
                    weights = kernels.once(lambda: h * jnp.asarray(_WEIGHTS)[which])
                    return before[0] + sum(weights[k] * slopes[k] for k in range(len(_SHARES))), slopes

                return lax.fori_loop(0, len(_SHARES), stage, before)

            carry = lax.fori_loop(0, count, step, (jnp.where(is_tally, 0.0, carry[0]), carry[1]))
            return carry, carry[0]

        return lax.scan(period, (start, jnp.zeros((len(_SHARES), *start.shape))), jnp.arange(len(edges) - 1))[1]

    if isinstance(steps, int):
        return march(start, p, edges, steps)
    # One function may take no constant and no unused argument, which `p` is if the equations have no parameters.
    return kernels.as_one_function(march, *lax.optimization_barrier((start, p)), edges, steps)
