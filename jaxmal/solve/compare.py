"""Scenarios beside a baseline, each run on the same members."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmal.core.campaigns import Schedule
from jaxmal.core.declaration import Declaration
from jaxmal.core.errors import InputError, JaxmalWarning, SolveError, finite_number, unknown_name, whole_number
from jaxmal.core.interventions import Intervention
from jaxmal.core.members import Members
from jaxmal.core.model import Model
from jaxmal.core.results import provenance, recorded
from jaxmal.core.status import STATUS_ATTRS, Status
from jaxmal.ensemble.capacity import require_memory
from jaxmal.ensemble.execution import Execution, ShardFinished, part_of
from jaxmal.ensemble.sampling import checked_ranges, checked_seed, sobol_points
from jaxmal.models import load_model
from jaxmal.solve.simulate import DEFAULT_MEMBERS, simulate

if TYPE_CHECKING:
    import xarray as xr

BASELINE = "baseline"
STATISTICS = ("mean", "median", "low", "high")
# Two solves that differ by less than so many times the tolerance cannot be told apart.
_NOISE = 10
_REPLICATES = 100


@dataclass(frozen=True)
class _Scenario:
    model: Declaration
    interventions: tuple[Intervention, ...]
    values: dict[str, float]


def compare(
    model: Any,
    values: Any = None,
    *,
    scenarios: Mapping[str, Any],
    state: str | None = None,
    ranges: Mapping[str, Any] | None = None,
    n: int | None = None,
    confidence: float = 0.9,
    days: float | None = None,
    step: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int = 100_000,
    replicates: int | None = None,
    seed: int = 0,
    execution: Execution | None = None,
) -> "xr.Dataset":
    """The peak, its day, and the cases and deaths that each scenario averts, against the model as it is.

    Every scenario runs the same members, so what is averted is a difference between a member and itself.

    Args:
        scenarios: Name → an intervention, a dict of values to set, or a list of these. What a scenario sets
            replaces what `values` or `ranges` give.
        state: The state whose peak is compared: I, or else the one that cases enter.
        values, ranges, n: The members, as in `simulate`. They may name an intervention's own numbers, such as
            `schedule_start`, which then hold in each scenario that has them.
        confidence: The share of the runs that lie between `low` and `high`.
        replicates: Runs of each member of a stochastic model (100).

    Returns:
        By scenario, "baseline" first, and member: `peak`, `peak_day`, `status`, and where the model declares them
        `cases`, `deaths`, `cases_averted` and `deaths_averted`. `summary` has their mean, median, low and high by
        (scenario, measure, statistic), and `curve` the same for the state by (scenario, time, statistic).
    """
    model = load_model(model)
    cases = {BASELINE: _Scenario(model, (), {})} | _checked_scenarios(model, scenarios)
    state = _main_state(model) if state is None else state
    if state not in model.states:
        raise unknown_name("state", state, model.states)
    if not 0 < finite_number("confidence", confidence) < 1:
        raise InputError(f"confidence must be between 0 and 1, such as 0.9; got {confidence:g}.")
    shared, drawn = _shared_values(cases, values, ranges, n, seed)
    members = {name: _members(name, cases, shared) for name in cases}
    if replicates is None and not isinstance(model, Model):
        replicates = _REPLICATES
    options: dict[str, Any] = {
        "days": days,
        "step": step,
        "rtol": rtol,
        "atol": atol,
        "max_steps": max_steps,
        "seed": seed,
    }
    options |= {"replicates": replicates, "states": [state], "peaks": [state]}

    measured, notices = {}, []
    for number, name in enumerate(cases):
        try:
            runs, said = _run(name, members[name], execution=part_of(execution, f"scenario {number}"), **options)
        except ShardFinished:
            continue
        measured[name] = _measures(runs, state, confidence)
        notices += [f"In {name}: {notice}" for notice in said]
    if not measured:
        raise ShardFinished(f"This shard is finished, for all {len(cases)} scenarios.")

    solver = {key: value for key, value in recorded(runs, "settings").items() if key in options}
    result = _joined(measured, solver.get("rtol", 0.0) if isinstance(model, Model) else 0.0, confidence)
    result = result.assign_coords(Members(model, {}, shared.varied).coordinates(list(map(str, result.variables))))
    result["curve"].attrs = {"long_name": state, "units": model.states[state].unit}
    solved = (result["status"] == Status.OK).all("scenario")
    settings = {key: solver[key] for key in ("rtol", "atol", "replicates", "seed") if key in solver} | drawn
    settings |= {
        "values": shared.fixed,
        "scenarios": {
            name: {"values": case.values, "interventions": [item.record() for item in case.interventions]}
            for name, case in cases.items()
        },
        "state": state,
        "days": result["time"].values[-1],
        "confidence": confidence,
        "runs": int(solved.sum()) * result.sizes.get("replicate", 1),
    }
    return result.assign_attrs(provenance("compare", model, notices + _notices(result, solved, state), **settings))


def _checked_scenarios(model: Declaration, scenarios: Any) -> dict[str, _Scenario]:
    if not isinstance(scenarios, Mapping) or not scenarios:
        raise InputError(
            f'scenarios must be a dict from names to changes, such as {{"nets": Schedule(...)}}; got {scenarios!r}.'
        )
    checked = {}
    for name, changes in scenarios.items():
        if not isinstance(name, str) or not name.strip() or name == BASELINE:
            raise InputError(f"A scenario needs a name other than {BASELINE!r}, which is always run; got {name!r}.")
        try:
            checked[name] = _scenario(model, changes if isinstance(changes, list | tuple) else [changes])
        except InputError as error:
            raise InputError(f"In {name}: {error}") from None
    return checked


def _scenario(model: Declaration, changes: Any) -> _Scenario:
    interventions: list[Intervention] = []
    values: dict[str, float] = {}
    for change in changes:
        if isinstance(change, Intervention):
            interventions.append(change)
        elif not isinstance(change, Mapping):
            raise InputError(f"A change is a Schedule, Pulse, Season, Covariate or dict of values; got {change!r}.")
        elif twice := [name for name in change if name in values]:
            raise InputError(f"{twice[0]} is set twice.")
        else:
            values |= {name: finite_number(name, value) for name, value in change.items()}
    changed = model.under(*interventions)
    return _Scenario(changed, tuple(interventions), Members.of(changed, values, whole=False).fixed)


def _main_state(model: Any) -> str:
    entered = [arrow.target for arrow in model._arrows if arrow.case]
    for name in ("I", *entered, *model._human):
        if name in model.states:
            return name
    raise InputError(f"{model.name} has no state I. Say whose peak to compare: one of {', '.join(model.states)}.")


def _shared_values(
    cases: dict[str, _Scenario], values: Any, ranges: Any, n: int | None, seed: int
) -> tuple[Members, dict[str, Any]]:
    """What all scenarios are given, and how it was drawn if it was."""
    baseline = cases[BASELINE].model
    homes = {name: case.model for case in reversed(cases.values()) for name in case.model._input_names}

    def home(name: str) -> Declaration:
        if name not in homes:
            raise unknown_name("parameter", name, homes)
        return homes[name]

    fixed: dict[str, float] = {}
    varied: dict[str, np.ndarray] = {}
    if not hasattr(values, "items"):
        Members.of(baseline, values, whole=False)
    for name, value in ({} if values is None else values).items():
        given = Members.of(home(name), {name: value}, whole=False)
        fixed, varied = fixed | given.fixed, varied | given.varied
    if ranges is None and n is None:
        return Members(baseline, fixed, varied), {}
    if varied:
        raise InputError("Give the members either as arrays in values, or as ranges and n.")
    if ranges is None:
        # A baseline that drew its own vaccination rate would be no baseline for a scenario that sets one.
        chosen = {name for case in cases.values() for name in _set_by(case)} | set(fixed)
        ranges = {name: spec for name, spec in checked_ranges(baseline, None).items() if name not in chosen}
    if not isinstance(ranges, Mapping) or not ranges:
        checked_ranges(baseline, ranges)
    spreads = {name: checked_ranges(home(name), {name: spec})[name] for name, spec in ranges.items()}
    if both := [name for name in spreads if name in fixed]:
        raise InputError(f"{both[0]} is both set and varied; choose one.")
    n = whole_number("n", DEFAULT_MEMBERS if n is None else n)
    require_memory(8 * n * (3 * len(spreads) + 8 * len(cases)), "Lower n.")
    points = sobol_points(len(spreads), checked_seed(seed), 0, n)
    draws = {name: spread.quantile(column) for (name, spread), column in zip(spreads.items(), points, strict=True)}
    return Members(baseline, fixed, draws), {"ranges": {name: str(spreads[name]) for name in spreads}, "seed": seed}


def _set_by(case: _Scenario) -> list[str]:
    scheduled = [item for item in case.interventions if isinstance(item, Schedule) and item.value is not None]
    return [*case.values, *(item.parameter for item in scheduled)]


def _form(model: Declaration) -> list[Any]:
    """All about a model's interventions but the numbers that are parameters."""
    return [
        list(model.parameters),
        *(
            {key: value for key, value in item.record().items() if f"{item.name}_{key}" not in model.parameters}
            for item in model._timeline.interventions
        ),
    ]


