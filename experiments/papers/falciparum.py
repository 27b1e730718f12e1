"""Falciparum with incubation in people and mosquitoes."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import jaxmal
from experiments.papers.drawing import bifurcations, panels, retitle, time_series
from experiments.papers.findings import (
    Finding,
    disease_free_eigenvalues,
    end_day,
    printed,
    printed_state,
    stable_state,
    threshold,
    trend,
)

TITLE = "`falciparum`: Pongsumpun, on incubation in humans and mosquitoes"
MODEL, STATES = "falciparum", ("S", "E", "I", "Ev", "Iv")
PRINTED = dict(zip(STATES, ("0.000772", "0.000664", "0.000781", "0.006875", "0.12276"), strict=True))
# The value below the threshold, and the levels of emergence, are ours.
SIDES = {"below": {"emergence": 200}, "above": {}}
EMERGENCE = (10_000, 30_000, 60_000, 120_000)


def findings() -> Iterator[Finding]:
    for label, values in (("", {}), (", with `beta_v` 1e-4", {"beta_v": 1e-4})):
        yield printed(f"R0 (`r0_human`){label}", "475.51", threshold(MODEL, values, "r0_human"))
        yield from printed_state(label, PRINTED, stable_state(MODEL, values))
    yield disease_free_eigenvalues(MODEL)
    ends = end_day(jaxmal.simulate(MODEL, {"emergence": EMERGENCE})["I"])
    yield trend(f"End of the outbreak, `emergence` from {EMERGENCE[0]:,} to {EMERGENCE[-1]:,}", "sooner", ends, False)


def figures() -> Iterator[tuple[str, Figure]]:
    paths, axes = panels("falciparum: trajectories", 4, columns=2, width=5.5, projection="3d")
    for row, (side, values) in enumerate(SIDES.items()):
        title = f"{side} the threshold: r0_human = {threshold(MODEL, values):.4g}"
        yield side, time_series(f"falciparum {title}", MODEL, {side: values}, STATES, 300)
        run = jaxmal.simulate(MODEL, values, times=3650 * np.linspace(0, 1, 1001) ** 3)
        for states, ax in zip((["S", "E", "I"], ["I", "Ev", "Iv"]), axes[2 * row :], strict=False):
            retitle(jaxmal.plot.trajectory_3d(run, states, ax=ax), title)
            ax.tick_params(labelsize=7)
    yield "trajectories_3d", paths
    cases = {f"emergence {level:,}": {"emergence": level} for level in EMERGENCE}
    yield "emergence", time_series("falciparum with more mosquitoes emerging", MODEL, cases, STATES, 200)
    ranges = {"emergence": jaxmal.LogUniform(50, 60_000)}
    yield "bifurcation", bifurcations("falciparum: equilibria along emergence", MODEL, ranges, STATES)


def study() -> xr.Dataset:
    return jaxmal.sobol(MODEL)
