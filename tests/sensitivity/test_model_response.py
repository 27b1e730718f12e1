"""Studies of models: each output against an independent value, and what solvers add to the ways of going wrong."""

import jax.numpy as jnp
import numpy as np
import pytest
from SALib.analyze import sobol as salib_analyze
from SALib.sample import sobol as salib_sample
from scipy.integrate import solve_ivp

import jaxmal
from jaxmal.core.results import recorded
from jaxmal.sensitivity.design import Design
from jaxmal.sensitivity.estimates import Bootstrap
from jaxmal.sensitivity.inputs import Inputs
from jaxmal.sensitivity.model_outputs import model_outputs
from jaxmal.sensitivity.model_response import ModelResponse
from jaxmal.sensitivity.response import Output, Response
from jaxmal.sensitivity.study import Study

pytestmark = pytest.mark.filterwarnings("ignore::jaxmal.JaxmalWarning")

SIS = jaxmal.Model(
    lambda t, y, p: [
        jaxmal.Flow("S", "I", p.beta * y.S * y.I, infection=True, case=True),
        jaxmal.Flow("I", "S", p.recovery * y.I),
    ],
    states={"S": 0.99, "I": 0.01},
    parameters={"beta": 0.3, "recovery": 0.1, "unused": 1.0},
    infected=["I"],
    human=["I"],
    totals=[["S", "I"]],
    requires={"unused to be below 5": lambda p: p.unused < 5},
    days=30,
)
RANGES = {"beta": (0.2, 0.4), "recovery": (0.05, 0.15)}
RUN_OUTPUTS = ["final:I", "peak:I", "peak_day:I", "cases", "series:I"]


def logistic(t, beta, recovery):
    level = 1 - recovery / beta
    return level / (1 + (level / 0.01 - 1) * np.exp((recovery - beta) * t))


def notices(result):
    return "\n".join(recorded(result, "notices"))


def test_the_main_study_equals_salib_on_the_closed_forms():
    result = jaxmal.sobol("ross-macdonald", n=512)
    problem = {
        "num_vars": 7,
        "names": ["mosquitoes_per_human", "bites", "beta_h", "beta_v", "mu_v", "incubation_days", "recovery"],
        "bounds": [[1, 50], [0.05, 0.3], [0.1, 0.55], [0.05, 0.5], [0.08, 0.37], [8, 14], [1 / 191, 1 / 94]],
        "dists": ["logunif"] + ["unif"] * 6,
    }
    m, a, b, c, g, days, r = salib_sample.sample(problem, 512, calc_second_order=False, seed=0).T
    squared = m * a**2 * b * c * np.exp(-g * days) / (g * r)
    exact = {"r0": np.sqrt(squared), "endemic:I": np.maximum(squared - 1, 0) / (squared + a * c / g)}
    assert list(result["output"]) == list(exact)
    for output, values in exact.items():
        theirs = salib_analyze.analyze(problem, values, calc_second_order=False, num_resamples=2)
        for name in ("S1", "ST"):
            np.testing.assert_allclose(result[name].sel(output=output), theirs[name], rtol=0, atol=1e-9)


def test_an_endemic_level_below_the_threshold_everywhere_has_no_variance():
    ranges = {"bites": (0.001, 0.01), "beta_h": (0.1, 0.2)}
    result = jaxmal.sobol("ross-macdonald", ranges=ranges, outputs=["r0", "endemic:I", "endemic:S"], n=64)
    assert list(result["verdict"]) == ["ok", "no variance", "no variance"]


def test_a_set_value_leaves_the_models_own_ranges():
    result = jaxmal.sobol("ross-macdonald", {"bites": 0.1}, n=8)
    assert "bites" not in result["parameter"]
    assert recorded(result, "settings")["values"] == {"bites": 0.1}


def test_outputs_of_runs_match_the_closed_form(quick_to_compile):
    ranges = RANGES | {"unused": (0, 1)}
    result = jaxmal.sobol(SIS, ranges=ranges, outputs=RUN_OUTPUTS, step=10, n=32, keep_members=True)
    beta, recovery, _ = result["member_input"].values
    series, outputs = result["series_member_output"].values[0], result["member_output"]
    np.testing.assert_allclose(series, logistic(result["time"].values[:, None], beta, recovery), rtol=1e-4)
    np.testing.assert_allclose(outputs.sel(output=["final:I", "peak:I"]), [series[-1]] * 2, rtol=1e-6)
    infected_days = np.log(0.01 * np.exp((beta - recovery) * 30) / series[-1]) / beta
    np.testing.assert_allclose(outputs.sel(output="cases"), series[-1] - 0.01 + recovery * infected_days, rtol=1e-4)
    assert list(result["verdict"]) == ["ok", "ok", "no variance", "ok"]
    assert list(result["series_verdict"][0]) == ["no variance", "ok", "ok", "ok"]
    assert (result["ST"].sel(output="cases", parameter="unused") == 0).all()
    assert recorded(result, "settings")["rtol"] == 1e-6


