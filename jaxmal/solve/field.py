"""A model's equations as a diffrax term, for one member or for lanes of them.

`y` holds the states and then the tallies that were asked for (cases, deaths). Lanes are a last axis on every array.
"""

from collections.abc import Callable, Sequence
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.model import Model
from jaxmal.solve.kernels import Kernels
from jaxmal.solve.request import Request

# With more states than this, one operation on all of them beats one for each.
MOST_SEPARATE_ROWS = 24


def size_of(model: Model, request: Request) -> int:
    return len(model.states) + request.cases + request.deaths


def saved_rows(model: Model, request: Request) -> list[int]:
    return [*model._state_positions(request.states), *range(len(model.states), size_of(model, request))]


def start_of(model: Model, request: Request, p: jax.Array) -> jax.Array:
    initial = model._initial_state(p)
    return jnp.concatenate([initial, jnp.zeros((size_of(model, request) - len(initial), *p.shape[1:]), p.dtype)])


def derivatives(model: Model, request: Request, t: Any, y: Any, events_passed: Any, p: Any) -> list[jax.Array]:
    """The derivative of `y` for one member: a number for each row, or one array of them all."""
    states = y[: len(model.states)]
    rates, cases = model._equations.rates(model, *model._arguments(t, states, p, events_passed))
    tallies = [cases] * request.cases + ([model._deaths(t, states, p, events_passed)] if request.deaths else [])
    is_listed = isinstance(rates, list | tuple)
    parts = [jnp.asarray(part, dtype=y.dtype) for part in [*(rates if is_listed else [rates]), *tallies]]
    return parts if is_listed and len(parts) <= MOST_SEPARATE_ROWS else [jnp.hstack(parts)]


def pick(y: jax.Array, rows: Sequence[int] | np.ndarray) -> jax.Array:
    """`y[rows]` by slices, which the compiler sees through."""
    if not len(rows) or list(rows) == list(range(rows[0], rows[0] + len(rows))):
        return y[rows[0] : rows[0] + len(rows)] if len(rows) else y[:0]
    return jnp.stack([y[row] for row in rows])


def combine(weights: Sequence[float] | np.ndarray, arrays: Sequence[Any]) -> Any:
    terms = [float(weight) * array for weight, array in zip(weights, arrays, strict=True) if weight]
    return sum(terms[1:], terms[0]) if terms else 0.0


class Field(diffrax.AbstractTerm):
    # `parts(t, y, args)` returns what `derivatives` does.
    parts: Callable[..., list[jax.Array]] = eqx.field(static=True)
    uses_time: bool = eqx.field(static=True)
    kernels: Kernels = eqx.field(static=True, default=Kernels())

    def vf(self, t: Any, y: Any, args: Any) -> jax.Array:
        return self.mixed(lambda slope: slope, lambda: (t, y), args)

    def mixed(self, mix: Callable[..., Any], point: Callable[[], Any], args: Any, *others: jax.Array) -> jax.Array:
        """`mix(derivative, *others)` for an elementwise `mix`, at the time and state that `point()` gives.

        It is one kernel, which stores neither that point nor the derivative.
        """

        def compute() -> jax.Array:
            t, y = point()
            parts = self.parts(t, y, args)
            if parts[0].ndim > jnp.ndim(t):
                return mix(parts[0], *others)
            if not jnp.ndim(t):
                return mix(jnp.stack(parts), *others)
            return jnp.concatenate(
                [mix(part[None], *(other[row : row + 1] for other in others)) for row, part in enumerate(parts)]
            )

        return self.kernels.once(compute)

    def along(self, t: Any, y: Any, args: Any, direction: Any, of_time: bool = False) -> jax.Array:
        """The change of the derivative along a `direction` of the states, or of the time."""
        if of_time:
            parts = jax.jvp(lambda t: self.parts(t, y, args), (t,), (direction,))[1]
        else:
            parts = jax.jvp(lambda y: self.parts(t, y, args), (y,), (direction,))[1]
        change = parts[0] if parts[0].ndim == y.ndim else jnp.stack(parts)
        # A root of an empty state has an infinite slope, which must not stop the solve.
        return jnp.where(jnp.isfinite(change), change, 0.0)

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Any:
        return t1 - t0

    def prod(self, vf: Any, control: Any) -> Any:
        return vf * control
