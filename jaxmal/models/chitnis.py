"""Malaria with births, deaths, migration and partial immunity, in counts."""

from typing import Any

import jax.numpy as jnp

from jaxmal.core.model import Model
from jaxmal.core.parts import Flow, Named, State
from jaxmal.models.common import MEANINGS, PER_MOSQUITO, PER_PERSON, RATE, spread


def flows(t: Any, y: Named, p: Named) -> list[Flow]:
    humans, mosquitoes = y.S + y.E + y.I + y.R, y.Sv + y.Ev + y.Iv
    death_h, death_v = p.mu_h + p.crowding_h * humans, p.mu_v + p.crowding_v * mosquitoes
    contact = p.bites_wanted * p.bites_tolerated / (p.bites_wanted * mosquitoes + p.bites_tolerated * humans)
    return [
        Flow(None, "S", p.immigration + p.birth_h * humans),
        Flow("S", "E", contact * p.beta_h * y.Iv * y.S, infection=True),
        Flow("E", "I", p.incubation_h * y.E, case=True),
        Flow("I", "R", p.recovery * y.I),
        Flow("R", "S", p.waning * y.R),
        Flow("I", None, p.malaria_death * y.I, death=True),
        *(Flow(state, None, death_h * y[state]) for state in ("S", "E", "I", "R")),
        Flow(None, "Sv", p.birth_v * mosquitoes),
        Flow("Sv", "Ev", contact * (p.beta_v * y.I + p.beta_v_immune * y.R) * y.Sv, infection=True),
        Flow("Ev", "Iv", p.incubation_v * y.Ev),
        *(Flow(state, None, death_v * y[state]) for state in ("Sv", "Ev", "Iv")),
    ]


def disease_free(p: Named) -> dict[str, Any]:
    growth = p.birth_h - p.mu_h
    humans = (growth + jnp.sqrt(growth**2 + 4 * p.crowding_h * p.immigration)) / (2 * p.crowding_h)
    return {"S": humans, "Sv": (p.birth_v - p.mu_v) / p.crowding_v}


START = {"S": 600, "E": 20, "I": 3, "R": 0, "Sv": 2400, "Ev": 30, "Iv": 5}

model = Model(
    flows,
    name="chitnis",
    description="Births, deaths, migration and infectious immune people, in counts; low transmission.",
    citation="Chitnis, Hyman and Cushing (2008); BioModels BIOMD0000000949",
    states={
        name: State(count, MEANINGS[name], "mosquitoes" if name.endswith("v") else "people")
        for name, count in START.items()
    },
    parameters={
        "immigration": spread(0.041, "people/day", "immigration", "Λ_h"),
        "birth_h": spread(5.5e-5, RATE, "birth rate of people", "ψ_h"),
        "birth_v": spread(0.13, RATE, "birth rate of mosquitoes", "ψ_v"),
        "bites_wanted": spread(0.33, RATE, "bites that a mosquito would take", "σ_v"),
        "bites_tolerated": spread(4.3, RATE, "most bites that a person takes", "σ_h", domain="positive"),
        "beta_h": spread(0.022, "", "chance that a bite infects a person", "β_hv", domain="fraction"),
        "beta_v": spread(0.24, "", "chance that a bite on I infects a mosquito", "β_vh", domain="fraction"),
        "beta_v_immune": spread(0.024, "", "chance that a bite on R infects a mosquito", "β̃_vh", domain="fraction"),
        "incubation_h": spread(0.1, RATE, "end of incubation in people", "ν_h"),
        "incubation_v": spread(0.083, RATE, "end of incubation in mosquitoes", "ν_v"),
        "recovery": spread(0.0035, RATE, "recovery rate", "γ_h"),
        "malaria_death": spread(1.8e-5, RATE, "death from malaria", "δ_h"),
        "waning": spread(2.7e-3, RATE, "loss of immunity", "ρ_h"),
        "mu_h": spread(8.8e-6, RATE, "death and emigration of people, uncrowded", "μ_1h"),
        "crowding_h": spread(2e-7, PER_PERSON, "rise of mu_h with population", "μ_2h", domain="positive"),
        "mu_v": spread(0.033, RATE, "death rate of mosquitoes, uncrowded", "μ_1v"),
        "crowding_v": spread(4e-5, PER_MOSQUITO, "rise of mu_v with mosquito numbers", "μ_2v", domain="positive"),
    },
    infected=["E", "I", "R", "Ev", "Iv"],
    human=["E", "I", "R"],
    disease_free=disease_free,
    requires={"birth_v above mu_v, or the mosquitoes die out": lambda p: p.birth_v > p.mu_v},
    days=3650,
)
