"""Falciparum and vivax malaria, pooled."""

from typing import Any

from jaxmal.core.model import Model
from jaxmal.core.parts import Flow, Named
from jaxmal.models.common import (
    PER_MOSQUITO,
    PER_PERSON,
    RATE,
    fractions,
    human_mortality,
    mosquito_mortality,
    spread,
    turnover,
)


def flows(t: Any, y: Named, p: Named) -> list[Flow]:
    to_humans = (p.beta_h_pf + p.beta_h_pv) * p.emergence / p.mu_v
    return [
        Flow("S", "I", to_humans * y.Iv * y.S, infection=True, case=True),
        Flow("I", "S", (p.recovery_pf + p.recovery_pv) * y.I),
        Flow("Sv", "Iv", (p.beta_v_pf + p.beta_v_pv) * p.humans * y.I * y.Sv, infection=True),
        *turnover(y, p.mu_h, "S", "I"),
        *turnover(y, p.mu_v, "Sv", "Iv"),
    ]


def paper_threshold(p: Named) -> Any:
    transmission = (p.beta_h_pf + p.beta_h_pv) * (p.beta_v_pf + p.beta_v_pv) * p.emergence * p.humans
    return transmission / (p.mu_v**2 * (p.recovery_pf + p.recovery_pv + p.mu_h))


model = Model(
    flows,
    name="two-species",
    description="Falciparum and vivax pooled, with no immunity.",
    citation="Pongsumpun (2011)",
    states=fractions("S", "I", "Sv", "Iv"),
    parameters={
        "mu_h": human_mortality(65),
        "mu_v": mosquito_mortality(1 / 30),
        "beta_h_pf": spread(1e-5, PER_MOSQUITO, "transmission of falciparum to people", "γ"),
        "beta_h_pv": spread(1e-5, PER_MOSQUITO, "transmission of vivax to people", "γ"),
        "beta_v_pf": spread(1e-5, PER_PERSON, "transmission of falciparum to mosquitoes", "γ"),
        "beta_v_pv": spread(1e-5, PER_PERSON, "transmission of vivax to mosquitoes", "γ"),
        "recovery_pf": spread(1 / 30, RATE, "recovery from falciparum", "ℓ_F"),
        "recovery_pv": spread(1 / 25, RATE, "recovery from vivax", "ℓ_V"),
        "emergence": spread(20_000, "mosquitoes/day", "new mosquitoes", "G"),
        "humans": spread(10_000, "people", "human population", "N_h"),
    },
    infected=["I", "Iv"],
    human=["I"],
    totals=[["S", "I"], ["Sv", "Iv"]],
    disease_free=lambda p: {"S": 1, "Sv": 1},
    paper_threshold=paper_threshold,
)
