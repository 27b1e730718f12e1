"""The normal approximation to the posterior about its peak, for one area."""

import functools

import numpy as np

from jaxmal.fitting.problem import Problem
from jaxmal.fitting.scoring import Points, information, noise_step, weights

_MOST_CORRECTIONS = 8
# In squared posterior standard deviations.
_CLOSE_ENOUGH = 1.0
# Nearly no prior, yet enough to keep a matrix invertible.
_FLAT = 1e-8


def antithetic(random: np.random.Generator, count: int, width: int) -> np.ndarray:
    """Standard normal numbers in opposite pairs, which steady a median."""
    half = random.standard_normal((width, 1, (count + 1) // 2)).T
    return np.concatenate([half, -half], axis=1).reshape(2 * len(half), width)[:count]


class Laplace:
    def __init__(self, problem: Problem, peak: Points) -> None:
        """`peak` holds one member."""
        self.problem, self.peak = problem, peak
        self._weight = weights(problem, peak.areas.counts, peak.mean, peak.noise_u)[0]
        self._information = information(peak.jacobian[0], self._weight)
        strengths, self._axes = np.linalg.eigh(self._information)
        self._strengths = np.maximum(strengths, 0.0)
        self.noise_sd = 0.0
        if problem.noise_prior:
            self.noise_sd = noise_step(problem, peak.areas.counts, peak.mean, peak.jacobian, peak.noise_u)[1][0] ** -0.5

    @property
    def factor(self) -> np.ndarray:
        """Times its transpose, the covariance of the coordinates."""
        return self._axes / np.sqrt(1 + self._strengths)

    @property
    def sd(self) -> np.ndarray:
        return np.linalg.norm(self.factor, axis=1)

    @functools.cached_property
    def data_covariance(self) -> np.ndarray:
        """That of the named coordinates if they had no priors. The trends keep theirs, as random effects."""
        named, matrix = len(self.problem.priors), self._information
        by_trends = np.linalg.solve(matrix[named:, named:] + np.eye(len(matrix) - named), matrix[named:, :named])
        strengths, axes = np.linalg.eigh(matrix[:named, :named] - matrix[:named, named:] @ by_trends)
        # What is this far below the strongest direction is rounding error.
        strengths = np.where(strengths > 1e-12 * strengths.max(initial=0.0), strengths, 0.0)
        return axes / (strengths + _FLAT) @ axes.T

    def identifiability(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether the data say more of each named coordinate than its prior does; and if not, the other one that
        they cannot tell it from, or -1."""
        sd = np.sqrt(np.diag(self.data_covariance))
        likeness = abs(self.data_covariance) / np.outer(sd, sd) - np.eye(len(sd))
        partner = likeness.argmax(axis=1) if len(sd) else np.zeros(0, int)
        return sd < 1, np.where((sd >= 1) & (likeness.max(axis=1, initial=0.0) > 0.99), partner, -1)

    def draws(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Coordinates with the noise last, their expected counts and states, and the share of draws that was kept.

        Draws that the data rule out, which a normal approximation cannot foresee, are replaced by copies of others.
        """
        problem, peak = self.problem, self.peak
        normal = antithetic(random, count, problem.size + 1)
        noise_u = peak.noise_u + self.noise_sd * normal[:, -1]
        # Where the noise is larger the data say less, which gives the heavier tails of Student's t.
        scale = weights(problem, peak.areas.counts, peak.mean, noise_u) * peak.mean**2
        scale = scale.sum(axis=1) / (self._weight * peak.mean**2).sum()
        offsets = normal[:, :-1] / np.sqrt(1 + scale[:, None] * self._strengths) @ self._axes.T
        u, mean = self._bent(offsets)

        change = offsets @ peak.jacobian[0].T
        residual = np.nan_to_num(peak.areas.counts - peak.mean)
        foreseen = scale * (self._weight * change * (residual - change / 2)).sum(axis=1)
        found = problem.log_likelihood(peak.areas.counts, mean, noise_u)
        found -= problem.log_likelihood(peak.areas.counts, peak.mean, noise_u)
        kept = np.flatnonzero(found - foreseen > -5 - np.sqrt(problem.size))
        if not len(kept):
            # The peak stands in, and the share of 0 says that there is no band.
            u[0], kept = peak.u[0], np.zeros(1, int)
        mean, states = problem.checked(u[kept], peak.areas, peak.levels[0])
        solved = np.flatnonzero(np.isfinite(mean).all(axis=1))
        share = len(solved) / count if len(solved) > 1 else 0.0
        chosen = np.resize(solved if len(solved) else [0], count)
        return np.column_stack([u, noise_u])[kept[chosen]], mean[chosen], states[chosen], share

    def _bent(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points whose curves differ from the peak's as the linearised model says, and those curves.

        The posterior is a thin curved ridge: small errors in a growth rate compound over years, so a draw along the
        straight axes misses the data by far more than the noise. Each is moved back by Newton steps that reuse the
        peak's Jacobian, as in randomize-then-optimize (Bardsley and others 2014).
        """
        problem, peak, jacobian, factor = self.problem, self.peak, self.peak.jacobian[0], self.factor

        def miss(u: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            mean = problem.expected(u, peak.areas, peak.levels[0])
            excess = problem.likelihood.departure(mean, peak.mean) - offsets @ jacobian.T
            return mean, ((self._weight * excess) @ jacobian + u - peak.u - offsets) @ factor

        u, lengths = peak.u + offsets, np.ones(len(offsets))
        mean, missed = miss(u, offsets)
        for _ in range(_MOST_CORRECTIONS):
            distance = (missed**2).sum(axis=1)
            if not len(far := np.flatnonzero((distance > _CLOSE_ENOUGH) & (lengths > 0.1))):
                break
            trial = u[far] - lengths[far, None] * (missed[far] @ factor.T)
            trial_mean, trial_missed = miss(trial, offsets[far])
            closer = (trial_missed**2).sum(axis=1) < distance[far]
            moved = far[closer]
            u[moved], mean[moved], missed[moved] = trial[closer], trial_mean[closer], trial_missed[closer]
            lengths[far[~closer]] /= 2
        return u, mean
