import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from SALib.analyze import delta, fast, morris, pawn
from SALib.sample import fast_sampler
from SALib.sample import morris as morris_sampler
from scipy import stats

import jaxmal
from jaxmal.core.results import provenance, recorded

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CUBE = dict.fromkeys(["x1", "x2", "x3"], (-np.pi, np.pi))


def problem():
    return {"num_vars": 3, "names": list(CUBE), "bounds": list(CUBE.values())}


def ishigami(x):
    return jnp.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * jnp.sin(x[1]) ** 2


def solves(result):
    return result["member_input"].values.T, result["member_output"].values[0]


def notices(result):
    return "\n".join(recorded(result, "notices"))


def residual_correlations(x, y):
    """PRCC by its definition."""
    x, y, found = stats.rankdata(x, axis=0), stats.rankdata(y), []
    for k in range(x.shape[1]):
        others = np.column_stack([np.ones(len(y)), np.delete(x, k, axis=1)])
        left, right = (column - others @ np.linalg.lstsq(others, column)[0] for column in (x[:, k], y))
        found.append(np.corrcoef(left, right)[0, 1])
    return np.array(found)


def test_prcc_on_a_latin_hypercube_matches_its_definition_with_ties():
    result = jaxmal.influence("ross-macdonald", n=500)
    bites = result["member_input"].sel(parameter="bites").values
    assert sorted(((bites - 0.05) / 0.25 * 500).astype(int)) == list(range(500))
    assert (result["member_output"].sel(output="endemic:I") == 0).sum() > 100
    for output in result["output"].values:
        row = result.sel(output=output)
        expected = residual_correlations(row["member_input"].values.T, row["member_output"].values)
        np.testing.assert_allclose(row["index"], expected, atol=1e-10)
        statistic = abs(expected) * np.sqrt((500 - 8) / (1 - expected**2))
        np.testing.assert_allclose(row["p_value"], 2 * stats.t.sf(statistic, 500 - 8), rtol=1e-6)


def test_prcc_intervals_are_as_wide_as_the_scatter_between_random_samples():
    def wavy(x):
        return x[0] - x[1] ** 3 / 20 + jnp.sin(5 * x[2])

    def found(**sample):
        result = jaxmal.influence(wavy, resamples=50, **sample)
        return [result[name].values[0] for name in ("index", "index_low", "index_high")]

    samples = np.random.default_rng(0).uniform(-np.pi, np.pi, (40, 3, 200))
    index, low, high = np.swapaxes([found(draws=dict(zip(CUBE, sample, strict=True))) for sample in samples], 0, 1)
    np.testing.assert_allclose((high - low).mean(axis=0), 2 * 1.96 * index.std(axis=0), rtol=0.3)
    # A Latin hypercube scatters less than random points do, so its intervals err on the wide side.
    index, low, high = np.swapaxes([found(ranges=CUBE, n=200, seed=seed) for seed in range(20)], 0, 1)
    assert ((low <= index.mean(axis=0)) & (index.mean(axis=0) <= high)).mean() >= 0.95


def test_prcc_where_one_input_explains_everything():
    result = jaxmal.influence(lambda x: -jnp.exp(x[1]), ranges=CUBE, n=64)
    np.testing.assert_allclose(result["index"][0], [0, -1, 0], atol=1e-9)


def test_morris_is_salibs():
    result = jaxmal.influence(ishigami, ranges=CUBE, method="morris", n=40, seed=3)
    x, y = solves(result)
    np.testing.assert_allclose(x, morris_sampler.sample(problem(), 40, seed=3), atol=1e-12)
    theirs = morris.analyze(problem(), x, y, seed=3)
    for ours, name in (("index", "mu_star"), ("mu", "mu"), ("sigma", "sigma")):
        np.testing.assert_allclose(result[ours][0], theirs[name], atol=1e-9)
    np.testing.assert_allclose((result["index_high"] - result["index"])[0], theirs["mu_star_conf"], atol=1e-9)


