import functools

import jax
import numpy as np
import pytest

import jaxmal
from jaxmal.fitting import curves, reproduction
from jaxmal.solve.kernels import Kernels
from tests.ensemble.test_cuda import assert_lowers_for_cuda
from tests.fitting import small

COUNTS = small.simulated(mean=small.expected({"I": 0.0, "imports": 1e-8})).values[:, 0].copy()
COUNTS[7] = np.nan


def log_likelihood(values):
    given = values | {"I": 0.0}
    return jaxmal.pure.log_likelihood(small.model, given, counts=COUNTS, times=small.edges(), population=small.PEOPLE)


def by_scipy(values):
    return small.log_likelihood(COUNTS, small.expected(values | {"I": 0.0}), values["dispersion"])


def test_value_and_gradient_with_an_empty_state_a_gap_and_counts_of_0_and_1():
    values = small.TRUTH | {"imports": 1e-8, "dispersion": 0.1}
    assert {0, 1} <= set(COUNTS)
    both = jax.jit(jax.value_and_grad(log_likelihood))
    value, gradient = both(values)
    assert value == pytest.approx(by_scipy(values), abs=1e-3)
    for name, at in values.items():
        slope = (by_scipy(values | {name: at * 1.001}) - by_scipy(values | {name: at * 0.999})) / (0.002 * at)
        assert gradient[name] == pytest.approx(slope, rel=2e-3)
    for invalid in ({"beta": -1.0}, {"dispersion": -0.1}):
        assert np.isnan(both(values | invalid)[0])


def test_the_gradient_of_the_likelihood_lowers_for_cuda():
    assert_lowers_for_cuda(jax.grad(log_likelihood), small.TRUTH | {"dispersion": 0.1})


def test_every_program_of_a_default_fit_lowers_for_cuda():
    model = jaxmal.load_model("thailand").under(jaxmal.Trend("mosquitoes_per_human", knots=[0.0] * 8))
    inputs, edges = len(model._input_names), small.edges()

    def columns(rows):
        return jax.ShapeDtypeStruct((rows, 4096), float), np.int32(4096)

    for program, rows in ((curves._values, inputs), (curves._slopes, 2 * inputs)):
        steps = np.full(60, 3, np.int32)
        assert_lowers_for_cuda(functools.partial(program, model, Kernels()), *columns(rows), edges, steps)
    assert_lowers_for_cuda(functools.partial(curves._admits, model), *columns(inputs))
    assert_lowers_for_cuda(functools.partial(reproduction._numbers, model), *columns(inputs + 7 * 61), edges)
