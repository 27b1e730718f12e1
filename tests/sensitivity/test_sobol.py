"""The estimators, on functions with known answers and against SALib."""

import tracemalloc
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from SALib.analyze import sobol as salib_analyze
from SALib.sample import sobol as salib_sample
from scipy import stats

import jaxmal
from jaxmal.core.results import recorded
from jaxmal.sensitivity import chunks, study
from jaxmal.sensitivity.function_response import FunctionResponse

pytestmark = pytest.mark.filterwarnings("ignore::jaxmal.JaxmalWarning")

CUBE = dict.fromkeys(["x1", "x2", "x3"], (-np.pi, np.pi))
S1, ST = np.array([0.3139052, 0.4424111, 0]), np.array([0.5575889, 0.4424111, 0.2436837])
INDICES = ["S1", "S1_low", "S1_high", "ST", "ST_low", "ST_high"]


def ishigami(x1, x2, x3):
    return jnp.sin(x1) * (1 + 0.1 * x3**4) + 7 * jnp.sin(x2) ** 2


def mixed(x):
    return x[0] * x[1] + jnp.sin(x[2]) * x[3] + x[4] * x[5] * x[0]


def notices(result):
    return "\n".join(recorded(result, "notices"))


def assert_same(one, other, tolerance=1e-9):
    for name in INDICES:
        np.testing.assert_allclose(one[name], other[name], rtol=0, atol=tolerance)


PROBLEM = {
    "num_vars": 6,
    "names": list("abcdef"),
    "bounds": [[-1, 2], [0.1, 10], [1, 2], [0.2, 0.5], [0, 3, 1, 2], [1, 4, 0.25]],
    "dists": ["unif", "logunif", "norm", "lognorm", "truncnorm", "triang"],
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=12)
@given(st.integers(8, 1500), st.integers(0, 2**31), st.booleans(), st.sampled_from([None, list("vuvwuz")]))
def test_design_and_indices_equal_salibs(n, seed, second_order, groups):
    problem = PROBLEM | {"groups": groups}
    ours = jaxmal.sobol(mixed, ranges=problem, n=n, seed=seed, second_order=second_order, keep_members=True)
    design = salib_sample.sample(dict(problem), n, calc_second_order=second_order, seed=seed)
    np.testing.assert_allclose(ours["member_input"].T, design, rtol=1e-9, atol=1e-12)
    outputs = design[:, 0] * design[:, 1] + np.sin(design[:, 2]) * design[:, 3] + design[:, [4, 5, 0]].prod(axis=1)
    theirs = salib_analyze.analyze(dict(problem), outputs, calc_second_order=second_order, num_resamples=2)
    assert list(ours["parameter"]) == (list("vuwz") if groups else problem["names"])
    for name in ("S1", "ST"):
        np.testing.assert_allclose(ours[name][0], theirs[name], rtol=0, atol=1e-9)
    if second_order:
        upper = np.triu_indices(ours.sizes["parameter"], 1)
        np.testing.assert_allclose(ours["S2"].values[0][upper], theirs["S2"][upper], rtol=0, atol=1e-9)
        np.testing.assert_array_equal(ours["S2"][0], ours["S2"].values[0].T)


def test_ishigami_is_right_and_its_intervals_are_as_wide_as_salibs():
    ours = jaxmal.sobol(ishigami, ranges=CUBE, n=8192, second_order=True, keep_members=True).sel(output="y")
    np.testing.assert_allclose(ours["S1"], S1, atol=4e-3)
    np.testing.assert_allclose(ours["ST"], ST, atol=4e-3)
    assert ours["S2"].sel(parameter="x1", other="x3") == pytest.approx(ST[2], abs=6e-3)
    assert (ours["mean"], ours["sd"] ** 2) == pytest.approx((3.5, 13.8446), rel=2e-3)
    problem = {"num_vars": 3, "names": list(CUBE)}
    theirs = salib_analyze.analyze(problem, ours["member_output"].values, num_resamples=200, seed=1)
    for name in ("S1", "ST"):
        np.testing.assert_allclose(ours[f"{name}_high"] - ours[name], theirs[f"{name}_conf"], rtol=0.2)
    assert (ours["S2_high"] - ours["S2"])[0, 2] == pytest.approx(theirs["S2_conf"][0, 2], rel=0.2)


def test_sobols_g_function_is_right():
    a = np.array([0, 1, 4.5, 9, 99, 99])
    ranges = {f"x{k}": (0, 1) for k in range(6)}
    result = jaxmal.sobol(lambda x: jnp.prod((abs(4 * x - 2) + a) / (1 + a)), ranges=ranges, n=16384)
    parts = 1 / (3 * (1 + a) ** 2)
    variance = np.prod(1 + parts) - 1
    np.testing.assert_allclose(result["S1"][0], parts / variance, atol=2e-3)
    np.testing.assert_allclose(result["ST"][0], parts * np.prod(1 + parts) / (1 + parts) / variance, atol=2e-3)


