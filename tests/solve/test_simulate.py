import os
import subprocess
import sys
import warnings

import diffrax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import jaxmal
from jaxmal import InputError, JaxmalWarning, Model, Status

TIMES = np.array([0.0, 0.01, 7.5, 30.0, 365.0])


def logistic(t, beta=0.2, recovery=0.1, start=0.01):
    growth = beta - recovery
    spread = -np.expm1(-growth * t) / growth if growth else t
    return start / (np.exp(-growth * t) + beta * start * spread)


@given(beta=st.floats(0.01, 5), recovery=st.floats(0.01, 1), start=st.floats(1e-12, 1))
def test_sis_follows_its_closed_form(sis, beta, recovery, start):
    run = jaxmal.simulate(sis, {"beta": beta, "recovery": recovery, "I": start}, times=TIMES)
    np.testing.assert_allclose(run["I"][0], logistic(TIMES, beta, recovery, start), rtol=5e-5, atol=1e-11)
    np.testing.assert_allclose(run["S"] + run["I"], 1, rtol=1e-12)


def test_the_documented_interface():
    model = Model.from_rhs(
        lambda t, y, p: (-p.beta * y.S * y.I, p.beta * y.S * y.I),
        states={"S": 0.99, "I": 0.01},
        parameters={"beta": 0.3},
    )
    beta = np.linspace(0.001, 0.05, 5000)
    runs = jaxmal.simulate(model, {"beta": beta}, times=[365.0], rtol=1e-6, atol=1e-9)
    assert runs["I"].dims == ("member", "time")
    assert runs["status"].dims == ("member",)
    np.testing.assert_allclose(runs["I"][:, 0], [logistic(365.0, each, 0.0) for each in beta], rtol=1e-5)


def test_initial_states_vary_as_parameters_do(sis):
    starts = np.array([1e-9, 1e-3, 0.5, 1.0])
    runs = jaxmal.simulate(sis, {"I": starts}, times=TIMES)
    np.testing.assert_allclose(runs["I"], [logistic(TIMES, start=start) for start in starts], rtol=5e-5)
    np.testing.assert_array_equal(runs["initial_I"], starts)


def test_a_result_does_not_depend_on_the_company_or_the_threads(sis):
    beta = np.random.default_rng(0).uniform(0.05, 2, 9000)
    runs = jaxmal.simulate(sis, {"beta": beta}, times=TIMES)
    backwards = jaxmal.simulate(sis, {"beta": beta[::-1]}, times=TIMES, execution=jaxmal.Execution(threads=1))
    np.testing.assert_array_equal(runs["I"], backwards["I"][::-1])


def test_bad_members_fail_alone_and_cheaply():
    model = Model.from_rhs(lambda t, y, p: [p.rate * y.x**2], states={"x": 1.0}, parameters={"rate": -1.0})
    rates = np.array([-1, -2, np.nan, -3, 1e300, -4, -5, -6])
    with pytest.warns(JaxmalWarning, match=r"2 of 8 members failed.*member 2 \(rate = nan\)"):
        runs = jaxmal.simulate(model, {"rate": rates}, times=TIMES)
    assert runs["status"].values[[2, 4]].tolist() == [Status.INVALID_INPUT, Status.DIVERGED]
    assert runs["x"][[2, 4]].isnull().all()
    assert runs["solver_steps"].max() < 2000
    for member in np.flatnonzero(rates < 0):
        np.testing.assert_array_equal(
            runs["x"][member], jaxmal.simulate(model, {"rate": rates[member]}, times=TIMES).x[0]
        )
    # It reaches infinity on day 1, and must not step over that to a finite value.
    with pytest.raises(jaxmal.SolveError, match="infinite"):
        jaxmal.simulate(model, {"rate": 1.0}, times=TIMES)


