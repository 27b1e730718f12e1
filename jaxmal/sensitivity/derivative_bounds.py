"""Upper bounds on total Sobol indices from derivatives (Sobol and Kucherenko 2009).

Each distribution has a weight w for which Var f(x) ≤ E[w(x) f'(x)²] (a Poincaré inequality), so an input's total
index is at most E[w (∂f/∂x)²] / Var f.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmal.core.distributions import Beta, Distribution, Gamma, LogNormal, LogUniform, Normal, TruncatedNormal
from jaxmal.core.errors import InputError
from jaxmal.ensemble.batches import in_batches
from jaxmal.ensemble.programs import Program
from jaxmal.sensitivity.estimates import Bootstrap
from jaxmal.sensitivity.response import Response

_BATCH = 64


class Slopes:
    """The derivative of each output by each input, as (member, output, input), by automatic differentiation."""

    def __init__(self, response: Response) -> None:
        if response.is_stochastic:
            raise InputError("A stochastic model has no derivatives. Choose another method.")
        if response.model and (days := [each for each in response.outputs if each.quantity.startswith("peak_day:")]):
            raise InputError(f"{days[0].name} can jump, which derivatives do not see. Choose another method.")
        self._response = response
        jacobian: Callable[..., Any] = jax.vmap(jax.jacfwd(response.differentiable), in_axes=1)
        self._program = Program(lambda columns, count: jacobian(columns))

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker compiles its own program.
        return Slopes, (self._response,)

    def __call__(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        slopes = np.array(in_batches(self._program, points.T, _BATCH))
        is_log = np.array([output.is_log for output in self._response.outputs])
        slopes[:, is_log] *= np.exp(-values[:, is_log, None])
        return slopes


def _weight(distribution: Distribution, x: np.ndarray) -> np.ndarray | float:
    low, high = distribution.reach
    match distribution:
        case LogUniform():
            return (x * math.log(high / low) / math.pi) ** 2
        case Normal(sd=sd):
            return sd**2
        case TruncatedNormal(sd=sd):
            return min(sd, (high - low) / math.pi) ** 2
        case LogNormal(log_sd=log_sd):
            return (x * log_sd) ** 2
        case Beta(a=a, b=b):
            return (x - low) * (high - x) / (a + b)
        case Gamma(scale=scale):
            return scale * x
    # Holds for any log-concave density on an interval (Payne and Weinberger 1960): uniform and triangular.
    return ((high - low) / math.pi) ** 2


def derivative_bounds(
    ranges: Sequence[Distribution], points: np.ndarray, values: np.ndarray, slopes: np.ndarray, bootstrap: Bootstrap
) -> dict[str, np.ndarray]:
    """`slopes` is (member, input)."""
    weighted = [_weight(spec, x) * slope**2 for spec, x, slope in zip(ranges, points, slopes.T, strict=True)]
    centred = values - values.mean()
    terms = np.stack([centred, centred**2, *weighted]) / len(values)

    def bounds(means: np.ndarray) -> np.ndarray:
        variance = means[1] - means[0] ** 2
        return means[2:] / (variance if variance > 1e-9 * means[1] else np.nan)

    index = bounds(terms.sum(axis=1))
    resampled = [bounds(terms @ weights) for weights in bootstrap.each(len(values))]
    margin = bootstrap.standard_errors * np.nanstd(resampled, axis=0, ddof=1)
    return {"index": index, "index_low": index - margin, "index_high": index + margin}
