import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxmal
from jaxmal import InputError, Status
from jaxmal.fitting.curves import ADAPTIVE
from jaxmal.fitting.observations import checked_cases
from jaxmal.fitting.posing import pose
from jaxmal.fitting.reproduction import reproduction_numbers
from tests.fitting import small
from tests.fitting.small import BOUNDS, TRUTH


def posed(table, estimate=BOUNDS, values=None, trends=None):
    return pose(small.model, values, checked_cases(table), estimate, "negative-binomial", trends, None)[:2]


def test_the_curve_and_likelihood_are_those_of_scipy(fitted):
    one, values = fitted.isel(area=0), small.estimates(fitted)
    mean = small.expected(values)
    np.testing.assert_allclose(one["expected"], mean, rtol=1e-5)
    counts, dispersion = one["cases"].values, values["dispersion"]
    assert one["log_likelihood"] == pytest.approx(small.log_likelihood(counts, mean, dispersion), abs=1e-3)
    np.testing.assert_allclose(one["residual"], (counts - mean) / np.sqrt(mean + dispersion * mean**2), atol=1e-3)


@pytest.mark.parametrize("likelihood", ["negative-binomial", "poisson", "gaussian"])
def test_scipy_finds_no_better_likelihood(likelihood):
    table = small.simulated()
    result, counts = small.fit(table, likelihood=likelihood), table.values[:, 0]
    found = small.estimates(result)

    def loss(logs):
        mean = small.expected(dict(zip(TRUTH, np.exp(logs), strict=True)))
        if likelihood == "poisson":
            return -stats.poisson.logpmf(counts, mean).sum()
        if likelihood == "gaussian":
            return -stats.norm.logpdf(counts, mean, found["noise_sd"]).sum()
        return -small.log_likelihood(counts, mean, found["dispersion"])

    start = np.log([found[name] for name in TRUTH])
    best = optimize.minimize(loss, start, method="Nelder-Mead", options={"maxfev": 60})
    assert result["converged"].all()
    assert -result["log_likelihood"].item() == pytest.approx(loss(start), abs=0.01)
    assert loss(start) - best.fun < 0.05
    assert ("scatter far more" in result.attrs["notices"]) == (likelihood == "poisson")


def test_intervals_cover_the_truth_nine_times_in_ten():
    result = small.fit(small.simulated(100, seed=1), starts=1, draws=20)
    truth = xr.DataArray([*TRUTH.values(), small.DISPERSION], dims="parameter")
    covered = (result["low"] <= truth) & (truth <= result["high"])
    assert 0.85 <= covered.mean() <= 0.95
    assert covered.mean("area").min() >= 0.8
    np.testing.assert_allclose(result["estimate"].median("area"), truth, rtol=0.08)
    assert result["identifiable"].all()


@pytest.mark.parametrize("level", [0, ADAPTIVE])
def test_derivatives_match_finite_differences_from_an_empty_state_through_a_dry_season(level):
    values = {"I": 0.0, "amplitude": 0.99}
    problem, areas = posed(small.simulated(), {"beta": (0.005, 0.1), "imports": (0, 2e-8), "reporting": None}, values)
    u = np.array([[-0.5, 0.3, 2.0]])
    mean, jacobian = problem.linearised(u, areas, np.array([level]))

    def by_scipy(u):
        beta, imports, reporting, _ = problem.named(u, np.zeros(()))
        return reporting * small.expected(values | {"beta": beta, "imports": imports})

    slopes = np.array([(by_scipy(u[0] + step) - by_scipy(u[0] - step)) / 2e-3 for step in 1e-3 * np.eye(3)])
    assert mean.min() < 1
    np.testing.assert_allclose(mean[0], by_scipy(u[0]), rtol=1e-4, atol=2e-6)
    np.testing.assert_allclose(jacobian[0].T, slopes, rtol=2e-3, atol=1e-4)


@given(st.lists(st.floats(-2.5, 2.5), min_size=3, max_size=3), st.floats(0.02, 1.5))
def test_a_checked_curve_is_accurate_however_fast_the_model(u, gamma):
    problem, areas = posed(small.simulated(), values={"gamma": gamma})
    values = dict(zip(TRUTH, problem.named(np.array(u), np.zeros(())), strict=False))
    mean = problem.checked(np.array([u]), areas, 0)[0][0]
    np.testing.assert_allclose(mean, small.expected(values | {"gamma": gamma}), rtol=1e-3, atol=1e-3)