def test_only_the_stiff_member_pays_even_with_forcing():
    model = Model.from_rhs(
        lambda t, y, p: [-p.rate * (y.x - jnp.cos(t / 20)) - jnp.sin(t / 20) / 20],
        states={"x": 1.0},
        parameters={"rate": 0.1},
    )
    rates = np.full(1000, 0.1)
    rates[500] = 1e7
    runs = jaxmal.simulate(model, {"rate": rates}, times=TIMES[::4])
    assert np.flatnonzero(runs["solver_stiff"]).tolist() == [500]
    assert runs["solver_steps"].max() < 1000
    np.testing.assert_allclose(runs["x"], np.tile(np.cos(TIMES[::4] / 20), (1000, 1)), atol=1e-5)


def test_running_out_of_steps_is_an_error_and_not_a_number(sis):
    with pytest.raises(jaxmal.SolveError, match="max_steps"):
        jaxmal.simulate(sis, times=TIMES, max_steps=5)


def test_peak_and_cases_without_saving_the_trajectory():
    sir = Model.from_rhs(
        lambda t, y, p: [-p.beta * y.S * y.I, p.beta * y.S * y.I - 0.1 * y.I],
        cases=lambda t, y, p: p.beta * y.S * y.I,
        states={"S": 0.999, "I": 0.001},
        parameters={"beta": 0.3},
    )
    beta = np.array([0.05, 0.2, 0.5, 2.0])
    runs = jaxmal.simulate(sir, {"beta": beta}, times=[365.0], peaks=["I"])
    threshold = np.minimum(0.1 / beta, 0.999)
    np.testing.assert_allclose(runs["peak"][:, 0], 1 - threshold + 0.1 / beta * np.log(threshold / 0.999), rtol=1e-5)
    np.testing.assert_allclose(runs["cases"] + runs["S"], 0.999, rtol=1e-12)
    assert runs["peak_day"][0, 0] == 0


def test_a_brief_event_written_into_the_equations_is_not_stepped_over():
    model = Model.from_rhs(
        lambda t, y, p: [jnp.where((t > p.day) & (t < p.day + 1.5), 1.0, 0.0)], states={"x": 0.0}, parameters={"day": 1}
    )
    runs = jaxmal.simulate(model, {"day": [3.0, 777.7, 2000.0]}, times=[3650.0])
    np.testing.assert_allclose(runs["x"], 1.5, rtol=1e-4)


@pytest.mark.parametrize("size", [30])
def test_large_models_written_with_arrays(size):
    """A matrix product is no plain loop, and a system this size goes to a library's solver."""
    random = np.random.default_rng(size)
    moves = random.uniform(0, 1, (size, size)) / size
    moves -= np.diag(moves.sum(axis=0))
    start = random.dirichlet(np.ones(size))
    model = Model.from_rhs(
        lambda t, y, p: p.speed * (moves @ y[:]),
        states={f"x{k}": value for k, value in enumerate(start)},
        parameters={"speed": 1.0},
    )
    runs = jaxmal.simulate(model, {"speed": [0.01, 1e5]}, times=[1e-5, 100.0])
    assert runs["solver_stiff"].values.tolist() == [False, True]
    expected = [[expm(speed * t * moves) @ start for t in (1e-5, 100)] for speed in (0.01, 1e5)]
    np.testing.assert_allclose(np.stack([runs[name] for name in model.states], axis=-1), expected, rtol=1e-5)


def test_a_model_of_many_patches_with_costly_equations():
    """Its operations are large enough for the compiler to split over cores."""
    peaks = np.linspace(0, 100, 24)
    model = Model.from_rhs(
        lambda t, y, p: -p.rate * (1 + jnp.cos((t - peaks) / 10)) * y[:],
        states={f"x{k}": 1.0 for k in range(len(peaks))},
        parameters={"rate": 0.01},
    )
    run = jaxmal.simulate(model, times=[50.0])
    expected = np.exp(-0.01 * (50 + 10 * np.sin((50 - peaks) / 10) + 10 * np.sin(peaks / 10)))
    np.testing.assert_allclose([run[name].item() for name in model.states], expected, rtol=1e-5)


