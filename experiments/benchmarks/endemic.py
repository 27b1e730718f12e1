"""Checked endemic levels of the chitnis model over its study ranges, against SciPy's `fsolve` in a loop."""

import math
import warnings

import numpy as np
from scipy.optimize import fsolve

import jaxmal
from experiments.benchmarks.timing import Row, best_seconds

MEMBERS = 65536
# The loop costs the same for every member, so a share of them is timed.
PEER_MEMBERS = 2048


def rhs(y: np.ndarray, *p: float) -> list[float]:
    """The model as one writes it for SciPy. Plain floats are quicker here than NumPy's."""
    S, E, I, R, Sv, Ev, Iv = y.tolist()
    immigration, birth_h, birth_v, wanted, tolerated, beta_h, beta_v, beta_v_immune = p[:8]
    incubation_h, incubation_v, recovery, malaria_death, waning, mu_h, crowding_h, mu_v, crowding_v = p[8:]
    humans, mosquitoes = S + E + I + R, Sv + Ev + Iv
    death_h, death_v = mu_h + crowding_h * humans, mu_v + crowding_v * mosquitoes
    contact = wanted * tolerated / (wanted * mosquitoes + tolerated * humans)
    to_h, to_v = contact * beta_h * Iv * S, contact * (beta_v * I + beta_v_immune * R) * Sv
    return [
        immigration + birth_h * humans + waning * R - to_h - death_h * S,
        to_h - (incubation_h + death_h) * E,
        incubation_h * E - (recovery + malaria_death + death_h) * I,
        recovery * I - (waning + death_h) * R,
        birth_v * mosquitoes - to_v - death_v * Sv,
        to_v - (incubation_v + death_v) * Ev,
        incubation_v * Ev - death_v * Iv,
    ]


def by_fsolve(p: list[float]) -> float:
    """I, from the disease-free populations with most people infected. Its stability is not checked."""
    growth = p[1] - p[13]
    humans = (growth + math.sqrt(growth**2 + 4 * p[14] * p[0])) / (2 * p[14])
    mosquitoes = (p[2] - p[15]) / p[16]
    start = [
        0.2 * humans,
        0.02 * humans,
        0.4 * humans,
        0.38 * humans,
        0.8 * mosquitoes,
        0.1 * mosquitoes,
        0.1 * mosquitoes,
    ]
    return fsolve(rhs, start, args=tuple(p), full_output=True)[0][2]


def rows() -> list[Row]:
    model, random = jaxmal.load_model("chitnis"), np.random.default_rng(0)
    values = {name: random.uniform(*parameter.range, MEMBERS) for name, parameter in model.parameters.items()}
    table = np.stack(list(values.values()), axis=1)[:PEER_MEMBERS].tolist()
    found = {}

    def ours() -> None:
        with warnings.catch_warnings(action="ignore", category=jaxmal.JaxmalWarning):
            found["jaxmal"] = jaxmal.endemic(model, values)

    def peer() -> None:
        found["scipy"] = np.array([by_fsolve(p) for p in table])

    ours()
    seconds = best_seconds({"jaxmal": ours, "scipy": peer}, rounds=5)
    ours_rate, peer_rate = MEMBERS / seconds["jaxmal"], PEER_MEMBERS / seconds["scipy"]
    failed = int((found["jaxmal"]["status"] != jaxmal.Status.OK).sum())
    agrees = np.isclose(found["scipy"], found["jaxmal"]["I"].values[:PEER_MEMBERS], rtol=1e-5, atol=1e-5)
    return [
        Row(
            f"checked endemic levels of chitnis, {MEMBERS:,} members",
            "SciPy fsolve loop",
            ours_rate / peer_rate,
            target=15,
            detail=f"jaxmal {ours_rate:,.0f} a second, {failed} failed; fsolve {peer_rate:,.0f} a second, timed on "
            f"{PEER_MEMBERS:,} members, with no check of stability, and the same level for {agrees.mean():.1%}",
        )
    ]
