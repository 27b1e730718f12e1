"""An outbreak under vaccination and fumigation, in counts."""

from typing import Any

import jax.numpy as jnp

from jaxmal.core.model import Model
from jaxmal.core.parts import Flow, Named, Parameter, State
from jaxmal.models.common import MEANINGS, RATE, mosquito_mortality, spread


def flows(t: Any, y: Named, p: Named) -> list[Flow]:
    mosquitoes, mortality = y.Sv + y.Iv, p.mu_v + p.fumigation
    divisor = jnp.where(p.density_dependent == 1, p.initial.Sv + p.initial.Iv, mosquitoes)
    return [
        Flow("S", "I", p.bites * y.S * y.Iv / divisor, infection=True, case=True),
        Flow("I", "S", p.recovery * y.I),
        Flow("I", "R", p.immunity * y.I),
        Flow("I", "Dead", p.malaria_death * y.I, death=True),
        Flow("S", "R", p.vaccination * y.S),
        Flow(None, "Sv", p.mosquito_birth * mosquitoes),
        Flow("Sv", "Iv", p.bites * y.Sv * y.I / (y.S + y.I + y.R), infection=True),
        Flow("Sv", "Dead_v", mortality * y.Sv),
        Flow("Iv", "Dead_v", mortality * y.Iv),
    ]


def scenario(high: float, meaning: str, symbol: str) -> Parameter:
    source = "Value: the paper's. Range: its scenarios of constant control."
    return Parameter(0, RATE, meaning, range=(0, high), symbol=symbol, source=source)


model = Model(
    flows,
    name="interventions",
    description="An outbreak under vaccination and fumigation, in counts. The starting counts are ours.",
    citation="Rajpara and Khokhar",
    states={
        "S": State(999, MEANINGS["S"], "people"),
        "I": State(1, MEANINGS["I"], "people"),
        "R": State(0, MEANINGS["R"], "people"),
        "Dead": State(0, "deaths from malaria", "people"),
        # Fumigation leaves a vanishing population, whose infected share still drives the outbreak.
        "Sv": State(10_000, MEANINGS["Sv"], "mosquitoes", relative=True),
        "Iv": State(0, MEANINGS["Iv"], "mosquitoes"),
        "Dead_v": State(0, "dead mosquitoes", "mosquitoes"),
    },
    parameters={
        "bites": spread(0.3, RATE, "infective bites", "P"),
        "recovery": spread(0.3, RATE, "recovery without immunity", "k"),
        "immunity": spread(0.01, RATE, "recovery with immunity", "i_R"),
        "malaria_death": spread(0.005, RATE, "death from malaria", "d_h"),
        "mosquito_birth": spread(0.01, RATE, "birth rate of mosquitoes", "b"),
        "mu_v": mosquito_mortality(0.01, "d_m"),
        "fumigation": scenario(0.01, "mosquito deaths from fumigation", "α"),
        "vaccination": scenario(0.02, "vaccination rate", "β"),
        "density_dependent": Parameter(
            0,
            "",
            "1 makes fewer mosquitoes bite less",
            domain="fraction",
            source="Ours: a switch the paper lacks.",
        ),
    },
    infected=["I", "Iv"],
    human=["I"],
    disease_free=lambda p: {"S": p.initial.S + p.initial.I + p.initial.R, "Sv": p.initial.Sv + p.initial.Iv},
    no_equilibrium="its populations drift: people die and are never born, and mosquitoes grow or dwindle",
    paper_threshold=lambda p: p.bites / jnp.sqrt(p.mu_v * (p.immunity + p.recovery + p.malaria_death)),
    requires={
        "density_dependent to be 0 or 1": lambda p: (p.density_dependent == 0) | (p.density_dependent == 1),
        "some mosquitoes at the start": lambda p: p.initial.Sv + p.initial.Iv > 0,
    },
    cautions={
        "Fumigation has no effect on people in the paper's equations, where only the infected share of "
        "mosquitoes matters. Set density_dependent=1 for their number to matter.": lambda p: (
            (p.fumigation > 0) & (p.density_dependent == 0)
        )
    },
    r0_cautions={
        "R0 is its value at the fully susceptible start, and is no threshold here: mosquito_birth differs from "
        "mu_v + fumigation, so the mosquito population drifts.": lambda p: (
            abs(p.mosquito_birth - p.mu_v - p.fumigation) > 1e-9 * p.mu_v
        )
    },
    days=1000,
)
