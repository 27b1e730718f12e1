"""The most probable parameters, by Fisher scoring with Levenberg-Marquardt damping, for many starts at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmal.fitting.problem import Areas, Problem

# Converged once a full step would raise the log posterior by less than this.
GAIN_TOLERANCE = 1e-3
_LONGEST_STEP = 3.0
# The noise and the trends' spreads and tilts need not be placed as finely as the rest.
_NUISANCE = 0.03
_RELAXATION = 0.8
# With few cases they and the knots can chase each other for ever, so they are held after this many steps.
_ADAPTING_STEPS = 16
# The prior standard deviation of the logarithm of each trend's `unrest`.
UNREST_SD = 0.5


@dataclass
class Points:
    """Members on their way up, on the first axis of each array. One that cannot be solved has a NaN `mean`."""

    areas: Areas
    levels: np.ndarray
    u: np.ndarray
    noise_u: np.ndarray
    mean: np.ndarray
    jacobian: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    # A slope in each coordinate that is added to the posterior's: see `_adapt_tilt`.
    tilt: np.ndarray

    @classmethod
    def at(cls, problem: Problem, areas: Areas, levels: np.ndarray, u: np.ndarray) -> "Points":
        mean, jacobian = problem.linearised(u, areas, levels)
        mean[~np.isfinite(jacobian).all(axis=(1, 2))] = np.nan
        flags = np.zeros(len(u), bool), np.zeros(len(u), int)
        return cls(
            areas._replace(unrest=areas.unrest.copy()),
            levels.copy(),
            u.copy(),
            np.zeros(len(u)),
            mean,
            jacobian,
            *flags,
            np.zeros_like(u),
        )

    def take(self, index: Any) -> "Points":
        return Points(self.areas.take(index), *(array[index] for array in self._arrays))

    def put(self, index: np.ndarray, other: "Points") -> None:
        for mine, theirs in zip(self._arrays, other._arrays, strict=True):
            mine[index] = theirs
        self.areas.unrest[index] = other.areas.unrest

    @property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        return self.levels, self.u, self.noise_u, self.mean, self.jacobian, self.converged, self.iterations, self.tilt

    @property
    def solved(self) -> np.ndarray:
        return np.isfinite(self.mean).all(axis=1)

    def log_posterior(self, problem: Problem) -> np.ndarray:
        log_prior = -((self.u**2).sum(axis=1) + self.noise_u**2) / 2
        log_prior -= (np.log(self.areas.unrest) ** 2).sum(axis=1) / (2 * UNREST_SD**2)
        return problem.log_likelihood(self.areas.counts, self.mean, self.noise_u) + log_prior


def weights(problem: Problem, counts: np.ndarray, mean: np.ndarray, noise_u: np.ndarray) -> np.ndarray:
    """The information in each period about its own mean: none where the count is missing."""
    return np.where(np.isnan(counts), 0.0, 1 / problem.likelihood.variance(mean, problem.noise(noise_u)[..., None]))


def information(jacobian: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return jacobian.swapaxes(-1, -2) @ (weight[..., None] * jacobian)


def noise_step(
    problem: Problem, counts: np.ndarray, mean: np.ndarray, jacobian: np.ndarray, noise_u: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A Newton step in the noise, and the curvature there, with the other coordinates integrated out.

    A curve that bends to the data makes them look less noisy than they are. Each period's leverage says by how much
    (Cox and Reid 1987).
    """
    weight = weights(problem, counts, mean, noise_u)
    spread = np.linalg.solve(information(jacobian, weight) + np.eye(problem.size), jacobian.swapaxes(1, 2))
    leverage = weight * np.einsum("mpk,mkp->mp", jacobian, spread)
    width = 0.01
    near = noise_u + width * np.array([[-1], [0], [1]])
    variance = problem.likelihood.variance(mean, problem.noise(near)[..., None])
    below, here, above = (
        problem.log_likelihood(counts, mean, near) + (leverage * np.log(variance)).sum(axis=-1) / 2 - near**2 / 2
    )
    curvature = np.maximum((2 * here - below - above) / width**2, 1.0)
    return np.clip((above - below) / (2 * width) / curvature, -0.5, 0.5), curvature


