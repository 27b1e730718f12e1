"""Fits a chunk of areas, and sums each up in arrays."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from jaxmal.core.status import Status
from jaxmal.fitting import nuts
from jaxmal.fitting.curves import ADAPTIVE
from jaxmal.fitting.laplace import Laplace
from jaxmal.fitting.priors import from_normal
from jaxmal.fitting.problem import Areas, Problem
from jaxmal.fitting.profile import POINTS_A_SIDE, profiles
from jaxmal.fitting.reproduction import number_name, reproduction_numbers
from jaxmal.fitting.scoring import Points
from jaxmal.fitting.search import chosen_starts, levels_for, search

QUANTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
FEWEST_COUNTS = 3
_Z = float(special.ndtri(QUANTILES[-1]))

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Method:
    # How many, or their coordinates (start, coordinate).
    starts: int | np.ndarray
    uncertainty: str
    draws: int
    seed: int
    with_reproduction: bool = True


def stream(seed: int, area: str, purpose: str) -> np.random.Generator:
    """Random numbers that do not depend on which other areas are fitted."""
    digest = hashlib.sha256(f"{purpose}:{area}".encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16])])


def predictive(
    problem: Problem, mean: np.ndarray, noise_u: np.ndarray, size: int, random: np.random.Generator
) -> np.ndarray:
    """Quantiles (period, quantile) of about `size` counts, drawn around each of `mean` (draw, period)."""
    repeats = -(-size // len(mean))
    noise = np.repeat(problem.noise(noise_u), repeats)
    # Period by period, so that a longer forecast begins as the shorter one does.
    counts = [problem.likelihood.sample(random, np.repeat(period, repeats), noise) for period in mean.T]
    return np.quantile(counts, QUANTILES, axis=1, method="inverted_cdf").T


def layout(problem: Problem, method: Method) -> dict[str, tuple[dict[str, int], float | np.generic]]:
    """For each array of one area: the sizes of its dimensions, and what it holds if the area is not fitted."""
    tries = {"attempt": method.starts if isinstance(method.starts, int) else len(method.starts)}
    periods, named = {"start": len(problem.edges) - 1}, {"parameter": len(problem.estimated)}
    bands, draws = periods | {"quantile": len(QUANTILES)}, {"draw": method.draws}
    coordinates, points = {"coordinate": problem.size + 1}, named | {"point": 2 * POINTS_A_SIDE + 1}
    sizes = {"log_likelihood": {}, "expected": periods, "residual": periods, "fitted": bands}
    sizes |= {"estimate": named, "low": named, "high": named, "draws": draws | named, "attempt_log_posterior": tries}
    sizes |= {"knots": {"knot": sum(problem.knot_counts)}, "peak": coordinates, "coordinates": draws | coordinates}
    sizes["unrest"] = {"trend": len(problem.trends)}
    if number_name(problem.model) and method.with_reproduction:
        sizes["reproduction_number"] = bands
    if method.uncertainty == "profile":
        sizes |= {"profile_value": points, "profile_drop": points}
    if method.uncertainty == "nuts":
        sizes |= {"r_hat": named, "effective_size": named, "worst_r_hat": {}, "divergences": {}}
    else:
        sizes["draws_kept"] = {}
    return {name: (dims, np.nan) for name, dims in sizes.items()} | {
        "status": ({}, np.int8(Status.INVALID_INPUT)),
        "attempt_status": (tries, np.int8(Status.INVALID_INPUT)),
        "converged": ({}, np.False_),
        "iterations": ({}, np.int32(0)),
        "solver_level": ({}, np.int8(0)),
        "identifiable": (named, np.False_),
        "confounded_with": (named, np.int32(-1)),
    }


@np.errstate(all="ignore")
def fit_areas(problem: Problem, method: Method, areas: Areas, codes: Sequence[str]) -> Arrays:
    """The arrays of `layout`, with areas first. All starts of all the areas climb as one batch."""
    arrays = {
        name: np.full((len(codes), *sizes.values()), blank) for name, (sizes, blank) in layout(problem, method).items()
    }
    usable = np.flatnonzero(np.isfinite(areas.counts).sum(axis=1) >= FEWEST_COUNTS)
    if not len(usable):
        return arrays
    starts = [
        chosen_starts(problem, areas.take([index]), method.starts, stream(method.seed, codes[int(index)], "starts"))
        if isinstance(method.starts, int)
        else method.starts
        for index in usable
    ]
    peaks, heights, status = search(problem, areas.take(usable), np.stack(starts))
    arrays["attempt_log_posterior"][usable], arrays["attempt_status"][usable] = heights, status
    for member, index in enumerate(usable):
        if not peaks.solved[member]:
            arrays["status"][index] = status[member].max()
            continue
        summary = _summary(problem, method, peaks.take([member]), stream(method.seed, codes[int(index)], "draws"))
        for name, value in summary.items():
            arrays[name][index] = value
    return arrays


def _summary(problem: Problem, method: Method, peak: Points, random: np.random.Generator) -> dict[str, object]:
    laplace, counts, level = Laplace(problem, peak), peak.areas.counts[0], int(peak.levels[0])
    centre, named = np.append(peak.u[0], peak.noise_u), len(problem.priors)
    has_noise = problem.noise_prior is not None

    def values(coordinates: np.ndarray) -> np.ndarray:
        return problem.named(coordinates[..., :-1], coordinates[..., -1])

    estimate, spread = values(centre), _Z * np.append(laplace.sd, laplace.noise_sd)
    low, high = values(centre - spread), values(centre + spread)
    coordinates, mean, states, kept = laplace.draws(method.draws, random)
    own: dict[str, object] = {"draws_kept": kept}
    if method.uncertainty == "nuts":
        chains, level = _chains(laplace, coordinates, method.draws, level, random)
        coordinates, kept = chains.coordinates, 1.0
        mean, states = problem.checked(coordinates[:, :-1], peak.areas, level)
        low, estimate, high = np.quantile(values(coordinates), QUANTILES[::2], axis=0)
        listed = [*range(named), *[-1] * has_noise]
        own = {"r_hat": chains.r_hat[listed], "effective_size": chains.effective_size[listed]}
        own |= {"worst_r_hat": chains.r_hat.max(), "divergences": chains.divergences}
    if method.uncertainty == "profile" and named:
        places, drops, ends = profiles(laplace, _Z)
        for index, prior in enumerate(problem.priors.values()):
            places[index] = from_normal(prior, places[index])
            low[index], high[index] = from_normal(prior, ends[:, index])
        padding = ((0, int(has_noise)), (0, 0))
        own |= {"profile_value": np.pad(places, padding, constant_values=np.nan)}
        own |= {"profile_drop": np.pad(drops, padding, constant_values=np.nan)}
    if kept and np.isfinite(mean).all():
        own |= {"draws": values(coordinates), "coordinates": coordinates}
        own["fitted"] = predictive(problem, mean, coordinates[:, -1], 2000, random)
        if number_name(problem.model) and method.with_reproduction:
            rows = problem.rows(coordinates[:, :-1], peak.areas)[:, :-1]
            numbers = reproduction_numbers(problem.model, rows, states, problem.edges)
            own["reproduction_number"] = np.quantile(numbers, QUANTILES, axis=0).T

    identifiable, partners = laplace.identifiability()
    return own | {
        "status": Status.OK,
        "converged": peak.converged[0],
        "iterations": peak.iterations[0],
        "solver_level": level,
        "log_likelihood": problem.log_likelihood(counts, peak.mean, peak.noise_u)[0],
        "expected": peak.mean[0],
        "residual": (counts - peak.mean[0])
        / problem.likelihood.variance(peak.mean[0], problem.noise(peak.noise_u)) ** 0.5,
        "estimate": estimate,
        "low": low,
        "high": high,
        "identifiable": np.append(identifiable, [laplace.noise_sd < 0.5**0.5] * has_noise),
        "confounded_with": np.append(partners, [-1] * has_noise),
        "knots": list(problem.knots(peak.u[0] * problem.by_coordinate(peak.areas.unrest)[0]).values()),
        "unrest": peak.areas.unrest[0],
        "peak": centre,
    }


def _chains(
    laplace: Laplace, starts: np.ndarray, count: int, level: int, random: np.random.Generator
) -> tuple[nuts.Chains, int]:
    """Chains, and the first level at which all their draws are accurate."""
    chains = nuts.sample(laplace, starts[: 2 * nuts.CHAINS : 2], count, level, random)
    everywhere = laplace.peak.areas.take(np.zeros(count, int))
    needed = levels_for(laplace.problem, chains.coordinates[:, :-1], everywhere, np.full(count, level))
    if level == ADAPTIVE or (needed == level).all():
        return chains, level
    return _chains(laplace, starts, count, max(level + 1, int(needed.max())), random)
