"""Replicates of a stochastic model."""

import functools
import hashlib
from typing import TYPE_CHECKING, Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core import draws
from jaxmal.core.errors import InputError, whole_number
from jaxmal.core.members import Members
from jaxmal.core.results import provenance
from jaxmal.core.status import STATUS_ATTRS, Status
from jaxmal.core.stochastic import StochasticModel
from jaxmal.ensemble.batches import in_batches
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.jobs import Chunk, Job, run_job, split
from jaxmal.ensemble.programs import program_for
from jaxmal.solve.request import Request, Solved

if TYPE_CHECKING:
    import xarray as xr

MOST_DAYS = 1_000_000
# Arrays of places and of save times come in few sizes, so that new values seldom need a new program.
_LEAST_CAPACITY, _LEAST_TIMES = 160, 128
_BATCH, _CHUNK = 16, 128


def _run(model: StochasticModel, capacity: int, seed: Any, times: Any, row: Any) -> dict[str, Any]:
    """One replicate. The last two entries of `row` are the halves of its stream's number."""
    p = model._resolve(row[:-2])
    is_valid = model._admits(p)
    p = jnp.where(is_valid, p, model._example)
    key = draws.fold(draws.fold(seed, row[-2]), row[-1])
    infected = model._state_positions(model._infected)

    def observe(day: Any, run: dict[str, Any]) -> dict[str, Any]:
        counts, passed, enough = model._fire_events(draws.fold(key, 0), day, run["counts"], p, run["passed"])
        totals = jnp.stack([counts[name].sum() for name in model.states])
        return run | {
            "counts": counts,
            "passed": passed,
            "enough": run["enough"] & enough,
            "totals": totals,
            "peak": jnp.maximum(totals, run["peak"]),
            "peak_day": jnp.where(totals > run["peak"], day, run["peak_day"]),
            "died_out_day": jnp.where(totals[infected].sum() > 0, jnp.nan, jnp.fmin(run["died_out_day"], day)),
        }

    def live_one_day(day: Any, run: dict[str, Any]) -> dict[str, Any]:
        counts, cases = model._next_day(draws.fold(key, day + 1), day, run["counts"], p, run["passed"])
        return observe(day + 1, run | {"counts": counts, "cases": run["cases"] + cases})

    def until(run: dict[str, Any], span: Any) -> tuple[dict[str, Any], Any]:
        run = jax.lax.fori_loop(span[0], span[1], live_one_day, run)
        return run, jnp.append(run["totals"], run["cases"])

    start = {
        "counts": model._start(p, capacity),
        "passed": jnp.zeros(len(model._timeline.eventful), dtype=jnp.int32),
        "enough": jnp.array(True),
        "cases": jnp.zeros(()),
        "peak": jnp.zeros(len(model.states)),
        "peak_day": jnp.zeros(len(model.states)),
        "died_out_day": jnp.nan,
    }
    run, saved = jax.lax.scan(until, observe(0, start), (jnp.append(0, times[:-1]), times))
    status = jnp.select(
        [~is_valid, ~run["enough"], ~jnp.isfinite(run["peak"]).all()],
        [Status.INVALID_INPUT, Status.PULSE_TOO_LARGE, Status.DIVERGED],
        Status.OK,
    )
    results = {"saved": saved, **{name: run[name] for name in ("peak", "peak_day", "died_out_day")}}
    blanked = {name: jnp.where(status == Status.OK, value, jnp.nan) for name, value in results.items()}
    return blanked | {"status": status.astype(jnp.int8)}


def _run_batch(model: StochasticModel, capacity: int, columns: Any, count: Any, seed: Any, times: Any) -> Any:
    return jax.vmap(functools.partial(_run, model, capacity, seed, times), in_axes=1)(columns)


def _doubled_until(least: int, needed: Any) -> Any:
    return least * 2 ** np.ceil(np.log2(np.maximum(needed / least, 1))).astype(int)


def _whole_days(model: StochasticModel, times: np.ndarray) -> np.ndarray:
    if (uneven := np.abs(times - np.round(times)) > 1e-9).any():
        raise InputError(f"{model.name} moves in whole days, so it has no day {times[uneven][0]:g}. Use whole days.")
    if times[-1] > MOST_DAYS:
        raise InputError(f"{model.name} runs for at most {MOST_DAYS:,} days; got {times[-1]:g}.")
    return np.round(times).astype(np.int64)


def replicate_rows(
    model: StochasticModel, rows: np.ndarray, times: np.ndarray, request: Request, seed: int, streams: Any
) -> Chunk:
    """`saved`, `peak`, `peak_day` and `status` as in `Solved`, and `died_out_day`: NaN while infection lasts."""
    model._check_interventions()
    days = _whole_days(model, np.asarray(times))
    padded = np.pad(days, (0, _doubled_until(_LEAST_TIMES, len(days)) - len(days)), mode="edge")
    key = np.random.SeedSequence(whole_number("seed", seed, least=0)).generate_state(1, np.uint64)[0]
    halves = np.divmod(np.asarray(streams).astype(np.uint64), np.uint64(2**32))
    rows = np.column_stack([rows, *halves]).astype(float)

    places = rows[:, model._input_names.index(model._places)]
    most = model.parameters[model._places].bounds[1]
    capacities = _doubled_until(_LEAST_CAPACITY, np.where(places <= most, np.floor(places + 0.5), 1))
    columns = [*model._state_positions(request.states), *[len(model.states)] * request.cases]
    peaks = model._state_positions(request.peaks)
    results: Chunk = {}
    for capacity in np.unique(capacities):
        program = program_for(model, _run_batch, int(capacity))
        alike = np.flatnonzero(capacities == capacity)
        for start, stop in split(0, len(alike), _CHUNK):
            part = in_batches(program, rows[alike[start:stop]], _BATCH, key, padded)
            part["saved"] = part["saved"][:, : len(days), columns]
            part["peak"], part["peak_day"] = part["peak"][:, peaks], part["peak_day"][:, peaks]
            for name, array in part.items():
                if name not in results:
                    results[name] = np.empty((len(rows), *array.shape[1:]), array.dtype)
                results[name][alike[start:stop]] = array
    return results


