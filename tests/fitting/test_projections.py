import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxmal
from jaxmal import Execution, InputError
from jaxmal.fitting import saved
from tests.fitting import small

pytestmark = pytest.mark.filterwarnings("ignore::jaxmal.JaxmalWarning")
LONGER = pd.period_range("2018-01", periods=72, freq="M")
OPTIONS = {"estimate": small.BOUNDS, "starts": 1, "draws": 64}


def each_draw(result):
    return result["draws"].isel(area=0).to_pandas().to_dict("records")


def test_a_forecast_has_the_quantiles_of_the_mixture_over_draws(fitted):
    ahead = jaxmal.forecast(fitted, 12).isel(area=0)
    assert str(ahead["future"].values[0])[:10] == "2023-01-01"
    draws = each_draw(fitted)
    mean = np.array([small.expected(draw, small.edges(LONGER))[60:, None] for draw in draws])
    dispersion = np.array([draw["dispersion"] for draw in draws])[:, None, None]
    below = stats.nbinom.cdf(ahead["forecast"].values[None], 1 / dispersion, 1 / (1 + dispersion * mean)).mean(axis=0)
    np.testing.assert_allclose(below, np.tile(ahead["quantile"], (12, 1)), atol=0.035)


def test_a_saved_fit_projects_as_it_did_and_runs_no_code(fitted, tmp_path, monkeypatch):
    before = jaxmal.forecast(fitted, 3)
    jaxmal.save(fitted, tmp_path / "fit.nc")
    loaded = jaxmal.load(tmp_path / "fit.nc")
    monkeypatch.setattr(saved, "_fitted", {})
    with pytest.raises(InputError, match="holds no code"):
        jaxmal.forecast(loaded, 3)
    np.testing.assert_array_equal(jaxmal.forecast(loaded, 3, model=small.model)["forecast"], before["forecast"])
    one = jaxmal.forecast(loaded.sel(area="area1"), 3, model=small.model)
    np.testing.assert_array_equal(one["forecast"][0], before["forecast"][1])
    with pytest.raises(InputError, match="not those of"):
        jaxmal.forecast(loaded, 3, model="ross-macdonald")
    with pytest.raises(InputError, match="Fit it again"):
        jaxmal.forecast(loaded.isel(start=slice(6, None)), 3, model=small.model)


@pytest.mark.parametrize("since", [None, "2022-01"])
def test_cases_averted_are_those_of_scipy_draw_by_draw(since):
    result = small.fit(small.simulated(), draws=20)
    found = jaxmal.averted(result, jaxmal.Schedule("beta", factor=0.6, start=31), 12, since=since).isel(area=0)
    days, first = small.edges(LONGER), 48 if since else 60
    totals = np.array(
        [
            [small.expected(draw, days, factor)[first:].sum() for draw in each_draw(result)]
            for factor in (lambda t: 1.0, lambda t: 0.6 if t >= days[first] + 31 else 1.0)
        ]
    )
    np.testing.assert_allclose(found["baseline_total"], np.quantile(totals[0], found["quantile"]), rtol=1e-4)
    np.testing.assert_allclose(found["averted"], np.quantile(totals[0] - totals[1], found["quantile"]), rtol=1e-4)
    assert jaxmal.plot.averted(found).get_legend_handles_labels()[1] == ["without", "with the interventions"]


