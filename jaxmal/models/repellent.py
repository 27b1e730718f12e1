"""Malaria under repellent and spraying."""

from typing import Any

import jax.numpy as jnp

from jaxmal.core.model import Model
from jaxmal.core.parts import Flow, Named
from jaxmal.models.common import RATE, fractions, human_mortality, mosquito_mortality, spread, turnover


def flows(t: Any, y: Named, p: Named) -> list[Flow]:
    force = (1 - p.efficacy) * p.mosquitoes_per_human * p.beta_h * y.Iv + p.beta_direct * y.I
    return [
        Flow("S", "I", force * y.S, infection=True, case=True),
        Flow("I", "R", p.recovery * y.I),
        Flow("R", "S", p.waning * y.R),
        Flow("Sv", "Iv", p.beta_v * y.I * y.Sv, infection=True),
        *turnover(y, p.mu_h, "S", "I", "R"),
        *turnover(y, p.mu_v + p.spray, "Sv", "Iv"),
    ]


def paper_threshold(p: Named) -> Any:
    net_recovery = p.recovery + p.mu_h - p.beta_direct
    transmission = (1 - p.efficacy) * p.mosquitoes_per_human * p.beta_h * p.beta_v / (p.mu_v + p.spray)
    return jnp.where(net_recovery > 0, jnp.sqrt(transmission / net_recovery), jnp.nan)


model = Model(
    flows,
    name="repellent",
    description="Repellent and spraying, with waning immunity and some direct transmission.",
    citation="Inprasang and others (2015)",
    states=fractions("S", "I", "R", "Sv", "Iv"),
    parameters={
        "mu_h": human_mortality(65),
        "mu_v": mosquito_mortality(0.132857),
        "spray": spread(0.01, RATE, "mosquito deaths from spraying", "d_m"),
        "recovery": spread(1 / 14, RATE, "recovery rate"),
        "waning": spread(0.0146, RATE, "loss of immunity", "k_h"),
        "efficacy": spread(0.3, "", "share of bites that repellent prevents", "v", domain="fraction"),
        "mosquitoes_per_human": spread(10, "mosquitoes/person", "mosquito density", "m"),
        "beta_h": spread(0.05, RATE, "transmission to people", "β_m1"),
        "beta_v": spread(0.05, RATE, "transmission to mosquitoes", "β_m2"),
        "beta_direct": spread(0.01, RATE, "transmission between people", "β_h"),
    },
    infected=["I", "Iv"],
    human=["I"],
    totals=[["S", "I", "R"], ["Sv", "Iv"]],
    disease_free=lambda p: {"S": 1, "Sv": 1},
    paper_threshold=paper_threshold,
)
