"""What a fit records of its problem, and how the problem is rebuilt from that to project it again.

A result holds numbers and text only. A built-in model is found again by name; any other must be given, unless it
was fitted in this process, since loading a result never runs code.
"""

import dataclasses
import hashlib
from collections import OrderedDict
from typing import Any

import numpy as np
import xarray as xr

from jaxmal.core.distributions import as_distribution
from jaxmal.core.errors import InputError
from jaxmal.core.intervention_forms import intervention_from_record
from jaxmal.core.model import Model
from jaxmal.core.results import recorded, require_kind
from jaxmal.core.trends import TREND_SETTINGS, Trend
from jaxmal.fitting.covariates import Driver
from jaxmal.fitting.curves import TOLERANCE
from jaxmal.fitting.likelihoods import likelihood_named
from jaxmal.fitting.observations import dates_of, days_of, with_area_dimension
from jaxmal.fitting.posing import fittable, require_few_knots
from jaxmal.fitting.problem import Areas, Problem
from jaxmal.models import BUILT_IN

_MOST_REMEMBERED = 64
_fitted: OrderedDict[str, Model] = OrderedDict()


def record(problem: Problem) -> dict[str, Any]:
    return {
        "fixed": problem.fixed,
        "priors": {name: str(prior) for name, prior in problem.estimated.items()},
        "likelihood": problem.likelihood.name,
        "trends": [
            {key: getattr(trend, key) for key in ("name", "parameter", *TREND_SETTINGS)} for trend in problem.trends
        ],
        "covariates": {driver.name: driver.parameter for driver in problem.drivers},
    }


def remember(result: xr.Dataset, model: Model) -> None:
    key = result.attrs["model_key"] = hashlib.sha256((model._fingerprint + result.attrs["model"]).encode()).hexdigest()
    _fitted[key] = model
    _fitted.move_to_end(key)
    if len(_fitted) > _MOST_REMEMBERED:
        _fitted.popitem(last=False)


def model_of(result: xr.Dataset, model: Any = None) -> Model:
    """The model that was fitted, under the interventions that it was fitted with, but not its trends."""
    require_kind(result, "fit")
    then = recorded(result, "model")
    if model is None:
        model = _fitted.get(result.attrs.get("model_key", "")) or (then["source"] in BUILT_IN and then["source"])
        if not model:
            raise InputError(
                f"This is a fit of your own model, {then['name']}, and a saved fit holds no code. "
                "Give the model again, as model=... or --model FILE.py:NAME."
            )
    model = fittable(model)
    model = model.under(*map(intervention_from_record, then["interventions"][len(model._timeline.interventions) :]))
    if model._input_names != (*then["parameters"], *then["states"]):
        raise InputError(
            f"The parameters and states of {model.name} are not those of the {then['name']} that was fitted."
        )
    return model


def restore(result: xr.Dataset, model: Any = None) -> tuple[xr.Dataset, Problem, Areas]:
    """The fit with `area` as a dimension, its problem and its areas, once the model is seen to give the same curve."""
    model, settings = model_of(result, model), recorded(result, "settings")
    result = with_area_dimension(result)
    family = likelihood_named(settings["likelihood"])
    priors = {name: as_distribution(name, text) for name, text in settings["priors"].items()}
    noise_prior = priors.pop(family.noise_name, None)
    trends = tuple(Trend(**trend) for trend in settings["trends"])
    drivers = tuple(Driver(parameter, name=name) for name, parameter in settings["covariates"].items())
    problem = Problem(model, trends, drivers, settings["fixed"], priors, family, noise_prior, days_of(dates_of(result)))
    anomalies = result["anomalies"].values if drivers else np.zeros((result.sizes["area"], 0, 0))
    unrest = result["unrest"].values if trends else np.zeros((result.sizes["area"], 0))
    areas = Areas(result["cases"].values, result["scale"].values, anomalies, unrest)

    first = np.flatnonzero(np.isfinite(result["peak"].values).all(axis=1))[:1]
    if not len(first):
        raise InputError("None of these areas was fitted, so there is nothing to project.")
    peak, then = result["peak"].values[first, :-1], result["expected"].values[first]
    is_same = peak.shape[1] == problem.size and np.allclose(
        problem.expected(peak, areas.take(first), int(result["solver_level"][first[0]])), then, TOLERANCE, TOLERANCE
    )
    if not is_same:
        raise InputError(
            f"{model.name} no longer gives the curve that was fitted: it has changed since, or periods have been cut "
            "from the result. Fit it again."
        )
    return result, problem, areas


def extended(problem: Problem, dates: np.ndarray) -> Problem:
    require_few_knots(longer := dataclasses.replace(problem, edges=days_of(dates)))
    return longer
