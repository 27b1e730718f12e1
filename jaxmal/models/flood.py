"""Malaria with mosquitoes in flooded and in dry areas."""

from typing import Any

from jaxmal.core.model import Model
from jaxmal.core.parts import Flow, Named, State
from jaxmal.models.common import PER_PERSON, RATE, fractions, human_mortality, mosquito_mortality, spread, turnover


def flows(t: Any, y: Named, p: Named) -> list[Flow]:
    return [
        Flow("S", "E", p.beta_h * (y.Iv_flood + y.Iv_dry) * y.S, infection=True),
        Flow("E", "I", y.E / p.incubation_days, case=True),
        Flow("I", "R", p.recovery * y.I),
        Flow("Sv_flood", "Iv_flood", p.beta_v_flood * p.humans * y.I * y.Sv_flood, infection=True),
        Flow("Sv_dry", "Iv_dry", p.beta_v_dry * p.humans * y.I * y.Sv_dry, infection=True),
        *turnover(y, p.mu_h, "S", "E", "I", "R"),
        *turnover(y, p.mu_v, "Sv_flood", "Iv_flood"),
        *turnover(y, p.mu_v, "Sv_dry", "Iv_dry"),
    ]


def paper_threshold(p: Named) -> Any:
    to_mosquitoes = (p.beta_v_flood + p.beta_v_dry) * p.humans / (p.recovery + p.mu_h)
    return to_mosquitoes * p.beta_h / (p.mu_v * (1 + p.mu_h * p.incubation_days))


model = Model(
    flows,
    name="flood",
    description="Lasting immunity, with mosquitoes in flooded and in dry areas.",
    citation="Pongsumpun (2015)",
    states={
        **fractions("S", "E", "I", "R"),
        "Sv_flood": State(1.0, "susceptible mosquitoes, flooded area", "fraction"),
        "Iv_flood": State(0.0, "infectious mosquitoes, flooded area", "fraction"),
        "Sv_dry": State(1.0, "susceptible mosquitoes, dry area", "fraction"),
        "Iv_dry": State(0.0, "infectious mosquitoes, dry area", "fraction"),
    },
    parameters={
        "mu_h": human_mortality(65, "h, d"),
        "mu_v": mosquito_mortality(1 / 45, "d_v"),
        "beta_h": spread(0.006, RATE, "transmission to people", "γ_n"),
        "beta_v_flood": spread(0.008, PER_PERSON, "transmission to mosquitoes, flooded area", "γ_vf"),
        "beta_v_dry": spread(0.002, PER_PERSON, "transmission to mosquitoes, dry area", "γ_vnf"),
        "humans": spread(10_000, "people", "human population", "N"),
        "incubation_days": spread(14, "days", "incubation in people", "II", domain="positive"),
        "recovery": spread(1 / 14, RATE, "recovery rate", "γ"),
    },
    infected=["E", "I", "Iv_flood", "Iv_dry"],
    human=["E", "I"],
    totals=[["S", "E", "I", "R"], ["Sv_flood", "Iv_flood"], ["Sv_dry", "Iv_dry"]],
    disease_free=lambda p: {"S": 1, "Sv_flood": 1, "Sv_dry": 1},
    paper_threshold=paper_threshold,
    days=3650,
)
