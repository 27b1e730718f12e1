"""The periodic orbit that a seasonal model settles on, for any number of members."""

import functools
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.errors import InputError, SolveError, whole_number
from jaxmal.core.members import Members
from jaxmal.core.model import Model
from jaxmal.core.results import provenance
from jaxmal.core.status import Status
from jaxmal.dynamics import periods
from jaxmal.dynamics.endemic_search import can_descend, descend
from jaxmal.dynamics.ensembles import member_dataset, over_members
from jaxmal.dynamics.field import batch_size, each_member, resolved
from jaxmal.dynamics.period_maps import Course
from jaxmal.dynamics.shooting import NEUTRAL, Ends, Engine, Search, first_status, shoot
from jaxmal.dynamics.structure import Structure, structure_of
from jaxmal.ensemble.batches import in_batches
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.programs import program_for
from jaxmal.models import load_deterministic
from jaxmal.solve.settings import Settings

if TYPE_CHECKING:
    import xarray as xr

MOST_POINTS = 10_000
_MOST_PATH_VALUES = 2**27
_SOLVES_AT_ONCE = 2**16
_NO_ORBIT = (
    "no stable orbit of one period was found. The solution may repeat only every few periods, or never; "
    "simulate it to see"
)


def orbit(
    model: Any,
    values: Any = None,
    *,
    points: int = 120,
    rtol: float | None = None,
    max_steps: int = 100_000,
    execution: Execution | None = None,
) -> "xr.Dataset":
    """The stable cycle of a model with seasons or repeating campaigns: the seasonal form of its endemic level.

    Args:
        model: A `Model`, a built-in name or "file.py:name", in which something repeats.
        values: Parameters or initial states by name: numbers, or arrays with a value for each member.
        points: At how many equal steps through the period to give the states. 0 leaves `path` out, and is quicker.
        rtol: The relative accuracy of the result; 1e-6 by default.

    Returns:
        `mean`, `low` and `high` by member and state; `path` by member, phase and state, on the days in `day`; and
        by member the `period` in days, the `cases` in one period, `status`, and `multiplier`: the share of a small
        disturbance that is left after a period.
    """
    model = load_deterministic(model, "A periodic orbit")
    periods.require_seasonal(model, "periodic orbit")
    members, settings = Members.of(model, values), Settings.of(rtol, max_steps=max_steps)
    points = whole_number("points", points, least=0)
    if points > MOST_POINTS or members.count * points * len(model.states) > _MOST_PATH_VALUES:
        raise InputError(
            f"{points:,} points for each of {members.count:,} members is too many: at most {MOST_POINTS:,} points, "
            f"and {_MOST_PATH_VALUES:,} values in all. Lower points; 0 leaves the path out."
        )
    work = functools.partial(orbit_rows, model, settings=settings, points=points)
    found = over_members("Orbits", members, work, execution, points=points, **settings.record())

    variables: dict[str, Any] = {name: (("member", "state"), found[name]) for name in ("mean", "low", "high")}
    variables |= {name: ("member", found[name]) for name in ("period", "multiplier", *["cases"] * model._has_cases)}
    coordinates: dict[str, Any] = {"state": list(model.states)}
    if points:
        variables["path"] = (("member", "phase", "state"), found["path"])
        coordinates["phase"] = np.arange(points) / points
        coordinates["day"] = (("member", "phase"), np.outer(found["period"], coordinates["phase"]))
    attrs = provenance("orbit", model, _notices(model, members, found), values=members.fixed, rtol=settings.rtol)
    return member_dataset(members, variables, found["status"], coords=coordinates, attrs=attrs)


def _notices(model: Model, members: Members, found: Search) -> list[str]:
    status = found["status"]
    if (status == Status.UNDEFINED).all():
        periods.require_common_period(model, members.part(0, 1).rows()[0])
    unsettled = np.isin(status, (Status.NOT_CONVERGED, Status.NO_STABLE_STATE))
    if unsettled.all():
        raise SolveError(f"For {model.name}, {_NO_ORBIT}.")
    notices = members.failure_notices(status) + members.cautions(model._cautions)
    if unsettled.any():
        notices.append(f"For {unsettled.sum():,} of the members, {_NO_ORBIT}.")
    if counters := [list(model.states)[state] for state in periods.structure_over_cycles(model).counters]:
        notices.append(f"{', '.join(counters)}: NaN, as a running count does not repeat. Simulate to get it.")
    return notices


