"""`jaxmal.averted`."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxmal.core.campaigns import Pulse, Schedule
from jaxmal.core.errors import InputError
from jaxmal.core.results import provenance, recorded
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.sampling import checked_seed
from jaxmal.fitting import saved
from jaxmal.fitting.curves import ADAPTIVE
from jaxmal.fitting.forecast import continued, each_area, unsolved_notices, usable_draws
from jaxmal.fitting.observations import DAY, date_span, dates_of, day_text
from jaxmal.fitting.problem import Areas, Problem
from jaxmal.fitting.summaries import QUANTILES, Arrays, stream

_DAY_FIELDS = ("start", "day", "end")
_BY_PERIOD, _TOTALS = ("baseline", "scenario"), ("baseline_total", "scenario_total", "averted", "averted_share")


def averted(
    result: xr.Dataset,
    interventions: Schedule | Pulse | Sequence[Schedule | Pulse],
    periods: int = 12,
    *,
    since: Any = None,
    model: Any = None,
    seed: int | None = None,
    execution: Execution | None = None,
) -> xr.Dataset:
    """The reported cases that interventions would avert, up to `periods` periods after the data end.

    The interventions' days count from the end of the data, or from the date `since`, which asks what would have
    been. Each draw of the fit is run with and without them, under the same future trends. The result has quantiles
    of the expected counts, `baseline` and `scenario` (area, start, quantile), and of `baseline_total`,
    `scenario_total`, `averted` and `averted_share` (area, quantile). The other arguments are those of `forecast`.
    """
    interventions = list(interventions) if isinstance(interventions, Sequence) else [interventions]
    if not interventions or not all(isinstance(item, Schedule | Pulse) for item in interventions):
        raise InputError(f"Cases are averted by one or more Schedules or Pulses; got {interventions!r}.")
    result, problem, areas = saved.restore(result, model)
    seed = checked_seed(recorded(result, "settings")["seed"] if seed is None else seed)
    dates = dates_of(result, periods)
    begin = result["end"].values[-1] if since is None else date_span("since", since)[0]
    if not dates[0] <= begin < dates[-1]:
        raise InputError(
            f"The interventions start on {day_text(begin)}, outside the {day_text(dates[0])} to "
            f"{day_text(dates[-1] - DAY)} that is projected. Change since, or periods."
        )
    # Put on the model as given first, so that a mistake is told in the user's own days.
    problem.base.under(*interventions)
    longer, first = saved.extended(problem, dates), int(np.searchsorted(dates, begin, "right")) - 1
    changed = dataclasses.replace(longer, scenario=_delayed(interventions, (begin - dates[0]) / DAY))
    # The baseline is the same program with the interventions put off, so that solver errors cancel.
    never = dataclasses.replace(longer, scenario=changed.scenario, fixed=problem.fixed | _put_off(changed))
    work = functools.partial(_area_averted, problem, never, changed, first, seed)
    arrays = each_area("Projecting", work, result, areas, execution)

    coords = {name: result[name] for name in ("area", "name", "name_th", "population", "quantile")}
    projected = xr.Dataset(
        {name: (("area", "start", "quantile"), arrays[name]) for name in _BY_PERIOD}
        | {name: (("area", "quantile"), arrays[name]) for name in _TOTALS},
        coords=coords | {"start": dates[first:-1], "end": ("start", dates[first + 1 :])},
    )
    settings = recorded(result, "settings") | {"periods": periods, "since": day_text(begin), "projection_seed": seed}
    settings["interventions"] = [item.record() for item in interventions]
    notices = unsolved_notices(result, arrays["averted"]) + _cautions(changed)
    return projected.assign_attrs(provenance("averted", problem.base, notices, **settings))


def _delayed(interventions: list[Any], days: float) -> tuple[Any, ...]:
    def later(item: Any) -> dict[str, float]:
        return {key: getattr(item, key) + days for key in _DAY_FIELDS if getattr(item, key, None) is not None}

    return tuple(dataclasses.replace(item, **later(item)) for item in interventions)


def _put_off(problem: Problem) -> dict[str, float]:
    added = problem.model._timeline.interventions[-len(problem.scenario) :]
    names = [f"{item.name}_{key}" for item in added for key in _DAY_FIELDS if getattr(item, key, None) is not None]
    return {name: problem.model.parameters[name].default + problem.edges[-1] + 1 for name in names}


def _cautions(problem: Problem) -> list[str]:
    """The model's own warnings under the interventions, in the middle of the priors."""
    model = problem.model
    p = model._resolve(problem.rows(np.zeros((1, problem.size)), problem.no_area())[0, :-1], np)
    points = [model._named_parameters(point) for point in (p, *model._timeline.extremes(p, np))]
    return [message for message, applies in model._cautions.items() if any(map(applies, points))]


def _area_averted(
    problem: Problem,
    never: Problem,
    changed: Problem,
    first: int,
    seed: int,
    area: Areas,
    code: str,
    coordinates: np.ndarray,
    level: int,
) -> Arrays:
    without, under = np.full((2, 1, len(changed.edges) - 1 - first), np.nan)
    if np.isfinite(coordinates).all():
        u = continued(problem, changed, coordinates, stream(seed, code, "forecast"))
        means = [arm.expected(u, area, ADAPTIVE)[:, first:] for arm in (never, changed)]
        if (usable := usable_draws(*means)).any():
            without, under = (mean[usable] for mean in means)
    before, after = without.sum(axis=1), under.sum(axis=1)
    draws = (without, under, before, after, before - after, 1 - after / before)
    return {
        name: np.quantile(values, QUANTILES, axis=0).T for name, values in zip(_BY_PERIOD + _TOTALS, draws, strict=True)
    }
