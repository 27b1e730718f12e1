"""What is estimated, and the coordinates in which its prior is the standard normal distribution.

Every search, draw and diagnostic works in these coordinates, called `u`. Bounds cannot be crossed in them, and a
spread of 1 means that the data have added nothing to the prior.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from jaxmal.core.distributions import Distribution, LogNormal, LogUniform, Normal, as_distribution
from jaxmal.core.errors import InputError
from jaxmal.core.parts import Parameter
from jaxmal.core.trends import Trend

_GRID = np.linspace(-6, 6, 4097)


def from_normal(prior: Distribution, u: Any, xp: Any = np) -> Any:
    """The value that is as far into `prior` as `u` is into the standard normal."""
    if isinstance(prior, Normal):
        return prior.mean + prior.sd * u
    if isinstance(prior, LogNormal):
        return xp.exp(prior.log_mean + prior.log_sd * u)
    if xp is np:
        return prior.quantile(special.ndtr(u))
    # JAX lacks several of the quantile functions.
    return xp.interp(u, _GRID, from_normal(prior, _GRID))


def to_normal(name: str, prior: Distribution, value: float) -> float:
    values = from_normal(prior, _GRID)
    low, high = prior.reach
    if not low <= value <= high:
        raise InputError(f"A start has {name} = {value:g}, which is outside its prior, {prior}.")
    # A start on a bound would have no slope to leave it by.
    return float(np.clip(np.interp(value, values, _GRID), -4, 4))


def slope_from_normal(prior: Distribution, u: np.ndarray, step: float = 1e-4) -> np.ndarray:
    return (from_normal(prior, u + step) - from_normal(prior, u - step)) / (2 * step)


def trend_factor(trend: Trend, count: int) -> np.ndarray:
    """The lower triangular matrix that turns `count` standard normal numbers into a trend's knots."""
    covariance = trend._covariance(count)
    # The jitter keeps a very long memory from making it singular.
    return np.linalg.cholesky(covariance + 1e-10 * trend.sd**2 * np.eye(count))


def vague_prior(name: str, declared: Parameter) -> Distribution:
    """For a name that comes with no prior: its study range, or else a wide spread about its default."""
    (low, high), default = declared.bounds, declared.default
    if declared.range is not None:
        return declared.checked_range(name, declared.range)
    if (low, high) == (0, 1):
        return LogUniform(min(1e-6, default or 1), 1)
    if math.isfinite(low) and math.isfinite(high):
        return as_distribution(name, (low, high))
    if 0 <= low < 1e-300 and default > 0:
        return LogNormal(math.log(default), 2)
    if low == -math.inf and high == math.inf:
        return Normal(default, 2 * max(abs(default), 1))
    raise InputError(f"Nothing says how large {name} might be. Give it bounds or a prior, such as {name}=0:1.")


def requested(estimate: Any) -> dict[str, Any]:
    """Name → prior or None, from a name, a list of names, or such a dict."""
    if isinstance(estimate, Mapping):
        return dict(estimate)
    names = [estimate] if isinstance(estimate, str) else estimate
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"estimate takes a list of names, or a dict from names to bounds or priors; got {estimate!r}.")
    return dict.fromkeys(names)
