"""Diagrams, sweeps and control thresholds, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxmal
from jaxmal import InputError, JaxmalWarning, LogUniform, Model
from tests.dynamics.own_models import brusselator, sir, sis

CHITNIS_FOLD = 0.01999564
# With these, sis has R0 = beta / 0.4, and a fold at the least beta that any level needs.
TREATED = {"treatment": 0.3, "crowding": 20.0}
TREATED_FOLD = minimize_scalar(lambda I: (0.1 + 0.3 / (1 + 20 * I)) / (1 - I), bounds=(0, 0.9)).fun


@pytest.fixture
def second_set(reference):
    return next(row["set"] for row in reference if "unstable_equilibrium" in row)


def bifurcations(diagram):
    columns = (diagram[f"bifurcation_{fact}"].values.tolist() for fact in ("kind", "direction", "value"))
    return list(zip(*columns, strict=True))


def repellent_threshold(mosquitoes_per_human=10):
    """Where the paper's own formula is 1."""
    return 1 - 0.142857 * (1 / 14 + 1 / (365 * 65) - 0.01) / (mosquitoes_per_human * 0.05**2)


def test_chitnis_turns_backward_with_its_second_set(second_set):
    others = {name: value for name, value in second_set.items() if name != "beta_h"}
    diagram = jaxmal.bifurcate("chitnis", others, ranges={"beta_h": (0.018, 0.023)})
    assert bifurcations(diagram) == [
        ("fold", "", pytest.approx(CHITNIS_FOLD, abs=1e-8)),
        ("transcritical", "backward", pytest.approx(0.0202 / 0.994703955**2, rel=1e-7)),
    ]
    assert diagram["bifurcation_r0"].values[1] == pytest.approx(1, abs=1e-8)
    at_fold = diagram["I"].values[diagram["bifurcation_point"].values[0]]
    endemic = diagram.isel(point=((diagram["I"] > 0) & (diagram["growth"] != 0)).values)
    assert np.array_equal(endemic["stable"], endemic["I"] > at_fold)
    assert np.array_equal(endemic["stable"], endemic["hurwitz_holds"].all("order"))


def test_the_hopf_point_of_the_brusselator():
    diagram = jaxmal.bifurcate(brusselator, ranges={"b": (1, 5)})
    assert bifurcations(diagram) == [("hopf", "", pytest.approx(1 + 1.5**2, rel=1e-9))]
    assert diagram["bifurcation_period"].item() == pytest.approx(2 * np.pi / 1.5)
    assert diagram["y"].values == pytest.approx(diagram["value"].values / 1.5)
    assert diagram["hurwitz"].sel(order=1).values == pytest.approx(3.25 - diagram["value"].values, abs=1e-9)


@pytest.mark.parametrize("axis", [(0, 1), (0, 0.2), LogUniform(1e-3, 100)], ids=str)
def test_sis_turns_forward(axis):
    diagram = jaxmal.bifurcate(sis, ranges={"beta": axis})
    assert bifurcations(diagram) == [("transcritical", "forward", pytest.approx(0.1, rel=1e-9))]
    stable = diagram.isel(point=diagram["stable"].values)
    assert stable["I"].values == pytest.approx(1 - 0.1 / np.maximum(stable["value"].values, 0.1), abs=1e-8)


def test_saturating_treatment_turns_it_backward():
    diagram = jaxmal.bifurcate(sis, TREATED, ranges={"beta": (0.01, 1)})
    assert bifurcations(diagram) == [
        ("fold", "", pytest.approx(TREATED_FOLD, rel=1e-8)),
        ("transcritical", "backward", pytest.approx(0.4, rel=1e-8)),
    ]


def test_a_parameter_that_protects_has_a_forward_threshold_too():
    diagram = jaxmal.bifurcate(sis, ranges={"recovery": (0.05, 1)})
    assert bifurcations(diagram) == [("transcritical", "forward", pytest.approx(0.2, rel=1e-9))]