def stochastic_rows(
    model: StochasticModel, rows: np.ndarray, times: np.ndarray, request: Request, seed: int, streams: Any
) -> Solved:
    """One replicate of each row. `streams` has an integer for each, which with `seed` fixes its random numbers."""
    run = replicate_rows(model, rows, times, request, seed, streams)
    steps, stiff = np.full(len(rows), round(times[-1])), np.zeros(len(rows), dtype=bool)
    return Solved(run["saved"], run["peak"], run["peak_day"], run["status"], steps, stiff)


def _work(
    members: Members, times: np.ndarray, request: Request, replicates: int, seed: int, start: int, stop: int
) -> Chunk:
    member, replicate = np.divmod(np.arange(start, stop), replicates)
    rows = members.part(member[0], member[-1] + 1).rows()[member - member[0]]
    # More members or more replicates leave the earlier ones as they were.
    streams = member * 2**32 + replicate
    return replicate_rows(cast(StochasticModel, members.model), rows, times, request, seed, streams)


def _wilson_interval(share: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The 95% interval of a proportion (Wilson 1927), which stays sound at 0 and 1."""
    weight = 1.959964**2 / count
    middle, half = share + weight / 2, np.sqrt(weight * share * (1 - share) + weight**2 / 4)
    return np.clip((middle - half) / (1 + weight), 0, share), np.clip((middle + half) / (1 + weight), share, 1)


def simulate_stochastic(
    members: Members, times: np.ndarray, request: Request, replicates: int, seed: int, execution: Execution | None
) -> "xr.Dataset":
    """What `simulate` returns, with a `replicate` dimension. All replicates of all members are independent."""
    import xarray as xr

    model = cast(StochasticModel, members.model)
    replicates, seed = whole_number("replicates", replicates), whole_number("seed", seed, least=0)
    model._check_interventions()
    times = _whole_days(model, times).astype(float)
    names = [*request.states, *["cases"] * request.cases]
    count, bytes_each = members.count * replicates, 8 * (len(times) * len(names) + 2 * len(request.peaks) + 2)
    job = Job(
        label=f"Simulating {model.name}",
        spans=split(0, count, _CHUNK),
        work=functools.partial(_work, members, times, request, replicates, seed),
        identity=lambda: {
            "model": model._fingerprint,
            "inputs": hashlib.sha256(members.rows().tobytes() + times.tobytes()).hexdigest(),
            "request": repr(request),
            "replicates": replicates,
            "seed": seed,
        },
        bytes_per_chunk=_CHUNK * bytes_each,
        bytes_kept=count * bytes_each,
    )
    runs: Chunk = {}
    for (start, stop), chunk in run_job(job, execution):
        for name, array in chunk.items():
            if name not in runs:
                runs[name] = np.empty((count, *array.shape[1:]), array.dtype)
            runs[name][start:stop] = array
    runs = {name: array.reshape(members.count, replicates, *array.shape[1:]) for name, array in runs.items()}

    # A pulse can be too large in some replicates only. The others would then be a biased sample.
    status = runs.pop("status").max(axis=1)
    notices = members.failure_notices(status)
    for array in runs.values():
        array[status != Status.OK] = np.nan
    chance = np.where(status == Status.OK, np.isfinite(runs["died_out_day"]).mean(axis=1), np.nan)
    low, high = _wilson_interval(chance, replicates)

    each = ("member", "replicate")
    about = {name: {"units": state.unit, "long_name": state.meaning or name} for name, state in model.states.items()}
    about["cases"] = {"long_name": "cumulative cases"}
    variables: dict[str, Any] = {
        name: ((*each, "time"), runs["saved"][..., column], about[name]) for column, name in enumerate(names)
    }
    coordinates: dict[str, Any] = {"time": ("time", times, {"units": "day"})}
    if request.peaks:
        variables |= {name: ((*each, "state"), runs[name]) for name in ("peak", "peak_day")}
        coordinates["state"] = ("state", np.array(request.peaks))
    variables |= {
        "died_out_day": (each, runs["died_out_day"]),
        "die_out_chance": ("member", chance),
        "die_out_chance_low": ("member", low),
        "die_out_chance_high": ("member", high),
        "status": ("member", status, STATUS_ATTRS),
    }
    attributes = provenance("simulate", model, notices, values=members.fixed, replicates=replicates, seed=seed)
    return xr.Dataset(variables, coordinates | members.coordinates(variables), attributes)
