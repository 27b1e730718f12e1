"""Profile likelihoods: each named parameter is walked away from its best value while the others are refitted.

The priors of named parameters count only as bounds here. Trends keep theirs, and the noise stays at its estimate.
"""

import numpy as np

from jaxmal.fitting.laplace import Laplace
from jaxmal.fitting.problem import Problem
from jaxmal.fitting.scoring import Points, climb
from jaxmal.fitting.search import MOST_STEPS, settled

POINTS_A_SIDE = 12
# In standard deviations of the prior. A bounded prior is within 3 parts in 100,000 of its bound by then.
_FARTHEST = 4.0
# A walk stops once the root of twice the drop in log-likelihood passes this, and aims at steps of the second.
_DEEPEST, _STRIDE = 2.2, 0.55
_WEAK = 1e-3


def profiles(laplace: Laplace, z: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Coordinates and drops in log-likelihood (parameter, point), padded with NaN; and the interval (2, parameter)
    within which the drop is under z²/2. An end that the data do not set is infinite, and one not found is NaN."""
    problem, peak, named = laplace.problem, laplace.peak, len(laplace.problem.priors)
    precision = np.where(np.arange(problem.size) < named, _WEAK, 1.0)
    top, height = _refitted(problem, peak, peak.u, precision, np.zeros((1, problem.size), bool))
    which, side = np.tile(np.arange(named), 2), np.repeat([-1.0, 1.0], named)
    held = np.arange(problem.size) == which[:, None]
    u, heading = np.repeat(top, 2 * named, axis=0), held.astype(float)
    stride = _STRIDE * np.minimum(np.sqrt(np.diag(laplace.data_covariance)), 1.0)[which]
    places, roots = np.full((2, 2 * named, POINTS_A_SIDE + 1), np.nan)
    places[:, 0], roots[:, 0] = top[0, which], 0.0

    walking = np.flatnonzero(side * places[:, 0] < _FARTHEST)
    for point in range(1, POINTS_A_SIDE + 1):
        if not len(walking):
            break
        last = places[walking, point - 1]
        # The last point is the farthest, so that a walk which never turns down is known to be flat.
        reach = side[walking] * last + (stride[walking] if point < POINTS_A_SIDE else np.inf)
        place = side[walking] * np.minimum(reach, _FARTHEST)
        guess = u[walking] + heading[walking] * (place - last)[:, None]
        found, heights = _refitted(problem, peak, guess, precision, held[walking])
        heading[walking], u[walking] = (found - u[walking]) / (place - last)[:, None], found
        root = np.sqrt(2 * np.maximum(height - heights, 0.0))
        places[walking, point], roots[walking, point] = place, root
        rise = np.maximum(root - roots[walking, point - 1], _STRIDE / 2)
        stride[walking] *= np.maximum(_STRIDE / rise, 0.5)
        walking = walking[(root < _DEEPEST) & (reach < _FARTHEST)]

    ends = np.array([_crossing(*walk, z) for walk in zip(places, roots, side, strict=True)]).reshape(2, named)
    places, roots = (np.hstack([array[:named, :0:-1], array[named:]]) for array in (places, roots))
    return places, roots**2 / 2, ends


def _refitted(
    problem: Problem, peak: Points, u: np.ndarray, precision: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    def go(points: Points, members: np.ndarray) -> None:
        points.noise_u[:], points.tilt[:] = peak.noise_u, peak.tilt
        climb(problem, points, most_steps=MOST_STEPS, precision=precision, held=held[members])

    areas = peak.areas.take(np.zeros(len(u), int))
    points = settled(problem, areas, u, np.repeat(peak.levels, len(u)), go)
    penalty = (precision * points.u**2 / 2 - peak.tilt * points.u).sum(axis=1)
    return points.u, problem.log_likelihood(areas.counts, points.mean, points.noise_u) - penalty


def _crossing(places: np.ndarray, roots: np.ndarray, side: float, z: float) -> float:
    if len(beyond := np.flatnonzero(roots >= z)):
        pair = slice(beyond[0] - 1, beyond[0] + 1)
        return float(np.interp(z, roots[pair], places[pair]))
    return side * np.inf if (side * places[np.isfinite(roots)]).max() >= _FARTHEST else np.nan
