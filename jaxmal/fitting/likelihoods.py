"""How reported counts scatter about their expected value."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from jaxmal.core.distributions import Distribution, LogNormal
from jaxmal.core.errors import unknown_name

# Added to every expected count, so that a case where the model has none is very unlikely but not impossible.
FLOOR = 1e-6


def floored(expected: Any, xp: Any = np) -> Any:
    """Expected counts that have a logarithm, though a solver may undershoot 0."""
    return xp.maximum(expected, 0.0) + FLOOR


@dataclass(frozen=True)
class Likelihood:
    """Every method takes `noise`, the value of the parameter called `noise_name`, if there is one."""

    name: ClassVar[str]
    noise_name: ClassVar[str] = ""

    def noise_prior(self) -> Distribution | None:
        return None

    def log_density(self, counts: Any, mean: Any, noise: Any, xp: Any = np, functions: Any = special) -> Any:
        """`xp` and `functions` are NumPy and `scipy.special`, or their twins in JAX."""
        raise NotImplementedError

    def variance(self, mean: Any, noise: Any) -> Any:
        raise NotImplementedError

    def sample(self, random: np.random.Generator, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def departure(self, mean: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """`mean - centre` to first order, on the scale where the log-likelihood is nearest to quadratic."""
        return centre * np.log(mean / centre)


class Poisson(Likelihood):
    name = "poisson"

    def log_density(self, counts: Any, mean: Any, noise: Any, xp: Any = np, functions: Any = special) -> Any:
        return counts * xp.log(mean) - mean - functions.gammaln(counts + 1)

    def variance(self, mean: Any, noise: Any) -> Any:
        return mean

    def sample(self, random: np.random.Generator, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
        # NumPy refuses means near the largest integer.
        return random.poisson(np.minimum(mean, 1e18)).astype(float)


class NegativeBinomial(Poisson):
    """The variance is mean + dispersion · mean²."""

    name = "negative-binomial"
    noise_name = "dispersion"

    def noise_prior(self) -> Distribution:
        return LogNormal(np.log(0.1), 1.5)

    def log_density(self, counts: Any, mean: Any, noise: Any, xp: Any = np, functions: Any = special) -> Any:
        size, excess = 1 / noise, noise * mean
        ways = functions.gammaln(counts + size) - functions.gammaln(size) - functions.gammaln(counts + 1)
        return ways + counts * xp.log(excess) - (counts + size) * xp.log1p(excess)

    def variance(self, mean: Any, noise: Any) -> Any:
        return mean + noise * mean**2

    def sample(self, random: np.random.Generator, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return super().sample(random, random.gamma(1 / noise, noise * mean), noise)


class Gaussian(Likelihood):
    name = "gaussian"
    noise_name = "noise_sd"

    def noise_prior(self) -> Distribution:
        return LogNormal(np.log(10), 4)

    def log_density(self, counts: Any, mean: Any, noise: Any, xp: Any = np, functions: Any = special) -> Any:
        return -(((counts - mean) / noise) ** 2 + np.log(2 * np.pi)) / 2 - xp.log(noise)

    def variance(self, mean: Any, noise: Any) -> Any:
        return noise**2 + 0 * mean

    def sample(self, random: np.random.Generator, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return np.maximum(random.normal(mean, noise), 0.0)

    def departure(self, mean: np.ndarray, centre: np.ndarray) -> np.ndarray:
        return mean - centre


LIKELIHOODS = {kind.name: kind() for kind in (NegativeBinomial, Poisson, Gaussian)}


def likelihood_named(name: str) -> Likelihood:
    if name not in LIKELIHOODS:
        raise unknown_name("likelihood", name, LIKELIHOODS)
    return LIKELIHOODS[name]
