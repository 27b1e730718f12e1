"""What the reader of a fit should know. Each kind of trouble gets one notice, however many areas have it."""

import numpy as np
import xarray as xr

from jaxmal.core.errors import InputError, SolveError
from jaxmal.core.status import EXPLANATIONS, Status
from jaxmal.fitting.problem import Problem
from jaxmal.fitting.summaries import FEWEST_COUNTS
from jaxmal.surveillance.reading import some


def fit_notices(result: xr.Dataset, problem: Problem) -> list[str]:
    """Raises where no area could be fitted."""
    notices = _failures(result, problem)
    result = result.isel(area=(result["status"] == Status.OK).values)

    def say(where: xr.DataArray | np.ndarray, text: str) -> None:
        if (where := np.asarray(where)).any():
            notices.append(text.format(some(result["name"].values[where])))

    counts, residual = result["cases"].values, np.nan_to_num(result["residual"].values)
    observed, squares = np.isfinite(counts).sum(axis=1), (residual**2).sum(axis=1)
    say(np.nansum(counts, axis=1) == 0, "No cases were reported in {}, so the fit says only that there are few.")
    say(
        ~result["converged"],
        "The search did not converge in {}. Estimate fewer parameters, narrow their priors, or try more starts.",
    )
    say(
        # Residuals far smaller than the noise, as those of a run of zeros are, miss nothing however alike.
        (residual[:, 1:] * residual[:, :-1]).sum(axis=1)
        > np.maximum(0.4, 3 / np.sqrt(observed)) * np.maximum(squares, observed / 2),
        "The model misses the data for long spells in {}, so its intervals and forecasts are too sure. "
        "Estimate more parameters, such as reporting or an initial state, or add a trend.",
    )
    if problem.noise_prior is None:
        say(
            squares > 1.5 * observed + 4 * np.sqrt(2 * observed),
            "The counts of {} scatter far more than the likelihood allows, so the intervals are too narrow. "
            "Use the negative binomial, with its dispersion estimated.",
        )
    if "draws_kept" in result:
        kept = result["draws_kept"]
        rough = "Use NUTS, or estimate fewer parameters."
        say(
            (kept > 0) & (kept < 0.5),
            "The data rule out over half the Laplace draws in {}, so its bands are rough. " + rough,
        )
        say(kept == 0, "The data rule out every Laplace draw in {}, so it has no bands or forecast. " + rough)
    else:
        say(
            ~(result["worst_r_hat"] <= 1.05) | (result["effective_size"] < 100).any("parameter"),
            "The NUTS chains of {} have not mixed (R-hat over 1.05, or under 100 effective draws). Take more draws.",
        )
        say(result["divergences"] > 0, "NUTS had divergent steps in {}, so it may have missed a tail of the posterior.")
    for index, (name, prior) in enumerate(problem.priors.items()):
        far = abs(result["peak"].values[:, index]) > (2.5 if hasattr(prior, "low") else 4)
        say(far, f"The data press {_escaped(name)} against the edge of its prior, {prior}, in {{}}. Widen it.")
    return notices + _unidentified(result)


def _escaped(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


def _failures(result: xr.Dataset, problem: Problem) -> list[str]:
    names, status, attempts = (result[key].values for key in ("name", "status", "attempt_status"))
    too_few = np.isfinite(result["cases"].values).sum(axis=1) < FEWEST_COUNTS
    notices = [f"{some(names[too_few])} cannot be fitted: a fit needs {FEWEST_COUNTS} counts."] * bool(too_few.any())
    for code in np.unique(status[(status != Status.OK) & ~too_few]):
        failed = some(names[(status == code) & ~too_few])
        notices.append(f"{failed} cannot be fitted: at every start, {_cause(problem, code)}")
    if (status != Status.OK).all():
        raise (InputError if (status == Status.INVALID_INPUT).all() else SolveError)(" ".join(notices))
    lost = (status == Status.OK)[:, None] & ~np.isin(attempts, (Status.OK, Status.NOT_CONVERGED))
    if lost.any():
        first = np.flatnonzero(lost.any(axis=1))[0]
        listed = some([str(start) for start in np.flatnonzero(lost[first])], most=8)
        notices.append(
            f"Some starts could not be solved in {some(names[lost.any(axis=1)])}, and the best of the rest is used. "
            f"In {names[first]} they are {listed}, counting from 0: {EXPLANATIONS[Status(attempts[first].max())]}."
        )
    return notices


def _cause(problem: Problem, status: int) -> str:
    if status == Status.INVALID_INPUT:
        nowhere = problem.no_area()
        try:
            problem.model._check_row(problem.rows(np.zeros((1, problem.size)), nowhere)[0, :-1])
        except InputError as error:
            return f"the values are not valid. In the middle of the priors: {error}"
    return f"{EXPLANATIONS[Status(status)]}. Narrow the priors, or give starts."


def _unidentified(result: xr.Dataset) -> list[str]:
    vague, names = ~result["identifiable"].values, result["parameter"].values
    if not vague.any():
        return []
    if len(vague) == 1:
        partners = result["confounded_with"].values[0]
        items = [
            f"{names[k]} (apart from {partners[k]})" if partners[k] else names[k] for k in np.flatnonzero(vague[0])
        ]
    else:
        items = [f"{names[k]} in {vague[:, k].sum()}" for k in np.flatnonzero(vague.any(axis=0))]
        items[-1] += f" of the {len(vague)} areas"
    return [f"Not identifiable from these data, and so resting on the priors: {', '.join(items)}."]