def test_every_distribution_gives_its_share_of_a_sum():
    known = {
        "uniform:1:4": stats.uniform(1, 3),
        "loguniform:1:5": stats.loguniform(1, 5),
        "normal:3:0.8": stats.norm(3, 0.8),
        "truncatednormal:1:2:0:3": stats.truncnorm(-0.5, 1, 1, 2),
        "lognormal:0.5:0.4": stats.lognorm(0.4, scale=np.exp(0.5)),
        "triangular:0:1:5": stats.triang(0.2, 0, 5),
        "beta:2:5:0:4": stats.beta(2, 5, 0, 4),
        "gamma:3:0.5": stats.gamma(3, scale=0.5),
    }
    result = jaxmal.sobol(jnp.sum, ranges={spec.split(":")[0]: spec for spec in known}, n=8192)
    variances = np.array([distribution.var() for distribution in known.values()])
    np.testing.assert_allclose(result["ST"][0], variances / variances.sum(), atol=2e-3)


def test_intervals_hold_the_exact_answer():
    results = [jaxmal.sobol(ishigami, ranges=CUBE, n=128, seed=seed) for seed in range(40)]
    for name, exact in (("S1", S1), ("ST", ST)):
        held = [(each[f"{name}_low"][0] <= exact) & (exact <= each[f"{name}_high"][0]) for each in results]
        assert np.mean(held) >= 0.93


def with_holes(x1, x2, x3):
    y = ishigami(x1, x2, x3)
    return {"whole": y, "holed": jnp.where(x1 > 3.1, jnp.nan, y), "never": y * jnp.nan}


def test_a_failed_solve_is_counted_and_placed_and_costs_only_its_own_output():
    result = jaxmal.sobol(with_holes, ranges=CUBE, n=1024, keep_members=True)
    count = int((result["member_input"].sel(input="x1") > 3.1).sum())
    assert list(result["verdict"]) == ["ok", "failed", "failed"]
    assert list(result["failed"]) == [0, count, 5120]
    assert result[INDICES].sel(output="holed").to_dataarray().isnull().all()
    assert f"No indices for holed: {count} of 5,120 solves failed" in notices(result)
    assert "x1 ≥ 3.1" in notices(result)
    assert_same(result.sel(output=["whole"]), jaxmal.sobol(ishigami, ranges=CUBE, n=1024))


def test_dropping_failures_drops_whole_base_samples_and_says_so():
    result = jaxmal.sobol(with_holes, ranges=CUBE, n=1024, drop_failed=True, keep_members=True)
    outputs = result["member_output"].sel(output="holed").values.reshape(1024, 5)
    whole = outputs[np.isfinite(outputs).all(axis=1)]
    theirs = salib_analyze.analyze({"num_vars": 3, "names": list(CUBE)}, whole.ravel(), False, num_resamples=2)
    np.testing.assert_allclose(result["S1"].sel(output="holed"), theirs["S1"], atol=1e-9)
    assert f"{1024 - len(whole)} of 1,024 base samples were dropped" in notices(result)
    assert list(result["verdict"]) == ["ok", "ok", "failed"]


def test_constants_and_rounding_have_no_variance_and_shifts_and_scales_change_nothing():
    def outputs(x1, x2, x3):
        y, one = ishigami(x1, x2, x3), jnp.sin(x1) ** 2 + jnp.cos(x1) ** 2
        return {"y": y, "shifted": y + 1e6, "scaled": y * 1e-12, "zero": 0 * y, "tenth": 0.1, "rounded": one}

    result = jaxmal.sobol(outputs, ranges=CUBE, n=1024, second_order=True)
    assert list(result["verdict"]) == ["ok"] * 3 + ["no variance"] * 3
    assert result["ST"][3:].isnull().all()
    assert "No variance in zero, tenth and rounded" in notices(result)
    for name in ("shifted", "scaled"):
        assert_same(result.sel(output=name), result.sel(output="y"))
        np.testing.assert_allclose(result["S2"].sel(output=name), result["S2"].sel(output="y"), atol=1e-9)


def test_a_small_sample_is_not_clipped_and_says_what_to_do():
    result = jaxmal.sobol(ishigami, ranges=CUBE, n=16, seed=1)
    assert result["S1"].min() < 0
    assert (result["S1_low"] < result["S1"]).all()
    assert "negative or above 1" in notices(result)
    assert "Raise n (--n 64" in notices(result)


