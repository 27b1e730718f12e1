"""R0 and endemic levels under a user's own jit, vmap and grad."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmal
from jaxmal import pure
from tests.dynamics.own_models import sis

# Each of these programs runs once, so optimising it would only make the tests slower.
jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def test_r0_has_the_first_and_second_derivatives_of_macdonalds_formula():
    def formula(x):
        return jnp.sqrt(2 * x[0] ** 2 * 0.55 * 0.15 * jnp.exp(-12 * x[1]) * 180 / x[1])

    def ours(x):
        return pure.r0("ross-macdonald", {"bites": x[0], "mu_v": x[1]})

    def derivatives(function):
        both = jax.value_and_grad(function)
        slopes, values = jit(jax.jacfwd(lambda x: (both(x),) * 2, has_aux=True))(np.array([0.2, 0.1]))
        return np.hstack([np.ravel(leaf) for leaf in jax.tree.leaves((values, slopes))])

    assert derivatives(ours) == pytest.approx(derivatives(formula), rel=1e-10, abs=1e-10)


def test_the_gradient_of_a_level_under_vmap_is_that_of_its_closed_form():
    def level(beta, susceptible):
        return pure.endemic(sis, {"beta": beta, "S": susceptible, "I": 1.0})["I"]

    beta = np.array([0.4, 0.1001, 0.05, -1.0])
    value, (by_beta, by_size) = jit(jax.vmap(jax.value_and_grad(level, (0, 1)), (0, None)))(beta, 99.0)
    share = np.array([0.75, 1 - 0.1 / 0.1001, 0, np.nan])
    assert np.asarray(value) == pytest.approx(100 * share, nan_ok=True)
    assert np.asarray(by_size) == pytest.approx(share, nan_ok=True)
    assert np.asarray(by_beta) == pytest.approx([10 / 0.4**2, 10 / 0.1001**2, 0, np.nan], nan_ok=True)


def test_the_gradient_of_the_level_of_chitnis_matches_finite_differences():
    defaults = {name: each.default for name, each in jaxmal.load_model("chitnis").parameters.items()}
    gradient = jit(jax.grad(lambda values: pure.endemic("chitnis", values)["I"]))(defaults)
    step, signs = 1e-6, np.concatenate([np.eye(len(defaults)), -np.eye(len(defaults))])
    nudged = {name: value * (1 + step * signs[:, index]) for index, (name, value) in enumerate(defaults.items())}
    above, below = jaxmal.endemic("chitnis", nudged)["I"].values.reshape(2, -1)
    found = [float(gradient[name]) * value for name, value in defaults.items()]
    assert found == pytest.approx((above - below) / (2 * step), rel=1e-5)