def _members(name: str, cases: dict[str, _Scenario], shared: Members) -> Members:
    own = cases[name].model
    # Scenarios that differ only in their numbers run on one model, which is compiled once.
    model = next(case.model for case in cases.values() if _form(case.model) == _form(own))
    values: dict[str, Any] = {key: own.parameters[key].default for key in own.parameters}
    values |= {key: value for key, value in (shared.fixed | shared.varied).items() if key in own._input_names}
    values |= cases[name].values
    try:
        members = Members.of(model, values)
    except InputError as error:
        raise InputError(f"In {name}: {error}") from None
    if len({len(array) for array in shared.varied.values()}) > 1:
        raise InputError(f"Arrays need one value for each member, but {', '.join(shared.varied)} differ in length.")
    if members.varied or isinstance(model, Model) or not shared.varied:
        return members
    # Each member of a stochastic model has its own random numbers, even where all have the same values.
    first = next(iter(members.fixed))
    return Members.of(model, members.fixed | {first: np.full(shared.count, members.fixed[first])})


def _run(name: str, members: Members, **options: Any) -> tuple["xr.Dataset", list[str]]:
    try:
        with warnings.catch_warnings(record=True, action="always", category=JaxmalWarning) as raised:
            runs = simulate(members.model, members.fixed | members.varied, **options)
    except (InputError, SolveError) as error:
        if name == BASELINE:
            raise
        raise type(error)(f"In {name}: {error}") from None
    notices = recorded(runs, "notices")
    # The notices are raised again under the scenario's name. The rest, such as a damaged chunk, must not be lost.
    for warning in raised:
        if str(warning.message) not in notices:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return runs, notices


