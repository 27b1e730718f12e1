"""`jaxmal.forecast`."""

import dataclasses
import functools
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from jaxmal.core.errors import whole_number
from jaxmal.core.results import provenance, recorded, warn
from jaxmal.ensemble.execution import Execution, checked_execution
from jaxmal.ensemble.jobs import Job, run_job, split
from jaxmal.ensemble.sampling import checked_seed
from jaxmal.fitting import saved
from jaxmal.fitting.laplace import antithetic
from jaxmal.fitting.observations import dates_of
from jaxmal.fitting.problem import Areas, Problem
from jaxmal.fitting.summaries import QUANTILES, Arrays, predictive, stream
from jaxmal.surveillance.reading import some


def forecast(
    result: xr.Dataset,
    periods: int = 6,
    *,
    model: Any = None,
    seed: int | None = None,
    execution: Execution | None = None,
) -> xr.Dataset:
    """The fit, with `forecast` (area, future, quantile) of the counts in the next `periods` periods.

    The quantiles allow for uncertain parameters, changes that the trends have yet to take, and noise in the counts.
    Covariates are taken to be normal from the end of the data.

    Args:
        result: From `fit`, or from `load`.
        model: Needed only for your own model, in a fit that was loaded from a file.
        seed: By default that of the fit.
    """
    periods = whole_number("periods", periods)
    result, problem, areas = saved.restore(result, model)
    seed = checked_seed(recorded(result, "settings")["seed"] if seed is None else seed)
    dates = dates_of(result, periods)
    work = functools.partial(_area_forecast, problem, saved.extended(problem, dates), seed)
    quantiles = each_area("Forecasting", work, result, areas, execution)["forecast"]

    result = result.drop_dims("future", errors="ignore").assign(forecast=(("area", "future", "quantile"), quantiles))
    result = result.assign_coords(future=dates[-periods - 1 : -1], future_end=("future", dates[-periods:]))
    notices = unsolved_notices(result, quantiles)
    for notice in notices:
        warn(notice)
    settings = recorded(result, "settings") | {"forecast_periods": periods, "forecast_seed": seed}
    attrs = provenance("fit", problem.base, **settings)
    # The fit's own notices are kept, but not raised again.
    attrs["notices"] = json.dumps(list(dict.fromkeys(recorded(result, "notices") + notices)), ensure_ascii=False)
    return result.assign_attrs(attrs)


def unsolved_notices(result: xr.Dataset, projected: np.ndarray) -> list[str]:
    """For areas that have draws and yet no projection."""
    lost = np.isnan(projected).reshape(len(projected), -1).any(axis=1) & np.isfinite(
        result["coordinates"][:, 0, 0].values
    )
    if not lost.any():
        return []
    return [
        f"{some(result['name'].values[lost])} cannot be projected: over 5% of the draws leave a parameter's valid "
        "values or cannot be solved. Project fewer periods, or check the intervention."
    ]


def each_area(
    label: str, work: Callable[..., Arrays], result: xr.Dataset, areas: Areas, execution: Execution | None
) -> Arrays:
    """What `work(area, code, coordinates, level)` gives for every area, stacked. It is too quick to store."""
    codes, coordinates, levels = (result[name].values for name in ("area", "coordinates", "solver_level"))
    job = Job(
        label=label,
        spans=split(0, result.sizes["area"], 1),
        work=functools.partial(_one, work, areas, codes, coordinates, levels),
        identity=dict,
    )
    unstored = dataclasses.replace(checked_execution(execution), checkpoint=None, shard=None, progress=False)
    chunks = [arrays for _, arrays in run_job(job, unstored)]
    return {name: np.stack([arrays[name] for arrays in chunks]) for name in chunks[0]}


@np.errstate(all="ignore")
def _one(
    work: Callable[..., Arrays], areas: Areas, codes: Any, coordinates: Any, levels: Any, index: int, _: int
) -> Arrays:
    return work(areas.take([index]), str(codes[index]), coordinates[index], int(levels[index]))


def continued(problem: Problem, longer: Problem, coordinates: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each draw's `u` for the `longer` problem, whose further knots are drawn from the trends' priors."""
    u = coordinates[:, :-1]
    parts = [u[:, : len(problem.priors)]]
    for knots, needed, own in zip(
        problem.knot_slices, longer.knot_counts, random.spawn(len(problem.trends)), strict=True
    ):
        parts += [u[:, knots], antithetic(own, len(u), needed - (knots.stop - knots.start))]
    return np.hstack(parts)


def usable_draws(*means: np.ndarray) -> np.ndarray:
    """Which draws were solved: none, if so many failed that the rest would mislead."""
    solved = np.isfinite(np.hstack(means)).all(axis=1)
    return solved & (solved.mean() >= 0.95)


def _area_forecast(problem: Problem, longer: Problem, seed: int, *area: Any) -> Arrays:
    return {"forecast": area_forecast(problem, longer, seed, *area)}


def area_forecast(
    problem: Problem, longer: Problem, seed: int, area: Areas, code: str, coordinates: np.ndarray, level: int
) -> np.ndarray:
    """Quantiles (period, quantile) of the counts in the periods that `longer` adds."""
    periods, random = len(longer.edges) - len(problem.edges), stream(seed, code, "forecast")
    if np.isfinite(coordinates).all():
        mean = longer.checked(continued(problem, longer, coordinates, random), area, level)[0][:, -periods:]
        if (usable := usable_draws(mean)).any():
            return predictive(problem, mean[usable], coordinates[usable, -1], 8000, random)
    return np.full((periods, len(QUANTILES)), np.nan)
