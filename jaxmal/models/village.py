"""Four species of malaria in a village whose people move between houses, in whole people and mosquitoes."""

import dataclasses
from typing import Any

import jax.numpy as jnp

from jaxmal.core import draws
from jaxmal.core.parts import Flow, Named, Parameter, State
from jaxmal.core.stochastic import Counts, StochasticModel
from jaxmal.models.common import MEANINGS, PER_MOSQUITO, PER_PERSON, RATE, mosquito_mortality, spread

SPECIES = {"pf": "falciparum", "pv": "vivax", "pm": "malariae", "po": "ovale"}
SWITCHES = (*SPECIES.values(), "incubation")
# Unit, meaning, symbol, and the value for each species that has the rate.
RATES = {
    "beta_h": (PER_MOSQUITO, "transmission to people", "", (0.45, 0.35, 0.15, 0.05)),
    "beta_v": (PER_PERSON, "transmission to mosquitoes", "", (0.45, 0.35, 0.15, 0.05)),
    "clearance": (RATE, "clearance while incubating", "r1", (1 / 30, 1 / 60, 1 / 90, 1 / 120)),
    "relapse": (RATE, "relapse rate", "r2", (None, 1 / 150, None, 1 / 150)),
    "dormant_clearance": (RATE, "clearance of dormant stages", "r3", (None, 1 / 90, None, 1 / 180)),
    "waning": (RATE, "loss of immunity", "r4", (None, 1 / 150, None, 1 / 90)),
    "immunity": (RATE, "recovery with immunity", "r5", (1 / 30, 1 / 14, 1 / 7, 1 / 17)),
    "recovery": (RATE, "recovery without immunity", "r6", (1 / 90, 1 / 120, 1 / 60, 1 / 100)),
    "incubation_h": (RATE, "end of incubation in people", "", (1 / 12, 1 / 13, 1 / 28, 1 / 17)),
    "incubation_v": (RATE, "end of incubation in mosquitoes", "", (1 / 12, 1 / 13, 1 / 28, 1 / 17)),
}
SPECIES_RATES = {
    f"{rate}_{suffix}": spread(value, unit, f"{meaning}, {species}", symbol)
    for rate, (unit, meaning, symbol, values) in RATES.items()
    for (suffix, species), value in zip(SPECIES.items(), values, strict=True)
    if value is not None
}


def pooled(p: Named, rate: str, among: Any = tuple(SPECIES)) -> Any:
    """A rate summed over the species that are switched on."""
    return sum(p[SPECIES[suffix]] * p[f"{rate}_{suffix}"] for suffix in among if f"{rate}_{suffix}" in SPECIES_RATES)


def to_dormant(p: Named) -> Any:
    return p.dormant_fraction * pooled(p, "clearance", ("pv", "po"))


def exit_chances(*rates: Any) -> list[Any]:
    """The chance of leaving within a day is 1 - exp(-total rate), shared among the exits by their rates."""
    total = sum(rates)
    per_rate = -jnp.expm1(-total) / jnp.where(total > 0, total, 1.0)
    return [rate * per_rate for rate in rates]


def move_people(key: Any, y: Counts, p: Named) -> tuple[Counts, Any]:
    # Where susceptible people go matters only to themselves, so one chance, averaged over houses, serves all.
    infection = -jnp.expm1(-pooled(p, "beta_h") * y["Iv"]).sum() / p.houses
    to_susceptible = jnp.maximum(pooled(p, "recovery") - to_dormant(p), 0.0)
    exits = {
        "S": [infection],
        "E": exit_chances(pooled(p, "clearance"), pooled(p, "incubation_h")),
        "I": exit_chances(to_susceptible, to_dormant(p), pooled(p, "immunity")),
        "D": exit_chances(pooled(p, "dormant_clearance"), pooled(p, "relapse")),
        "R": exit_chances(pooled(p, "waning")),
    }
    chances = jnp.array([[*own, 0.0, 0.0][:3] for own in exits.values()]).T
    moved = draws.departures(key, jnp.stack([y[name] for name in exits]), chances)
    left = dict(zip(exits, moved.T, strict=True))
    infected = left["S"][0]
    cases = (1 - p.incubation) * infected + left["E"][1] + left["D"][1]
    arrived = {
        "S": sum(left[name][0] for name in "EIDR"),
        "E": p.incubation * infected,
        "I": cases,
        "D": left["I"][1],
        "R": left["I"][2],
    }
    return {name: y[name] - left[name].sum() + arrived[name] for name in exits}, cases


