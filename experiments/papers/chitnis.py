"""A backward bifurcation. The figures checked are not the paper's: they were computed with SciPy."""

from collections.abc import Iterator

import xarray as xr
from matplotlib.figure import Figure

import jaxmal
from experiments.papers.drawing import bifurcations, time_series
from experiments.papers.findings import Finding, claim, printed, stable_state, threshold

TITLE = "`chitnis`: values computed with SciPy from Chitnis, Hyman and Cushing (2008)"
BISTABLE = {
    "immigration": 0.03285,
    "birth_h": 7.666e-5,
    "birth_v": 0.4,
    "bites_wanted": 0.6,
    "bites_tolerated": 18,
    "beta_v": 0.8333,
    "beta_v_immune": 0.08333,
    "incubation_h": 0.08333,
    "incubation_v": 0.1,
    "recovery": 0.003704,
    "malaria_death": 3.454e-4,
    "waning": 0.0146,
    "mu_h": 4.212e-5,
    "crowding_h": 1e-7,
    "mu_v": 0.1429,
    "crowding_v": 2.279e-4,
}


def findings() -> Iterator[Finding]:
    values = BISTABLE | {"beta_h": 0.0202}
    count, r0 = int((~jaxmal.equilibria("chitnis", values)["disease_free"]).sum()), threshold("chitnis", values, "r0")
    ours = f"{count}, at `r0` {r0:.4f}"
    yield claim("Endemic states of the second parameter set", "two, with R0 below 1", ours, count == 2 and r0 < 1)
    yield printed("I at the stable one", "88.24", stable_state("chitnis", values)["I"].item())


def figures() -> Iterator[tuple[str, Figure]]:
    title = "chitnis at low transmission: ten years do not reach the endemic level"
    yield "low_transmission", time_series(title, "chitnis", {"low": {}}, ["S", "I", "R", "Iv"], 15_000)
    title = "chitnis, second parameter set: a backward bifurcation"
    yield "bifurcation", bifurcations(title, "chitnis", {"beta_h": (0.0198, 0.0208)}, ["I", "S"], **BISTABLE)


def study() -> xr.Dataset:
    return jaxmal.sobol("chitnis")