def orbit_rows(model: Model, rows: np.ndarray, settings: Settings, points: int = 0) -> dict[str, np.ndarray]:
    """`mean`, `low`, `high` (members, states), `cases`, `period`, `multiplier`, `status`, and `path` if asked for."""
    periods.require_seasonal(model, "periodic orbit")
    engine, course, structure = Engine(settings), Course(model), periods.structure_over_cycles(model)
    program = program_for(model, _start_batch, structure)

    def of_some(rows: np.ndarray) -> Search:
        found = find_orbit(engine, course, structure, in_batches(program, rows, batch_size(model, 256)))
        ends = summary_runs(engine, course, found, found["y"])
        results = summary(np, structure, ends, found["period"]) | {"multiplier": found["radius"]}
        if points:
            results["path"] = np.where(structure.balanced.T, _path(engine, course, found, points), np.nan)
        status = np.where(found["status"] == Status.OK, ends.status, found["status"])
        blanked = {name: np.where(status == Status.OK, array.T, np.nan).T for name, array in results.items()}
        return blanked | {"status": status.astype(np.int8)}

    size = max(1, _SOLVES_AT_ONCE // (points + len(model.states) ** 2))
    parts = [of_some(rows[start : start + size]) for start in range(0, len(rows), size)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _start_batch(model: Model, structure: Structure, columns: jax.Array, count: jax.Array) -> Search:
    return orbit_start(model, structure, *resolved(model, columns))


def orbit_start(model: Model, structure: Structure, p: jax.Array, valid: jax.Array) -> Search:
    """What `shoot` is given, from `p` with members last. It starts at the endemic state of the average season."""
    cycle = each_member(functools.partial(periods.cycle_of, model))(p)
    plain, initial = periods.unforced(model), model._initial_state(p)
    plain_structure, y = structure_of(plain), initial
    if can_descend(plain, plain_structure):
        level = descend(plain, plain_structure, each_member(functools.partial(periods.averaged, model))(p, cycle)).state
        y = jnp.where(jnp.all(jnp.isfinite(level) & (level >= 0), axis=0)[None], level, initial)
    sizes = structure.sizes(y)
    infected = np.isin(list(model.states), model._infected)[:, None]
    y = structure.with_totals_of(initial, jnp.where(infected, jnp.maximum(y, 1e-6 * sizes), y))
    status = first_status(jnp, (~valid, Status.INVALID_INPUT), (~cycle.exists, Status.UNDEFINED))
    return {"p": p.T, "start": cycle.start, "period": cycle.period, "y": y.T, "sizes": sizes.T, "status": status}


def find_orbit(engine: Engine, course: Course, structure: Structure, given: Search) -> Search:
    """`shoot`, with `y` NaN unless the orbit is stable."""
    xp = engine.xp
    found = shoot(engine, course, structure, given, (1.0, -1.0))
    is_unstable = (found["status"] == Status.OK) & (found["radius"] > 1 - NEUTRAL)
    status = xp.where(is_unstable, int(Status.NO_STABLE_STATE), found["status"])
    free = np.array(structure.free, dtype=int)
    last_traces = xp.where(found["extinct"][:, None] & course.infected[None], found["y"], 0.0)
    y = found["y"] - last_traces[:, free] @ structure.directions.T
    return found | {"y": xp.where((status == Status.OK)[:, None], y, np.nan), "status": status}


def summary_runs(engine: Engine, course: Course, search: Search, y: Any) -> Ends:
    """A run that integrates each state, then one with the states negated that integrates the cases."""
    count = y.shape[1]
    watched = np.arange(count + 1.0)[None]
    signs = np.where(watched < count, 1.0, -1.0)
    return engine.run(course, search, signs[..., None] * y[:, None], (signs, watched))


def summary(xp: Any, structure: Structure, ends: Ends, period: Any) -> Search:
    by_state = {"mean": ends.integral[:, :-1] / period[:, None], "low": 0.0 - ends.peak[:, -1], "high": ends.peak[:, 0]}
    repeating = {name: xp.where(structure.balanced.T, array, np.nan) for name, array in by_state.items()}
    return repeating | {"cases": ends.integral[:, -1], "period": period}


def _path(engine: Engine, course: Course, found: Search, points: int) -> np.ndarray:
    """Each point is a run of its own, which costs less than compiling a solver that saves them all."""
    # Just after each day, so that a pulse on that day has surely happened.
    phases = np.arange(points)[None] / points + 1e-10
    period = found["period"][:, None]
    with np.errstate(invalid="ignore"):
        duration = (phases * period - found["start"][:, None]) % period
    return engine.run(course, found, np.repeat(found["y"][:, None], points, axis=1), (1.0, -1.0), duration).state