def test_a_heavy_tail_suggests_the_logarithm_which_cures_it():
    ranges = {"a": "lognormal:0:1.5", "b": "lognormal:0:0.75"}
    assert "study the logarithm, log:y" in notices(jaxmal.sobol(jnp.prod, ranges=ranges, n=2048))
    logged = jaxmal.sobol(jnp.prod, ranges=ranges, outputs="log:y", n=2048)
    np.testing.assert_allclose(logged["S1"][0], [0.8, 0.2], atol=5e-3)
    assert not notices(logged)


def test_the_logarithm_of_a_negative_output_is_a_failure():
    result = jaxmal.sobol(ishigami, ranges=CUBE, outputs=["log:y", "y"], n=64)
    assert list(result["verdict"]) == ["failed", "ok"]
    assert "has no logarithm" in notices(result)


def test_an_unused_input_gets_exactly_zero():
    ranges = {"first": (0, 1), **CUBE, "last": (0, 1)}
    result = jaxmal.sobol(lambda x: ishigami(*x[1:4]), ranges=ranges, n=256, second_order=True)
    unused = result.sel(parameter=["first", "last"], other=list(CUBE))
    assert all((unused[name] == 0).all() for name in [*INDICES, "S2", "S2_high"])


def test_a_thousand_samples_run_and_suggest_1024_once():
    with pytest.warns(jaxmal.JaxmalWarning) as caught:
        result = jaxmal.sobol(ishigami, ranges=CUBE, n=1000, precision=0.15)
    assert recorded(result, "settings")["n"] == 2000
    assert sum("power of two" in str(warning.message) for warning in caught) == 1
    assert "try 1024 for 1000" in notices(jaxmal.sobol(ishigami, ranges=CUBE, n=1000))


def test_equal_bounds_are_held_fixed_and_keep_their_place_in_the_array():
    result = jaxmal.sobol(lambda x: ishigami(*x), ranges=CUBE | {"x2": (0.0, 0.0)}, n=256)
    assert "x2 is held fixed at 0" in notices(result)
    assert_same(result, jaxmal.sobol(ishigami, {"x2": 0}, ranges={name: CUBE[name] for name in ("x1", "x3")}, n=256))


@pytest.mark.parametrize("members_per_chunk", [40, 700, 3000])
def test_seed_zero_is_repeatable_whatever_the_chunks_and_threads(monkeypatch, members_per_chunk):
    options = {"ranges": CUBE, "n": 1100, "seed": 0, "keep_members": True}
    usual = jaxmal.sobol(ishigami, **options)
    xr.testing.assert_identical(usual, jaxmal.sobol(ishigami, **options, execution=jaxmal.Execution(threads=1)))
    monkeypatch.setattr(FunctionResponse, "members_per_chunk", members_per_chunk)
    xr.testing.assert_allclose(usual, jaxmal.sobol(ishigami, **options), rtol=0, atol=1e-12)
    assert (usual["S1"] != jaxmal.sobol(ishigami, **options | {"seed": 1})["S1"]).all()