def _adapt_unrest(problem: Problem, points: Points, members: np.ndarray) -> np.ndarray:
    """One scoring step in each trend's spread, with the knots integrated out (MacKay 1992), and what it gains.

    The knots stay where they are: only their coordinates are rescaled.
    """
    jacobian, u, unrest = points.jacobian[members], points.u[members], points.areas.unrest[members]
    weight = weights(problem, points.areas.counts[members], points.mean[members], points.noise_u[members])
    identity = np.eye(problem.size)
    learnt = identity - np.linalg.inv(information(jacobian, weight) + identity)
    slope, curvature = -np.log(unrest) / UNREST_SD**2, np.full(unrest.shape, 1 / UNREST_SD**2)
    for trend, knots in enumerate(problem.knot_slices):
        slope[:, trend] += (u[:, knots] ** 2).sum(axis=1) - np.trace(learnt[:, knots, knots], axis1=1, axis2=2)
        curvature[:, trend] += 2 * (learnt[:, knots, knots] ** 2).sum(axis=(1, 2))
    change = np.clip(slope / curvature, -0.3, 0.3)
    stretch = problem.by_coordinate(np.exp(change))
    points.u[members], points.jacobian[members] = u / stretch, jacobian * stretch[:, None, :]
    points.areas.unrest[members] = unrest * np.exp(change)
    return (curvature * change**2).sum(axis=1) / 2


def _adapt_tilt(problem: Problem, points: Points, members: np.ndarray) -> np.ndarray:
    """Moves `tilt` towards the slope of the posterior's log volume in each trend's level, and says what that gains.

    The joint peak favours a level at which the knots can bend the curve most: transmission at its threshold, and no
    imported cases. With the knots integrated out, as Laplace's method does (Tierney and Kadane 1986), it does not.
    """
    levels, part, width = problem.trend_levels, points.take(members), 1e-3
    rest = np.delete(np.arange(problem.size), levels)

    def hessian(at: Points) -> np.ndarray:
        return information(at.jacobian, weights(problem, part.areas.counts, at.mean, part.noise_u)) + np.eye(
            problem.size
        )

    here = hessian(part)
    inner = here[:, rest][:, :, rest]
    # As a level moves, the other coordinates follow it along the ridge.
    paths = np.zeros((len(members), problem.size, len(levels)))
    paths[:, levels], paths[:, rest] = np.eye(len(levels)), -np.linalg.solve(inner, here[:, rest][:, :, levels])
    moved = [
        hessian(Points.at(problem, part.areas, part.levels, part.u + width * path)) for path in paths.transpose(2, 0, 1)
    ]
    logs = np.stack([np.linalg.slogdet(each[:, rest][:, :, rest])[1] for each in moved], axis=1)
    slope = (np.linalg.slogdet(inner)[1][:, None] - logs) / (2 * width)
    change = np.nan_to_num(slope - part.tilt[:, levels], posinf=0.0, neginf=0.0)
    points.tilt[np.ix_(members, np.array(levels))] += _RELAXATION * change
    curvature = paths.swapaxes(1, 2) @ here @ paths
    return (change * np.linalg.solve(curvature, change[..., None])[..., 0]).sum(axis=1) / 2


