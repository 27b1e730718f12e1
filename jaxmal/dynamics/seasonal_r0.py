"""Reproduction numbers of a seasonal model (Bacaër and Guernaoui 2006; Wang and Zhao 2008).

R0 is what new infections must be divided by for a small invasion of the disease-free cycle neither to grow nor to
shrink over a period: for its monodromy matrix to have spectral radius 1. `r0_human` divides only those of people.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.model import Model
from jaxmal.core.status import Status
from jaxmal.dynamics import periods
from jaxmal.dynamics.field import batch_size, each_member, resolved
from jaxmal.dynamics.linear import identity, product, solve, spectral_radius
from jaxmal.dynamics.next_generation import disease_free, linearise
from jaxmal.dynamics.period_maps import Invasion
from jaxmal.dynamics.requirements import require_infections
from jaxmal.dynamics.shooting import RUNNING, Ends, Engine, Search, first_status, shoot
from jaxmal.dynamics.structure import Structure
from jaxmal.ensemble.batches import in_batches
from jaxmal.ensemble.programs import program_for
from jaxmal.solve.settings import Settings

_MOST_ITERATIONS = 60
# In the logarithm of R0: the longest step, what stands for infinity, and the ends of the search.
_LONGEST_STEP, _INFINITE, _HIGHEST, _LOWEST = 3.0, 1000.0, 100.0, -12.0
_SOLVES_AT_ONCE = 2**16


def seasonal_r0_rows(model: Model, rows: np.ndarray, settings: Settings) -> dict[str, np.ndarray]:
    """`r0`, `r0_human` and `status` for each row, to the relative accuracy `settings.rtol`."""
    structure = healthy_structure(model)
    engine, invasion, program = Engine(settings), Invasion(model), program_for(model, _start_batch, structure)

    def of_some(rows: np.ndarray) -> Search:
        healthy = disease_free_cycle(engine, invasion, structure, in_batches(program, rows, batch_size(model, 256)))
        found = find_threshold(engine, invasion, healthy, human=False)
        r0, r0_human = np.exp(found["log_r0"]), np.full(len(rows), np.nan)
        if model._human:
            # Where all infection passes through mosquitoes, this makes the first guess exact.
            with np.errstate(invalid="ignore"):
                shift = np.nan_to_num(2 * (found["log_r0"] - healthy["guess"][:, 0]), posinf=0.0, neginf=0.0)
            healthy["guess"] = healthy["guess"] + np.where(healthy["guess"][:, :1] < _INFINITE, shift[:, None], 0.0)
            healthy["status"] = found["status"]
            second = find_threshold(engine, invasion, healthy, human=True)
            r0_human = np.exp(second["log_r0"])
            found["status"] = np.where(second["status"] == Status.UNDEFINED, found["status"], second["status"])
        return {"r0": np.where(found["status"] == 0, r0, np.nan), "r0_human": r0_human, "status": found["status"]}

    size = max(1, _SOLVES_AT_ONCE // len(model.states) ** 2)
    parts = [of_some(rows[start : start + size]) for start in range(0, len(rows), size)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def healthy_structure(model: Model) -> Structure:
    """The structure with only the uninfected states free. Raises where the model has no seasonal R0."""
    require_infections(model)
    periods.require_seasonal(model, "seasonal R0")
    return periods.structure_over_cycles(model).holding(model._state_positions(model._infected))


def _start_batch(model: Model, structure: Structure, columns: jax.Array, count: jax.Array) -> Search:
    return invasion_start(model, structure, *resolved(model, columns))


def invasion_start(model: Model, structure: Structure, p: jax.Array, valid: jax.Array) -> Search:
    """What `shoot` is given, from `p` with members last, and guesses from the average season.

    `guess` and `slope` have a column for `r0` and one for `r0_human`.
    """
    cycle, plain = each_member(functools.partial(periods.cycle_of, model))(p), periods.unforced(model)
    mean = each_member(functools.partial(periods.averaged, model))(p, cycle)
    y, found = disease_free(plain, mean)
    times = periods.PHASES * model._period if model._uses_time and model._period else np.zeros(1)
    infections, transitions, at_rest = jax.vmap(lambda t: linearise(plain, y, mean, t))(times)
    # Any other state is a guess, and the search for the disease-free cycle will judge it.
    is_misdeclared = ~(found & at_rest[0]) & (callable(model._disease_free) and not model._uses_time)

    infections, transitions = infections.mean(axis=0), transitions.mean(axis=0)
    of_people = np.isin(model._infected, model._human)[:, None, None]
    divided = jnp.stack([infections, jnp.where(of_people, infections, 0.0)])
    guess, generation = jax.vmap(_averaged_threshold)(divided, divided - (infections - transitions)[None])
    status = first_status(
        jnp,
        (~valid, Status.INVALID_INPUT),
        (~cycle.exists, Status.UNDEFINED),
        (is_misdeclared | ~jnp.isfinite(y).all(axis=0), Status.NO_DISEASE_FREE_STATE),
    )
    given = {"p": p.T, "start": cycle.start, "period": cycle.period, "y": y.T, "sizes": structure.sizes(y).T}
    return given | {"guess": guess.T, "slope": -(cycle.period[None] / generation).T, "status": status}


def _averaged_threshold(infections: jax.Array, transitions: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The logarithm of the constant model's R0, infinite where it has none, and its generation time."""
    unit = jnp.broadcast_to(identity(len(infections)), infections.shape)
    stays = solve(transitions, unit)
    matrix = product(infections, stays)
    # A little more mortality lowers R0 in proportion to the generation time.
    r0, fall = jax.jvp(spectral_radius, (matrix,), (product(matrix, stays),))
    is_defined = jnp.all(stays.sum(axis=1) > 0, axis=0) & jnp.isfinite(r0)
    is_usable = is_defined & (r0 > 0) & (fall > 0)
    guess = jnp.where(is_usable, jnp.log(r0), jnp.where(is_defined, 0.0, _INFINITE))
    return guess, jnp.where(is_usable, fall / r0, 1e6)