def test_functions_of_every_sort_in_the_equations():
    def rhs(t, y, p, xp=jnp):
        rain = xp.interp(t, xp.array([0.0, 40.0, 100.0]), xp.array([1.0, 3.0, 0.5]))
        return [rain * xp.arctan(y[1]) - xp.sqrt(y[0]), xp.sin(y[0]) ** 2 - xp.cumsum(y[:])[1] * p[0] * xp.tanh(y[1])]

    model = Model.from_rhs(rhs, states={"a": 0.0, "b": 1.0}, parameters={"k": 0.1})
    expected = solve_ivp(lambda t, y: rhs(t, y, [0.1], np), (0, 100), [0, 1], rtol=1e-11, atol=1e-13).y[:, -1]
    run = jaxmal.simulate(model, times=[100.0], rtol=1e-8)
    np.testing.assert_allclose([run["a"].item(), run["b"].item()], expected, rtol=1e-5)


def test_new_values_sizes_and_tolerances_compile_nothing(sis, compilations):
    jaxmal.simulate(sis, times=TIMES)
    compilations.clear()
    for count in (1, 3, 4097):
        jaxmal.simulate(sis, {"recovery": np.linspace(0.1, 0.3, count), "I": 0.2}, times=TIMES + count, rtol=1e-7)
    assert not compilations
    jaxmal.simulate(sis, times=TIMES[:3])
    assert compilations


def test_a_second_process_compiles_nothing(tmp_path):
    script = """
import jax.monitoring, jaxmal
jax.monitoring.register_event_listener(lambda event, **_: print(event))
model = jaxmal.Model.from_rhs(lambda t, y, p: [-p.rate * y.x], states={"x": 1.0}, parameters={"rate": 1.0})
jaxmal.simulate(model, times=[1.0])
"""
    environment = os.environ | {"JAXMAL_CACHE": str(tmp_path)}
    first, second = (subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2))
    assert b"cache_misses" in first
    assert b"cache_misses" not in second


def test_float32_is_checked_against_float64(sis):
    with warnings.catch_warnings(action="error", category=JaxmalWarning):
        run = jaxmal.simulate(sis, times=TIMES, dtype="float32")
    assert run["I"].dtype == np.float32
    np.testing.assert_allclose(run["I"][0], logistic(TIMES), rtol=1e-3)
    # The growth is the small difference of two rates that float32 cannot tell apart.
    with pytest.warns(JaxmalWarning, match="float32 is not good enough"):
        jaxmal.simulate(sis, {"beta": 1.00000001, "recovery": 1.0, "I": 1e-9}, times=TIMES * 3e4, dtype="float32")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dtype": "float32", "rtol": 1e-9}, "float32 cannot deliver rtol 1e-09"),
        ({"values": {"bta": 1}}, "Did you mean 'beta'"),
        ({"values": {"beta": -1}}, "beta must be 0 or more"),
        ({"values": {"beta": [1, 2], "recovery": [1, 2, 3]}}, "beta has 2, recovery has 3"),
        ({"values": {"beta": [[1, 2]]}}, "flat array"),
        ({"values": {"beta": "fast"}}, "must be a number"),
        ({"values": {"beta": [-1, np.nan]}}, "Every member failed"),
        ({"values": {"I": 2}}, "The initial S"),
        ({"values": {"I": 0.5, "S": 0.9}}, "to keep its total"),
        ({"values": {"beta": 1}, "ranges": {"beta": (0, 1)}}, "both set and varied"),
        ({"times": [2, 1]}, "rise"),
        ({"times": [1], "days": 2}, "either times"),
        ({"days": 1e9}, "save times"),
        ({"days": -1}, "days must be above 0"),
        ({"states": ["X"]}, "Unknown state"),
        ({"replicates": 3}, "deterministic"),
        ({"solver": diffrax.Euler()}, "adaptive"),
        ({"ranges": {"beta": (0, 1)}, "n": 10**11}, "Lower n"),
        ({"values": {"beta": np.ones(10**6)}, "days": 900_000}, "memory"),
    ],
)
def test_mistakes_are_refused_with_their_cause(sis, arguments, message):
    with pytest.raises(InputError, match=message):
        jaxmal.simulate(sis, **arguments)
