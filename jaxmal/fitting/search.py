"""From many starts in many areas to the best point of each, on a mesh that is shown to be fine enough."""

from collections.abc import Callable

import numpy as np

from jaxmal.core.status import Status
from jaxmal.fitting.curves import ADAPTIVE
from jaxmal.fitting.problem import Areas, Problem
from jaxmal.fitting.scoring import Points, climb, rough_fit

MOST_STEPS = 200
_ROUGH_STEPS = 8
_CANDIDATES_PER_START = 32
# The level of a member that no solver could follow.
_UNSOLVABLE = -1


def levels_for(problem: Problem, u: np.ndarray, areas: Areas, least: np.ndarray) -> np.ndarray:
    """For each member, the first level from `least` up at which it is solved accurately."""
    levels, pending = np.full(len(u), _UNSOLVABLE), problem.admits(u, areas).copy()
    for level in range(problem.curves.first_level, ADAPTIVE + 1):
        if len(here := np.flatnonzero(pending & (least <= level))):
            accurate = here[problem.agrees(u[here], areas.take(here), level)[0]]
            levels[accurate], pending[accurate] = level, False
    return levels


def chosen_starts(problem: Problem, area: Areas, count: int, random: np.random.Generator) -> np.ndarray:
    """The middle of the priors, then the draws from them that come nearest to the data."""
    candidates = np.zeros((_CANDIDATES_PER_START * count, problem.size))
    if count > 1:
        named = len(problem.priors)
        candidates[1:, :named] = random.standard_normal((len(candidates) - 1, named))
        level = levels_for(problem, candidates[:1], area, np.zeros(1))[0]
        mean = problem.expected(candidates[1:], area, ADAPTIVE if level == _UNSOLVABLE else level)
        merit = np.where(problem.admits(candidates[1:], area), rough_fit(problem, area.counts, mean), np.nan)
        candidates[1:] = candidates[1:][np.argsort(-merit, kind="stable")]
    return candidates[:count]


def settled(problem: Problem, areas: Areas, u: np.ndarray, least: np.ndarray, go: Callable[..., None]) -> Points:
    """The points that `go(points, members)` moves `u` to. Any that ends inaccurate goes on at a finer level."""
    points = Points.at(problem, areas, levels_for(problem, u, areas, least), u)
    moving = np.flatnonzero(points.solved)
    while len(moving):
        part = points.take(moving)
        go(part, moving)
        points.put(moving, part)
        needed = levels_for(problem, part.u, part.areas, part.levels)
        again = (needed != part.levels) & (part.levels < ADAPTIVE)
        moving, part = moving[again], part.take(again)
        if len(moving):
            # A climb can end where only the coarse mesh has a solution. It then starts afresh.
            lost = needed[again] == _UNSOLVABLE
            part.u[lost] = u[moving[lost]]
            finer = Points.at(problem, part.areas, np.where(lost, part.levels + 1, needed[again]), part.u)
            finer.noise_u, finer.iterations, finer.tilt = part.noise_u, part.iterations, part.tilt
            points.put(moving, finer)
            moving = moving[finer.solved]
    return points


def search(problem: Problem, areas: Areas, starts: np.ndarray) -> tuple[Points, np.ndarray, np.ndarray]:
    """From `starts` (area, start, coordinate): each area's best point, and each start's log posterior and status."""
    count, tries = starts.shape[:2]
    everywhere, u = areas.take(np.repeat(np.arange(count), tries)), starts.reshape(-1, problem.size)

    def go(points: Points, members: np.ndarray) -> None:
        if not points.iterations.any():
            climb(problem, points, most_steps=_ROUGH_STEPS, rough=True)
        climb(problem, points, most_steps=MOST_STEPS)

    points = settled(problem, everywhere, u, np.zeros(len(u)), go)
    heights = points.log_posterior(problem).reshape(count, tries)
    failure = np.where(problem.admits(u, everywhere), Status.DIVERGED, Status.INVALID_INPUT)
    status = np.where(points.solved, np.where(points.converged, Status.OK, Status.NOT_CONVERGED), failure)
    # Between starts that reach the same height, one that converged is preferred.
    merit = np.nan_to_num(heights, nan=-np.inf) + 0.01 * points.converged.reshape(count, tries)
    best = np.arange(count) * tries + merit.argmax(axis=1)
    return points.take(best), heights, status.reshape(count, tries).astype(np.int8)
