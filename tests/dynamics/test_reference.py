"""The built-in models against the reference file, and against SciPy on the equations as the papers print them."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import jaxmal
from jaxmal.ensemble.sampling import sample
from tests.solve.oracles import PAPERS

pytestmark = pytest.mark.filterwarnings("ignore::jaxmal.JaxmalWarning")

REFERENCE = json.loads((Path(__file__).parents[1] / "reference_values.json").read_text())
each_row = pytest.mark.parametrize("row", [row for row in REFERENCE if "r0" in row], ids=lambda row: row["model"])
each_model = pytest.mark.parametrize("name", [name for name in PAPERS if name != "interventions"])


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=0)


def papers_field(model, values):
    """The names of the states that the paper writes down, and their derivatives as SciPy takes them."""
    equations = PAPERS[model.name]
    p = SimpleNamespace(**{name: each.default for name, each in model.parameters.items()} | values)
    start = SimpleNamespace(**{name: state.initial for name, state in model.states.items()})
    names = [name for name in equations(start, p) if name != "cases"]

    def field(y):
        rates = equations(SimpleNamespace(**dict(zip(names, y.tolist(), strict=True))), p)
        return [rates[name] for name in names]

    return names, field


def points_of(model, count):
    random = np.random.default_rng(1)
    return {name: spread.quantile(random.random(count)) for name, spread in model._ranges.items()}


@each_row
def test_reproduction_numbers_and_elasticities(row):
    found = jaxmal.r0(row["model"], row["set"]).isel(member=0)
    for name in ("r0", "r0_human", "paper_threshold"):
        if name in row:
            assert found[name].item() == close(row[name])
    for name, expected in row.get("r0_elasticities", {}).items():
        assert found["elasticity"].sel(parameter=name).item() == close(expected)


@each_row
def test_endemic_levels(row):
    found = jaxmal.endemic(row["model"], row["set"])
    assert {name: found[name].item() for name in row["stable_equilibrium"]} == close(row["stable_equilibrium"])
    assert found["bistable"].item() == ("unstable_equilibrium" in row)


@each_row
def test_equilibria_and_eigenvalues(row):
    found = jaxmal.equilibria(row["model"], row["set"])
    for key, is_stable in (("stable_equilibrium", True), ("unstable_equilibrium", False)):
        if key in row:
            one = found.isel(equilibrium=np.flatnonzero(found["stable"].values == is_stable)[-1])
            assert {name: one[name].item() for name in row[key]} == close(row[key])
            if is_stable and "eigenvalues" in row:
                eigenvalues = np.stack([one["eigenvalue_real"], one["eigenvalue_imag"]], axis=1)
                assert eigenvalues == close(np.array(row["eigenvalues"]))
    healthy = found.isel(equilibrium=0)
    assert healthy["disease_free"] and healthy["stable"] == (row["r0"] < 1)


@each_model
def test_ten_thousand_points_of_the_ranges_all_have_a_level_and_scipy_agrees(name):
    model = jaxmal.load_model(name)
    points = points_of(model, 10_000)
    found, r0 = jaxmal.endemic(model, points), jaxmal.r0(model, points)["r0"].values
    assert (found["status"] == jaxmal.Status.OK).all()
    assert (found[list(model.states)].to_array() >= 0).all()
    assert np.array_equal(found["I"] > 0, (r0 > 1) | found["bistable"].values)

    # SciPy starts from the model's own start, and knows nothing of our answer.
    for member in np.flatnonzero(abs(r0 - 1) > 0.05)[:4]:
        names, field = papers_field(model, {key: float(array[member]) for key, array in points.items()})
        start = [model.states[state].initial for state in names]
        end = solve_ivp(lambda t, y, f=field: f(y), (0, 3e6), start, "LSODA", rtol=1e-7, atol=1e-40).y[:, -1]
        expected = fsolve(field, end, full_output=True)[0]
        assert [found[state].values[member] for state in names] == pytest.approx(expected, rel=1e-6, abs=1e-12)


@each_model
def test_elasticities_match_finite_differences(name):
    model = jaxmal.load_model(name)
    point = {key: array[0] for key, array in points_of(model, 1).items()}
    step, signs = 1e-5, np.concatenate([np.eye(len(point)), -np.eye(len(point))])
    nudged = {key: value * np.exp(step * signs[:, index]) for index, (key, value) in enumerate(point.items())}
    above, below = np.log(jaxmal.r0(model, nudged)["r0"].values).reshape(2, -1)
    found = jaxmal.r0(model, point)["elasticity"].sel(parameter=list(point)).values[0]
    assert found == pytest.approx((above - below) / (2 * step), abs=1e-8)


@each_model
def test_routh_hurwitz_agrees_with_the_eigenvalues(name):
    model = jaxmal.load_model(name)
    points, verdicts = sample(model, model._ranges, 8, 0), set()
    for member in range(8):
        found = jaxmal.equilibria(model, {key: array[member] for key, array in points.items()})
        assert np.array_equal(found["hurwitz_holds"].all("order"), found["stable"])
        eigenvalues = found["eigenvalue_real"].values + 1j * found["eigenvalue_imag"].values
        for polynomial, roots in zip(found["polynomial"].values, eigenvalues, strict=True):
            assert polynomial == pytest.approx(np.poly(roots).real[1:], rel=1e-6, abs=0)
        verdicts |= set(found["stable"].values.tolist())
    assert verdicts == {True, False}


@each_model
def test_a_model_started_at_its_endemic_level_does_not_drift_in_twenty_years(name):
    model = jaxmal.load_model(name)
    names, field = papers_field(model, {})
    level = jaxmal.endemic(model)
    start = [level[state].item() for state in names]
    path = solve_ivp(lambda t, y: field(y), (0, 7305), start, "LSODA", rtol=1e-11, atol=1e-18, max_step=50).y
    assert abs(path / np.array(start)[:, None] - 1).max() < 1e-8


def test_a_model_that_drifts_has_an_r0_with_a_warning_and_no_equilibrium():
    with pytest.warns(jaxmal.JaxmalWarning, match="threshold"):
        found = jaxmal.r0("interventions", {"fumigation": [0.0, 0.01]})
    assert found["r0"].values == pytest.approx([5.3452, 3.7796], abs=1e-4)
    for verb in (jaxmal.endemic, jaxmal.equilibria, lambda model: jaxmal.control(model, parameter="bites")):
        with pytest.raises(jaxmal.InputError, match="has no equilibrium"):
            verb("interventions")


@pytest.mark.parametrize("name", ["ross-macdonald", "flood"])
def test_at_the_threshold_rounding_makes_no_equilibria_of_its_own(name):
    critical = jaxmal.load_model(name).parameters["beta_h"].default / jaxmal.r0(name)["r0_human"].item()
    assert jaxmal.equilibria(name, {"beta_h": critical})["kind"].values.tolist() == ["degenerate"]
    assert jaxmal.equilibria(name, {"beta_h": critical * (1 + 1e-7)})["stable"].values.tolist() == [False, True]
