"""The seasonal R0 and periodic orbit of one parameter set, for use under `jax.jit`, `jax.vmap` and `jax.grad`.

Derivatives come from the implicit function theorem, not from the steps of the search.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.errors import InputError
from jaxmal.core.model import Model
from jaxmal.core.status import Status
from jaxmal.dynamics import periods
from jaxmal.dynamics import seasonal_r0 as thresholds
from jaxmal.dynamics.linear import spectral_radius
from jaxmal.dynamics.orbit import find_orbit, orbit_start, summary, summary_runs
from jaxmal.dynamics.period_maps import Course, Invasion, PeriodMap
from jaxmal.dynamics.shooting import RUNNING, Engine, Search
from jaxmal.dynamics.structure import Structure
from jaxmal.models import load_deterministic
from jaxmal.solve.differentiable import in_either_mode, solve_one
from jaxmal.solve.request import Solved
from jaxmal.solve.settings import Settings

Values = Mapping[str, Any] | None


def seasonal_r0(model: Any, values: Values = None, *, rtol: float | None = None) -> jax.Array:
    """R0 of a seasonal model, from its monodromy matrix; NaN at invalid values."""
    return _number(model, values, rtol, human=False)


def seasonal_r0_human(model: Any, values: Values = None, *, rtol: float | None = None) -> jax.Array:
    """What new infections of people must be divided by to bring a seasonal model to its threshold."""
    return _number(model, values, rtol, human=True)


def orbit(model: Any, values: Values = None, *, rtol: float | None = None) -> dict[str, Any]:
    """Dicts `mean`, `low` and `high` by state, the `period`, and its `cases`; NaN where no orbit is stable."""
    model = load_deterministic(model, "A periodic orbit")
    periods.require_seasonal(model, "periodic orbit")
    course, structure = Course(model), periods.structure_over_cycles(model)
    engine = _Traced(course, rtol)
    free, (given, pack) = np.array(structure.free, dtype=int), _packing(model, values)

    def search(given: jax.Array) -> jax.Array:
        p = pack(given)
        return find_orbit(engine, course, structure, orbit_start(model, structure, *_member(model, p)))["y"][0, free]

    def residual(unknowns: jax.Array, given: jax.Array) -> jax.Array:
        cycle, y = _cycle(model, structure, pack(given), unknowns)
        return engine.run(course, cycle, y[:, None], (1.0, -1.0)).state[0, 0, free] - unknowns

    def levels(given: jax.Array) -> Search:
        cycle, y = _cycle(model, structure, pack(given), _root(search, residual)(given))
        return summary(jnp, structure, summary_runs(engine, course, cycle, y), cycle["period"])

    found = jax.jit(in_either_mode(levels))(given)
    result: dict[str, Any] = {
        name: dict(zip(model.states, found[name][0], strict=True)) for name in ("mean", "low", "high")
    }
    return result | {name: found[name][0] for name in ("period", *["cases"] * model._has_cases)}


class _Traced(Engine):
    xp = jnp

    def __init__(self, period_map: PeriodMap, rtol: float | None) -> None:
        super().__init__(Settings.of(rtol))
        times, request = np.array([period_map.span]), period_map.request
        # Traced once, for the search, its derivative and the summary alike.
        self._solve_row = jax.jit(lambda row: solve_one(period_map, row, times, request, self.settings, forward=True))

    def solve(self, period_map: PeriodMap, rows: Any) -> Solved:
        # Under vmap, the solver's nested loops take several times as long to trace.
        return jax.lax.map(self._solve_row, rows)

    def iterate(self, step: Callable[[Search], Search], search: Search) -> Search:
        """For one member."""

        def advance(search: Search) -> Search:
            return search | {name: array.astype(search[name].dtype) for name, array in step(search).items()}

        start = {name: jnp.asarray(array) for name, array in search.items()}
        return jax.lax.while_loop(lambda search: search["status"][0] == RUNNING, advance, start)

    def perron_root(self, matrices: Any) -> Any:
        return spectral_radius(jnp.moveaxis(matrices, 0, -1))


def _number(model: Any, values: Values, rtol: float | None, human: bool) -> jax.Array:
    model = load_deterministic(model, "R0")
    structure = thresholds.healthy_structure(model)
    if human and not model._human:
        raise InputError(f"r0_human needs the infected states of {model.name} that are people: Model(human=[...]).")
    invasion = Invasion(model)
    engine = _Traced(invasion, rtol)
    free, (given, pack) = np.array(structure.free, dtype=int), _packing(model, values)

    # The unknowns are the free states on the disease-free cycle, and the logarithm of R0.
    def search(given: jax.Array) -> jax.Array:
        start = thresholds.invasion_start(model, structure, *_member(model, pack(given)))
        healthy = thresholds.disease_free_cycle(engine, invasion, structure, start)
        found = thresholds.find_threshold(engine, invasion, healthy, human)
        return jnp.append(healthy["y"][0, free], jnp.where(found["status"] == Status.OK, found["log_r0"], jnp.nan))

    def residual(unknowns: jax.Array, given: jax.Array) -> jax.Array:
        cycle, y = _cycle(model, structure, pack(given), unknowns[:-1])
        growth, ends = thresholds.log_growth(engine, invasion, cycle, y, unknowns[-1:], human)
        return jnp.append(ends.state[0, 0, free] - unknowns[:-1], growth)

    return jnp.exp(jax.jit(_root(search, residual))(given)[-1])


def _packing(model: Model, values: Values) -> tuple[jax.Array, Callable[[jax.Array], jax.Array]]:
    """The values as a vector, in which derivatives are taken, and the function that makes `p` of it."""
    model._pack(values)
    names = list(values or {})
    given = jnp.array([(values or {})[name] for name in names], dtype=float)
    return given, lambda given: model._pack(dict(zip(names, given, strict=True)))


def _member(model: Model, p: jax.Array) -> tuple[jax.Array, jax.Array]:
    return p[:, None], model._admits(p)[None]


def _cycle(model: Model, structure: Structure, p: jax.Array, unknowns: jax.Array) -> tuple[Search, jax.Array]:
    """What `Engine.run` needs, and the states that have these free values and the model's totals."""
    cycle = periods.cycle_of(model, p)
    y = jnp.zeros(len(model.states)).at[np.array(structure.free, dtype=int)].set(unknowns)
    y = structure.with_totals_of(model._initial_state(p)[:, None], y[:, None]).T
    return {"p": p[None], "start": cycle.start[None], "period": cycle.period[None]}, y


def _root(
    search: Callable[[jax.Array], jax.Array], residual: Callable[[jax.Array, jax.Array], jax.Array]
) -> Callable[[jax.Array], jax.Array]:
    """`search`, with the derivatives that keep `residual` at 0."""
    root = jax.custom_jvp(jax.jit(search))

    @root.defjvp
    def _(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        (given,), (change,) = primals, tangents
        unknowns = root(given)
        count = len(unknowns)
        slopes = jax.jacfwd(lambda both: residual(both[:count], both[count:]))(jnp.concatenate([unknowns, given]))
        return unknowns, -jnp.linalg.solve(slopes[:, :count], slopes[:, count:]) @ change

    return root
