"""One province fitted by jaxmal, against SciPy's `minimize` over `odeint` with finite differences.

Both climb the same posterior from the middle of its priors, on the simulated example. SciPy is helped: its
coordinates are scaled by the priors, and it is handed jaxmal's dispersion and the trends' sizes and levels.
jaxmal's time includes its 384 draws and the reproduction number, but not compilation.
"""

import contextlib
import json
import math
import time
import warnings
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

import jaxmal
from experiments.benchmarks.timing import Row, best_seconds

YEAR = 365.25
TARGET = 30
# SciPy is stopped once it is this near jaxmal's log posterior, or has had this many times jaxmal's time.
NEAR, PATIENCE = 0.1, 60


class Posterior:
    """In coordinates whose prior is standard normal: the named parameters, then the knots of each trend."""

    def __init__(self, fit: Any) -> None:
        settings, self.fit = json.loads(fit.attrs["settings"]), fit
        self.fixed = {name: item.default for name, item in jaxmal.load_model("thailand").parameters.items()}
        self.priors = {name: text.split(":") for name, text in settings["priors"].items() if name != "dispersion"}
        self.dispersion = fit["estimate"].sel(parameter="dispersion").item()
        self.days = np.append(0.0, (fit["end"] - fit["start"][0]).values / np.timedelta64(1, "D"))
        self.trends = {trend["parameter"]: (trend["every"], self._factor(trend)) for trend in settings["trends"]}
        self.levels = [k for k, name in enumerate(self.priors) if name in self.trends]
        self.size = len(self.priors) + sum(len(factor) for _, factor in self.trends.values())

    def _factor(self, trend: dict[str, Any]) -> np.ndarray:
        years = np.arange(math.ceil(self.days[-1] / trend["every"]) + 2) * trend["every"] / YEAR
        gap = abs(years[:, None] - years[None])
        covariance = trend["sd"] ** 2 * np.exp(-gap * YEAR / trend["memory"]) + trend["drift"] ** 2 * np.exp(-gap / 2)
        waves = np.cos(2 * np.pi * gap) + np.cos(4 * np.pi * gap)
        covariance += trend["reshaping"] ** 2 * np.minimum(years[:, None], years[None]) * waves
        return self.fit["unrest"].sel(trend=trend["name"]).item() * np.linalg.cholesky(covariance)

    def loss(self, u: np.ndarray) -> float:
        p, curves, first = dict(self.fixed), {}, len(self.priors)
        for x, (name, (kind, centre, spread)) in zip(u, self.priors.items(), strict=False):
            value = float(centre) + float(spread) * float(x)
            p[name] = math.exp(value) if kind == "lognormal" else value
        for name, (every, factor) in self.trends.items():
            curves[name] = every, (factor @ u[first : first + len(factor)]).tolist()
            first += len(factor)
        mean, size = self.fit["population"].item() * cases_per_person(p, curves, self.days), 1 / self.dispersion
        return u @ u / 2 - stats.nbinom.logpmf(self.fit["cases"].values, size, size / (size + mean + 1e-6)).sum()


def cases_per_person(p: dict[str, float], curves: dict[str, Any], days: np.ndarray) -> np.ndarray:
    """The thailand model in plain Python."""
    onset, relapse, recovery, dormant = (
        p[name] for name in ("incubation_h", "relapse", "recovery", "dormant_fraction")
    )
    loss, mu, ripening = p["dormant_clearance"], p["mu_v"], p["incubation_v"]
    to_people, to_mosquitoes = p["mosquitoes_per_human"] * p["bites"] * p["beta_h"], p["bites"] * p["beta_v"]
    imports, start = (p[name] / (1e5 * YEAR) for name in ("importation", "initial_incidence"))
    waves = [(2 * math.pi * k / YEAR, p[f"season_cos{k}"], p[f"season_sin{k}"]) for k in (1, 2, 3)]

    def trend(name: str, t: float) -> float:
        if name not in curves:
            return 1.0
        every, knots = curves[name]
        k = min(int(t / every), len(knots) - 3)
        x = t / every - k
        return math.exp((1 - x) ** 2 / 2 * knots[k] + (0.5 + x - x * x) * knots[k + 1] + x * x / 2 * knots[k + 2])

    def slope(y: np.ndarray, t: float) -> tuple[float, ...]:
        E, I, D, Ev, Iv, _ = y.tolist()
        season = math.exp(sum(a * math.cos(speed * t) + b * math.sin(speed * t) for speed, a, b in waves))
        force = season * (to_people * trend("mosquitoes_per_human", t) * Iv + imports * trend("importation", t))
        new = onset * E + relapse * D
        return (
            force * (1 - E - I - D) - onset * E,
            new - recovery * I,
            dormant * recovery * I - (relapse + loss) * D,
            to_mosquitoes * I * (1 - Ev - Iv) - (ripening + mu) * Ev,
            ripening * Ev - mu * Iv,
            new,
        )

    I, D = start / recovery, start * dormant / (relapse + loss)
    Ev = to_mosquitoes * I * mu / (mu + to_mosquitoes * I) / (ripening + mu)
    y0 = [(start - relapse * D) / onset, I, D, Ev, Ev * ripening / mu, 0.0]
    return np.maximum(np.diff(integrate.odeint(slope, y0, days, rtol=1e-8, atol=1e-13, mxstep=10**5)[:, -1]), 0.0)


def race(work: str, **options: Any) -> Row:
    cases, fits = jaxmal.read_cases(jaxmal.example_file()), []

    def ours() -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jaxmal.JaxmalWarning)
            fits.append(jaxmal.fit(cases=cases, areas="Tak", **options).isel(area=0))

    ours()
    seconds = best_seconds({"jaxmal": ours})["jaxmal"]
    posterior = Posterior(fits[-1])
    peak = fits[-1]["peak"].values[:-1]
    start = np.zeros(posterior.size)
    start[posterior.levels] = peak[posterior.levels]
    bounds = [(x, x) if k in posterior.levels else (-6, 6) for k, x in enumerate(start)]
    goal, losses, started = posterior.loss(peak), [], time.perf_counter()

    # Within bounds, L-BFGS-B's first step is as long as the gradient, which must therefore be of order 1.
    scale = posterior.loss(start)

    def watched(u: np.ndarray) -> float:
        losses.append(posterior.loss(u))
        if losses[-1] < goal + NEAR or time.perf_counter() - started > PATIENCE * seconds:
            raise TimeoutError
        return losses[-1] / scale

    with contextlib.suppress(TimeoutError):
        optimize.minimize(watched, start, bounds=bounds, options={"eps": 1e-5, "ftol": 1e-13, "gtol": 0})
    peer, short = time.perf_counter() - started, np.nanmin(losses) - goal
    outcome = (
        "as good" if short < NEAR else f"stopped {short:.3g} short in log posterior, so the ratio is a lower bound"
    )
    return Row(
        f"fit of one province, {work} ({posterior.size} unknowns)",
        "SciPy L-BFGS-B over odeint",
        peer / seconds,
        target=TARGET,
        detail=f"jaxmal {seconds:.3g} s, log posterior {-goal:.2f}; SciPy {peer:.3g} s, {outcome}",
    )


def rows() -> list[Row]:
    return [race("default options"), race("no trends", trends=[])]
