"""Vivax malaria with relapse."""

from typing import Any

from jaxmal.core.model import Model
from jaxmal.core.parts import Flow, Named
from jaxmal.models import vivax
from jaxmal.models.common import PER_MOSQUITO, PER_PERSON, RATE, fractions, human_mortality, spread, turnover


def flows(t: Any, y: Named, p: Named) -> list[Flow]:
    return [
        *vivax.human_flows(y, p),
        Flow("Sv", "Iv", p.beta_v * p.humans * y.I * y.Sv, infection=True),
        *turnover(y, p.mu_v, "Sv", "Iv"),
    ]


ASSIGNED = "as the paper's numbers are legible but not their names"

model = Model(
    flows,
    name="vivax-relapse",
    description="Vivax with relapse from dormant liver stages.",
    citation="Teampae and Pongsumpun",
    states=fractions("S", "E", "I", "D", "Sv", "Iv"),
    parameters={
        "mu_h": human_mortality(71),
        **vivax.shared_parameters("x"),
        "humans": spread(1000, "people", "human population"),
        "mosquitoes": spread(900, "mosquitoes", "mosquito population"),
        "beta_h": spread(2, PER_MOSQUITO, "transmission to people", ours=ASSIGNED),
        "beta_v": spread(2, PER_PERSON, "transmission to mosquitoes", ours=ASSIGNED),
        "incubation_h": spread(0.001, RATE, "end of incubation in people", ours=ASSIGNED),
        "dormant_fraction": spread(0.001, "", "share left with dormant stages", domain="fraction", ours=ASSIGNED),
    },
    infected=["E", "I", "D", "Iv"],
    human=["E", "I", "D"],
    totals=[["S", "E", "I", "D"], ["Sv", "Iv"]],
    disease_free=lambda p: {"S": 1, "Sv": 1},
    paper_threshold=lambda p: vivax.threshold(p, 1.0),
    requires=vivax.REQUIRES,
)