def test_a_pitchfork_among_states_of_either_sign():
    model = Model.from_rhs(lambda t, y, p: [p.r * y.x - y.x**3], states={"x": -0.5}, parameters={"r": 1.0})
    diagram = jaxmal.bifurcate(model, ranges={"r": (-1, 2)})
    assert bifurcations(diagram) == [("pitchfork", "", pytest.approx(0, abs=1e-8))]
    assert (diagram["x"].min().item(), diagram["x"].max().item()) == pytest.approx((-(2**0.5), 2**0.5))


def test_a_sweep_of_two_parameters():
    found = jaxmal.sweep(sis, ranges={"beta": (0, 0.5), "recovery": LogUniform(0.011, 1.1)}, n=9)
    r0 = (found["beta"] / found["recovery"]).values
    assert found["recovery"].values == pytest.approx(np.geomspace(0.011, 1.1, 9))
    assert found["r0"].values == pytest.approx(r0)
    assert found["I"].values == pytest.approx(1 - 1 / np.maximum(r0, 1))


def test_how_much_repellent_is_enough():
    density = np.array([10, 100, 0.1])
    found = jaxmal.control("repellent", {"mosquitoes_per_human": density}, parameter="efficacy")
    assert found["needed"].values[:2] == pytest.approx(repellent_threshold(density[:2]), rel=1e-10)
    assert found["outcome"].values.tolist() == ["found", "found", "always enough"]
    assert found["fold"].isnull().all() and (found["safer"].values[:2] == 1).all()
    with pytest.warns(JaxmalWarning, match="No valid value of efficacy is enough"):
        direct = jaxmal.control("repellent", {"beta_direct": 0.1}, parameter="efficacy")
    assert direct["outcome"].item() == "never enough" and np.isnan(direct["needed"].item())


def test_the_threshold_over_uncertain_inputs():
    found = jaxmal.control("repellent", parameter="efficacy", ranges={"mosquitoes_per_human": (5, 25)}, n=256)
    expected = repellent_threshold(5 + 20 * found["quantile"].values)
    assert found["threshold_quantile"].values == pytest.approx(expected, abs=0.01)


def test_control_gives_the_fold_where_r0_below_one_is_too_little(second_set):
    with pytest.warns(JaxmalWarning, match="backward"):
        found = jaxmal.control(sis, {"beta": [0.05, 0.3, 0.9], **TREATED}, parameter="beta")
    assert found["threshold"].values == pytest.approx(0.4, rel=1e-10)
    assert found["needed"].values == pytest.approx(TREATED_FOLD, rel=1e-6)
    with pytest.warns(JaxmalWarning, match="backward"):
        found = jaxmal.control("chitnis", second_set, parameter="beta_h")
    assert found["needed"].item() == pytest.approx(CHITNIS_FOLD, abs=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxmal.bifurcate(sis, ranges={"betta": (0, 1)}), "beta"),
        (lambda: jaxmal.bifurcate(sis, ranges={}), "range of one input"),
        (lambda: jaxmal.bifurcate(sis, ranges={"beta": (1, 1)}), "two different ends"),
        (lambda: jaxmal.bifurcate(sis, {"beta": 1}, ranges={"beta": (0, 1)}), "both set and varied"),
        (lambda: jaxmal.bifurcate(sir, {"mu": 0}, ranges={"beta": (0, 1)}), "not isolated"),
        (lambda: jaxmal.sweep(sis, ranges={"beta": (0, 1), "recovery": (0.1, 1)}, n=10**5), "over the limit"),
        (lambda: jaxmal.equilibria(sis, {"beta": [1, 2]}), "one number for each"),
        (lambda: jaxmal.control(sis, parameter="I"), "parameter to control"),
        (lambda: jaxmal.control(sis, parameter="beta", ranges={"beta": (0, 1)}), "solved for"),
        (lambda: jaxmal.endemic("village"), "stochastic"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(InputError, match=message):
        call()