def test_solver_noise_has_no_variance_but_a_small_real_signal_does(quick_to_compile):
    options = {"outputs": RUN_OUTPUTS, "n": 32, "days": 3000, "step": 1000}
    dying = jaxmal.sobol(SIS, ranges={"beta": (0.01, 0.02), "recovery": (0.2, 0.4)}, **options)
    assert dying["verdict"].sel(output="final:I") == "no variance"
    assert dying["verdict"].sel(output="cases") == "ok"

    def rhs(t, y, p):
        return [rate * (p.a + 2 * p.b) * jnp.exp(-t) for rate in (1, 1e-12, 1)]

    model = jaxmal.Model.from_rhs(rhs, states={"y": 0, "small": 0, "far": 1e6}, parameters={"a": 1, "b": 1}, days=1)
    outputs = ["final:y", "final:small", "final:far"]
    result = jaxmal.sobol(model, ranges={"a": (0, 1), "b": (0, 1)}, outputs=outputs, n=256)
    np.testing.assert_allclose(result["ST"], [result["ST"][0]] * 3, atol=1e-6)
    np.testing.assert_allclose(result["ST"][0], [0.2, 0.8], atol=0.01)


def test_a_failed_solve_is_retried_and_reported_if_it_fails_again(quick_to_compile):
    options = {"ranges": RANGES, "outputs": RUN_OUTPUTS, "step": 10, "n": 16}
    with pytest.raises(jaxmal.SolveError):
        jaxmal.simulate(SIS, times=[30], max_steps=7)
    retried = jaxmal.sobol(SIS, max_steps=7, **options)
    assert not retried["failed"].any()
    np.testing.assert_allclose(retried["ST"], jaxmal.sobol(SIS, **options)["ST"], atol=1e-4)
    hopeless = jaxmal.sobol(SIS, max_steps=1, days=3000, **options | {"step": 1000})
    assert set(hopeless["verdict"].values) == {"failed"}
    assert "used up max_steps" in notices(hopeless)


def test_float32_is_checked_against_float64_and_deaths_are_an_output(quick_to_compile):
    model = jaxmal.Model(
        lambda t, y, p: [jaxmal.Flow("I", None, p.rate * y.I, death=True)], states={"I": 1}, parameters={"rate": 1}
    )
    options = {"outputs": "deaths", "days": 1, "dtype": "float32", "n": 256, "keep_members": True}
    result = jaxmal.sobol(model, ranges={"rate": (0.5, 1.5), "I": (1, 2)}, **options)
    rate, start = result["member_input"].values
    np.testing.assert_allclose(result["member_output"][0], start * (1 - np.exp(-rate)), rtol=1e-3)
    assert "float32" not in notices(result)
    for width, notice in ((1e-4, "float32 is not good enough here"), (1e-9, "float32 may hide a small spread")):
        narrow = jaxmal.sobol(model, ranges={"rate": (1, 1 + width), "I": (1, 1 + width)}, **options)
        assert notice in notices(narrow)


def test_the_strength_and_timing_of_an_intervention_are_inputs(quick_to_compile):
    model = SIS.under(jaxmal.Schedule("beta", factor=0.5, start=10, name="nets"))
    result = jaxmal.sobol(model, ranges={"nets_factor": (0, 1), "nets_start": (0, 20)}, n=4, keep_members=True)
    assert list(result["output"]) == ["peak:I", "cases"]
    for (factor, start), cases in zip(result["member_input"].values.T, result["member_output"].values[1], strict=True):

        def rates(t, y, beta=0.3 * factor):
            return [beta * y[0] * (1 - y[0]) - 0.1 * y[0], beta * y[0] * (1 - y[0])]

        before = logistic(start, 0.3, 0.1)
        earlier = before - 0.01 + 0.1 * np.log(0.01 * np.exp(0.2 * start) / before) / 0.3
        assert cases == pytest.approx(solve_ivp(rates, (start, 30), [before, earlier], rtol=1e-9).y[1, -1], rel=1e-4)


def test_a_seasonal_model_gives_its_seasonal_r0_and_yearly_cycle(quick_to_compile):
    model = SIS.under(jaxmal.Season("beta", amplitude=0.5))
    assert [output.name for output in model_outputs(model, None)] == ["r0", "yearly_mean:I"]
    outputs = ["r0", "yearly_mean:I", "yearly_low:I", "yearly_high:I"]
    ranges = {"beta": (0.25, 0.4), "season_amplitude": (0.1, 0.5)}
    result = jaxmal.sobol(model, ranges=ranges, outputs=outputs, n=16, keep_members=True)
    (beta, amplitude), values = result["member_input"].values, result["member_output"].values
    np.testing.assert_allclose(values[0], beta / 0.1, rtol=1e-5)
    assert abs(result["ST"].sel(output="r0", parameter="season_amplitude")) < 1e-8

    def rate(t, y):
        return beta[0] * (1 + amplitude[0] * np.cos(2 * np.pi * t / 365)) * y * (1 - y) - 0.1 * y

    year = solve_ivp(rate, (0, 1095), [0.5], t_eval=np.arange(730, 1095, 0.25), rtol=1e-9, atol=1e-12).y[0]
    np.testing.assert_allclose(values[1:, 0], [year.mean(), year.min(), year.max()], rtol=1e-4)


