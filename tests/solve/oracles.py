"""The papers' equations in plain Python, written apart from the models' flows, and solved by SciPy.

Each returns the derivatives of the states that the paper writes down, and the rate of cases.
"""

import math
from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp


def flood(y, p):
    force, onsets = p.beta_h * (y.Iv_flood + y.Iv_dry), y.E / p.incubation_days
    return {
        "S": p.mu_h - (p.mu_h + force) * y.S,
        "E": force * y.S - onsets - p.mu_h * y.E,
        "I": onsets - (p.recovery + p.mu_h) * y.I,
        "Iv_flood": p.beta_v_flood * p.humans * y.I * (1 - y.Iv_flood) - p.mu_v * y.Iv_flood,
        "Iv_dry": p.beta_v_dry * p.humans * y.I * (1 - y.Iv_dry) - p.mu_v * y.Iv_dry,
        "cases": onsets,
    }


def two_species(y, p):
    new = (p.beta_h_pf + p.beta_h_pv) * p.emergence / p.mu_v * y.Iv * (1 - y.I)
    return {
        "I": new - (p.recovery_pf + p.recovery_pv + p.mu_h) * y.I,
        "Iv": (p.beta_v_pf + p.beta_v_pv) * p.humans * y.I * (1 - y.Iv) - p.mu_v * y.Iv,
        "cases": new,
    }


def vivax_people(y, p):
    onsets = p.incubation_h * y.E + p.relapse * y.D
    return {
        "E": p.beta_h * p.mosquitoes * y.Iv * (1 - y.E - y.I - y.D) - (p.mu_h + p.incubation_h + p.clearance) * y.E,
        "I": onsets - (p.mu_h + p.recovery) * y.I,
        "D": p.dormant_fraction * p.clearance * y.I - (p.relapse + p.dormant_clearance + p.mu_h) * y.D,
        "cases": onsets,
    }


def incubating_mosquitoes(y, p):
    return {
        "Ev": p.beta_v * p.humans * y.I * (1 - y.Ev - y.Iv) - (p.incubation_v + p.mu_v) * y.Ev,
        "Iv": p.incubation_v * y.Ev - p.mu_v * y.Iv,
    }


def vivax_relapse(y, p):
    return vivax_people(y, p) | {"Iv": p.beta_v * p.humans * y.I * (1 - y.Iv) - p.mu_v * y.Iv}


def vivax_incubation(y, p):
    return vivax_people(y, p) | incubating_mosquitoes(y, p)


def falciparum(y, p):
    force = p.beta_h * p.emergence / p.mu_v * y.Iv
    return incubating_mosquitoes(y, p) | {
        "S": p.mu_h + p.clearance * y.E + p.recovery * y.I - (force + p.mu_h) * y.S,
        "E": force * y.S - (p.clearance + p.incubation_h + p.mu_h) * y.E,
        "I": p.incubation_h * y.E - (p.immunity + p.recovery + p.mu_h) * y.I,
        "R": p.immunity * y.I - p.mu_h * y.R,
        "cases": p.incubation_h * y.E,
    }


def repellent(y, p):
    new = ((1 - p.efficacy) * p.mosquitoes_per_human * p.beta_h * y.Iv + p.beta_direct * y.I) * y.S
    return {
        "S": p.mu_h - new + p.waning * (1 - y.S - y.I) - p.mu_h * y.S,
        "I": new - (p.recovery + p.mu_h) * y.I,
        "Iv": p.beta_v * y.I * (1 - y.Iv) - (p.mu_v + p.spray) * y.Iv,
        "cases": new,
    }


def interventions(y, p):
    mosquitoes, dying = y.Sv + y.Iv, p.mu_v + p.fumigation
    to_people, to_mosquitoes = p.bites * y.S * y.Iv / mosquitoes, p.bites * y.Sv * y.I / (y.S + y.I + y.R)
    return {
        "S": p.recovery * y.I - to_people - p.vaccination * y.S,
        "I": to_people - (p.immunity + p.recovery + p.malaria_death) * y.I,
        "R": p.immunity * y.I + p.vaccination * y.S,
        "Dead": p.malaria_death * y.I,
        "Sv": p.mosquito_birth * mosquitoes - dying * y.Sv - to_mosquitoes,
        "Iv": to_mosquitoes - dying * y.Iv,
        "Dead_v": dying * mosquitoes,
        "cases": to_people,
    }


def ross_macdonald(y, p):
    new = p.mosquitoes_per_human * p.bites * p.beta_h * y.Iv * (1 - y.I)
    return {
        "I": new - p.recovery * y.I,
        "Iv": p.bites * p.beta_v * y.I * (math.exp(-p.mu_v * p.incubation_days) - y.Iv) - p.mu_v * y.Iv,
        "cases": new,
    }


def chitnis(y, p):
    people, mosquitoes = y.S + y.E + y.I + y.R, y.Sv + y.Ev + y.Iv
    dying_h, dying_v = p.mu_h + p.crowding_h * people, p.mu_v + p.crowding_v * mosquitoes
    biting = p.bites_wanted * p.bites_tolerated / (p.bites_wanted * mosquitoes + p.bites_tolerated * people)
    to_h, to_v = biting * p.beta_h * y.Iv * y.S, biting * (p.beta_v * y.I + p.beta_v_immune * y.R) * y.Sv
    return {
        "S": p.immigration + p.birth_h * people + p.waning * y.R - to_h - dying_h * y.S,
        "E": to_h - (p.incubation_h + dying_h) * y.E,
        "I": p.incubation_h * y.E - (p.recovery + p.malaria_death + dying_h) * y.I,
        "R": p.recovery * y.I - (p.waning + dying_h) * y.R,
        "Sv": p.birth_v * mosquitoes - to_v - dying_v * y.Sv,
        "Ev": to_v - (p.incubation_v + dying_v) * y.Ev,
        "Iv": p.incubation_v * y.Ev - dying_v * y.Iv,
        "cases": p.incubation_h * y.E,
    }


PAPERS = {
    equations.__name__.replace("_", "-"): equations
    for equations in (
        flood,
        two_species,
        vivax_relapse,
        vivax_incubation,
        falciparum,
        repellent,
        interventions,
        ross_macdonald,
        chitnis,
    )
}


def radau(model, values, times):
    """Name → values at `times`, for the paper's states and cumulative cases."""
    equations = PAPERS[model.name]
    p = SimpleNamespace(**{name: each.default for name, each in model.parameters.items()} | values)
    start = {name: state.initial for name, state in model.states.items()} | {"cases": 0.0}
    names = list(equations(SimpleNamespace(**start), p))

    def slope(t, y):
        return list(equations(SimpleNamespace(**dict(zip(names, y.tolist(), strict=True))), p).values())

    solution = solve_ivp(slope, (0, times[-1]), [start[name] for name in names], "Radau", times, rtol=1e-8, atol=1e-14)
    assert solution.success
    return dict(zip(names, np.asarray(solution.y), strict=True))
