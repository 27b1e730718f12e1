"""The Ross-Macdonald model, with ranges for the Thai border."""

from typing import Any

import jax.numpy as jnp

from jaxmal.core.distributions import LogUniform
from jaxmal.core.model import Model
from jaxmal.core.parts import Flow, Named, Parameter
from jaxmal.models.common import RATE, fractions, turnover


def flows(t: Any, y: Named, p: Named) -> list[Flow]:
    survival = jnp.exp(-p.mu_v * p.incubation_days)
    return [
        Flow("S", "I", p.mosquitoes_per_human * p.bites * p.beta_h * y.Iv * y.S, infection=True, case=True),
        Flow("I", "S", p.recovery * y.I),
        Flow("Sv", "Iv", p.bites * p.beta_v * y.I * (survival - y.Iv), infection=True),
        *turnover(y, p.mu_v, "Sv", "Iv"),
    ]


FIELD = "Range: our judgement from field studies of An. dirus and An. minimus on the Thai border."

model = Model(
    flows,
    name="ross-macdonald",
    description="The field's standard model, with ranges for the Thai border.",
    citation="Ross (1911) and Macdonald (1957)",
    states=fractions("S", "I", "Sv", "Iv"),
    parameters={
        "mosquitoes_per_human": Parameter(
            2,
            "mosquitoes/person",
            "mosquito density",
            range=LogUniform(1, 50),
            symbol="m",
            source="Range: ours.",
        ),
        "bites": Parameter(0.285, RATE, "bites on people by one mosquito", range=(0.05, 0.3), symbol="a", source=FIELD),
        "beta_h": Parameter(
            0.55,
            "",
            "chance that a bite infects a person",
            domain="fraction",
            range=(0.1, 0.55),
            symbol="b",
            source=FIELD,
        ),
        "beta_v": Parameter(
            0.15,
            "",
            "chance that a bite infects a mosquito",
            domain="fraction",
            range=(0.05, 0.5),
            symbol="c",
            source=FIELD,
        ),
        "mu_v": Parameter(
            1 / 12,
            RATE,
            "death rate of mosquitoes",
            domain="positive",
            range=(0.08, 0.37),
            symbol="g",
            source=FIELD,
        ),
        "incubation_days": Parameter(12, "days", "incubation in mosquitoes", range=(8, 14), symbol="n", source=FIELD),
        "recovery": Parameter(
            1 / 180,
            RATE,
            "recovery rate",
            domain="positive",
            range=(1 / 191, 1 / 94),
            symbol="r",
            source="Range: untreated falciparum lasts 94-191 days (White and others 2018).",
        ),
    },
    infected=["I", "Iv"],
    human=["I"],
    totals=[["S", "I"], ["Sv", "Iv"]],
    disease_free=lambda p: {"S": 1, "Sv": 1},
)
