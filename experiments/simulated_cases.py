"""Monthly cases simulated from the thailand model: the example that the package ships, and data sets for coverage.

python -m experiments.simulated_cases jaxmal/fitting/simulated_cases.csv
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmal

YEAR = 365.25
MONTHS = pd.period_range("2018-01", "2023-12", freq="M")
# The knots of each trend: days between them, and how many.
KNOTS = {"mosquitoes_per_human": (YEAR / 6, 40), "importation": (YEAR, 8)}
EXAMPLE = pd.DataFrame(
    {
        "mosquitoes_per_human": [2.5, 2.3, 1.9],
        "importation": [8.0, 4.0, 1.0],
        "initial_incidence": [300.0, 100.0, 5.0],
        "season_cos1": [-0.3, -0.1, -0.4],
        "season_sin1": [0.4, 0.2, 0.3],
        "season_cos2": [0.2, -0.2, 0.1],
        "season_sin2": [-0.6, -0.3, -0.4],
        "dispersion": [0.02, 0.05, 0.05],
        "population": [680_000, 540_000, 190_000],
    },
    index=["Tak", "Yala", "Ranong"],
)


def random_knots(random: np.random.Generator, count: int) -> dict[str, np.ndarray]:
    """Knots (data set, knot) as docs/fitting.md describes the model's trends, built up step by step."""

    def fading(parameter: str, sd: float, memory: float) -> np.ndarray:
        every, knots = KNOTS[parameter]
        kept, values = np.exp(-every / memory), sd * random.standard_normal((count, knots))
        for k in range(1, knots):
            values[:, k] = kept * values[:, k - 1] + np.sqrt(1 - kept**2) * values[:, k]
        return values

    every, knots = KNOTS["mosquitoes_per_human"]
    angles = 2 * np.pi * every / YEAR * np.arange(knots)
    waves = np.array([wave(peaks * angles) for peaks in (1, 2) for wave in (np.cos, np.sin)])
    steps = 0.12 * np.sqrt(every / YEAR) * random.standard_normal((count, 4, knots)) * (np.arange(knots) > 0)
    passing, lasting = fading("mosquitoes_per_human", 0.25, 30), fading("mosquitoes_per_human", 0.15, 2 * YEAR)
    return {
        "mosquitoes_per_human": passing + lasting + (steps.cumsum(axis=2) * waves).sum(axis=1),
        "importation": fading("importation", 1.0, 2 * YEAR),
    }


def simulate(truth: pd.DataFrame, random: np.random.Generator, unrest: float) -> pd.DataFrame:
    """Counts (month, data set) for each row of `truth`, under random trends that are `unrest` times the usual size."""
    trends = [jaxmal.Trend(name, name=name, every=every, knots=np.zeros(n)) for name, (every, n) in KNOTS.items()]
    values: dict[str, Any] = {
        name: truth[name].to_numpy() for name in truth if name not in ("dispersion", "population")
    }
    for name, knots in random_knots(random, len(truth)).items():
        values |= {f"{name}_knot{k}": unrest * column for k, column in enumerate(knots.T)}
    days = np.append(0.0, np.cumsum(MONTHS.days_in_month))
    runs = jaxmal.simulate(jaxmal.load_model("thailand").under(*trends), values, times=days, rtol=1e-8)
    mean = np.diff(runs["cases"].values) * truth[["population"]].to_numpy()
    dispersion = truth[["dispersion"]].to_numpy()
    return pd.DataFrame(random.negative_binomial(1 / dispersion, 1 / (1 + dispersion * mean)).T, MONTHS, truth.index)


def example_text() -> str:
    counts = simulate(EXAMPLE, np.random.default_rng(0), unrest=0.5)
    rows = [
        f"{area},{month},{cases},{EXAMPLE.loc[area, 'population']}"
        for area in counts
        for month, cases in counts[area].items()
    ]
    title = "SIMULATED by jaxmal's thailand model: these are not real counts"
    return "\n".join([title, "province,month,cases,population", *rows, ""])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.parse_args().file.write_text(example_text(), encoding="utf-8")
