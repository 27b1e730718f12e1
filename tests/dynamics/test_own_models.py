"""R0, endemic levels and equilibria of models that are not built in, against closed forms, NumPy and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxmal
from jaxmal import InputError, JaxmalWarning, SolveError, Status
from tests.dynamics.own_models import brusselator, patches, predation, relapsing, sir, sis, strains


def test_sis_is_right_on_both_sides_of_its_threshold_and_on_it():
    r0 = np.array([2, 1.001, 1 + 1e-7, 1, 0.999, 0, 1e6])
    found = jaxmal.endemic(sis, {"beta": 0.1 * r0})
    assert found["I"].values == pytest.approx(1 - 1 / np.maximum(r0, 1), rel=1e-7, abs=0)
    assert not found["bistable"].any()
    within_rounding = jaxmal.endemic(sis, {"beta": 0.1 * (1 + np.logspace(-16, -11, 12))})
    assert within_rounding["I"].values == pytest.approx(0, abs=2e-11)


@pytest.mark.parametrize("people", [1e-6, 1.0, 7e7])
def test_a_closed_population_keeps_its_size_in_any_unit(people):
    start = {"S": 0.4 * people, "I": 0.6 * people}
    assert jaxmal.r0(sis, start)["r0"].item() == pytest.approx(2, rel=1e-12)
    assert jaxmal.endemic(sis, start)["I"].item() == pytest.approx(people / 2, rel=1e-10)
    # The total gives no eigenvalue of its own.
    assert jaxmal.equilibria(sis, start)["eigenvalue_real"].values.ravel() == pytest.approx([0.1, -0.1])


def test_a_force_from_outside_gives_a_level_and_no_r0():
    beta, outside = np.array([0.0, 0.05, 0.1, 0.3]), 1e-5
    level = [np.roots([-b, b - 0.1 - outside, outside]).max() for b in beta]
    assert jaxmal.endemic(sis, {"beta": beta, "outside": outside})["I"].values == pytest.approx(level, rel=1e-9)
    with pytest.raises(InputError, match="importation"):
        jaxmal.r0(sis, {"outside": outside})


@pytest.mark.filterwarnings("ignore::jaxmal.JaxmalWarning")
def test_the_upper_state_of_a_backward_bifurcation_is_found_wherever_it_exists():
    random = np.random.default_rng(0)
    beta, treatment, crowding = 10 ** random.uniform([-1, -2, 0], [0, 0.5, 3], (3000, 3)).T
    found = jaxmal.endemic(sis, {"beta": beta, "treatment": treatment, "crowding": crowding})
    a, b, c = beta * crowding, beta - (beta - 0.1) * crowding, treatment + 0.1 - beta
    with np.errstate(invalid="ignore"):
        level = np.fmax((np.sqrt(b**2 - 4 * a * c) - b) / (2 * a), 0)
    assert found["I"].values == pytest.approx(level, rel=1e-7, abs=0)
    assert np.array_equal(found["bistable"], (level > 0) & (c > 0))
    assert found["bistable"].sum() > 300


def test_sir_in_counts_spirals_to_its_level():
    found = jaxmal.equilibria(sir)
    r0 = 0.3 / 0.1001
    assert found["kind"].values.tolist() == ["saddle", "stable spiral"]
    assert found["I"].values == pytest.approx([0, 1e6 * 1e-4 * (r0 - 1) / 0.3])
    assert jaxmal.endemic(sir)["S"].item() == pytest.approx(1e6 / r0)


def test_an_epidemic_that_burns_out_has_no_infection_and_no_one_final_state():
    with pytest.warns(JaxmalWarning, match="what an epidemic leaves behind"):
        found = jaxmal.endemic(sir, {"mu": 0})
    assert found["I"].item() == 0 and np.isnan(found["S"].item())
    assert jaxmal.r0(sir, {"mu": 0})["r0"].item() == pytest.approx(3)


def test_the_fitter_strain_excludes_the_other():
    beta_b = np.array([0.4, 0.15, 0.05])
    found = jaxmal.endemic(strains, {"beta_b": beta_b})
    assert found["A"].values == pytest.approx([0, 0.5, 0.5]) and found["B"].values == pytest.approx([0.75, 0, 0])
    assert jaxmal.r0(strains, {"beta_b": beta_b})["r0"].values == pytest.approx([4, 2, 2])


@pytest.mark.parametrize("count", [2, 7])
def test_patches_agree_with_numpy_and_scipy(count):
    model, people, mosquitoes = patches(count)
    bites, away = np.array([0.1, 0.02, 0.1, 0.3]), np.array([0.1, 0.1, 0.0, 0.5])
    numbers = jaxmal.r0(model, {"bites": bites, "away": away}, elasticities=False)
    levels = jaxmal.endemic(model, {"bites": bites, "away": away})
    for member, (a, share) in enumerate(zip(bites, away, strict=True)):
        time_in = (1 - share) * np.eye(count) + share * np.roll(np.eye(count), 1, axis=1)
        to_people, to_mosquitoes = 0.5 * a * time_in / people, 0.2 * a * time_in.T / people[:, None]
        matrix = (people[:, None] * to_people / 0.1) @ (mosquitoes[:, None] * to_mosquitoes / 0.02)
        r0_human = abs(np.linalg.eigvals(matrix)).max()
        assert numbers["r0_human"].values[member] == pytest.approx(r0_human, rel=1e-10)
        assert numbers["r0"].values[member] == pytest.approx(r0_human**0.5, rel=1e-10)

        def slope(t, y, to_people=to_people, to_mosquitoes=to_mosquitoes):
            I, Iv = y.reshape(2, -1)
            return np.append(to_people @ Iv * (people - I) - 0.02 * I, to_mosquitoes @ I * (mosquitoes - Iv) - 0.1 * Iv)

        end = solve_ivp(slope, (0, 1e6), np.ones(2 * count), "LSODA", rtol=1e-10, atol=1e-10).y[:count, -1]
        assert [levels[f"I{k}"].values[member] for k in range(count)] == pytest.approx(end, rel=1e-7, abs=1e-7)


# Two mosquitoes a person, and three spells of 20 days for each infection.
RELAPSING_R0_HUMAN = 0.1 / 0.1 * 0.1 * 2 * 60


@pytest.mark.parametrize("guess", [None, {"S": 1000}])
def test_the_disease_free_state_is_solved_for_even_from_a_guess_without_mosquitoes(guess):
    found = jaxmal.r0(relapsing(disease_free=guess), elasticities=guess is None)
    assert found["r0_human"].item() == pytest.approx(RELAPSING_R0_HUMAN)
    if guess is None:
        assert found["elasticity"].sel(parameter="capacity").item() == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"disease_free": lambda p: {"S": 1000, "Sv": p.capacity}}, "no disease-free equilibrium"),
        ({"disease_free": lambda p: {"S": 1000}}, "leaves out all of Sv, Iv"),
        ({"disease_free": lambda p: {"S": 1000, "Sv": p.capacity / 2}, "infected": ["I", "Iv"]}, "comes from D,"),
        ({"totals": [["Sv", "Iv"]]}, "flows of model change it"),
        ({"infected": [], "human": []}, "needs the infected states"),
    ],
)
def test_a_wrong_declaration_is_refused_and_gives_no_r0(declared, message):
    with pytest.raises(InputError, match=message):
        jaxmal.r0(relapsing(**declared), elasticities=False)


def test_an_infection_that_is_not_marked_is_pointed_out():
    model = relapsing(marks_mosquitoes=False, disease_free=lambda p: {"S": 1000, "Sv": p.capacity / 2})
    with pytest.warns(JaxmalWarning, match="from Sv to Iv is not marked"):
        assert jaxmal.r0(model, elasticities=False)["r0"].item() == pytest.approx(RELAPSING_R0_HUMAN)


def test_a_bad_member_fails_alone():
    for verb, name, expected in ((jaxmal.r0, "r0", 2), (jaxmal.endemic, "I", 0.5)):
        with pytest.warns(JaxmalWarning, match="2 of 3 members failed"):
            found = verb(sis, {"beta": [np.nan, 0.2, -1]})
        assert found[name].values == pytest.approx([np.nan, expected, np.nan], nan_ok=True)
        assert found["status"].values.tolist() == [Status.INVALID_INPUT, Status.OK, Status.INVALID_INPUT]


def test_a_model_that_keeps_oscillating_has_no_level():
    assert jaxmal.endemic(brusselator)["y"].item() == pytest.approx(2 / 1.5)
    with pytest.raises(SolveError, match="oscillating"):
        jaxmal.endemic(brusselator, {"b": 4})
    with pytest.raises(InputError, match="infection=True"):
        jaxmal.r0(brusselator)


def test_a_centre_is_not_called_stable():
    found = jaxmal.equilibria(predation)
    assert found["kind"].values.tolist() == ["saddle", "centre"]
    assert found["eigenvalue_imag"].values[1] == pytest.approx([-1, 1])
    assert not found["stable"].any() and not found["hurwitz_holds"].all("order").any()
