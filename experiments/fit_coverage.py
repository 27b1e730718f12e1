"""How often the 90% intervals of a default fit hold the truth, over simulated data sets.

    python -m experiments.fit_coverage [--n 200] [--seed 0]

Each data set has 72 months, and its own true values and random trends. The values are not drawn from the fit's
priors, under which an exact method would cover 90% by construction. The last six months are held out, and forecast.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import jaxmal
from experiments.simulated_cases import MONTHS, simulate

HELD_OUT = 6


def random_truths(random: np.random.Generator, count: int) -> pd.DataFrame:
    def log_uniform(low: float, high: float) -> np.ndarray:
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    truth = {
        "mosquitoes_per_human": log_uniform(1.5, 3),
        "importation": log_uniform(0.1, 10),
        "initial_incidence": log_uniform(5, 500),
    }
    for peaks, reach in ((1, 0.6), (2, 0.6), (3, 0.25)):
        truth |= {f"season_{wave}{peaks}": random.uniform(-reach, reach, count) for wave in ("cos", "sin")}
    truth |= {"dispersion": log_uniform(0.02, 0.3), "population": np.full(count, 1e6)}
    return pd.DataFrame(truth, index=[f"set{k}" for k in range(count)])


def coverage(count: int, seed: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    truths = random_truths(random, count)
    counts = simulate(truths, random, unrest=1.0)
    with warnings.catch_warnings():
        # A million people are assumed, which is right here.
        warnings.simplefilter("ignore", jaxmal.JaxmalWarning)
        fit = jaxmal.forecast(jaxmal.fit(cases=counts, until=str(MONTHS[-HELD_OUT - 1]), draws=128), HELD_OUT)
    truth = xr.DataArray(truths[fit["parameter"].values].to_numpy(), dims=("area", "parameter"))
    table = pd.DataFrame(
        {
            "covered": ((fit["low"] <= truth) & (truth <= fit["high"])).mean("area").to_series(),
            "identifiable": fit["identifiable"].mean("area").to_series(),
            "rank correlation with the truth": xr.corr(_ranks(fit["estimate"]), _ranks(truth), "area").to_series(),
        }
    )
    table.loc["all parameters"] = table.mean()
    later, band = counts.to_numpy()[-HELD_OUT:].T, fit["forecast"].values
    table.loc["forecast counts", "covered"] = ((band[..., 0] <= later) & (later <= band[..., -1])).mean()
    table.attrs["converged"] = int(fit["converged"].sum())
    return table


def _ranks(values: xr.DataArray) -> xr.DataArray:
    return values.copy(data=values.values.argsort(axis=0).argsort(axis=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--n", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    result = coverage(arguments.n, arguments.seed)
    print(result.to_string(float_format="{:.3f}".format, na_rep=""))
    print(f"{result.attrs['converged']} of {arguments.n} fits converged.")