def test_morris_stays_out_of_the_tails_of_an_unbounded_range():
    result = jaxmal.influence(jnp.sum, ranges={"a": "normal:0:1", "b": (0, 1)}, method="morris", n=20)
    np.testing.assert_allclose(np.unique(solves(result)[0][:, 0].round(9)), stats.norm.ppf(np.arange(1, 8, 2) / 8))


def test_efast_is_salibs():
    result = jaxmal.influence(ishigami, ranges=CUBE, method="efast", n=257, seed=3)
    x, y = solves(result)
    np.testing.assert_allclose(x, fast_sampler.sample(problem(), 257, seed=3), atol=1e-12)
    theirs = fast.analyze(problem(), y, num_resamples=2)
    np.testing.assert_allclose([result["index"][0], result["S1"][0]], [theirs["ST"], theirs["S1"]], atol=1e-9)
    assert "same frequency" in notices(jaxmal.influence(ishigami, ranges=CUBE, method="efast", n=65))


def test_pawn_is_salibs():
    result = jaxmal.influence(ishigami, ranges=CUBE, method="pawn", n=200)
    np.testing.assert_allclose(result["index"][0], pawn.analyze(problem(), *solves(result))["median"], atol=1e-9)


def test_delta_is_salibs_and_repeats_with_seed_zero_without_touching_global_state():
    options = {"ranges": CUBE, "method": "delta", "n": 100, "resamples": 2}
    before = np.random.get_state()[1].copy(), warnings.formatwarning  # noqa: NPY002
    xr.testing.assert_identical(jaxmal.influence(ishigami, **options), jaxmal.influence(ishigami, **options))
    assert (np.random.get_state()[1] == before[0]).all() and warnings.formatwarning is before[1]  # noqa: NPY002
    result = jaxmal.influence(ishigami, seed=3, **options)
    theirs = delta.analyze(problem(), *solves(result), num_resamples=2, seed=3, method="delta")
    warnings.formatwarning = before[1]
    np.testing.assert_allclose(result["index"][0], theirs.get("delta_raw", theirs.get("delta")), atol=1e-9)


def test_derivative_bounds_are_attained_by_each_distributions_extreme_function():
    ranges = {
        "a": "uniform:1:3",
        "b": "loguniform:1:5",
        "c": "normal:3:0.8",
        "d": "lognormal:0.5:0.4",
        "e": "beta:2:5:0:4",
        "f": "gamma:3:0.5",
    }

    def extreme(a, b, c, d, e, f):
        return jnp.cos(np.pi * (a - 1) / 2) + jnp.cos(np.pi * jnp.log(b) / np.log(5)) + c + jnp.log(d) + e + f

    result = jaxmal.influence(extreme, ranges=ranges, method="dgsm", n=8192, resamples=10)
    variances = np.array([0.5, 0.5, 0.64, 0.16, stats.beta(2, 5, 0, 4).var(), 0.75])
    np.testing.assert_allclose(result["index"][0], variances / variances.sum(), rtol=0.01)


def test_derivative_bounds_lie_above_total_indices_and_a_jump_is_noticed():
    ranges = {"a": "triangular:0:1:5", "b": "truncatednormal:1:2:0:3", "c": "truncatednormal:1:0.2:0:3"}
    bounds = jaxmal.influence(jnp.prod, ranges=ranges, method="dgsm")
    assert (bounds["index_high"] > jaxmal.sobol(jnp.prod, ranges=ranges)["ST"]).all()
    assert "a jump" in notices(jaxmal.influence(lambda x: x[0] > 0, ranges=CUBE, method="dgsm"))


def test_derivative_bounds_of_a_model_match_closed_forms(quick_to_compile):
    model = jaxmal.Model(
        lambda t, y, p: [jaxmal.Flow("S", "I", p.a * y.S * y.I, infection=True), jaxmal.Flow("I", "S", p.b * y.I)],
        states={"S": 0.99, "I": 0.01},
        parameters={"a": 0.3, "b": 0.1},
        infected=["I"],
        totals=[["S", "I"]],
        days=20,
    )

    def closed(a, b):
        level = 1 - b / a
        return jnp.array([jnp.log(a / b), level, level / (1 + (100 * level - 1) * jnp.exp(20 * (b - a)))])

    options = {"ranges": {"a": (0.2, 0.4), "b": (0.05, 0.15)}, "method": "dgsm", "n": 64}
    result = jaxmal.influence(model, outputs=["log:r0", "endemic:I", "final:I"], **options)
    np.testing.assert_allclose(result["index"], jaxmal.influence(closed, **options)["index"], rtol=1e-4)


