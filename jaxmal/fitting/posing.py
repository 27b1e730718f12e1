"""From what a user asks for to a checked `Problem`, before anything is solved."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxmal.core.distributions import Distribution
from jaxmal.core.errors import InputError, finite_number, unknown_name
from jaxmal.core.model import Model
from jaxmal.core.parts import Parameter
from jaxmal.core.trends import Trend
from jaxmal.fitting.covariates import EFFECT_PRIOR, Driver, anomalies
from jaxmal.fitting.likelihoods import likelihood_named
from jaxmal.fitting.observations import dates_of, days_of
from jaxmal.fitting.priors import requested, vague_prior
from jaxmal.fitting.problem import Areas, Problem
from jaxmal.models import load_deterministic
from jaxmal.surveillance.reading import some

ASSUMED_POPULATION = 1_000_000
MOST_KNOTS = 600
_REPORTING = Parameter(1, "", "share of cases that are reported", domain="fraction")
_RELAPSING = "dormant_fraction"
_NOISE = Parameter(1, domain="positive")


def fittable(model: Any) -> Model:
    model = load_deterministic(model, "Fitting")
    if not model._has_cases:
        remedy = "Mark them: Flow(..., case=True)" if model._has_flows else "Give Model.from_rhs its rate as cases=..."
        raise InputError(f"Fitting needs to know the new cases of {model.name}. {remedy}.")
    return model


def pose(
    model: Any,
    values: Any,
    cases: xr.Dataset,
    estimate: Any,
    likelihood: str,
    trends: Any,
    covariates: Mapping[str, xr.DataArray] | None,
) -> tuple[Problem, Areas, list[str]]:
    """The problem, its areas, and notices of what was assumed."""
    model, family = fittable(model), likelihood_named(likelihood)
    if family.noise_name in model._input_names:
        raise InputError(f"The {family.name} likelihood has a parameter {family.noise_name}. Rename the model's own.")
    if not isinstance(values, Mapping | None) or isinstance(values, xr.Dataset):
        raise InputError("values must be a dict from names to numbers. The data go in as cases=...")
    if not isinstance(covariates, Mapping | None):
        raise InputError("covariates must be a dict from the parameter that each acts on to its series.")
    fixed = {name: finite_number(name, value) for name, value in (values or {}).items()}
    if is_falciparum := _is_falciparum_left_relapsing(model, cases, fixed, estimate):
        fixed[_RELAPSING] = 0.0
    drivers = tuple(
        Driver(parameter, name=str(getattr(series, "name", None) or "covariate"))
        for parameter, series in (covariates or {}).items()
    )
    dates = dates_of(cases)
    problem = Problem(model, _named_trends(model, trends, fixed), drivers, fixed, {}, family, None, days_of(dates))
    require_few_knots(problem)
    for name, value in fixed.items():
        declared(problem, name).check_value(name, value)
    priors, notices = _priors(problem, estimate)
    notices += [f"The counts are of falciparum, so {_RELAPSING} is set to 0."] * is_falciparum
    noise_prior = None if family.noise_name in fixed else priors.pop(family.noise_name, family.noise_prior())
    problem = dataclasses.replace(problem, priors=priors, noise_prior=noise_prior)
    if not problem.size:
        raise InputError(
            f"There is nothing to estimate. Name some parameters of {model.name} in estimate (--estimate)."
        )

    codes = [str(code) for code in cases["area"].values]
    series = [anomalies(_for_areas(item, codes), codes, dates[0], dates[-1]) for item in (covariates or {}).values()]
    population, assumed = _population(model, cases)
    knots = np.stack(series, axis=1) if series else np.zeros((len(codes), 0, 0))
    areas = Areas(cases["cases"].values, population, knots, np.ones((len(codes), len(problem.trends))))
    return problem, areas, notices + assumed


def _is_falciparum_left_relapsing(model: Model, cases: xr.Dataset, fixed: dict[str, float], estimate: Any) -> bool:
    chosen = [*fixed, *(() if estimate is None else requested(estimate))]
    return cases.attrs.get("species") == "falciparum" and _RELAPSING in model.parameters and _RELAPSING not in chosen


def require_few_knots(problem: Problem) -> None:
    if (knots := sum(problem.knot_counts)) > MOST_KNOTS:
        raise InputError(
            f"The trends need {knots:,} knots, and may have {MOST_KNOTS}. "
            "Take fewer years, or space the knots further apart."
        )


def declared(problem: Problem, name: str) -> Parameter:
    """What `name` is, among all that can be fixed or estimated."""
    known = {key: problem.base._input(key) for key in problem.base._input_names}
    for driver in problem.drivers:
        known |= {f"{driver.name}_{field}": parameter for field, parameter in driver.declare(problem.base).items()}
    known.setdefault("reporting", _REPORTING)
    if problem.likelihood.noise_name:
        known[problem.likelihood.noise_name] = _NOISE
    if name not in known:
        raise unknown_name("parameter", name, known)
    return known[name]


def _named_trends(model: Model, trends: Any, fixed: dict[str, float]) -> tuple[Trend, ...]:
    if trends is None:
        # No trend can move a parameter that is held at 0.
        trends = [trend for trend in model._trends if fixed.get(getattr(trend, "parameter", "")) != 0]
    named: list[Trend] = []
    for given in trends if isinstance(trends, Sequence) and not isinstance(trends, str) else [trends]:
        trend = Trend(given) if isinstance(given, str) else given
        if not isinstance(trend, Trend) or trend.knots:
            raise InputError(f"trends takes names of parameters, or Trends without knots; got {given!r}.")
        trend.forced(model)
        earlier = sum(other.parameter == trend.parameter for other in named)
        named.append(dataclasses.replace(trend, name=f"{trend.parameter}_trend{earlier + 1 if earlier else ''}"))
    return tuple(named)


def _priors(problem: Problem, estimate: Any) -> tuple[dict[str, Distribution], list[str]]:
    model, fixed, notices = problem.base, problem.fixed, []
    wanted = {} if estimate is None else requested(estimate)
    if both := [name for name in wanted if name in fixed]:
        raise InputError(f"{both[0]} is both set and estimated; choose one.")
    own = _own_priors(problem)
    if not own and estimate is None:
        # A model with study ranges was not made for these data, so its scale is free too.
        guessed = [name for name, parameter in model.parameters.items() if parameter.default]
        names = [*model._ranges, "reporting"] if model._ranges else guessed
        wanted = dict.fromkeys(name for name in names if name not in fixed)
        notices.append(f"Estimating {', '.join(wanted)}. To choose, use estimate (--estimate).")
    own |= {f"{driver.name}_effect": EFFECT_PRIOR for driver in problem.drivers}
    if problem.likelihood.noise_name in wanted:
        own[problem.likelihood.noise_name] = problem.likelihood.noise_prior()
    chosen = {name: spec for name, spec in own.items() if name not in fixed}
    chosen |= {name: own.get(name) if spec is None else spec for name, spec in wanted.items()}
    priors = {}
    for name, spec in chosen.items():
        parameter = declared(problem, name)
        priors[name] = vague_prior(name, parameter) if spec is None else parameter.checked_range(name, spec)
        low, high = priors[name].reach
        if low == high:
            raise InputError(f"The bounds of {name} are equal. To hold it at {low:g}, set it and do not estimate it.")
    return priors, notices


def _own_priors(problem: Problem) -> dict[str, Any]:
    model = problem.base
    if not callable(model._priors):
        return dict(model._priors or {})
    row = np.array([problem.fixed.get(*pair) for pair in zip(model._input_names, model._default_row, strict=True)])
    with np.errstate(all="ignore"):
        try:
            return dict(model._priors(model._named_parameters(model._resolve(row, np))))
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"{model.name} has no priors at the values that are set: {error}") from error


def _for_areas(series: Any, codes: list[str]) -> Any:
    """A series that names no area holds for all of them."""
    if isinstance(series, xr.DataArray) and "area" in series.dims and list(series["area"].values) == ["all"]:
        return series.isel(area=[0] * len(codes)).assign_coords(area=codes)
    return series


def _population(model: Model, cases: xr.Dataset) -> tuple[np.ndarray, list[str]]:
    """What multiplies the model's cases per person."""
    population = cases["population"].values.astype(float)
    start = model._initial_state(model._example)
    units = [state.unit for state in model.states.values()]
    if "people" in units:
        own = sum(value for value, unit in zip(start, units, strict=True) if unit == "people")
    elif "fraction" not in units and start.max() >= 100:
        notice = f"{model.name} starts with {start.max():g} in one state, so its cases are taken as counts of people, "
        return np.ones_like(population), [notice + "and are not multiplied by the population."]
    else:
        own = ASSUMED_POPULATION
    if not (unknown := np.isnan(population)).any():
        return population, []
    names = list(cases["name"].values[unknown])
    subject = "" if names == ["all"] else f" of {some(names)}"
    notice = f"The population{subject} is unknown, and {own:,.0f} is assumed. Give it with --population."
    return np.where(unknown, own, population), [notice]
