"""Declaring a model, and every likely mistake in doing so."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmal
from jaxmal import Flow, InputError, Model, Parameter, Pulse, Schedule, Season, State
from jaxmal.core.intervention_forms import intervention_from_record, parse_intervention


def sis(flows=None, **changes):
    def standard(t, y, p):
        return [Flow("S", "I", p.beta * y.S * y.I, infection=True), Flow("I", "S", 0.1 * y.I)]

    declared = {"states": {"S": 0.99, "I": 0.01}, "parameters": {"beta": 0.2}, "infected": ["I"]}
    return Model(flows or standard, **declared | changes)


def bare(rhs):
    return Model.from_rhs(rhs, states={"S": 0.99, "I": 0.01}, parameters={"beta": 0.2})


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: sis(lambda t, y, p: [Flow("S", "I", p.bta)]), "Did you mean 'beta'"),
        (lambda: sis(lambda t, y, p: [Flow("S", "E", p.beta)]), "Unknown state in a flow: 'E'"),
        (lambda: sis(lambda t, y, p: [Flow("S", "S", p.beta)]), "goes nowhere"),
        (lambda: sis(lambda t, y, p: [Flow("I", "S", p.beta, infection=True)]), "S must be listed in infected"),
        (lambda: sis(lambda t, y, p: [Flow("S", "I", y[:])]), "must be one real number"),
        (lambda: sis(lambda t, y, p: [y.S, y.I]), "use Model.from_rhs"),
        (
            lambda: jaxmal.r0(
                sis(lambda t, y, p: [Flow("S", "I", y.I, infection=True), Flow("I", None, y.I)], totals=[["S", "I"]])
            ),
            "listed in totals",
        ),
        (lambda: bare(lambda t, y, p: [y.S]), "must return 2 derivatives"),
        (lambda: bare(lambda t, y, p: None), "it returns 0"),
        (lambda: bare(lambda t, y, p: {"S": y.S}), "no derivative for I"),
        (lambda: bare(lambda t, y, p: [y[2], 0]), "no state at position 2"),
        (lambda: bare(lambda t, y, p: [np.exp(y.S), 0]), "Use jax.numpy"),
        (lambda: bare(lambda t, y, p: [math.cos(t), 0]), "Use jax.numpy"),
        (lambda: bare(lambda t, y, p: [1 if t > 5 else 0, 0]), "jnp.where"),
        (lambda: bare(lambda y, t: [0, 0]), "takes 2 positional arguments"),
        (lambda: sis(states=["S", "I"]), "must be a dict"),
        (lambda: sis(states={"S": math.nan, "I": 0}), "finite"),
        (lambda: sis(infected="I"), "list of state names"),
        (lambda: sis(human=["S"]), "S is not in infected"),
        (lambda: sis(parameters={"beta": 1, "S": 1}), "both a state and a parameter"),
        (lambda: sis(parameters={"beta": 1, "lambda": 1}), "keyword"),
        (lambda: sis(parameters={"beta": 1, "time": 1}), "reserved"),
        (lambda: sis(parameters={"beta": Parameter(2, domain="fraction")}), "beta must be from 0 to 1"),
        (lambda: sis(parameters={"beta": Parameter(1, range=(-1, 2))}), "Range of beta"),
        (lambda: sis().under(Schedule("bta", value=0)), "Did you mean 'beta'"),
        (lambda: sis().under(Schedule("beta", value=-1)), "schedule_value must be 0 or more"),
        (lambda: sis().under(Schedule("beta", value=0, on=-10, off=10)), "schedule_on must be above 0"),
        (lambda: sis().under(Season("beta", amplitude=0.5, period=-365)), "period must be above 0"),
        (lambda: sis().under(Pulse("S", "I", day=1, fraction=1.5)), "from 0 to 1"),
        (lambda: sis(totals=[["S", "I"]]).under(Pulse("S", None, day=1, fraction=0.5)), "holds constant"),
        (lambda: jaxmal.simulate(sis().under(Season("beta", amplitude=1.5))), "beta to stay 0 or more"),
        (lambda: jaxmal.simulate(sis().under(Schedule("beta", value=0, start=9, end=3))), "not to come before"),
        (lambda: jaxmal.r0(bare(lambda t, y, p: [0, 0])), "Flow"),
        (lambda: jaxmal.load_model("ross-mcdonald"), "Did you mean 'ross-macdonald'"),
    ],
)
def test_mistakes_are_refused_with_their_cause(declare, message):
    with pytest.raises(InputError, match=message):
        declare()


def test_initial_states_follow_from_parameters_and_totals():
    model = sis(
        states={"S": State(lambda p: p.people - 1), "I": 1.0},
        parameters={"beta": 0.2, "people": 100},
        totals=[["S", "I"]],
    )
    assert model._initial_state(model._pack({"people": 500, "I": 20})).tolist() == [480, 20]


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit, lambda f: lambda t: jax.lax.cond(t > 0, f, lambda t: t, t)])
def test_the_fingerprint_follows_the_equations_and_the_arrays_they_close_over(wrap):
    def with_table(table):
        rain = wrap(lambda t: jnp.interp(t, np.arange(2000.0), table))
        return bare(lambda t, y, p: [rain(t), 0])._fingerprint

    table = np.ones(2000)
    assert with_table(table) == with_table(table.copy())
    assert with_table(table) != with_table(np.where(np.arange(2000) == 1000, 1 + 1e-15, table))
    assert bare(lambda t, y, p: [y.S, 0])._fingerprint != bare(lambda t, y, p: [y.I, 0])._fingerprint


@given(value=st.floats(0, 1e6), start=st.floats(0, 1e4))
def test_an_intervention_is_the_same_typed_recorded_and_in_python(value, start):
    schedule = Schedule("beta", value=value, start=start)
    assert parse_intervention("schedule", f"beta={value!r}, start={start!r}") == schedule
    assert intervention_from_record(schedule.record()) == schedule


def test_a_notebook_shows_names_as_text():
    page = sis(name="<script>", parameters={"beta": Parameter(0.0, meaning="<b>rate")})._repr_html_()
    assert "<script>" not in page
    assert "&lt;b&gt;rate" in page
    assert ">0<" in page
