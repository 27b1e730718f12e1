"""The log-likelihood as a pure function."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy import special

from jaxmal.core.errors import InputError
from jaxmal.fitting.curves import SETTINGS, adaptive_cases
from jaxmal.fitting.likelihoods import floored, likelihood_named
from jaxmal.fitting.posing import fittable
from jaxmal.solve.request import save_times
from jaxmal.solve.settings import Settings


def log_likelihood(
    model: Any,
    values: Mapping[str, Any] | None = None,
    *,
    counts: Any,
    times: Any,
    population: Any = 1.0,
    likelihood: str = "negative-binomial",
    rtol: float = SETTINGS.rtol,
    atol: float = SETTINGS.atol,
    max_steps: int = SETTINGS.max_steps,
) -> jax.Array:
    """The log-likelihood of `counts`, through `diffrax.diffeqsolve`. It is NaN where the model cannot be solved.

    `times` are the days between which the counts were made, so there is one more of them. A NaN count is missing.
    Beside the model's own, `values` holds the likelihood's `dispersion` or `noise_sd`, and may hold `reporting`.
    `values`, `counts` and `population` may be traced. It suits `jax.grad` and `jax.jacfwd`.
    """
    model, family, values = fittable(model), likelihood_named(likelihood), dict(values or {})
    times, counts = save_times(times, None, None, model.days), jnp.asarray(counts, dtype=float)
    if counts.shape != (len(times) - 1,):
        raise InputError(f"{len(times)} times enclose {len(times) - 1} counts; got shape {counts.shape}.")
    if family.noise_name and family.noise_name not in values:
        raise InputError(f"The {family.name} likelihood needs {family.noise_name} among the values.")
    noise = values.pop(family.noise_name, 1.0)
    reporting = 1.0 if "reporting" in model._input_names else values.pop("reporting", 1.0)
    settings = Settings.of(rtol, atol, max_steps)
    cases = adaptive_cases(model, model._pack(values), jnp.asarray(times), settings)
    mean = floored(reporting * population * cases, jnp)
    density = family.log_density(jnp.nan_to_num(counts), mean, noise, jnp, special)
    is_valid = (noise > 0) & (reporting >= 0) & (reporting <= 1) & (population > 0) & ~jnp.any(counts < 0)
    return jnp.where(jnp.isnan(counts), 0.0, density).sum() * jnp.where(is_valid, 1.0, jnp.nan)
