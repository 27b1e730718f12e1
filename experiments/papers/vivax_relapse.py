"""Vivax with relapse from dormant liver stages."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import jaxmal
from experiments.papers.drawing import hurwitz_conditions
from experiments.papers.findings import Finding, crosses_with_r0, disease_free_eigenvalues, routh_hurwitz

TITLE = "`vivax-relapse`: Teampae and Pongsumpun"
MODEL = "vivax-relapse"
# The parameter and its range are ours.
ALONG, LOW, HIGH = "dormant_fraction", 0, 1


def findings() -> Iterator[Finding]:
    yield crosses_with_r0(MODEL, "G0")
    yield disease_free_eigenvalues(MODEL)
    yield routh_hurwitz(MODEL, ALONG, np.linspace(LOW, HIGH, 11))


def figures() -> Iterator[tuple[str, Figure]]:
    title = "vivax-relapse: the endemic state is stable where all four are above 0"
    yield "routh_hurwitz", hurwitz_conditions(title, MODEL, {ALONG: (LOW, HIGH)})


def study() -> xr.Dataset:
    return jaxmal.sobol(MODEL)
