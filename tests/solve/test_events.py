"""Schedules and pulses, on the fast path and the differentiable one."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmal
from jaxmal import Covariate, Flow, InputError, Model, Pulse, Schedule, Season
from tests.solve.test_simulate import logistic

FLAT = Model(
    lambda t, y, p: [Flow("S", "R", p.vaccination * y.S)],
    states={"S": 1.0, "R": 0.0},
    parameters={"vaccination": 0.0},
    totals=[["S", "R"]],
)
BUSY = FLAT.under(
    Schedule("vaccination", value=0.5, start=2000, duration=1),
    *(Pulse("S", "R", day=day, fraction=0.5) for day in (0, 100, 100, 3650)),
)
TIMES = np.array([0.0, 99.0, 100.0, 2000.5, 3650.0])
# After the pulse at the start, before and after two at once on a save time, mid-campaign, and after the last pulse.
EXPECTED = np.array([1 / 2, 1 / 2, 1 / 8, np.exp(-0.25) / 8, np.exp(-0.5) / 16])


def test_each_event_applies_exactly_once():
    np.testing.assert_allclose(jaxmal.simulate(BUSY, times=TIMES)["S"][0], EXPECTED, rtol=1e-6)
    np.testing.assert_allclose(jax.jit(lambda: jaxmal.pure.trajectory(BUSY, times=TIMES)["S"])(), EXPECTED, rtol=1e-6)


@given(start=st.floats(0, 3649), day=st.floats(0, 3650))
def test_events_apply_once_wherever_they_fall(start, day):
    run = jaxmal.simulate(BUSY, {"schedule_start": start, "pulse2_day": day}, times=TIMES)
    assert run["S"][0, -1] == pytest.approx(EXPECTED[-1], rel=1e-6)


def test_repeating_events():
    model = FLAT.under(
        Schedule("vaccination", value=0.01, start=5, end=50, on=10, off=10),
        Pulse("S", "R", day=0.1, fraction=0.1, every=0.1, end=0.3),
    )
    days_on = np.array([0, 5, 10, 20, 25])
    run = jaxmal.simulate(model, times=[5, 10, 25, 45, 400])
    np.testing.assert_allclose(run["S"][0], 0.9**3 * np.exp(-0.01 * days_on), rtol=1e-6)


def test_gradients_by_the_strength_and_timing_of_events(sis):
    model = sis.under(Schedule("beta", factor=0.3, start=20, duration=1), Pulse("I", "S", day=30, fraction=0.5))
    values = {"beta": 0.2, "schedule_start": 20.0, "schedule_duration": 1.0, "pulse_day": 30.0, "I": 0.01}

    def closed_form(beta, schedule_start, schedule_duration, pulse_day, I):
        level = logistic(schedule_duration, 0.3 * beta, start=logistic(schedule_start, beta, start=I))
        level = logistic(pulse_day - schedule_start - schedule_duration, beta, start=level)
        return logistic(60 - pulse_day, beta, start=level / 2)

    def final(values):
        return jaxmal.pure.trajectory(model, values, times=[20.0, 60.0], rtol=1e-9)["I"][-1]

    level, gradient = jax.tree.map(float, jax.jit(jax.value_and_grad(final))(values))
    assert level == pytest.approx(closed_form(**values), rel=1e-7)
    assert jaxmal.simulate(model, times=[60.0])["I"].item() == pytest.approx(level, rel=1e-5)
    for name, value in values.items():
        above, below = (closed_form(**values | {name: value * (1 + change)}) for change in (1e-5, -1e-5))
        assert gradient[name] == pytest.approx((above - below) / (2e-5 * value), rel=1e-5)


def test_seasons_from_harmonics_and_from_a_table():
    model = FLAT.under(Season("vaccination", amplitude=[0.5, 0.2], peak_day=[100, 10]))
    t = np.array([50.0, 200.0, 730.0])

    def integral(t):
        turn = 2 * np.pi / 365
        return t + 0.5 * np.sin(turn * (t - 100)) / turn + 0.2 * np.sin(2 * turn * (t - 10)) / (2 * turn)

    run = jaxmal.simulate(model, {"vaccination": 0.002}, times=t)
    np.testing.assert_allclose(run["S"][0], np.exp(-0.002 * (integral(t) - integral(0))), rtol=1e-5)
    # A table's factor averages 1 over a year, and its one wet month is not stepped over.
    wet = FLAT.under(Season("vaccination", table=[0] * 6 + [5] + [0] * 5))
    run = jaxmal.simulate(wet, {"vaccination": 0.002}, times=[150.0, 365.0, 3650.0])
    np.testing.assert_allclose(run["S"][0], np.exp(-0.002 * np.array([0, 365, 3650])), rtol=1e-5)


def test_a_covariate_on_both_paths():
    days, rain = np.arange(0.0, 400, 7), np.random.default_rng(0).uniform(0, 3, 58)
    model = FLAT.under(Covariate("vaccination", days, rain, lag=10))
    expected = np.exp(-0.01 * (10 * rain[0] + np.trapezoid(rain, days)))
    assert jaxmal.simulate(model, {"vaccination": 0.01}, times=[409.0])["S"].item() == pytest.approx(expected, 1e-6)
    assert float(jaxmal.pure.trajectory(model, {"vaccination": 0.01}, times=[409.0])["S"][0]) == pytest.approx(
        expected, 1e-5
    )


def test_a_pulse_of_more_than_its_state_holds():
    model = FLAT.under(Pulse("S", "R", day=10, amount=0.6, every=10))
    with pytest.raises(InputError, match="a pulse moves more than its state holds"):
        jaxmal.simulate(model, times=[30.0])
    with pytest.warns(jaxmal.JaxmalWarning, match="1 of 2 members failed"):
        runs = jaxmal.simulate(model, {"pulse_amount": [0.6, 0.3]}, times=[30.0])
    np.testing.assert_allclose(runs["S"][:, 0], [np.nan, 0.1])
