"""Orders of convergence, and the sine and cosine."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmal.solve import dense, trig
from jaxmal.solve.field import Field
from jaxmal.solve.rodas import Rodas5P
from jaxmal.solve.tsit5 import Tsit5


def exact(t):
    return np.array([np.exp(np.sin(t)), 1 / (1 + t**2)])


# Nonlinear, coupled and dependent on the time, with the solution above.
FIELD = Field(lambda t, y, _: [y[0] * jnp.cos(t), -2 * t * y[1] ** 2 + y[0] - jnp.exp(jnp.sin(t))], uses_time=True)


@pytest.mark.parametrize("solver", [Tsit5(), Rodas5P()], ids=["Tsit5", "Rodas5P"])
def test_orders_of_a_step_its_error_estimate_and_its_dense_output(solver):
    lengths = np.array([0.08, 0.04])
    t0 = np.full(2, 0.7)

    @jax.jit
    def step(t0, t1, y0):
        return solver.step(FIELD, t0, t1, y0, None, solver.init(FIELD, t0, t1, y0, None), False)[:3]

    y1, estimate, between = step(t0, t0 + lengths, exact(t0))
    inside = dense.polynomial(solver.interpolation_cls.coefficients(between["pieces"], lengths[None]), 0.3) - exact(
        t0 + 0.3 * lengths
    )

    def order(errors):
        """A local error of order k + 1 makes a global one of order k."""
        long, short = np.abs(errors).max(axis=0)
        return np.log2(long / short) - 1

    # Tsit5's leading error term is so small that the next one rules until rounding does.
    assert 4.7 < order(y1 - exact(t0 + lengths)) < 6.3
    assert order(estimate) == pytest.approx(4, abs=0.3)
    assert order(inside) == pytest.approx(4, abs=0.3)


def test_rodas_damps_an_infinitely_fast_decay():
    field = Field(lambda t, y, _: [-1e12 * y[0]], uses_time=False)
    y1 = jax.jit(lambda y0: Rodas5P().step(field, 0.0, 1.0, y0, None, None, False)[0])(jnp.ones(1))
    assert abs(y1[0]) < 1e-9


@pytest.mark.parametrize("scale", [1e-300, 1e-8, 1, 100, 1e6])
def test_sine_and_cosine_are_as_accurate_as_numpy(scale):
    x = scale * np.random.default_rng(0).uniform(-1, 1, 4096)
    x[:64] = np.arange(64) * np.pi / 2
    np.testing.assert_allclose(jax.jit(trig.sin)(x), np.sin(x), rtol=1e-15)
    np.testing.assert_allclose(jax.jit(trig.cos)(x), np.cos(x), rtol=1e-15)


highest = jax.jit(dense.highest)


@given(top=st.floats(-0.5, 1.5), bend=st.floats(0.1, 10), flattening=st.floats(0, 1))
def test_the_peak_within_a_step(top, bend, flattening):
    curve = -bend * np.poly1d([1, -top]) ** 2 - flattening * np.poly1d([1, -top]) ** 4
    value, share = highest(list(np.pad(curve.coefficients[::-1], (0, 5 - len(curve.coefficients)))))
    assert share == pytest.approx(np.clip(top, 0, 1), abs=1e-6)
    assert value == pytest.approx(curve(np.clip(top, 0, 1)), abs=1e-12)
