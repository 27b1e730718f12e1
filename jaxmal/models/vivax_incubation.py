"""Vivax malaria with relapse, and incubation in mosquitoes."""

from typing import Any

from jaxmal.core.model import Model
from jaxmal.core.parts import Flow, Named
from jaxmal.models import vivax
from jaxmal.models.common import PER_MOSQUITO, PER_PERSON, RATE, fractions, human_mortality, spread, turnover


def flows(t: Any, y: Named, p: Named) -> list[Flow]:
    return [
        *vivax.human_flows(y, p),
        Flow("Sv", "Ev", p.beta_v * p.humans * y.I * y.Sv, infection=True),
        Flow("Ev", "Iv", p.incubation_v * y.Ev),
        *turnover(y, p.mu_v, "Sv", "Ev", "Iv"),
    ]


MISSING = "as the report gives none"

model = Model(
    flows,
    name="vivax-incubation",
    description="Vivax with relapse, and incubation in people and mosquitoes.",
    citation="Pongsumpun, research report on malaria in Thailand",
    states=fractions("S", "E", "I", "D", "Sv", "Ev", "Iv"),
    parameters={
        "mu_h": human_mortality(70),
        **vivax.shared_parameters("b"),
        "humans": spread(1500, "people", "human population"),
        "mosquitoes": spread(500, "mosquitoes", "mosquito population"),
        "beta_h": spread(0.01, PER_MOSQUITO, "transmission to people"),
        "beta_v": spread(0.01, PER_PERSON, "transmission to mosquitoes"),
        "incubation_h": spread(1 / 13, RATE, "end of incubation in people", ours=MISSING),
        "incubation_v": spread(1 / 13, RATE, "end of incubation in mosquitoes", ours=MISSING),
        "dormant_fraction": spread(0.02, "", "share left with dormant stages", domain="fraction"),
    },
    infected=["E", "I", "D", "Ev", "Iv"],
    human=["E", "I", "D"],
    totals=[["S", "E", "I", "D"], ["Sv", "Ev", "Iv"]],
    disease_free=lambda p: {"S": 1, "Sv": 1},
    paper_threshold=lambda p: vivax.threshold(p, p.incubation_v / (p.incubation_v + p.mu_v)),
    requires=vivax.REQUIRES,
)
