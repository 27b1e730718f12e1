"""Seasonal R0 and periodic orbits, against closed forms and SciPy. Few models, since each must be compiled."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxmal
from jaxmal import Flow, InputError, Pulse, Schedule, Season

pytestmark = pytest.mark.filterwarnings("ignore:.* is seasonal, so")

YEAR = 2 * np.pi / 365
# These run for a moment and would compile for long.
QUICK = {"xla_backend_optimization_level": 0}
SEASON = "mosquitoes_per_human,amplitude=0.5"
ROSS = jaxmal.load_model("ross-macdonald").under(jaxmal.Season("mosquitoes_per_human", amplitude=0.5))


def sis_flows(t, y, p):
    return [
        Flow("S", "I", p.beta * (1 + p.swing * jnp.cos(YEAR * t)) * y.S * y.I, infection=True, case=True),
        Flow("I", "S", p.gamma * (1 + 0.5 * jnp.sin(YEAR * t)) * y.I),
    ]


def sis(**changes):
    declared = {"infected": ["I"], "human": ["I"], "totals": [["S", "I"]], "period": 365} | changes
    parameters = {"beta": 0.03, "gamma": 0.02, "swing": 0.8}
    return jaxmal.Model(sis_flows, states={"S": 0.99, "I": 0.01}, parameters=parameters, **declared)


def sir_flows(t, y, p):
    return [
        Flow("S", "I", p.beta * y.S * y.I, infection=True, case=True),
        Flow("I", "R", p.gamma * y.I),
        Flow("R", "S", p.waning * y.R),
    ]


SIR = jaxmal.Model(
    sir_flows,
    states={"S": 0.99, "I": 0.01, "R": 0.0},
    parameters={"beta": 0.3, "gamma": 0.1, "waning": 0.01},
    infected=["I"],
    totals=[["S", "I", "R"]],
)


def ross_rates(t, y, mosquitoes, amplitude):
    force = mosquitoes * (1 + amplitude * np.cos(YEAR * t)) * 0.285 * 0.55 * y[1] * (1 - y[0])
    return [force - y[0] / 180, 0.285 * 0.15 * y[0] * (np.exp(-1) - y[1]) - y[1] / 12, force, y[0]]


def ross_settled(mosquitoes, amplitude):
    """The last of many years, finely sampled: I, Iv, and the integrals of new cases and of I."""
    options = {"args": (mosquitoes, amplitude), "method": "DOP853", "rtol": 1e-10, "atol": 1e-14}
    start = solve_ivp(ross_rates, (0, 365 * 30), [0.5, 0.1, 0, 0], **options).y[:2, -1]
    return solve_ivp(ross_rates, (0, 365), [*start, 0, 0], t_eval=np.linspace(0, 365, 12_001), **options).y


def test_seasons_lower_the_r0_of_ross_macdonald_by_the_known_ratios():
    values = {"recovery": 1 / 50, "mu_v": 1 / 10, "season_amplitude": [0, 0.25, 0.5, 1]}
    found = jaxmal.r0(ROSS, values, elasticities=False)
    unforced = 2 * 0.285**2 * 0.55 * 0.15 * np.exp(-1.2) * 10 * 50
    np.testing.assert_allclose(found["r0_human"] / unforced, [1, 0.9957234, 0.9825932, 0.9244969], rtol=0, atol=1e-6)
    np.testing.assert_allclose(found["r0"] ** 2, found["r0_human"], rtol=1e-6)


def test_the_seasonal_r0_of_sis_is_mean_infection_over_mean_recovery():
    random = np.random.default_rng(0)
    beta, gamma = 10 ** random.uniform(-3, 0.5, (2, 40))
    found = jaxmal.r0(sis(), {"beta": beta, "gamma": gamma, "swing": random.uniform(0, 1, 40)}, elasticities=False)
    np.testing.assert_allclose(found["r0"], beta / gamma, rtol=1e-6)
    np.testing.assert_allclose(found["r0_human"], beta / gamma, rtol=1e-6)


def test_seasonal_elasticities():
    found = jaxmal.r0(sis())["elasticity"].isel(member=0)
    np.testing.assert_allclose(found.sel(parameter=["beta", "gamma", "swing"]), [1, -1, 0], atol=1e-4)


def test_r0_under_rounds_of_vaccination_and_a_table_of_rain():
    """One infected state makes R0 the mean of beta · S over the disease-free cycle, divided by gamma."""
    rain = [1, 4, 9, 2]
    model = SIR.under(Season("beta", table=rain, period=200), Pulse("S", "R", day=30, fraction=0.6, every=100))
    found = jaxmal.r0(model, {"pulse_fraction": [0.0, 0.6]}, elasticities=False)

    day = (np.arange(200_000) + 0.5) / 1000
    factor = np.interp(day, [25, 75, 125, 175], np.divide(rain, 4), period=200)
    immune_after = 0.6 / (1 - 0.4 * np.exp(-1))
    susceptible = 1 - immune_after * np.exp(-0.01 * ((day - 30) % 100))
    np.testing.assert_allclose(found["r0"], [3, 3 * np.mean(factor * susceptible)], rtol=1e-6)


def test_the_orbit_is_where_a_long_simulation_ends():
    mosquitoes, amplitude = [2.0, 0.4], [0.5, 1.0]
    found = jaxmal.orbit(ROSS, {"mosquitoes_per_human": mosquitoes, "season_amplitude": amplitude}, points=12)
    for member, given in enumerate(zip(mosquitoes, amplitude, strict=True)):
        cycle, (level, _, cases, integral) = found.isel(member=member).sel(state="I"), ross_settled(*given)
        np.testing.assert_allclose(cycle["path"], level[:-1:1000], rtol=2e-6)
        expected = {"mean": integral[-1] / 365, "low": level.min(), "high": level.max(), "cases": cases[-1]}
        assert {name: cycle[name].item() for name in expected} == pytest.approx(expected, rel=2e-6)


def test_infection_persists_just_where_the_seasonal_r0_exceeds_one():
    """In between lies a stretch where the averaged R0 is above 1 and infection still dies out."""

    def growth(mosquitoes):
        def linear(t, flat):
            to_people = mosquitoes * (1 + np.cos(YEAR * t)) * 0.285 * 0.55
            return ([[-1 / 50, to_people], [0.285 * 0.15 * np.exp(-1), -1 / 12]] @ flat.reshape(2, 2)).ravel()

        monodromy = solve_ivp(linear, (0, 365), np.eye(2).ravel(), "DOP853", rtol=1e-10, atol=1e-14).y[:, -1]
        return np.log(abs(np.linalg.eigvals(monodromy.reshape(2, 2))).max())

    critical, by_averaging = brentq(growth, 0.1, 5), 1 / (0.285**2 * 0.55 * 0.15 * np.exp(-1) * 12 * 50)
    shares = np.array([0.2, 0.99, 1.01, 5])
    assert by_averaging < 0.99 * critical
    values = {"mosquitoes_per_human": critical * shares, "season_amplitude": 1, "recovery": 1 / 50}
    np.testing.assert_allclose(jaxmal.r0(ROSS, values, elasticities=False)["r0_human"], shares, rtol=1e-6)
    level = jaxmal.orbit(ROSS, values, points=0)["low"].sel(state="I").values
    assert (level[:2] == 0).all() and (level[2:] > 1e-4).all()


def test_a_bad_member_leaves_the_others_alone():
    with pytest.warns(jaxmal.JaxmalWarning, match="2 of 3 members failed"):
        found = jaxmal.orbit(ROSS, {"season_amplitude": [0.5, np.nan, 1.5]}, points=0)
    assert found["status"].values.tolist() == [0, 1, 1]
    assert found["mean"][1:].isnull().all()
    np.testing.assert_allclose(found["mean"][0], jaxmal.orbit(ROSS, points=0)["mean"][0], rtol=1e-9)


def test_seasonal_outputs_of_a_sobol_study():
    ranges = {"season_amplitude": (0, 1), "season_peak_day": (0, 365), "mosquitoes_per_human": (1, 3)}
    outputs = ["r0_human", "yearly_mean:I", "yearly_low:I", "yearly_high:I"]
    with pytest.warns(jaxmal.JaxmalWarning):
        study = jaxmal.sobol(ROSS, ranges=ranges, outputs=outputs, n=64)
    # When the season peaks shifts the cycle and changes nothing else.
    assert (study["ST"].sel(parameter="season_peak_day") < 1e-8).all()
    assert study["ST"].sel(parameter="season_amplitude", output="yearly_low:I") > 0.1
    first = dict(zip(ranges, study["sample_input"].values[:, 0], strict=True))
    level = ross_settled(first["mosquitoes_per_human"], first["season_amplitude"])[0]
    np.testing.assert_allclose(study["sample_output"][1:, 0], [level[1:].mean(), level.min(), level.max()], rtol=1e-5)


def test_the_orbit_command(cli, tmp_path):
    document = cli("orbit", "ross-macdonald", "--season", SEASON, "--points", 12, "--json", "--out", tmp_path).json
    level = ross_settled(2, 0.5)[0]
    assert document["period"] == 365 and document["high"]["I"] == pytest.approx(level.max(), rel=2e-6)
    np.testing.assert_allclose(document["states"]["I"], level[:-1:1000], rtol=2e-6)
    assert {path.name for path in tmp_path.iterdir()} == {"orbit.nc", "orbit.csv", "levels.csv", "orbit.png"}
    saved = jaxmal.load(tmp_path / "orbit.nc")
    assert json.loads(saved.attrs["model"])["interventions"][0]["kind"] == "season"
    np.testing.assert_allclose(jaxmal.plot.orbit(saved).lines[0].get_ydata(), level[::1000], rtol=2e-6)
    assert f"{level.min():.5f}"[:-1] in cli("orbit", "ross-macdonald", "--season", SEASON).out


def test_the_pure_seasonal_r0_and_its_gradient():
    def number(beta, gamma):
        return jaxmal.pure.seasonal_r0(model, {"beta": beta, "gamma": gamma})

    model = sis()
    beta, gamma = jnp.array([0.03, 0.01, -1.0]), jnp.array([0.02, 0.05, 0.02])
    value, slopes = jax.jit(jax.vmap(jax.value_and_grad(number, (0, 1))), compiler_options=QUICK)(beta, gamma)
    expected = np.array([beta / gamma, 1 / gamma, -beta / gamma**2]) * [[1, 1, np.nan]]
    np.testing.assert_allclose([value, *slopes], expected, rtol=1e-5)


def test_the_pure_orbit_and_its_gradient():
    """Around a cycle log I returns to its start. With steady beta, that makes the mean of I 1 - gamma / beta."""

    def mean(beta):
        return jaxmal.pure.orbit(model, {"beta": beta, "swing": 0.0})["mean"]["I"]

    model = sis()
    value, slope = jax.jit(jax.value_and_grad(mean), compiler_options=QUICK)(0.05)
    assert (value, slope) == pytest.approx((1 - 0.02 / 0.05, 0.02 / 0.05**2), rel=1e-5)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: "ross-macdonald", "Nothing in ross-macdonald repeats"),
        (lambda: "village", "stochastic"),
        (lambda: "interventions", "populations drift"),
        (lambda: ROSS.under(Schedule("bites", factor=0.5, end=100)), "does not go on repeating"),
        (lambda: ROSS.under(Pulse("I", "S", day=3, fraction=0.5)), "does not go on repeating"),
        (lambda: sis(period=None), "declare period"),
        (lambda: sis(period=300), "do not repeat after that long"),
    ],
)
def test_what_has_no_orbit_is_told_why(model, message):
    with pytest.raises(InputError, match=message):
        jaxmal.orbit(model())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--season", "bitez,amplitude=0.5"], "Did you mean 'bites'"),
        (["--season", "bites,amplitude=0.5,period=-365"], "period must be above 0"),
        (["--season", "bites,amplitude=1.5"], "bites to stay 0 or more"),
        (["--season", SEASON, "--points", "99999999"], "Lower points"),
    ],
)
def test_mistakes_on_the_command_line(cli, arguments, message):
    outcome = cli("orbit", "ross-macdonald", *arguments)
    assert outcome.status == 2 and message in outcome.err
