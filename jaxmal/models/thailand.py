"""Malaria as Thai surveillance sees it: seasonal, relapsing, partly imported, and near the threshold."""

import math
from typing import Any

import jax.numpy as jnp

from jaxmal.core.distributions import Distribution, LogNormal, LogUniform, Normal
from jaxmal.core.model import Model
from jaxmal.core.parts import Flow, Named, Parameter, State
from jaxmal.core.trends import Trend
from jaxmal.models.common import MEANINGS, RATE, turnover

YEAR = 365.25
INCIDENCE = "per 100,000 a year"
PER_PERSON_DAY = 1 / (100_000 * YEAR)
# The prior spread of each harmonic of the season, from one peak a year to three.
HARMONICS = {1: 0.4, 2: 0.4, 3: 0.15}


def season(t: Any, p: Named) -> Any:
    cos1, sin1 = jnp.cos(2 * math.pi / YEAR * t), jnp.sin(2 * math.pi / YEAR * t)
    cos, sin, logarithm = cos1, sin1, 0.0
    for k in HARMONICS:
        logarithm += p[f"season_cos{k}"] * cos + p[f"season_sin{k}"] * sin
        cos, sin = cos * cos1 - sin * sin1, sin * cos1 + cos * sin1
    return jnp.exp(logarithm)


def flows(t: Any, y: Named, p: Named) -> list[Flow]:
    exposed = season(t, p) * y.S
    onsets = {"E": p.incubation_h * y.E, "D": p.relapse * y.D}
    return [
        Flow("S", "E", p.mosquitoes_per_human * p.bites * p.beta_h * y.Iv * exposed, infection=True),
        # People infected across the border, where the season is the same.
        Flow("S", "E", p.importation * PER_PERSON_DAY * exposed),
        *(Flow(source, "I", p.reporting * rate, case=True) for source, rate in onsets.items()),
        *(Flow(source, "I", (1 - p.reporting) * rate) for source, rate in onsets.items()),
        Flow("I", "D", p.dormant_fraction * p.recovery * y.I),
        Flow("I", "S", (1 - p.dormant_fraction) * p.recovery * y.I),
        Flow("D", "S", p.dormant_clearance * y.D),
        Flow("Sv", "Ev", p.bites * p.beta_v * y.I * y.Sv, infection=True),
        Flow("Ev", "Iv", p.incubation_v * y.Ev),
        *turnover(y, p.mu_v, "Sv", "Ev", "Iv"),
    ]


def relapse_chance(p: Named) -> Any:
    return p.dormant_fraction * p.relapse / (p.relapse + p.dormant_clearance)


def start(p: Named) -> dict[str, Any]:
    """The states that a steady `initial_incidence` would keep up."""
    onsets = p.initial_incidence * PER_PERSON_DAY
    E, I = onsets * (1 - relapse_chance(p)) / p.incubation_h, onsets / p.recovery
    D = onsets * p.dormant_fraction / (p.relapse + p.dormant_clearance)
    Sv = p.mu_v / (p.mu_v + p.bites * p.beta_v * I)
    Ev = p.bites * p.beta_v * I * Sv / (p.incubation_v + p.mu_v)
    return {"S": 1 - E - I - D, "E": E, "I": I, "D": D, "Sv": Sv, "Ev": Ev, "Iv": Ev * p.incubation_v / p.mu_v}


def priors(p: Named) -> dict[str, Distribution]:
    # Malaria that has neither vanished nor exploded is near its threshold, wherever the fixed biology puts that.
    survival = p.incubation_v / (p.incubation_v + p.mu_v)
    per_mosquito = p.bites**2 * p.beta_h * p.beta_v * survival / (p.mu_v * p.recovery * (1 - relapse_chance(p)))
    return {
        "mosquitoes_per_human": LogNormal(math.log(0.8 / per_mosquito), 0.5),
        "importation": LogNormal(math.log(0.5), 1.5),
        "initial_incidence": LogNormal(math.log(10), 2.5),
        **{f"season_{wave}{k}": Normal(0, sd) for k, sd in HARMONICS.items() for wave in ("cos", "sin")},
    }