@pytest.mark.parametrize(("method", "dropped"), [("prcc", "ok"), ("morris", "ok"), ("dgsm", "ok"), ("efast", "failed")])
def test_failures_and_constants_get_no_indices(method, dropped):
    def outputs(x):
        return {"holed": jnp.where(x[0] > 3, jnp.nan, ishigami(x)), "flat": 2.0, "whole": ishigami(x)}

    result = jaxmal.influence(outputs, ranges=CUBE, method=method, n=130)
    assert list(result["verdict"]) == ["failed", "no variance", "ok"]
    assert result["index"][:2].isnull().all()
    assert "solves failed" in notices(result)
    assert jaxmal.influence(outputs, ranges=CUBE, method=method, n=130, drop_failed=True)["verdict"][0] == dropped


def dependent_draws():
    normal = np.random.default_rng(0).multivariate_normal([0, 0, 0], [[1, -0.9, 0], [-0.9, 1, 0], [0, 0, 1]], 300)
    return pd.DataFrame(np.exp(0.1 * normal) * [0.2, 5, 0.1], columns=["bites", "mosquitoes_per_human", "mu_v"])


def test_the_draws_of_a_fit_are_taken_by_given_data_methods_and_refused_by_sobol():
    draws = dependent_draws()
    table = draws.assign(dispersion=np.arange(300.0))
    fit = xr.Dataset(
        {"draws": (("area", "draw", "parameter"), [table.values] * 2)},
        {"area": ["TH-63", "TH-95"], "parameter": list(table)},
        provenance("fit", None, fixed={"beta_h": 0.3}, trends=[{"parameter": "bites"}]),
    )
    result = jaxmal.influence("ross-macdonald", draws=fit.sel(area="TH-63"), outputs="r0_human")
    a, m, g = draws.values.T
    exact = m * a**2 * 0.3 * 0.15 * np.exp(-12 * g) * 180 / g
    np.testing.assert_allclose(result["member_output"][0], exact, rtol=1e-9)
    np.testing.assert_allclose(result["index"][0], residual_correlations(draws.values, exact), atol=1e-9)
    assert "dispersion" in notices(result) and "Sobol indices do not apply" in notices(result)
    assert "trends in bites are left out" in notices(result)
    with pytest.raises(jaxmal.InputError, match="Choose one"):
        jaxmal.influence("ross-macdonald", draws=fit)
    for call in (lambda: jaxmal.sobol(fit), lambda: jaxmal.sobol("ross-macdonald", draws)):
        with pytest.raises(jaxmal.InputError, match=r"dependent.*prcc, pawn and delta"):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "moris"}, "Did you mean 'morris'"),
        ({"method": "morris", "draws": dependent_draws()}, "For draws, use prcc, pawn, delta"),
        ({"draws": dependent_draws(), "n": 10}, "neither ranges nor n"),
        ({"draws": dependent_draws()[:5]}, "at least 14 draws"),
        ({"draws": -dependent_draws()}, "Each draw of bites must be 0 or more"),
        ({"draws": dependent_draws().shift()}, "Draw 1 of bites is missing"),
        ({"draws": dependent_draws().assign(beta_h=lambda table: table["bites"])}, "follow from the others"),
        ({"method": "efast", "n": 64}, "65 or more"),
        ({"n": 10**9}, "at most"),
        ({"outputs": "series:I"}, "no series"),
        ({"method": "dgsm", "outputs": "peak_day:I"}, "can jump"),
    ],
)
def test_mistakes_are_refused(options, message):
    with pytest.raises(jaxmal.InputError, match=message):
        jaxmal.influence("ross-macdonald", **options)
