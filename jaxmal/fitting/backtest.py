"""`jaxmal.backtest`."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxmal.core.errors import InputError, SolveError, whole_number
from jaxmal.core.results import provenance
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.jobs import Job, run_job, split
from jaxmal.fitting import saved
from jaxmal.fitting.fit import AREAS_PER_CHUNK, checked_method, identity
from jaxmal.fitting.forecast import area_forecast
from jaxmal.fitting.observations import DAY, checked_cases, date_span, dates_of, day_text
from jaxmal.fitting.posing import fittable, pose
from jaxmal.fitting.problem import Areas, Problem
from jaxmal.fitting.summaries import QUANTILES, Arrays, Method, fit_areas

PREDICTORS = ("model", "last year", "last year, shifted", "last period")
_YEAR = 365.25


class _Round(NamedTuple):
    problem: Problem
    longer: Problem
    areas: Areas
    method: Method


def backtest(
    model: Any = "thailand",
    values: Mapping[str, float] | None = None,
    *,
    cases: Any = None,
    origins: int | Sequence[Any] = 4,
    periods: int = 6,
    areas: str | Sequence[str] | None = None,
    until: Any = None,
    estimate: Any = None,
    likelihood: str = "negative-binomial",
    trends: Any = None,
    covariates: Mapping[str, xr.DataArray] | None = None,
    starts: int | Sequence[Mapping[str, float]] | None = None,
    uncertainty: str = "laplace",
    draws: int | None = None,
    seed: int = 0,
    execution: Execution | None = None,
) -> xr.Dataset:
    """Forecasts the past from each origin with only what came before it, beside three simple baselines.

    Args:
        origins: The dates on which forecasts start, such as "2023-01"; or how many, `periods` apart, up to the
            end of the data.
        periods: How far each forecast reaches. The other arguments are those of `fit`.

    The result has `forecast` (area, origin, lead, quantile), `observed` (area, origin, lead) and each `prediction`
    (area, origin, lead, predictor). `error` (predictor) is the mean absolute error of log(1 + cases),
    `relative_error` is that over the error of "last year", and `coverage` is the share of counts inside the 90% band.
    `area_error` and `area_coverage` are the same by area.
    """
    model, cases, periods = fittable(model), checked_cases(cases, areas, until), whole_number("periods", periods)
    dates, codes = dates_of(cases, periods), [str(code) for code in cases["area"].values]
    positions, rounds = _positions(dates[:-periods], origins, periods), []
    for position in positions:
        past = cases.isel(start=slice(position))
        problem, data, notices = pose(model, values, past, estimate, likelihood, trends, covariates)
        method = checked_method(problem, estimate, starts, uncertainty, draws, seed)
        method = dataclasses.replace(method, with_reproduction=False)
        rounds.append(_Round(problem, saved.extended(problem, dates[: position + periods + 1]), data, method))
    parts = split(0, len(codes), AREAS_PER_CHUNK)
    job = Job(
        label="Backtesting areas",
        spans=[(k * len(codes) + start, k * len(codes) + stop) for k in range(len(rounds)) for start, stop in parts],
        work=functools.partial(_chunk, rounds, codes),
        identity=lambda: identity(problem, method, data, cases)() | {"origins": positions, "periods ahead": periods},
    )
    quantiles = np.concatenate([arrays["forecast"] for _, arrays in run_job(job, execution)])
    quantiles = quantiles.reshape(len(rounds), len(codes), periods, -1).swapaxes(0, 1)

    ahead, counts = positions[:, None] + np.arange(periods)[None], cases["cases"].values
    baselines = np.stack([_baselines(counts[:, :position], dates, periods) for position in positions], axis=1)
    dims = ("area", "origin", "lead")
    result = cases.assign(
        forecast=((*dims, "quantile"), quantiles),
        observed=(dims, np.pad(counts, ((0, 0), (0, periods)), constant_values=np.nan)[:, ahead]),
        prediction=((*dims, "predictor"), np.concatenate([quantiles[..., 2:3], baselines], axis=-1)),
    ).assign_coords(
        origin=dates[positions],
        lead=np.arange(1, periods + 1),
        target=(dims[1:], dates[ahead]),
        quantile=QUANTILES,
        predictor=list(PREDICTORS),
    )
    if lost := int(np.isnan(quantiles[:, :, 0, 0]).sum()):
        notices.append(f"{lost} of {len(codes) * len(rounds)} forecasts failed, and are left out of every score.")
    settings = saved.record(problem) | {"periods": periods, "seed": method.seed, "uncertainty": uncertainty}
    return _scored(result).assign_attrs(provenance("backtest", model, notices, **settings))


def _positions(dates: np.ndarray, origins: Any, periods: int) -> np.ndarray:
    """How many periods come before each origin."""
    if isinstance(origins, int | np.integer):
        count = whole_number("origins", origins)
        if count * periods >= len(dates) - 1:
            raise InputError(f"{count} origins {periods} periods apart need more than these {len(dates) - 1} periods.")
        positions = len(dates) - 1 - periods * np.arange(count, 0, -1)
    else:
        days = [date_span("An origin", origin)[0] for origin in ([origins] if np.ndim(origins) == 0 else origins)]
        positions = np.unique(np.searchsorted(dates, np.array(days, dtype=dates.dtype)))
    if not len(positions) or positions[-1] >= len(dates) - 1 or (dates[positions[0]] - dates[0]) / DAY < 364:
        raise InputError(
            "Each origin needs a year of counts before it and a count after it. "
            f"These run from {day_text(dates[0])} to {day_text(dates[-1] - DAY)}."
        )
    return positions


@np.errstate(all="ignore")
def _chunk(rounds: list[_Round], codes: list[str], start: int, stop: int) -> Arrays:
    number, first = divmod(start, len(codes))
    problem, longer, areas, method = rounds[number]
    part = slice(first, first + stop - start)
    fitted = fit_areas(problem, method, areas.take(part), codes[part])
    areas = areas.take(part)._replace(unrest=fitted["unrest"])
    each = enumerate(zip(codes[part], fitted["coordinates"], fitted["solver_level"], strict=True))
    forecasts = [
        area_forecast(problem, longer, method.seed, areas.take([index]), code, coordinates, int(level))
        for index, (code, coordinates, level) in each
    ]
    return {"forecast": np.stack(forecasts)}


def _baselines(past: np.ndarray, dates: np.ndarray, periods: int) -> np.ndarray:
    """Shape (area, lead, predictor). The shift is the last three periods' mean change in log(1 + cases) over a year."""
    known = past.shape[1]
    year = max(1, round(_YEAR / np.mean(np.diff(dates) / DAY)))
    logs = np.log1p(np.pad(past, ((0, 0), (year + 3, 0)), constant_values=np.nan))
    last_year = logs[:, -year:][:, np.arange(periods) % year]
    changes = logs[:, -3:] - logs[:, -3 - year : -year]
    shift = np.nansum(changes, axis=1) / np.maximum(np.isfinite(changes).sum(axis=1), 1)
    latest = past[np.arange(len(past)), known - 1 - np.isfinite(past[:, ::-1]).argmax(axis=1)]
    shifted = np.maximum(last_year + shift[:, None], 0.0)
    return np.stack([np.expm1(last_year), np.expm1(shifted), np.repeat(latest[:, None], periods, axis=1)], axis=-1)


def _scored(result: xr.Dataset) -> xr.Dataset:
    """Only counts that every predictor has are scored, so that the errors compare."""
    observed, band = result["observed"], result["forecast"].drop_vars("quantile")
    errors: Any = abs(result["prediction"].pipe(np.log1p) - observed.pipe(np.log1p))
    scored = errors.notnull().all("predictor")
    if not scored.any():
        raise SolveError("No forecast can be scored: each failed, or lacks its count or that of the year before.")
    inside = ((observed >= band.isel(quantile=0)) & (observed <= band.isel(quantile=-1))).where(scored)
    error = errors.where(scored).mean(["area", "origin", "lead"])
    return result.assign(
        error=error,
        relative_error=error / error.sel(predictor="last year", drop=True),
        coverage=inside.mean(),
        scored=scored.sum(),
        area_error=errors.where(scored).mean(["origin", "lead"]),
        area_coverage=inside.mean(["origin", "lead"]),
    )
