"""Functions of one parameter set that work under your own `jax.jit`, `jax.vmap` and `jax.grad`."""

from jaxmal.dynamics.pure import endemic, r0, r0_human
from jaxmal.dynamics.pure_seasonal import orbit, seasonal_r0, seasonal_r0_human
from jaxmal.fitting.pure import log_likelihood
from jaxmal.solve.pure import trajectory

__all__ = ["endemic", "log_likelihood", "orbit", "r0", "r0_human", "seasonal_r0", "seasonal_r0_human", "trajectory"]