def _statistics(runs: "xr.DataArray", confidence: float) -> "xr.DataArray":
    import xarray as xr

    over = [dimension for dimension in ("member", "replicate") if dimension in runs.dims]
    shares = [0.5, (1 - confidence) / 2, (1 + confidence) / 2]
    parts = [runs.mean(over, skipna=False), *runs.quantile(shares, over, skipna=False).drop_vars("quantile")]
    return xr.concat(parts, "statistic").assign_coords(statistic=list(STATISTICS)).transpose(..., "statistic")


def _measures(runs: "xr.Dataset", state: str, confidence: float) -> "xr.Dataset":
    """All that is kept of a scenario's trajectories."""
    import xarray as xr

    runs = runs.reset_coords(drop=True)
    kept = {name: runs[name].isel(state=0, drop=True) for name in ("peak", "peak_day")}
    tallies = [name for name in ("cases", "deaths") if name in runs and name != state]
    kept |= {name: runs[name].isel(time=-1, drop=True).copy() for name in tallies}
    curve = _statistics(runs[state].isel(member=runs["status"].values == Status.OK), confidence)
    return xr.Dataset(kept | {"status": runs["status"], "curve": curve}).drop_vars("member", errors="ignore")


def _joined(measured: dict[str, "xr.Dataset"], rtol: float, confidence: float) -> "xr.Dataset":
    import xarray as xr

    count = max(part.sizes["member"] for part in measured.values())
    # A scenario that sets all that varies was solved once.
    parts = [part.isel(member=np.arange(count) % part.sizes["member"]) for part in measured.values()]
    result = xr.concat(parts, "scenario", data_vars="all").assign_coords(scenario=list(measured))
    names = [str(name) for name in result.data_vars if name not in ("status", "curve")]
    for name in [name for name in ("cases", "deaths") if name in names]:
        baseline = result[name].sel(scenario=BASELINE, drop=True)
        averted = -(result[name] - baseline)
        result[f"{name}_averted"] = averted.where(~(abs(averted) <= _NOISE * rtol * abs(baseline)), 0.0).drop_attrs()
        names.append(f"{name}_averted")
    solved = (result["status"] == Status.OK).all("scenario").values
    if not solved.any():
        raise SolveError("No member was solved in every scenario, so there is nothing to compare.")
    summary = _statistics(result[names].isel(member=solved).to_dataarray("measure"), confidence)
    result["summary"] = summary.transpose("scenario", "measure", "statistic")
    result["status"].attrs = STATUS_ATTRS
    return result


def _notices(result: "xr.Dataset", solved: "xr.DataArray", state: str) -> list[str]:
    notices = []
    if lost := int((~solved).sum()):
        notices.append(f"The summary leaves out, in every scenario, the {lost:,} members that failed in any.")
    last = float(result["time"][-1])
    at_end = (result["peak_day"] >= last).stack(run=[name for name in result["peak_day"].dims if name != "scenario"])
    if rising := result["scenario"].values[at_end.any("run").values].tolist():
        notices.append(
            f"{state} is highest on the last day, {last:g}, in {'some runs of ' * (at_end.sizes['run'] > 1)}"
            f"{', '.join(rising)}. It may peak later, and what seems averted may only be delayed. Raise days to see."
        )
    return notices
