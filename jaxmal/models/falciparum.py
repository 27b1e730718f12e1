"""Falciparum malaria with incubation in people and mosquitoes."""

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
    return [
        Flow("S", "E", p.beta_h * p.emergence / p.mu_v * y.Iv * y.S, infection=True),
        Flow("E", "S", p.clearance * y.E),
        Flow("E", "I", p.incubation_h * y.E, case=True),
        Flow("I", "S", p.recovery * y.I),
        Flow("I", "R", p.immunity * y.I),
        Flow("Sv", "Ev", p.beta_v * p.humans * y.I * y.Sv, infection=True),
        Flow("Ev", "Iv", p.incubation_v * y.Ev),
        *turnover(y, p.mu_h, "S", "E", "I", "R"),
        *turnover(y, p.mu_v, "Sv", "Ev", "Iv"),
    ]


def paper_threshold(p: Named) -> Any:
    """The paper's formula is illegible, so this is `r0_human` in closed form."""
    mosquitoes = p.beta_v * p.humans / (p.immunity + p.recovery + p.mu_h) * p.incubation_v / (p.incubation_v + p.mu_v)
    human_survival = p.incubation_h / (p.clearance + p.incubation_h + p.mu_h)
    return mosquitoes * p.beta_h * p.emergence / p.mu_v**2 * human_survival


model = Model(
    flows,
    name="falciparum",
    description="Falciparum with lasting immunity, and incubation in people and mosquitoes.",
    citation="Pongsumpun, on incubation in humans and mosquitoes",
    states=fractions("S", "E", "I", "R", "Sv", "Ev", "Iv"),
    parameters={
        "mu_h": human_mortality(70),
        "mu_v": mosquito_mortality(1 / 25),
        "beta_h": spread(1e-5, PER_MOSQUITO, "transmission to people", "θ"),
        "beta_v": spread(1e-5, PER_PERSON, "transmission to mosquitoes", "θ"),
        "clearance": spread(1 / 14, RATE, "clearance while incubating", "δ1"),
        "immunity": spread(1 / 20, RATE, "recovery with immunity", "δ2"),
        "recovery": spread(1 / 14, RATE, "recovery without immunity", "δ3"),
        "incubation_h": spread(
            1 / 7, RATE, "end of incubation in people", "e_h", ours="inferred from the printed equilibrium"
        ),
        "incubation_v": spread(1 / 14, RATE, "end of incubation in mosquitoes", "e_v"),
        "humans": spread(10_000, "people", "human population"),
        "emergence": spread(60_000, "mosquitoes/day", "new mosquitoes", "M"),
    },
    infected=["E", "I", "Ev", "Iv"],
    human=["E", "I"],
    totals=[["S", "E", "I", "R"], ["Sv", "Ev", "Iv"]],
    disease_free=lambda p: {"S": 1, "Sv": 1},
    paper_threshold=paper_threshold,
    days=3650,
)