def test_a_stiff_model_is_fitted_with_adaptive_steps():
    values = {"gamma": 40.0, "contact": 800.0}
    table = small.simulated(mean=small.expected(values))
    result = small.fit(table, values, estimate=BOUNDS | {"beta": (0.005, 0.03)} | {"imports": (0, 1e-4)}, draws=20)
    assert result["solver_level"].item() == ADAPTIVE
    np.testing.assert_allclose(result["expected"][0], small.expected(values | small.estimates(result)), rtol=1e-3)


def test_a_missing_month_is_not_a_zero(fitted):
    table = small.simulated()
    gaps = small.fit(table.drop(table.index[20:26]))
    zeros = small.fit(table.mask(np.isin(np.arange(60), range(20, 26))[:, None], 0))
    assert gaps["cases"].isnull().sum() == 6
    np.testing.assert_allclose(gaps["expected"][0], fitted["expected"][0], rtol=0.1)
    assert small.estimates(zeros)["dispersion"] > 5 * small.estimates(gaps)["dispersion"]


def test_weekly_counts_are_summed_over_their_own_weeks():
    weeks = pd.period_range("2020-01-06", periods=104, freq="W")
    result = small.fit(small.simulated(periods=weeks))
    np.testing.assert_allclose(result["expected"][0], small.expected(small.estimates(result), small.edges(weeks)), 1e-5)
    ahead = jaxmal.forecast(result, 2)["future"].values
    assert list(np.datetime_as_string(ahead, "D")) == ["2022-01-03", "2022-01-10"]


def test_an_initial_state_and_the_reporting_fraction_are_recovered():
    table = small.simulated(mean=0.3 * small.expected({"I": 3e-3}))
    result = small.fit(table, TRUTH, estimate={"I": "loguniform:1e-5:0.1", "reporting": None}).isel(area=0)
    np.testing.assert_allclose(result["estimate"][:2], [3e-3, 0.3], rtol=0.2)


def test_unsolvable_starts_are_listed_and_the_best_of_the_rest_wins(fitted):
    starts = [{"beta": beta, "amplitude": 0.4} for beta in np.linspace(0.02, 0.06, 8)]
    starts[2]["amplitude"] = starts[5]["amplitude"] = 0.9999
    result = small.fit(small.simulated(), starts=starts)
    assert np.flatnonzero(result["attempt_status"][0] != Status.OK).tolist() == [2, 5]
    assert "they are 2, 5" in result.attrs["notices"]
    np.testing.assert_allclose(result["expected"][0], fitted["expected"][0], rtol=0.02)
    with pytest.raises(jaxmal.SolveError, match="at every start"):
        small.fit(small.simulated(), starts=[starts[2]])


def test_an_empty_or_unusable_area_leaves_the_others_as_they_were(fitted):
    table = small.simulated(3).assign(area1=np.nan, area2=0.0)
    result = small.fit(table[["area1", "area2", "area0"]])
    assert result["status"].values.tolist() == [Status.INVALID_INPUT, Status.OK, Status.OK]
    assert result["estimate"][0].isnull().all()
    assert "area1 cannot be fitted" in result.attrs["notices"]
    assert "No cases were reported in area2" in result.attrs["notices"]
    for name in ("estimate", "draws", "fitted"):
        np.testing.assert_allclose(result[name].sel(area="area0"), fitted[name].sel(area="area0"), rtol=1e-7)


@pytest.mark.parametrize("uncertainty", ["laplace", "profile"])
def test_parameters_that_enter_as_a_product_are_not_identifiable(uncertainty):
    estimate = BOUNDS | {"beta": jaxmal.LogUniform(0.01, 0.1), "contact": jaxmal.LogUniform(0.2, 5)}
    one = small.fit(small.simulated(), estimate=estimate, uncertainty=uncertainty).isel(area=0)
    assert one["identifiable"].values.tolist() == [False, True, True, False, True]
    assert one["confounded_with"].values.tolist() == ["contact", "", "", "beta", ""]
    assert "beta (apart from contact)" in one.attrs["notices"]
    beta = one.sel(parameter="beta")
    assert beta["low"] < 0.02 and beta["high"] > 0.06
    product = one["draws"].sel(parameter=["beta", "contact"]).prod("parameter")
    assert product.std() < 0.1 * product.mean()