def test_a_backtest_uses_nothing_after_its_origin_and_scores_as_defined():
    table = small.simulated(2)
    result = jaxmal.backtest(small.model, cases=table, origins=["2021-01", "2022-07"], **OPTIONS)
    alone = jaxmal.forecast(small.fit(table[:36], **OPTIONS), 6)
    np.testing.assert_array_equal(result["forecast"][:, 0], alone["forecast"])

    logs, ahead = np.log1p(table.values.T), np.array([np.arange(36, 42), np.arange(54, 60)])
    shift = np.stack([(logs[:, k - 3 : k] - logs[:, k - 15 : k - 12]).mean(axis=1) for k in (36, 54)], axis=1)
    predictions = [
        np.log1p(result["forecast"].sel(quantile=0.5).values),
        logs[:, ahead - 12],
        logs[:, ahead - 12] + shift[..., None],
        logs[:, ahead[:, :1] - 1],
    ]
    errors = np.array([abs(each - logs[:, ahead]).mean() for each in predictions])
    np.testing.assert_allclose(result["error"], errors)
    np.testing.assert_allclose(result["relative_error"], errors / errors[1])
    assert errors[0] < errors[1]
    low, high = (result["forecast"].sel(quantile=level).values for level in (0.05, 0.95))
    assert result["coverage"] == ((low <= table.values.T[:, ahead]) & (table.values.T[:, ahead] <= high)).mean()
    with pytest.raises(InputError, match="a year of counts before it"):
        jaxmal.backtest(small.model, cases=table, origins=["2018-06"], **OPTIONS)


def test_a_trend_follows_a_change_and_widens_the_forecast():
    def factor(t):
        return 1 - 0.5 / (1 + np.exp(-(t - 900) / 60))

    mean = small.expected(factor=factor)
    plain, bent = (small.fit(small.simulated(mean=mean), trends=trends) for trends in ([], "beta"))
    assert "misses the data for long spells" in plain.attrs["notices"]
    assert "long spells" not in bent.attrs["notices"]
    assert abs(np.log(bent["expected"][0] / mean)).mean() < 0.1
    knots = bent["knots"].values[0]
    trend = jaxmal.Trend("beta", knots=knots)
    position = np.arange(len(knots)) - 0.5

    def by_definition(t):
        gap = abs(t / trend.every - position)
        return np.exp(knots @ np.where(gap < 0.5, 0.75 - gap**2, np.maximum(1.5 - gap, 0) ** 2 / 2))

    np.testing.assert_allclose(bent["expected"][0], small.expected(small.estimates(bent), None, by_definition), 1e-3)
    band = jaxmal.forecast(bent, 24)["forecast"].values[0]
    assert band[23, -1] / band[23, 0] > band[0, -1] / band[0, 0]


def test_the_effect_of_a_lagged_covariate_is_recovered():
    rain = 100 + 30 * np.random.default_rng(3).standard_normal(72)
    departures = (rain[:60].reshape(5, 12) - rain[:60].reshape(5, 12).mean(axis=0)).ravel()
    middles = (small.edges()[:-1] + small.edges()[1:]) / 2
    mean = small.expected(factor=lambda t: np.exp(0.3 * np.interp(t - 30, middles, departures / departures.std(), 0)))

    def fit(values):
        coords = {"area": ["all"], "start": LONGER.start_time, "end": ("start", (LONGER + 1).start_time)}
        series = xr.DataArray([values], dims=("area", "start"), coords=coords, name="rain")
        return small.fit(small.simulated(mean=mean), covariates={"beta": series})

    result = fit(rain)
    assert small.estimates(result)["rain_effect"] == pytest.approx(0.3, abs=0.06)
    # Rain after the last count is not known when the fit is made.
    later = fit(np.append(rain[:60], rain[60:] * 9))
    np.testing.assert_array_equal(*(jaxmal.forecast(each, 6)["forecast"] for each in (result, later)))


def test_a_fit_resumes_and_refuses_the_folder_of_another(tmp_path, monkeypatch):
    table, execution = small.simulated(6), Execution(checkpoint=tmp_path)
    first = small.fit(table, execution=execution)
    with pytest.raises(InputError, match="counts"):
        small.fit(table + 1, execution=execution)
    monkeypatch.setattr("jaxmal.fitting.fit.fit_areas", None)
    xr.testing.assert_identical(small.fit(table, execution=execution), first)


def test_a_dask_cluster_gives_the_same_fit(fitted):
    pytest.importorskip("dask.distributed")
    result = small.fit(small.simulated(3), execution=Execution(workers=1))
    np.testing.assert_allclose(result["draws"], fitted["draws"], rtol=1e-9)
