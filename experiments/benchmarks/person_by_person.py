"""The village model as one would first write it in NumPy: every person has a state, and goes to a house each day.

It shares no code with jaxmal. The tests hold jaxmal's means to it, and the benchmark races it.
"""

from collections.abc import Mapping

import numpy as np

COLUMNS = ("S", "E", "I", "D", "R", "Sv", "Ev", "Iv", "cases")
S, E, I, D, R = range(5)
SPECIES = {"falciparum": "pf", "vivax": "pv", "malariae": "pm", "ovale": "po"}


def simulate(values: Mapping[str, float], days: int, random: np.random.Generator) -> np.ndarray:
    """One replicate, with a row for each day from 0 and the columns of `COLUMNS`. `values` has every parameter."""

    def rate(name: str, among: tuple[str, ...] = tuple(SPECIES)) -> float:
        return sum(values[species] * values.get(f"{name}_{SPECIES[species]}", 0.0) for species in among)

    people, houses, mu_v = int(values["people"]), int(values["houses"]), values["mu_v"]
    beta_h, beta_v, incubation_v = rate("beta_h"), rate("beta_v"), rate("incubation_v")
    rates = np.zeros((5, 5))
    rates[E, S], rates[E, I] = rate("clearance"), rate("incubation_h")
    rates[I, D], rates[I, R] = values["dormant_fraction"] * rate("clearance", ("vivax", "ovale")), rate("immunity")
    rates[I, S] = max(rate("recovery") - rates[I, D], 0.0)
    rates[D, S], rates[D, I], rates[R, S] = rate("dormant_clearance"), rate("relapse"), rate("waning")
    rates[S, E if values["incubation"] else I] = 1.0
    leaving = 1 - np.exp(-rates.sum(axis=1))
    exits = rates.cumsum(axis=1) / np.maximum(rates.sum(axis=1, keepdims=True), 1e-300)

    state = np.full(people, S)
    state[0] = I
    sv, (ev, iv) = np.full(houses, round(values["emergence"] / mu_v)), np.zeros((2, houses), dtype=int)
    cases, history = 0, np.empty((days + 1, len(COLUMNS)))
    for day in range(days + 1):
        history[day] = [*np.bincount(state, minlength=5), sv.sum(), ev.sum(), iv.sum(), cases]
        if day == days:
            break
        house = random.integers(houses, size=people)
        force = beta_v * np.bincount(house[state == I], minlength=houses)
        chance = np.where(state == S, (1 - np.exp(-beta_h * iv))[house], leaving[state])
        movers = np.flatnonzero(random.random(people) < chance)
        state[movers] = (random.random((len(movers), 1)) > exits[state[movers]]).sum(axis=1)
        cases += np.count_nonzero(state[movers] == I)

        left_sv = random.binomial(sv, 1 - np.exp(-force - mu_v))
        infected = random.binomial(left_sv, force / (force + mu_v))
        left_ev = random.binomial(ev, 1 - np.exp(-incubation_v - mu_v))
        matured = random.binomial(left_ev, incubation_v / (incubation_v + mu_v))
        sv = sv - left_sv + random.poisson(values["emergence"], houses)
        ev = ev - left_ev + (infected if values["incubation"] else 0)
        iv = iv - random.binomial(iv, 1 - np.exp(-mu_v)) + matured + (0 if values["incubation"] else infected)
    return history