def disease_free_cycle(engine: Engine, invasion: Invasion, structure: Structure, given: Search) -> Search:
    """`given` with `y` on the disease-free cycle."""
    xp = engine.xp
    found = shoot(engine, invasion, structure, given, (0.0, 0.0))
    is_infected = (invasion.infected[None] & (found["end"] != 0)).any(axis=1)
    is_missing = (found["status"] == Status.OK) & (is_infected | (found["radius"] > 1 + 1e-6))
    is_missing |= found["status"] == Status.NOT_CONVERGED
    status = xp.where(is_missing, int(Status.NO_DISEASE_FREE_STATE), found["status"])
    return given | {"y": found["y"], "status": status.astype(np.int8)}


def log_growth(
    engine: Engine, invasion: Invasion, search: Search, y: Any, log_r0: Any, human: bool
) -> tuple[Any, Ends]:
    """The logarithm of the monodromy matrix's spectral radius, with new infections divided by exp(`log_r0`)."""
    xp, infected = engine.xp, np.flatnonzero(invasion.infected)
    seeds = np.eye(len(invasion.infected))[None, infected]
    weight = xp.exp(-log_r0)[:, None]
    starts = xp.where(invasion.infected[None, None], seeds, y[:, None])
    ends = engine.run(invasion, search, starts, (weight, 1.0 if human else weight))
    largest = ends.integral.max(axis=1)
    matrix = xp.maximum(ends.state[:, :, infected], 0.0) * xp.exp(ends.integral - largest[:, None])[..., None]
    return xp.log(xp.maximum(engine.perron_root(matrix), 1e-300)) + largest - 1, ends


def find_threshold(engine: Engine, invasion: Invasion, healthy: Search, human: bool) -> Search:
    """`log_r0`, NaN where the `status` is not OK, by the secant method within a bracket."""
    xp = engine.xp

    def step(search: Search) -> Search:
        x = search["log_r0"]
        growth, ends = log_growth(engine, invasion, search, search["y"], x, human)
        low, high = xp.where(growth > 0, x, search["low"]), xp.where(growth > 0, search["high"], x)
        secant = (growth - search["last_growth"]) / (x - search["last"])
        slope = xp.where(secant < 0, secant, search["slope"])
        move = xp.clip(-growth / slope, -_LONGEST_STEP, _LONGEST_STEP)
        following = xp.where((x + move < low) | (x + move > high), (low + high) / 2, x + move)
        is_found = (abs(following - x) < engine.accuracy) & (x < _HIGHEST)
        # Infection that does not shrink even when none is passed on has no R0.
        is_undefined = (x > _HIGHEST) & (growth > -1e-9)
        is_zero = (x < xp.minimum(search["first"], 0.0) + _LOWEST) & (growth < 0)
        status = first_status(
            xp,
            (ends.status != 0, ends.status),
            (is_undefined, Status.UNDEFINED),
            (is_found | is_zero, Status.OK),
            (search["count"] >= _MOST_ITERATIONS, Status.NOT_CONVERGED),
        )
        return {
            "log_r0": xp.where(is_zero, -np.inf, xp.where(x >= _INFINITE, 0.0, following)),
            "last": xp.where(x >= _INFINITE, np.nan, x),
            "last_growth": growth,
            "low": low,
            "high": xp.where(x >= _INFINITE, np.inf, high),
            "slope": slope,
            "count": search["count"] + 1,
            "status": status,
        }

    guess = xp.where(healthy["guess"][:, int(human)] > _HIGHEST, _INFINITE, healthy["guess"][:, int(human)])
    nothing = xp.full(len(guess), np.nan, dtype=float)
    found = engine.iterate(
        step,
        {name: healthy[name] for name in ("p", "start", "period", "y")}
        | {
            "log_r0": guess,
            "first": guess,
            "last": nothing,
            "last_growth": nothing,
            "low": xp.full_like(guess, -np.inf),
            "high": xp.full_like(guess, np.inf),
            "slope": healthy["slope"][:, int(human)],
            "count": xp.zeros(len(guess), int),
            "status": xp.where(healthy["status"] == Status.OK, RUNNING, healthy["status"]).astype(np.int8),
        },
    )
    return {"log_r0": xp.where(found["status"] == Status.OK, found["log_r0"], np.nan), "status": found["status"]}
