"""Draws from the posterior of one area by NumPyro's No-U-Turn sampler (Hoffman and Gelman 2014)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import special

from jaxmal.core.errors import import_extra
from jaxmal.ensemble.programs import program_for
from jaxmal.fitting.curves import ADAPTIVE, adaptive_cases, kernels_here, people
from jaxmal.fitting.laplace import Laplace
from jaxmal.fitting.likelihoods import floored
from jaxmal.fitting.problem import Problem
from jaxmal.fitting.stepping import stepped_cases, steps_per_period
from jaxmal.solve.kernels import Kernels

CHAINS = 4
# Short, since the chains start from Laplace draws and only the step size is adapted.
_WARM_UP = 100
_DEEPEST_TREE = 8


class Chains(NamedTuple):
    # (draw, coordinate) with the noise last, one chain after another.
    coordinates: np.ndarray
    divergences: int
    # For each coordinate.
    r_hat: np.ndarray
    effective_size: np.ndarray


def require_numpyro() -> Any:
    return import_extra("numpyro", "bayes", "NUTS")


def _sample(
    model: Any, problem: Problem, kernels: Kernels, level: int, length: int, seed: Any, starts: Any, given: Any
) -> tuple[jax.Array, jax.Array]:
    """The chains move in `x`, in which the Laplace approximation is the standard normal distribution."""
    centre, factor, fixed_rows, stretch, counts, population = given

    def potential(x: jax.Array) -> jax.Array:
        u = centre + factor @ x
        row = problem.filled(fixed_rows, stretch * u[None, :-1], jnp)[0]
        p = model._resolve(row[:-1])
        if level == ADAPTIVE:
            cases = adaptive_cases(model, p, problem.edges)
        else:
            steps = int(steps_per_period(model, problem.edges, level).max())
            cases = stepped_cases(model, kernels, p, problem.edges, steps) / people(model, p)
        mean, noise = floored(cases * row[-1] * population, jnp), problem.noise(u[-1], jnp)
        density = problem.likelihood.log_density(jnp.nan_to_num(counts), mean, noise, jnp, special)
        energy = u @ u / 2 - jnp.where(jnp.isnan(counts), 0.0, density).sum()
        return jnp.where(model._admits(p) & jnp.isfinite(energy), energy, jnp.inf)

    begin, advance = require_numpyro().infer.hmc.hmc(potential, algo="NUTS")

    def chain(key_and_start: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        key, start = key_and_start
        state = begin(
            start,
            _WARM_UP,
            step_size=0.2,
            adapt_mass_matrix=False,
            target_accept_prob=0.85,
            max_tree_depth=_DEEPEST_TREE,
            rng_key=key,
        )

        def step(state: Any, _: None) -> tuple[Any, tuple[jax.Array, jax.Array]]:
            state = advance(state)
            return state, (state.z, state.diverging)

        x, diverged = lax.scan(step, state, length=_WARM_UP + length)[1]
        return centre[None] + x[_WARM_UP:] @ factor.T, diverged[_WARM_UP:].sum()

    # One after another, since under vmap every chain would wait for the longest tree.
    return lax.map(chain, (jax.random.split(jax.random.key(seed), CHAINS), starts))


def sample(laplace: Laplace, starts: np.ndarray, count: int, level: int, random: np.random.Generator) -> Chains:
    """`count` draws in all, from chains that begin at the coordinates `starts`."""
    problem, peak = laplace.problem, laplace.peak
    factor = np.zeros((problem.size + 1, problem.size + 1))
    factor[:-1, :-1], factor[-1, -1] = laplace.factor, laplace.noise_sd or 1.0
    centre = np.append(peak.u[0], peak.noise_u)
    stretch = problem.by_coordinate(peak.areas.unrest)
    area = problem.fixed_rows(peak.areas), stretch, peak.areas.counts[0], peak.areas.population[0]
    program = program_for(problem.model, _sample, problem, kernels_here(), level, -(-count // CHAINS))
    with jax.numpy_rank_promotion("allow"):
        draws, divergences = program(
            random.integers(2**31), np.linalg.solve(factor, (starts - centre).T).T, (centre, factor, *area)
        )
    diagnostics = require_numpyro().diagnostics
    return Chains(
        draws.reshape(-1, len(centre))[:count],
        int(divergences.sum()),
        diagnostics.split_gelman_rubin(draws),
        diagnostics.effective_sample_size(draws),
    )