class Noisy(Response):
    """a + 2b + ab with a, b in (-1, 1), plus noise that grows with c and is drawn anew whenever a changes."""

    is_stochastic, members_per_chunk = True, 2**14
    differentiable = record = fingerprint = None

    def _compute(self, points, streams, tight):
        a, b, c, _ = points
        noise = np.random.default_rng(0).random(3 * 2**15)[streams] + 1000 * a
        return (a + 2 * b + a * b + c * np.sqrt(12) * (noise % 1 - 0.5))[:, None], 0


def test_chance_is_told_apart_from_the_inputs():
    inputs = Inputs.of(None, None, {"a": (-1, 1), "b": (-1, 1), "c": (0, 3), "unused": (0, 1)})
    response = Noisy(inputs.names, [Output("y")], np.empty(0))
    found = Study(Design(inputs, 0, True, True), response, Bootstrap(200, 0.999, 0), False).extend(2**15, None)
    variance = 1 / 3 + 4 / 3 + 1 / 9 + 3
    exact = {"S1": [1 / 3, 4 / 3, 0, 0], "ST": [4 / 9, 13 / 9, 0, 0], "chance": [3], "S2": [1 / 9, 0, 0, 0, 0, 0]}
    for name, parts in exact.items():
        assert (abs(found.index[name][0] - np.array(parts) / variance) <= found.margin[name][0]).all()
        assert found.margin[name].max() < 0.04
    assert found.index["ST"][0, 3] == found.index["S1"][0, 3] == 0


def test_the_village_says_how_much_is_chance_alone():
    def chance(ranges):
        return jaxmal.sobol("village", {"houses": 20, "I": 5}, ranges=ranges, days=20, n=64)["chance"]

    assert chance({"people": (300, 300.1)}).min() > 0.6
    assert chance({"people": (100, 5000)}).max() < 0.5


@pytest.mark.parametrize(
    ("model", "expected"),
    [("interventions", ["peak:I", "cases"]), ("village", ["peak:I", "cases"]), ("chitnis", ["r0", "endemic:I"])],
)
def test_the_usual_outputs(model, expected):
    assert [output.name for output in model_outputs(jaxmal.load_model(model), None)] == expected


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (SIS, {"ranges": {"beta": (0.4, 0.2)}}, "beta.*reversed"),
        (SIS, {"ranges": {"beta": (0.1, np.nan)}}, "beta.*finite"),
        (SIS, {"ranges": {"beta": (-0.1, 0.2)}}, "beta must be 0 or more"),
        (SIS, {"ranges": {"beta": "loguniform:0:1"}}, "beta.*above 0"),
        (SIS, {"ranges": {"beta": jaxmal.Normal(0.3, 0.1)}}, "beta.*truncated normal"),
        (SIS, {"ranges": {"recovry": (0.1, 0.2)}}, "Did you mean 'recovery'"),
        (SIS, {"ranges": {"unused": (0, 10)}}, "requires unused to be below 5"),
        (SIS, {}, "declares no ranges"),
        ("ross-macdonald", {"outputs": "I"}, "such as final:I"),
        ("ross-macdonald", {"outputs": "endemc:I"}, "Did you mean 'endemic'"),
        ("ross-macdonald", {"outputs": "peak:E"}, "Unknown state"),
        ("ross-macdonald", {"outputs": "peak"}, "needs a state"),
        ("ross-macdonald", {"outputs": "paper_threshold"}, "no paper_threshold"),
        ("ross-macdonald", {"outputs": "yearly_mean:I"}, "no seasons"),
        ("ross-macdonald", {"outputs": "series:I", "step": 0.01}, "raise step"),
        ("ross-macdonald", {"dtype": "float32", "rtol": 1e-9}, "float32 cannot"),
        ("interventions", {"outputs": "endemic:I"}, "no equilibrium"),
        ("ross-macdonald", {"outputs": "deaths"}, "declares no deaths"),
        ("village", {"outputs": "r0"}, "stochastic"),
    ],
)
def test_mistakes_are_refused_before_any_solve(monkeypatch, model, options, message):
    monkeypatch.setattr(ModelResponse, "_compute", None)
    with pytest.raises(jaxmal.InputError, match=message):
        jaxmal.sobol(model, **options)
