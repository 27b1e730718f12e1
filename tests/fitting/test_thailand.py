import json

import numpy as np
import pandas as pd
import pytest

import jaxmal
from experiments import fit_backtest, simulated_cases
from experiments.benchmarks.fit import Posterior, cases_per_person
from jaxmal.core.results import recorded

pytestmark = pytest.mark.filterwarnings("ignore::jaxmal.JaxmalWarning")


@pytest.fixture(scope="module")
def fitted_example(example):
    return jaxmal.fit(cases=example)


def test_the_example_says_that_it_is_simulated_and_its_values_are_recovered(fitted_example):
    assert jaxmal.example_file().read_text().startswith("SIMULATED")
    assert fitted_example["converged"].all()
    truth = simulated_cases.EXAMPLE.loc[fitted_example["name"].values].drop(columns="population")
    found = fitted_example.sel(parameter=list(truth))
    assert ((found["low"] <= truth.values) & (truth.values <= found["high"])).mean() >= 0.8
    tak = found.isel(area=0)
    assert tak["identifiable"].sel(parameter=["mosquitoes_per_human", "season_sin2"]).all()
    assert tak["estimate"].sel(parameter="mosquitoes_per_human") == pytest.approx(2.5, rel=0.15)


def test_the_peak_is_that_of_the_same_posterior_written_for_scipy(fitted_example):
    tak = fitted_example.isel(area=0)
    posterior, peak = Posterior(tak), tak["peak"].values[:-1]
    height = posterior.loss(peak)
    assert height == pytest.approx(peak @ peak / 2 - tak["log_likelihood"].item(), abs=0.01)
    for direction in np.random.default_rng(0).standard_normal((6, len(peak))):
        # The levels of the trends are chosen with the knots integrated out, and so lie off the joint peak.
        direction[posterior.levels] = 0
        assert min(posterior.loss(peak + sign * 0.01 * direction) for sign in (-1, 1)) > height


def test_knots_built_step_by_step_have_the_covariance_that_fits_assume():
    knots = simulated_cases.random_knots(np.random.default_rng(0), 40_000)
    for trend in jaxmal.load_model("thailand")._trends:
        drawn = knots[trend.parameter]
        np.testing.assert_allclose(np.cov(drawn.T), trend._covariance(drawn.shape[1]), atol=0.03 * drawn.var())


def test_a_restless_area_gets_a_larger_trend_than_a_calm_one(example):
    calm = example["cases"].sel(area="TH-63").to_series().to_period("M")
    swings = np.exp(1.5 * np.sin(2 * np.pi * np.arange(len(calm)) / 17))
    result = jaxmal.fit(cases=pd.DataFrame({"calm": calm, "restless": (calm * swings).round()}), draws=64)
    unrest = result["unrest"].sel(trend="mosquitoes_per_human_trend").values
    assert unrest[0] < 0.8 and unrest[1] > 1.2


def test_imported_cases_are_not_taken_for_local_transmission():
    days, random = np.append(0.0, np.cumsum(simulated_cases.MONTHS.days_in_month)), np.random.default_rng(0)
    defaults = {name: item.default for name, item in jaxmal.load_model("thailand").parameters.items()}
    p, knots = defaults | {"mosquitoes_per_human": 1.7, "importation": 2}, simulated_cases.random_knots(random, 12)
    curves = [{name: (simulated_cases.KNOTS[name][0], rows[k]) for name, rows in knots.items()} for k in range(12)]
    counts = random.poisson([1e6 * cases_per_person(p, each, days) for each in curves])
    result = jaxmal.fit(cases=pd.DataFrame(counts.T, simulated_cases.MONTHS), draws=20)
    assert result["estimate"].sel(parameter="mosquitoes_per_human").median() == pytest.approx(1.7, rel=0.2)


def test_falciparum_does_not_relapse(tmp_path, example):
    rows = [f"{str(day)[:7]},{n:.0f},{n // 2:.0f}" for day, n in example["cases"][0].to_series().items()]
    (tmp_path / "species.csv").write_text("\n".join(["month,pf,pv", *rows]))
    for species, values, fixed in (("pf", None, 0), ("pv", None, None), ("pf", {"dormant_fraction": 0.1}, 0.1)):
        cases = jaxmal.read_cases(tmp_path / "species.csv", species=species)
        result = jaxmal.fit("thailand", values, cases=cases, draws=20)
        assert json.loads(result.attrs["settings"])["fixed"].get("dormant_fraction") == fixed


def test_real_provinces_with_almost_no_cases_converge(real_data):
    cases = jaxmal.read_cases(real_data / "thai_malaria_monthly.csv")
    result = jaxmal.forecast(jaxmal.fit(cases=cases, areas=["TH-17", "TH-38", "TH-13", "TH-64"], draws=64))
    assert result["converged"].all()
    assert (result["forecast"].sel(quantile=0.5) <= 3).all()
    assert not [notice for notice in recorded(result, "notices") if "misses" in notice]


def test_the_backtest_experiment_beats_last_year_on_the_example(capsys):
    fit_backtest.main([str(jaxmal.example_file()), "--ranks", "1:2", "--years", "2022:2022"])
    label, model, last_year, *_ = capsys.readouterr().out.splitlines()[-1].split()
    assert (label, last_year) == ("all", "1.000")
    assert float(model) < 1
