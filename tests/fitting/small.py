"""A two-state model that compiles quickly, and the same equations for SciPy."""

import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import integrate, stats

import jaxmal
from jaxmal import Flow, Parameter

TRUTH = {"beta": 0.04, "amplitude": 0.5, "imports": 3e-6}
DEFAULTS = TRUTH | {"gamma": 0.05, "contact": 1.0, "I": 2e-4}
BOUNDS = {"beta": (0.005, 0.1), "amplitude": (0, 1), "imports": jaxmal.LogUniform(1e-8, 1e-4)}
DISPERSION, PEOPLE = 0.04, 1e6
MONTHS = pd.period_range("2018-01", periods=60, freq="M")


def flows(t, y, p):
    force = p.contact * p.beta * (1 + p.amplitude * jnp.cos(2 * np.pi * t / 365)) * y.I
    return [
        Flow("S", "I", force * y.S, infection=True, case=True),
        Flow("S", "I", p.imports * y.S, case=True),
        # NaN for an amplitude near 1, which makes starts that cannot be solved.
        Flow("I", "S", p.gamma * y.I + 0 * jnp.sqrt(0.999 - p.amplitude)),
    ]


model = jaxmal.Model(
    flows,
    name="small",
    states={"S": jaxmal.State(1 - 2e-4, unit="fraction"), "I": jaxmal.State(2e-4, unit="fraction")},
    parameters={"beta": 0.03, "amplitude": Parameter(0.2, domain="fraction"), "imports": 1e-6}
    | {"gamma": 0.05, "contact": 1.0},
    infected=["I"],
    human=["I"],
    totals=[["S", "I"]],
    period=365,
)


def edges(periods=MONTHS):
    starts = periods.start_time.append((periods[-1:] + 1).start_time)
    return (starts - starts[0]).days.to_numpy(float)


def expected(values=None, days=None, factor=lambda t: 1.0):
    """Counts between `days`, by SciPy. `factor(t)` multiplies beta."""
    p = DEFAULTS | dict(values or {})

    def slope(y, t):
        force = p["contact"] * p["beta"] * factor(t) * (1 + p["amplitude"] * np.cos(2 * np.pi * t / 365)) * y[0]
        new = (force + p["imports"]) * (1 - y[0])
        return new - p["gamma"] * y[0], new

    days = edges() if days is None else days
    return PEOPLE * np.diff(integrate.odeint(slope, [p["I"], 0], days, rtol=1e-11, atol=1e-15, mxstep=10**5)[:, 1])


def log_likelihood(counts, mean, dispersion):
    seen = np.isfinite(counts)
    return stats.nbinom.logpmf(counts[seen], 1 / dispersion, 1 / (1 + dispersion * mean[seen])).sum()


def simulated(areas=1, seed=0, mean=None, periods=MONTHS):
    mean = expected(days=edges(periods)) if mean is None else mean
    counts = np.random.default_rng(seed).negative_binomial(
        1 / DISPERSION, 1 / (1 + DISPERSION * mean), (areas, len(mean))
    )
    return pd.DataFrame(counts.T.astype(float), periods, [f"area{k}" for k in range(areas)])


def fit(cases, values=None, model=model, **options):
    """Notices are read from the result. With no population given, a million is assumed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxmal.JaxmalWarning)
        return jaxmal.fit(model, values, cases=cases, **{"estimate": BOUNDS, "starts": 2, "draws": 128} | options)


def estimates(result, area=0):
    return result["estimate"].isel(area=area).to_series().to_dict()
