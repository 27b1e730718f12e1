"""Trajectories of one parameter set, or of an ensemble."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmal.core.errors import InputError
from jaxmal.core.members import Members
from jaxmal.core.model import Model
from jaxmal.core.results import provenance
from jaxmal.core.status import STATUS_ATTRS
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.jobs import Job, run_job, split
from jaxmal.ensemble.sampling import checked_ranges, sample
from jaxmal.models import load_model
from jaxmal.solve.request import Request, save_times
from jaxmal.solve.rows import batch_size, bytes_per_member, float32_notices, solve_rows
from jaxmal.solve.settings import Settings

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_MEMBERS = 256


def simulate(
    model: Any,
    values: Any = None,
    *,
    ranges: Mapping[str, Any] | None = None,
    n: int | None = None,
    times: Any = None,
    days: float | None = None,
    step: float | None = None,
    states: Sequence[str] | None = None,
    peaks: Sequence[str] = (),
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int = 100_000,
    dtype: Any = "float64",
    solver: Any = None,
    replicates: int | None = None,
    seed: int = 0,
    execution: Execution | None = None,
) -> "xr.Dataset":
    """Solves a model from day 0, once for each member.

    Args:
        model: A `Model`, a built-in name, or "file.py:name".
        values: Parameters and initial states by name: a number for all members, or an array with one for each.
        ranges: Draw the members from these, each (low, high) or a distribution.
        n: How many members to draw (256). Without `ranges`, they come from the model's own.
        times: The days to save. Or give `days` (the model's own) and `step` (1).
        states: The states to save (all).
        peaks: The states whose greatest value, and its day, to find. They need not fall on a save time.
        rtol, atol: Tolerances of each step (1e-6, and rtol / 1e6).
        dtype: "float64", or "float32", which is then checked against float64 on a sample of members.
        solver: A diffrax solver, to use `diffeqsolve` in place of the fast path.
        replicates: Runs of each member of a stochastic model (1).

    Returns:
        Each state, and cumulative `cases` and `deaths` where declared, by (member, time); `peak` and `peak_day` by
        (member, state); `status`, `solver_steps` and `solver_stiff` by member. A member that failed is NaN.
    """
    model = load_model(model)
    members, drawn = _members(model, values, ranges, n, seed)
    times = save_times(times, days, step, model.days)
    request = Request.of(model, states, peaks)
    settings = Settings.of(rtol, atol, max_steps, dtype, solver)
    if not isinstance(model, Model):
        from jaxmal.solve.stochastic import simulate_stochastic

        if settings != Settings.of():
            raise InputError(f"{model.name} is stochastic, and takes no solver settings.")
        replicates = 1 if replicates is None else replicates
        return simulate_stochastic(members, times, request, replicates, seed, execution)
    if replicates is not None:
        raise InputError(f"{model.name} is deterministic, so its replicates would all be the same.")

    size, each = batch_size(model, times, request), bytes_per_member(times, request)
    asked = {"values": members.fixed, "states": request.states, "peaks": request.peaks, **settings.record()}
    inputs = drawn or {"varied": members.varied}
    job = Job(
        label=f"Simulating {model.name}",
        spans=split(0, members.count, size),
        work=functools.partial(_solve_span, members, times, request, settings),
        identity=lambda: {"model": model._fingerprint, "model name": model.name, "times": times, **inputs, **asked},
        bytes_per_chunk=size * each,
        bytes_kept=members.count * each,
    )
    runs: dict[str, np.ndarray] = {}
    for (start, stop), chunk in run_job(job, execution):
        for name, array in chunk.items():
            if name not in runs:
                runs[name] = np.empty((members.count, *array.shape[1:]), array.dtype)
            runs[name][start:stop] = array
    notices = members.failure_notices(runs["status"]) + members.cautions(model._cautions)
    notices += float32_notices(model, members.part(0, size).rows(), times, request, settings)
    return _dataset(members, times, request, runs, provenance("simulate", model, notices, **asked, **drawn))


def _members(model: Any, values: Any, ranges: Any, n: int | None, seed: int) -> tuple[Members, dict[str, Any]]:
    """The members, and how they were drawn if they were."""
    if ranges is None and n is None:
        return Members.of(model, values), {}
    given = Members.of(model, values, whole=False)
    if given.varied:
        raise InputError("Give the members either as arrays in values, or as ranges and n.")
    if ranges is None:
        ranges = {name: spec for name, spec in checked_ranges(model, None).items() if name not in given.fixed}
    ranges = checked_ranges(model, ranges)
    if both := [name for name in ranges if name in given.fixed]:
        raise InputError(f"{both[0]} is both set and varied; choose one.")
    draws = sample(model, ranges, DEFAULT_MEMBERS if n is None else n, seed)
    drawn = {"ranges": {name: str(spec) for name, spec in ranges.items()}, "order": list(ranges), "seed": seed}
    return Members.of(model, given.fixed | draws), drawn


def _solve_span(
    members: Members, times: np.ndarray, request: Request, settings: Settings, start: int, stop: int
) -> dict[str, np.ndarray]:
    assert isinstance(members.model, Model)
    return solve_rows(members.model, members.part(start, stop).rows(), times, request, settings)._asdict()


def _dataset(
    members: Members, times: np.ndarray, request: Request, runs: dict[str, np.ndarray], attributes: dict[str, Any]
) -> "xr.Dataset":
    import xarray as xr

    states = members.model.states
    about = {name: {"units": state.unit, "long_name": state.meaning or name} for name, state in states.items()}
    variables: dict[str, Any] = {
        name: (("member", "time"), runs["saved"][..., column], about.get(name, {"long_name": f"cumulative {name}"}))
        for column, name in enumerate(request.columns)
    }
    coordinates: dict[str, Any] = {"time": ("time", times, {"units": "day"})}
    if request.peaks:
        variables |= {name: (("member", "state"), runs[name]) for name in ("peak", "peak_day")}
        coordinates["state"] = list(request.peaks)
    variables |= {
        "status": ("member", runs["status"], STATUS_ATTRS),
        "solver_steps": ("member", runs["steps"]),
        "solver_stiff": ("member", runs["stiff"]),
    }
    return xr.Dataset(variables, coordinates | members.coordinates(variables), attributes)
