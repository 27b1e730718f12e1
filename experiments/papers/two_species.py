"""Falciparum and vivax, pooled."""

from collections.abc import Iterator

import xarray as xr
from matplotlib.figure import Figure

import jaxmal
from experiments.papers.drawing import bifurcations, panels, retitle, time_series
from experiments.papers.findings import Finding, claim, printed, printed_state, stable_state, threshold

TITLE = "`two-species`: Pongsumpun (2011)"
MODEL, STATES = "two-species", ("S", "I", "Sv", "Iv")
SIDES = {"below": {"emergence": 200, "humans": 100}, "above": {}}


def findings() -> Iterator[Finding]:
    yield printed("Threshold P0", "981.254", threshold(MODEL))
    yield printed("P0 with `emergence` 200 and `humans` 100", "0.0981254", threshold(MODEL, SIDES["below"]))
    level = stable_state(MODEL)
    yield from printed_state("", {"I": "0.99291", "Iv": "0.856269"}, level)
    real_parts = " and ".join(f"{part:.4g}" for part in level["eigenvalue_real"].values)
    ours = f"a {level['kind'].item()}, with eigenvalues {real_parts}"
    yield claim("Approach to the endemic state", "oscillates", ours, bool(level["eigenvalue_imag"].any()))


def figures() -> Iterator[tuple[str, Figure]]:
    planes, axes = panels("two-species: phase planes", 2, width=6.5)
    for (side, values), ax in zip(SIDES.items(), axes, strict=True):
        title = f"{side} the threshold: P0 = {threshold(MODEL, values):.6g}"
        yield side, time_series(f"two-species {title}", MODEL, {side: values}, STATES, 150 if values else 40)
        retitle(jaxmal.plot.phase_plane(MODEL, values, states=["I", "Iv"], ax=ax), title)
    yield "phase_planes", planes
    ranges = {"emergence": jaxmal.LogUniform(1, 20_000)}
    yield "bifurcation", bifurcations("two-species: equilibria along emergence", MODEL, ranges, STATES)


def study() -> xr.Dataset:
    return jaxmal.sobol(MODEL)