def peak_bytes(function, **options):
    jaxmal.sobol(function, ranges=CUBE, n=2, resamples=2)
    tracemalloc.start()
    jaxmal.sobol(function, ranges=CUBE, execution=jaxmal.Execution(threads=1), **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_memory_is_bounded_with_hundreds_of_outputs_and_a_thousand_resamples():
    # Resampling one index as SALib does would take 1,024 × 1,000 × 400 × 8 bytes, or 3.3 GB.
    assert peak_bytes(lambda x: jnp.sin(x[0] * jnp.arange(400.0)) + x[1] * x[2], n=1024, resamples=1000) < 100e6


def test_memory_does_not_grow_with_n():
    assert peak_bytes(ishigami, n=2**21) < 1.2 * peak_bytes(ishigami, n=2**15)


@pytest.mark.parametrize("members_at_once", [100, 1500])
def test_chunks_computed_in_pieces_give_the_same_failures_included(monkeypatch, members_at_once):
    options = {"ranges": CUBE, "n": 1100, "drop_failed": True, "keep_members": True, "second_order": True}
    whole = jaxmal.sobol(with_holes, **options)
    monkeypatch.setattr(chunks, "_MEMBERS_AT_ONCE", members_at_once)
    xr.testing.assert_allclose(jaxmal.sobol(with_holes, **options), whole, rtol=0, atol=1e-12)


@pytest.fixture
def solved(monkeypatch):
    """The spans that get computed."""
    spans, work = [], study.compute_chunk
    monkeypatch.setattr(study, "compute_chunk", lambda *arguments: spans.append(arguments[-2:]) or work(*arguments))
    return spans


def test_precision_doubles_n_and_solves_each_sample_once(solved):
    result = jaxmal.sobol(ishigami, ranges=CUBE, n=256, precision=0.05)
    n = recorded(result, "settings")["n"]
    assert sum(stop - start for start, stop in solved) == n > 256
    widths = [(result[f"{name}_high"] - result[f"{name}_low"]).max() for name in ("S1", "ST")]
    assert 0.05 / 1.6 < max(widths) <= 0.05
    assert_same(result, jaxmal.sobol(ishigami, ranges=CUBE, n=n))
    np.testing.assert_allclose(result["convergence_ST"].sel(n=512), jaxmal.sobol(ishigami, ranges=CUBE, n=512)["ST"])


def test_precision_stops_at_its_cap_and_says_so():
    result = jaxmal.sobol(ishigami, ranges=CUBE, n=256, precision=1e-4, max_n=1024)
    assert "0.0001 was not reached: at n = 1,024" in notices(result)


def test_a_checkpoint_is_extended_and_another_study_refused(solved, tmp_path):
    options = {"ranges": CUBE, "execution": jaxmal.Execution(checkpoint=tmp_path)}
    jaxmal.sobol(ishigami, n=512, **options)
    solved.clear()
    extended = jaxmal.sobol(ishigami, n=2048, **options)
    assert min(solved)[0] == 512
    xr.testing.assert_identical(extended, jaxmal.sobol(ishigami, ranges=CUBE, n=2048))
    for change in ({"seed": 1}, {"ranges": dict(reversed(CUBE.items()))}, {"groups": {"odd": ["x1", "x3"]}}):
        with pytest.raises(jaxmal.InputError, match="study"):
            jaxmal.sobol(ishigami, n=512, **options | change)


def test_a_function_that_closes_over_new_values_is_not_served_an_old_program():
    weights = np.repeat([[1.0], [1.0], [0.0]], 5000, axis=1)

    def weighted(x):
        return (x @ weights.copy()).sum()

    assert jaxmal.sobol(weighted, ranges=CUBE, n=64)["ST"][0, 2] == 0
    weights[2, 2500] = 50_000
    assert jaxmal.sobol(weighted, ranges=CUBE, n=64)["ST"][0, 2] > 0.8


def test_a_series_has_indices_at_each_time_and_survives_saving(tmp_path):
    times = np.array([0.0, 1.0, 2.0])
    ranges = {"a": (0, 1), "b": (0, 1)}
    result = jaxmal.sobol(lambda a, b: a * times + b * times**2, ranges=ranges, times=times, n=1024)
    np.testing.assert_allclose(result["series_S1"][0], [[np.nan] * 2, [0.5, 0.5], [0.2, 0.8]], atol=5e-3)
    assert list(result["series_verdict"][0]) == ["no variance", "ok", "ok"]
    assert result["series_band"].sel(time=2, quantile=0.5).item() == pytest.approx(3, abs=0.03)
    jaxmal.save(result, tmp_path / "series.nc")
    xr.testing.assert_identical(jaxmal.load(tmp_path / "series.nc"), result)


def test_a_rare_event_gets_finite_intervals():
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        result = jaxmal.sobol(lambda x1, x2, x3: x1 > 3.1, ranges=CUBE, n=128)
    assert np.isfinite(result["ST_high"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ranges": None}, "A function needs ranges"),
        ({"ranges": {"x1": (0, 1), "z": (0, 1)}}, "must take x1, z by name"),
        ({"ranges": pd.DataFrame({"x1": [1, 2, 3]})}, "dependent.*influence"),
        ({"ranges": {"x1": np.arange(9.0)}}, "dependent.*influence"),
        ({"values": CUBE, "ranges": None}, "Pass what varies as ranges"),
        ({"values": {"x1": 1}}, "x1 is both set and varied"),
        ({"ranges": dict.fromkeys(CUBE, (1, 1))}, "Nothing varies"),
        ({"ranges": {"names": ["x1", "x1"], "bounds": [[0, 1]] * 2}}, "names x1 twice"),
        ({"ranges": {"names": ["x1", "x2"], "bounds": [[0, 1]]}}, "2 names, but its bounds says 1"),
        ({"groups": {"g": ["x1", "x4"]}}, "Unknown varied input"),
        ({"groups": {"g": ["x1"], "h": ["x1"]}}, "x1 is listed twice"),
        ({"groups": {"x3": ["x1", "x2"]}}, "both a group and an input"),
        ({"groups": {"g": list(CUBE)}}, "nothing to compare"),
        ({"outputs": "z"}, "Unknown output 'z'"),
        ({"times": [1, 2]}, "no array of that length"),
        ({"n": 0}, "n must be"),
        ({"n": 10**12}, "n can be at most"),
        ({"n": 2**30, "keep_members": True}, "memory"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"precision": 0}, "above 0"),
        ({"precision": 0.1, "execution": jaxmal.Execution(checkpoint="unused", shard=(1, 2))}, "shard cannot"),
    ],
)
def test_mistakes_are_refused_before_any_solve(solved, options, message):
    with pytest.raises(jaxmal.InputError, match=message):
        jaxmal.sobol(ishigami, **{"ranges": CUBE} | options)
    assert not solved