def move_mosquitoes(key: Any, y: Counts, p: Named) -> Counts:
    capacity = len(y["Sv"])
    infectious = draws.scatter(draws.fold(key, 0), y["I"], p.houses, capacity)
    sv_dies, sv_infected = exit_chances(p.mu_v, pooled(p, "beta_v") * infectious)
    ev_dies, ev_matures = exit_chances(p.mu_v, pooled(p, "incubation_v"))

    def draw(number: int, trials: list[Any], chances: list[Any]) -> Any:
        in_each_house = jnp.stack([jnp.broadcast_to(chance, capacity) for chance in chances])
        return draws.binomial(draws.fold(key, number), jnp.stack(trials), in_each_house)

    eggs = jnp.where(jnp.arange(capacity) < p.houses, draws.POISSON_TRIALS, 0.0)
    born, dead_sv, dead_ev, dead_iv = draw(
        1,
        [eggs, y["Sv"], y["Ev"], y["Iv"]],
        [p.emergence / draws.POISSON_TRIALS, sv_dies, ev_dies, *exit_chances(p.mu_v)],
    )
    alive = [y["Sv"] - dead_sv, y["Ev"] - dead_ev]
    infected, matured = draw(2, alive, [sv_infected / (1 - sv_dies), ev_matures / (1 - ev_dies)])
    return {
        "Sv": alive[0] - infected + born,
        "Ev": alive[1] - matured + p.incubation * infected,
        "Iv": y["Iv"] - dead_iv + matured + (1 - p.incubation) * infected,
    }


def step(key: Any, y: Counts, p: Named) -> tuple[Counts, Any]:
    people, cases = move_people(draws.fold(key, 0), y, p)
    return people | move_mosquitoes(draws.fold(key, 1), y, p), cases


def switch(meaning: str) -> Parameter:
    return Parameter(1, "", meaning, domain="fraction", source="Value: the paper's main scenario.")


model = StochasticModel(
    step,
    name="village",
    description="Four species among people who move between houses; stochastic, in counts.",
    citation="Pongsumpun, on four species and people moving between houses",
    states={
        "S": State(lambda p: p.people - 1, MEANINGS["S"], "people"),
        **{name: State(int(name == "I"), MEANINGS[name], "people") for name in "EIDR"},
        "Sv": State(lambda p: p.houses * p.emergence / p.mu_v, MEANINGS["Sv"], "mosquitoes"),
        **{name: State(0, MEANINGS[name], "mosquitoes") for name in ("Ev", "Iv")},
    },
    parameters={
        "people": Parameter(10_000, "people", "population", domain=(1, 1e9), source="Value: the paper's."),
        "houses": Parameter(
            150, "houses", "houses", domain=(1, 1e5), range=(100, 250), source="Value and range: the paper's."
        ),
        **{species: switch(f"1 includes {species}, 0 leaves it out") for species in SPECIES.values()},
        "incubation": switch("0 makes people and mosquitoes infectious at once"),
        **SPECIES_RATES,
        "dormant_fraction": Parameter(
            0.5,
            "",
            "share left with dormant stages",
            domain="fraction",
            range=(0.25, 0.6),
            source="Value: the paper's. Range: ours, which keeps the flow from I to S positive.",
        ),
        "mu_v": mosquito_mortality(1 / 45),
        "emergence": dataclasses.replace(
            spread(1, "mosquitoes/(house·day)", "mean of new mosquitoes", ours="as the paper gives none"),
            domain=(0, 1e6),
        ),
    },
    arrows=[
        *(Flow(source, target, None, infection=True) for source, target in (("S", "E"), ("Sv", "Ev"))),
        *(Flow(source, "I", None, case=True) for source in "ED"),
        *(Flow(source, "S", None) for source in "EIDR"),
        *(Flow("I", target, None) for target in "DR"),
        Flow(None, "Sv", None),
        Flow("Ev", "Iv", None),
        *(Flow(source, None, None) for source in ("Sv", "Ev", "Iv")),
    ],
    places="houses",
    local=["Sv", "Ev", "Iv"],
    structural=["people", "houses", *SWITCHES],
    infected=["E", "I", "D", "Ev", "Iv"],
    human=["E", "I", "D"],
    totals=[["S", "E", "I", "D", "R"]],
    requires={
        **{f"{name} to be 0 or 1": lambda p, name=name: (p[name] == 0) | (p[name] == 1) for name in SWITCHES},
        "at least one species to be switched on": lambda p: sum(p[species] for species in SPECIES.values()) > 0,
        "recovery ≥ dormant_fraction × the clearance of vivax and ovale, over the species switched on, "
        "or the flow from I to S is negative": lambda p: pooled(p, "recovery") >= to_dormant(p) * (1 - 1e-12),
        "at most 1e15 mosquitoes, so that they can be counted exactly": lambda p: (
            p.initial.Sv + p.initial.Ev + p.initial.Iv <= 1e15
        ),
    },
    days=120,
)
