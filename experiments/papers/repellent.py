"""Repellent and spraying."""

from collections.abc import Iterator

import xarray as xr
from matplotlib.figure import Figure

import jaxmal
from experiments.papers.drawing import time_series
from experiments.papers.findings import Finding, crosses_with_r0, printed, stable_state, threshold

TITLE = "`repellent`: Inprasang and others (2015)"


def findings() -> Iterator[Finding]:
    yield printed("Threshold at `efficacy` 0.3", "1.41167", threshold("repellent"))
    yield printed("Threshold at `efficacy` 0.9", "0.533562", threshold("repellent", {"efficacy": 0.9}))
    yield crosses_with_r0("repellent", "the paper's formula")
    endemic = stable_state("repellent")
    real, imaginary = endemic["eigenvalue_real"].values, endemic["eigenvalue_imag"].values
    yield printed("At 0.3: the real eigenvalue", "-0.213428", real[0])
    yield printed("At 0.3: the complex pair's real part", "-0.0119228", real[2])
    yield printed("At 0.3: its imaginary part", "0.0214822", imaginary[2])
    disease_free = stable_state("repellent", {"efficacy": 0.9})["eigenvalue_real"].values
    for place, text in enumerate(("-0.166630", "-0.037697", "-0.014748")):
        yield printed(f"At 0.9: eigenvalue {place + 1}", text, disease_free[place])


def figures() -> Iterator[tuple[str, Figure]]:
    cases = {f"efficacy {efficacy}": {"efficacy": efficacy} for efficacy in (0.3, 0.9)}
    yield "efficacy", time_series("repellent at two efficacies", "repellent", cases, ["S", "I", "R", "Iv"], 800)


def study() -> xr.Dataset:
    return jaxmal.sobol("repellent")
