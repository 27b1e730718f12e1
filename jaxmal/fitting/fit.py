"""`jaxmal.fit`."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxmal.core.errors import InputError, finite_number, unknown_name, whole_number
from jaxmal.core.results import provenance
from jaxmal.core.status import STATUS_ATTRS
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.jobs import Job, run_job, split
from jaxmal.ensemble.sampling import checked_seed
from jaxmal.fitting import nuts, saved
from jaxmal.fitting.notices import fit_notices
from jaxmal.fitting.observations import checked_cases
from jaxmal.fitting.posing import declared, pose
from jaxmal.fitting.priors import to_normal
from jaxmal.fitting.problem import Areas, Problem
from jaxmal.fitting.reproduction import number_name
from jaxmal.fitting.summaries import QUANTILES, Arrays, Method, fit_areas, layout

# The default number of draws of each.
UNCERTAINTIES = {"laplace": 384, "profile": 384, "nuts": 1000}
AREAS_PER_CHUNK = 4
MOST_STARTS, MOST_DRAWS = 256, 20_000
# The most entries in the Jacobians of one area's starts, or in the states of its draws.
_MOST_ENTRIES = 25_000_000


def fit(
    model: Any = "thailand",
    values: Mapping[str, float] | None = None,
    *,
    cases: Any = None,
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
    """Fits a model to reported cases, in each area separately. Day 0 is the first day of the first period.

    Args:
        values: Parameters and initial states to hold at these numbers.
        cases: What `read_cases` returns, or a pandas Series or DataFrame indexed by periods.
        areas: Those to fit, by any spelling. By default all.
        until: Use only periods that are over by the end of this month or day, such as "2023-06".
        estimate: Names of parameters, initial states or "reporting"; or a dict from names to (low, high), a
            distribution, or None for a vague prior. They are estimated along with any that the model has priors for.
        likelihood: "negative-binomial", "poisson" or "gaussian".
        trends: Parameters that change smoothly over time, as names or `Trend`s, in place of the model's own.
        covariates: Parameter → a series (area, start), such as rain, whose departures from a normal year act on it.
        starts: How many starts to search from, or a list of dicts of starting values.
        uncertainty: "laplace", "profile" (intervals from profile likelihoods) or "nuts".
        draws: How many parameter sets stand for the uncertainty.

    The result has `estimate`, `low` and `high` (90%), `identifiable` and `draws` for each parameter; `expected`,
    `fitted` (predictive quantiles), `residual` and `reproduction_number` for each period; and `status` and
    `converged` for each area. docs/fitting.md describes the rest.
    """
    cases = checked_cases(cases, areas, until)
    problem, data, notices = pose(model, values, cases, estimate, likelihood, trends, covariates)
    method = checked_method(problem, estimate, starts, uncertainty, draws, seed)
    codes, shapes = [str(code) for code in cases["area"].values], layout(problem, method)
    size = sum(8 * int(np.prod(list(sizes.values()))) for sizes, _ in shapes.values())
    chunk = AREAS_PER_CHUNK if uncertainty == "laplace" else 1
    job = Job(
        label="Fitting areas",
        spans=split(0, len(codes), chunk),
        work=functools.partial(_chunk, problem, method, data, codes),
        identity=identity(problem, method, data, cases),
        bytes_per_chunk=size * chunk,
        bytes_kept=2 * size * len(codes),
    )
    chunks = [arrays for _, arrays in run_job(job, execution)]
    result = cases.assign(
        {
            name: (("area", *sizes), np.concatenate([arrays[name] for arrays in chunks]))
            for name, (sizes, _) in shapes.items()
        }
    )
    result = _labelled(result, problem, data)
    notices += fit_notices(result, problem)
    result.attrs = provenance("fit", problem.base, notices, **saved.record(problem), **_record(method))
    saved.remember(result, problem.base)
    return result


def checked_method(
    problem: Problem, estimate: Any, starts: Any, uncertainty: str, draws: int | None, seed: int
) -> Method:
    if uncertainty not in UNCERTAINTIES:
        raise unknown_name("kind of uncertainty", uncertainty, UNCERTAINTIES)
    if uncertainty == "nuts":
        nuts.require_numpyro()
    draws = UNCERTAINTIES[uncertainty] if draws is None else whole_number("draws", draws, least=20)
    if starts is None:
        # A model with priors of its own starts near the answer.
        starts = 1 if problem.base._priors and not estimate else 8
    starts = _given_starts(problem, starts) if isinstance(starts, list | tuple) else whole_number("starts", starts)
    periods = len(problem.edges) - 1
    for name, count, most, entries in (
        ("starts", starts if isinstance(starts, int) else len(starts), MOST_STARTS, AREAS_PER_CHUNK * problem.size),
        ("draws", draws, MOST_DRAWS, len(problem.base.states) + 1),
    ):
        if count > (most := min(most, _MOST_ENTRIES // (max(periods, 128) * entries))):
            raise InputError(f"This fit takes at most {most:,} {name}; got {count:,}.")
    return Method(starts, uncertainty, draws, checked_seed(seed))


def _given_starts(problem: Problem, starts: Sequence[Any]) -> np.ndarray:
    if not starts or not all(isinstance(start, Mapping) for start in starts):
        raise InputError(f"starts must be a number, or a list of dicts from names to values; got {starts!r}.")
    u, names = np.zeros((len(starts), problem.size)), list(problem.priors)
    for row, start in zip(u, starts, strict=True):
        for name, value in start.items():
            if name not in names:
                raise unknown_name("estimated parameter", name, names)
            row[names.index(name)] = to_normal(name, problem.priors[name], finite_number(name, value))
    return u


def _record(method: Method) -> dict[str, Any]:
    return {key: value for key, value in dataclasses.asdict(method).items() if key != "with_reproduction"}


def identity(problem: Problem, method: Method, data: Areas, cases: xr.Dataset) -> Callable[[], dict[str, Any]]:
    """What a checkpoint must share with a run that goes on from it."""
    return lambda: {
        "model": problem.base._fingerprint,
        "model name": problem.base.name,
        "areas": [str(code) for code in cases["area"].values],
        "first day": str(cases["start"].values[0])[:10],
        "periods": problem.edges,
        "estimated": list(problem.estimated),
        **data._asdict(),
        **saved.record(problem),
        **_record(method),
    }


@np.errstate(all="ignore")
def _chunk(problem: Problem, method: Method, data: Areas, codes: list[str], start: int, stop: int) -> Arrays:
    if start == AREAS_PER_CHUNK:
        # The second thread compiles the derivatives while the first compiles the curves, and so does not wait.
        problem.linearised(np.zeros((1, problem.size)), data.take([start]), np.array([problem.curves.first_level]))
    return fit_areas(problem, method, data.take(slice(start, stop)), codes[start:stop])


def _labelled(result: xr.Dataset, problem: Problem, data: Areas) -> xr.Dataset:
    names = list(problem.estimated)
    result = result.assign_coords(
        parameter=np.array(names, dtype=str),
        unit=("parameter", np.array([declared(problem, name).unit for name in names], dtype=str)),
        quantile=QUANTILES,
        trend=np.array([trend.name for trend in problem.trends], dtype=str),
        knot=np.array(list(problem.knots(np.zeros(problem.size))), dtype=str),
    )
    result["confounded_with"] = (("area", "parameter"), np.array([*names, ""])[result["confounded_with"].values])
    result["scale"] = ("area", data.population)
    if problem.drivers:
        result["anomalies"] = (("area", "covariate", "covariate_knot"), data.anomalies)
    for name in ("status", "attempt_status"):
        result[name].attrs = dict(STATUS_ATTRS)
    if "reproduction_number" in result:
        held = {name: item.default for name, item in problem.base.parameters.items() if name not in problem.priors}
        assumed = ", ".join(f"{name} = {problem.fixed.get(name, value):.4g}" for name, value in held.items())
        result["reproduction_number"].attrs = {"number": number_name(problem.base), "assumes": assumed}
    return result if problem.trends else result.drop_dims(["knot", "trend"])