def _local(
    problem: Problem, counts: np.ndarray, mean: np.ndarray, noise_u: np.ndarray, rough: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood, and for each period its slope and information with respect to the mean."""
    if not rough:
        weight = weights(problem, counts, mean, noise_u)
        return problem.log_likelihood(counts, mean, noise_u), weight * np.nan_to_num(counts - mean), weight
    precision = np.nan_to_num(1 / (1 / (counts + 1) + 0.1))
    residual = np.log(np.nan_to_num(counts) + 0.5) - np.log(mean + 0.5)
    return (
        -(precision * residual**2).sum(axis=1) / 2,
        precision * residual / (mean + 0.5),
        precision / (mean + 0.5) ** 2,
    )


def rough_fit(problem: Problem, counts: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """A log-likelihood by least squares on the logarithm of the counts, which is nearly quadratic even far away."""
    return _local(problem, counts, mean, np.zeros(len(mean)), rough=True)[0]


def climb(
    problem: Problem,
    points: Points,
    *,
    most_steps: int,
    rough: bool = False,
    precision: np.ndarray | None = None,
    held: np.ndarray | None = None,
) -> None:
    """Moves each of `points` uphill until it converges or cannot go on.

    Args:
        rough: Climb `rough_fit`, and stop early.
        precision: That of the prior on each coordinate, if not 1.
        held: Which coordinates of each member must not move. The noise is then held too.
    """
    identity, tolerance = np.eye(problem.size), 0.5 if rough else GAIN_TOLERANCE
    precision = np.ones(problem.size) if precision is None else precision
    fits_noise = problem.noise_prior is not None and not rough and held is None
    free = np.ones_like(points.u) if held is None else 1.0 - held
    damping, growth = np.zeros(len(points.u)), np.full(len(points.u), 2.0)
    points.converged[:] = False
    tilt_gain = np.zeros(len(points.u))
    active = np.flatnonzero(points.solved)
    for taken in range(most_steps + 1):
        adapts = not rough and held is None and taken < _ADAPTING_STEPS
        spread_gain = _adapt_unrest(problem, points, active) if adapts and problem.trends else 0.0
        if not adapts:
            tilt_gain[:] = 0.0
        elif problem.trend_levels and taken % 3 == 0:
            tilt_gain[active] = _adapt_tilt(problem, points, active)
        counts, u, mean = points.areas.counts[active], points.u[active], points.mean[active]
        jacobian = points.jacobian[active] * free[active, None, :]
        noise_gain = np.zeros(len(active))
        for _ in range((fits_noise and (adapts or not problem.trends)) * (6 if taken == 0 else 1)):
            change, curvature = noise_step(problem, counts, mean, jacobian, points.noise_u[active])
            points.noise_u[active] += change
            noise_gain = curvature * change**2 / 2
        noise_u = points.noise_u[active]
        height, slope, weight = _local(problem, counts, mean, noise_u, rough)
        gradient = np.einsum("mp,mpk->mk", slope, jacobian) + (points.tilt[active] - precision * u) * free[active]
        hessian = information(jacobian, weight) + identity * precision
        # The floor keeps the matrix invertible where the data's information swamps the prior's in rounding.
        hessian += identity * 1e-14 * np.trace(hessian, axis1=1, axis2=2)[:, None, None]
        gain = (gradient * np.linalg.solve(hessian, gradient[..., None])[..., 0]).sum(axis=1) / 2
        points.converged[active] = gain + _NUISANCE * (noise_gain + spread_gain + tilt_gain[active]) < tolerance
        going = ~points.converged[active] & (damping[active] < 1e12)
        if taken == most_steps or not going.any():
            return
        active, counts, u, noise_u, height, gradient, hessian = (
            array[going] for array in (active, counts, u, noise_u, height, gradient, hessian)
        )

        step = np.linalg.solve(hessian + identity * damping[active, None, None], gradient[..., None])[..., 0]
        step *= np.minimum(1, _LONGEST_STEP / np.maximum(abs(step).max(axis=1), 1e-300))[:, None]
        promised = (step * (gradient - (hessian @ step[..., None])[..., 0] / 2)).sum(axis=1)
        trial = Points.at(problem, points.areas.take(active), points.levels[active], u + step)
        gained = _local(problem, counts, trial.mean, noise_u, rough)[0] - height
        gained += (points.tilt[active] * step - precision * (trial.u**2 - u**2) / 2).sum(axis=1)
        better = trial.solved & (gained > 0)
        moved = active[better]
        points.u[moved], points.mean[moved] = trial.u[better], trial.mean[better]
        points.jacobian[moved] = trial.jacobian[better]
        points.iterations[active] += 1

        # Nielsen's (1999) rule, from a floor at which damping starts to shorten this step.
        ratio = np.where(better, gained / np.maximum(promised, 1e-300), 0.0)
        floor = np.where(ratio < 0.25, promised / np.maximum((step**2).sum(axis=1), 1e-300), 0.0)
        factor = np.where(better, np.maximum(1 / 3, 1 - (2 * np.minimum(ratio, 1) - 1) ** 3), growth[active])
        damping[active] = np.maximum(damping[active] * factor, floor)
        growth[active] = np.where(better, 2.0, 2 * growth[active])
