"""The village model, against a person-by-person simulation and exact Markov chains."""

import numpy as np
import pytest
from scipy import stats

import jaxmal
from experiments.benchmarks import person_by_person
from jaxmal import InputError, Pulse, Schedule

VILLAGE = jaxmal.load_model("village")
DEFAULTS = {name: parameter.default for name, parameter in VILLAGE.parameters.items()}
PEOPLE, STATES = list("SEIDR"), list(VILLAGE.states)
SMALL = {"people": 300, "houses": 20}


def only(*species):
    return {name: int(name in species) for name in person_by_person.SPECIES}


@pytest.mark.parametrize(
    ("values", "days", "count"),
    [
        ({}, 120, 40),
        (SMALL | {"incubation": 0}, 40, 150),
        (SMALL | only("vivax"), 60, 150),
        (SMALL | only("malariae", "ovale") | {"emergence": 1 / 45}, 60, 200),
    ],
    ids=["the paper's size", "no incubation", "vivax alone", "two species and few mosquitoes"],
)
def test_means_are_those_of_a_person_by_person_simulation(values, days, count):
    random, saved = np.random.default_rng(1), [days // 12, days // 6, days // 3, days]
    plain = np.array([person_by_person.simulate(DEFAULTS | values, days, random)[saved] for _ in range(count)])
    runs = jaxmal.simulate(VILLAGE, values, times=saved, replicates=256).isel(member=0)
    ours = np.stack([runs[name] for name in person_by_person.COLUMNS], axis=-1)

    variance = np.concatenate([plain, ours]).var(axis=0)
    error = np.sqrt(variance * (1 / count + 1 / len(ours)))
    assert (abs(ours.mean(axis=0) - plain.mean(axis=0)) <= 4 * error).all()
    assert ours[:, -1, -1].std() == pytest.approx(plain[:, -1, -1].std(), rel=0.35)
    died_out = (plain[:, -1, [1, 2, 3, 6, 7]].sum(axis=1) == 0).sum()
    ours_died = int(runs["died_out_day"].notnull().sum())
    assert stats.fisher_exact([[died_out, count - died_out], [ours_died, 256 - ours_died]]).pvalue > 1e-3


def test_the_chance_of_dying_out_is_that_of_the_one_persons_markov_chain():
    """With no transmission, vivax alone moves the first case between I and D until it leaves both."""
    leave_i, leave_d = 1 / 120 + 1 / 14, 1 / 150 + 1 / 90
    go_i, go_d = -np.expm1([-leave_i, -leave_d])
    day = np.array([[1 - go_i, go_i * (1 / 120) / leave_i], [go_d * (1 / 150) / leave_d, 1 - go_d]])
    exact = 1 - np.linalg.matrix_power(day, 15)[0].sum()

    runs = jaxmal.simulate(VILLAGE, only("vivax") | {"beta_v_pv": 0}, days=15, replicates=2000).isel(member=0)
    assert runs["die_out_chance_low"] < exact < runs["die_out_chance_high"]
    interval = stats.binomtest(round(runs["die_out_chance"].item() * 2000), 2000).proportion_ci(method="wilson")
    assert (runs["die_out_chance_low"].item(), runs["die_out_chance_high"].item()) == pytest.approx(interval)
    is_over = (runs["I"] + runs["D"] == 0).values
    np.testing.assert_array_equal(runs["died_out_day"], np.where(is_over[:, -1], is_over.argmax(axis=1), np.nan))


def test_counts_are_whole_never_negative_and_conserved_at_any_values():
    random, count = np.random.default_rng(0), 48
    rates = [name for name in DEFAULTS if name[-3:-1] == "_p" and not name.startswith("clearance")]
    values = {name: 10 ** random.uniform(-1.7, 2, count) for name in [*rates, "mu_v", "emergence"]}
    values |= {name: random.integers(2, size=count) for name in ("vivax", "malariae", "ovale", "incubation")}
    values |= {"people": np.round(10 ** random.uniform(0, 8, count)), "houses": random.integers(1, 160, count)}
    runs = jaxmal.simulate(VILLAGE, values, days=30, replicates=2, peaks=["I"])
    counts = runs[[*STATES, "cases"]].to_dataarray()
    assert (counts >= 0).all() and (counts % 1 == 0).all()
    assert (runs[PEOPLE].to_dataarray().sum("variable") == runs["people"]).all()
    assert (runs["cases"].diff("time") >= 0).all()
    assert (runs[["E", "Ev"]].isel(member=values["incubation"] == 0).to_dataarray() == 0).all()
    np.testing.assert_array_equal(runs["peak"].sel(state="I"), runs["I"].max("time"))
    np.testing.assert_array_equal(runs["peak_day"].sel(state="I"), runs["I"].argmax("time"))


def test_a_seed_fixes_each_replicate_whatever_else_is_asked():
    def infectious(**options):
        return jaxmal.simulate(VILLAGE, SMALL, **{"days": 20} | options)["I"].values[0]

    first = infectious(replicates=5)
    np.testing.assert_array_equal(infectious(replicates=140, execution=jaxmal.Execution(threads=1))[:5], first)
    np.testing.assert_array_equal(infectious(replicates=5, days=30, step=10)[:, :3], first[:, ::10])
    assert len(np.unique(np.vstack([first, infectious(replicates=5, seed=1)]), axis=0)) == 10


def test_a_bad_member_is_nan_and_varied_inputs_are_coordinates():
    with pytest.warns(jaxmal.JaxmalWarning, match="1 of 2 members failed"):
        runs = jaxmal.simulate(VILLAGE, {"mu_v": [0.02, -1], "I": [5, 5]}, days=3, replicates=2)
    assert runs["I"][0].notnull().all() and runs["I"][1].isnull().all() and runs["die_out_chance"][1].isnull()
    assert runs["initial_I"].values.tolist() == [5, 5] and runs["S"][0, 0, 0] == 9995


def test_campaigns_move_whole_people_on_their_day():
    model = VILLAGE.under(Schedule("mu_v", value=50, start=5, duration=1), Pulse("S", "R", day=2, fraction=0.25))
    runs = jaxmal.simulate(model, only("falciparum") | {"I": 0}, days=7, replicates=256).isel(member=0)
    assert (runs["R"].sel(time=1) == 0).all() and (runs["R"].sel(time=2) == runs["R"].sel(time=7)).all()
    assert stats.kstest(runs["R"].sel(time=2), stats.binom(10_000, 0.25).cdf).pvalue > 0.01
    # Only that day's new mosquitoes are left.
    np.testing.assert_allclose(runs["Sv"].sel(time=[5, 6]).mean("replicate"), [150 * 45, 150], rtol=0.03)


def test_sobol_gives_the_share_of_chance():
    """Without transmission, I on day 5 is binomial, and the law of total variance gives each share."""
    values = only("falciparum") | {"beta_v_pf": 0, "I": 20}
    study = jaxmal.sobol(VILLAGE, values, ranges={"immunity_pf": (0, 0.2)}, outputs="final:I", days=5, n=2048)
    staying = np.exp(-5 * (np.linspace(0, 0.2, 2001) + 1 / 90))
    by_input, by_chance = np.var(20 * staying), np.mean(20 * staying * (1 - staying))
    assert study["chance"].item() == pytest.approx(by_chance / (by_input + by_chance), abs=0.03)
    assert study["S1"].item() == pytest.approx(by_input / (by_input + by_chance), abs=0.06)


def test_scenarios_of_a_stochastic_model_share_their_random_numbers():
    scenarios = {"same": {"houses": 20}, "safe": only("vivax") | {"beta_v_pv": 0, "dormant_fraction": 0}}
    result = jaxmal.compare(VILLAGE, SMALL, scenarios=scenarios, days=60, replicates=32)
    assert (result["cases_averted"].sel(scenario="same") == 0).all()
    alone = jaxmal.simulate(VILLAGE, SMALL, days=60, replicates=32)["cases"].isel(time=-1)
    np.testing.assert_array_equal(result["cases_averted"].sel(scenario="safe"), alone)
    assert result["summary"].sel(scenario="safe", measure="cases_averted", statistic="mean") == alone.mean()


@pytest.mark.parametrize(
    ("model", "values", "options", "message"),
    [
        (VILLAGE, only("vivax") | {"dormant_fraction": 0.51}, {}, "flow from I to S is negative"),
        (VILLAGE, only(), {}, "at least one species"),
        (VILLAGE, {"vivax": 0.5}, {}, "vivax to be 0 or 1"),
        (VILLAGE, {"houses": 0}, {}, "houses must be from 1"),
        (VILLAGE, {}, {"step": 0.5}, "whole days"),
        (VILLAGE, {}, {"replicates": 0}, "replicates must be a whole number"),
        (VILLAGE, {}, {"replicates": 10**8}, "of memory"),
        (VILLAGE, {}, {"rtol": 1e-8}, "no solver settings"),
        (VILLAGE.under(Schedule("houses", factor=2)), {}, {}, "cannot change during a run"),
        (VILLAGE.under(Pulse("Sv", None, day=1, amount=5)), {}, {}, "needs a fraction"),
    ],
)
def test_mistakes_are_refused(model, values, options, message):
    with pytest.raises(InputError, match=message):
        jaxmal.simulate(model, values, **options)
