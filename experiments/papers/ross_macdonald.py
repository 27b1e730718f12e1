"""The field's standard model, under seasons. The figures checked are not a paper's: they were computed with SciPy."""

import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import jaxmal
from experiments.papers.drawing import COLOURS, panels, retitle
from experiments.papers.findings import Finding, printed

TITLE = "`ross-macdonald`: values computed with SciPy"
SEASONAL = jaxmal.load_model("ross-macdonald").under(jaxmal.Season("mosquitoes_per_human", amplitude=0.5))
VALUES = {"recovery": 1 / 50, "mu_v": 1 / 10}
RATIOS = {0.25: "0.995723", 0.5: "0.982593", 1: "0.924497"}


def ratios(amplitudes: list[float]) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is seasonal, so")
        found = jaxmal.r0(SEASONAL, VALUES | {"season_amplitude": [0, *amplitudes]}, elasticities=False)
    return found["r0_human"].values[1:] / found["r0_human"].values[0]


def findings() -> Iterator[Finding]:
    for (amplitude, text), ratio in zip(RATIOS.items(), ratios(list(RATIOS)), strict=True):
        yield printed(f"Seasonal `r0_human` over the unforced one, amplitude {amplitude}", text, ratio)


def figures() -> Iterator[tuple[str, Figure]]:
    figure, (left, right) = panels("ross-macdonald with a season in mosquitoes_per_human", 2, width=5.5)
    amplitudes = np.linspace(0, 1, 41).tolist()
    left.plot(amplitudes, ratios(amplitudes), color=COLOURS[0])
    left.set(xlabel="amplitude", ylabel="seasonal r0_human / unforced")
    retitle(left, "Averaging the season overstates R0")
    retitle(jaxmal.plot.orbit(jaxmal.orbit(SEASONAL, VALUES), ax=right), "The yearly cycle at amplitude 0.5")
    yield "seasons", figure


def study() -> xr.Dataset:
    return jaxmal.sobol("ross-macdonald", outputs=["log:r0", "endemic:I"])
