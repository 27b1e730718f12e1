"""The human side of the two vivax models."""

from typing import Any

from jaxmal.core.parts import Flow, Named, Parameter
from jaxmal.models.common import (
    RATE,
    mosquito_mortality,
    spread,
    turnover,
)


def human_flows(y: Named, p: Named) -> list[Flow]:
    to_dormant = p.dormant_fraction * p.clearance
    return [
        Flow("S", "E", p.beta_h * p.mosquitoes * y.Iv * y.S, infection=True),
        Flow("E", "S", p.clearance * y.E),
        Flow("E", "I", p.incubation_h * y.E, case=True),
        Flow("I", "D", to_dormant * y.I),
        Flow("I", "S", (p.recovery - to_dormant) * y.I),
        Flow("D", "I", p.relapse * y.D, case=True),
        Flow("D", "S", p.dormant_clearance * y.D),
        *turnover(y, p.mu_h, "S", "E", "I", "D"),
    ]


def threshold(p: Named, mosquito_survival: Any) -> Any:
    """The papers count a relapse as a new case, beside the cases that come through mosquitoes."""
    infectious_days = 1 / (p.recovery + p.mu_h)
    relapses = p.dormant_fraction * p.clearance * p.relapse / (p.relapse + p.dormant_clearance + p.mu_h)
    human_survival = p.incubation_h / (p.mu_h + p.incubation_h + p.clearance)
    transmission = p.beta_v * p.humans * mosquito_survival * p.beta_h * p.mosquitoes / p.mu_v * human_survival
    return (relapses + transmission) * infectious_days


def shared_parameters(letter: str) -> dict[str, Parameter]:
    """The rates on which both papers agree. Each numbers them after its own `letter`."""
    return {
        "mu_v": mosquito_mortality(1 / 35),
        "clearance": spread(1 / 14, RATE, "clearance while incubating", f"{letter}1"),
        "relapse": spread(1 / 10, RATE, "relapse rate", f"{letter}2"),
        "dormant_clearance": spread(1 / 20, RATE, "clearance of dormant stages", f"{letter}3"),
        "recovery": spread(1 / 14, RATE, "end of infectiousness", f"{letter}4"),
    }


REQUIRES = {
    "recovery ≥ dormant_fraction × clearance, or the flow from I to S is negative": lambda p: (
        p.recovery >= p.dormant_fraction * p.clearance * (1 - 1e-12)
    )
}