def test_a_profile_interval_ends_where_scipy_says_the_likelihood_has_dropped():
    table = small.simulated()
    result = small.fit(table, uncertainty="profile")
    found, counts = small.estimates(result), table.values[:, 0]

    def best_at(beta):
        def loss(logs):
            mean = small.expected({"beta": beta, "amplitude": np.exp(logs[0]), "imports": np.exp(logs[1])})
            return -small.log_likelihood(counts, mean, found["dispersion"])

        return optimize.minimize(
            loss,
            np.log([found["amplitude"], found["imports"]]),
            method="Nelder-Mead",
            options={"xatol": 0.01, "fatol": 0.005},
        ).fun

    drops = [best_at(result[end][0, 0].item()) - best_at(found["beta"]) for end in ("low", "high")]
    np.testing.assert_allclose(drops, stats.chi2.ppf(0.9, 1) / 2, atol=0.08)


def test_nuts_mixes_and_agrees_with_laplace(fitted):
    pytest.importorskip("numpyro")
    result = small.fit(small.simulated(), uncertainty="nuts", draws=600).isel(area=0)
    assert result["r_hat"].max() < 1.05
    assert result["effective_size"].min() > 100
    laplace = fitted.isel(area=0)
    for name in ("low", "estimate", "high"):
        assert (abs(result[name] - laplace[name]) < 0.2 * (laplace["high"] - laplace["low"])).all()


def test_the_reproduction_number_is_that_of_the_closed_form(fitted):
    one, days = fitted.isel(area=0), small.edges()
    beta, amplitude = (one["draws"].sel(parameter=name).values[:, None] for name in ("beta", "amplitude"))
    numbers = beta * (1 + amplitude * np.cos(np.pi * (days[None, :-1] + days[None, 1:]) / 365)) / 0.05
    # Under 1% of people are infected at any time.
    np.testing.assert_allclose(one["reproduction_number"], np.quantile(numbers, one["quantile"], axis=0).T, rtol=0.01)
    assert "gamma = 0.05" in one["reproduction_number"].attrs["assumes"]


def test_a_bare_right_hand_side_in_counts_fits_once_given_its_cases():
    options = {"states": {"N": 500.0}, "parameters": {"growth": 0.001}}
    table = small.simulated(mean=np.diff(500 * np.exp(0.002 * small.edges())))

    def rhs(t, y, p):
        return jnp.stack([p.growth * y.N])

    with pytest.raises(InputError, match="cases="):
        jaxmal.fit(jaxmal.Model.from_rhs(rhs, **options), cases=table)
    model = jaxmal.Model.from_rhs(rhs, cases=lambda t, y, p: p.growth * y.N, **options)
    result = small.fit(table, model=model, estimate=None)
    assert small.estimates(result)["growth"] == pytest.approx(0.002, rel=0.02)
    assert "reproduction_number" not in result


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate": ["betta"]}, "beta"),
        ({"estimate": {"beta": (0.1, 0.01)}}, "beta"),
        ({"estimate": {"beta": (-1, 1)}}, "beta"),
        ({"estimate": {"beta": (0.1, 0.1)}}, "bounds of beta are equal"),
        ({"estimate": []}, "nothing to estimate"),
        ({"values": {"beta": 0.04}}, "both set and estimated"),
        ({"values": {"gamma": -1}}, "gamma"),
        ({"likelihood": "poison"}, "poisson"),
        ({"uncertainty": "mcmc"}, "nuts"),
        ({"until": "2017-06"}, "No period is over"),
        ({"until": "June"}, "such as 2023-06"),
        ({"areas": "Tak"}, "no data for Tak"),
        ({"starts": 10**6}, "at most"),
        ({"starts": [{"beta": 5}]}, "outside its prior"),
        ({"draws": 10**9}, "at most"),
        ({"trends": [jaxmal.Trend("beta", every=1e-6)]}, "knots"),
        ({"trends": "betta"}, "beta"),
        ({"cases": [1, 2, 3]}, "read_cases"),
        ({"cases": -small.simulated()}, "0 or more"),
        ({"cases": small.simulated()[:2]}, "needs 3 counts"),
        ({"model": "village"}, "village"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        small.fit(**{"cases": small.simulated()} | options)


def test_the_reproduction_number_is_1_at_an_endemic_equilibrium():
    def flows(t, y, p):
        return [
            jaxmal.Flow("S", "I", p.beta * y.S * y.I / (y.S + y.I), infection=True),
            jaxmal.Flow("I", "S", p.gamma * y.I),
        ]

    model = jaxmal.Model(flows, states={"S": 25, "I": 75}, parameters={"beta": 0.4, "gamma": 0.1}, infected=["I"])
    numbers = reproduction_numbers(model, model._default_row[None], np.array([[[25.0, 75.0]]]), np.array([0.0, 30.0]))
    assert numbers.item() == pytest.approx(1)