def biology(default: float, unit: str, meaning: str, span: tuple[float, float], source: str) -> Parameter:
    return Parameter(default, unit, meaning, domain="positive" if unit else "fraction", range=span, source=source)


FIELD = "Value and range: our judgement from field studies of An. dirus and An. minimus on the Thai border."
VIVAX = "Value: the default of VivaxModelR (Swiss Tropical and Public Health Institute). Range: ours."
TREATED = "Ours, for cases that get radical cure. Of the values tried, it forecast Thai provinces best."
FITTED = "Ours, as a start: fit estimates it."
THAI = "Value: Pongsumpun's models of vivax in Thailand. Range: ours."

model = Model(
    flows,
    name="thailand",
    description="Seasonal vivax or falciparum with imported cases, made for fitting to Thai surveillance data.",
    citation="Ours, a Ross-Macdonald model with incubation and relapse",
    states={
        name: State(lambda p, name=name: start(p)[name], MEANINGS[name], "fraction")  # type: ignore[misc]
        for name in ("S", "E", "I", "D", "Sv", "Ev", "Iv")
    },
    parameters={
        "mosquitoes_per_human": Parameter(
            4, "mosquitoes/person", "mosquito density", range=LogUniform(1, 10), symbol="m", source=FITTED
        ),
        "bites": biology(0.2, RATE, "bites on people by one mosquito", (0.05, 0.3), FIELD),
        "beta_h": biology(0.5, "", "chance that a bite infects a person", (0.1, 0.55), FIELD),
        "beta_v": biology(0.3, "", "chance that a bite infects a mosquito", (0.05, 0.5), FIELD),
        "mu_v": biology(0.125, RATE, "death rate of mosquitoes", (0.08, 0.37), FIELD),
        "incubation_v": biology(1 / 11, RATE, "end of incubation in mosquitoes", (1 / 14, 1 / 8), FIELD),
        "incubation_h": biology(1 / 13, RATE, "end of incubation in people", (1 / 17, 1 / 10), THAI),
        "recovery": biology(1 / 14, RATE, "recovery, treatment included", (1 / 30, 1 / 7), THAI),
        "dormant_fraction": biology(
            0.2, "", "share of cases left with liver stages; 0 for falciparum", (0.1, 0.7), TREATED
        ),
        "relapse": Parameter(1 / 72, RATE, "relapse from liver stages", range=(1 / 120, 1 / 40), source=VIVAX),
        "dormant_clearance": biology(1 / 223, RATE, "loss of liver stages", (1 / 400, 1 / 120), VIVAX),
        "importation": Parameter(0, INCIDENCE, "infections caught elsewhere", source=FITTED),
        "initial_incidence": Parameter(100, INCIDENCE, "cases, reported or not, around day 0", source=FITTED),
        "reporting": Parameter(1, "", "share of cases that are reported", domain="fraction", source="Ours."),
        **{
            f"season_{wave}{k}": Parameter(
                default, "", f"{wave} term of the log season, {k} a year", domain="real", source=FITTED
            )
            for (k, wave), default in zip(
                [(k, wave) for k in HARMONICS for wave in ("cos", "sin")], (-0.4, 0.3, 0.1, -0.6, 0, 0), strict=True
            )
        },
    },
    infected=["E", "I", "D", "Ev", "Iv"],
    human=["E", "I", "D"],
    totals=[["S", "E", "I", "D"], ["Sv", "Ev", "Iv"]],
    disease_free=lambda p: {"S": 1, "Sv": 1},
    period=YEAR,
    days=5 * YEAR,
    priors=priors,
    trends=[
        Trend("mosquitoes_per_human", every=YEAR / 6, sd=0.25, memory=30, drift=0.15, reshaping=0.12),
        Trend("importation", every=YEAR, sd=1.0, memory=2 * YEAR),
    ],
)
