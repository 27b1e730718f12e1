"""What a paper says, beside what its equations give. Every verdict is computed."""

import decimal
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.optimize import brentq

import jaxmal

YES, NO = "yes", "**no**"
# Solves that differ by less than this share count as equal.
SAME = 1e-4


@dataclass(frozen=True)
class Finding:
    subject: str
    paper: str
    ours: str
    verdict: str


def number(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def claim(subject: str, paper: str, ours: str, holds: bool) -> Finding:
    return Finding(subject, paper, ours, YES if holds else NO)


def printed(subject: str, text: str, value: float) -> Finding:
    """A printed number holds if it is ours, rounded or cut off at its last digit."""
    shown = decimal.Decimal(text)
    ours = {decimal.Decimal(value).quantize(shown, way) for way in (decimal.ROUND_HALF_UP, decimal.ROUND_DOWN)}
    verdict = YES if shown in ours else "within 1%" if abs(float(shown) / value - 1) < 0.01 else NO
    return Finding(subject, text, f"{value:#.{max(5, len(shown.as_tuple().digits))}g}", verdict)


def printed_state(label: str, texts: Mapping[str, str], state: xr.Dataset) -> Iterator[Finding]:
    for name, text in texts.items():
        yield printed(f"Endemic {name}{label}", text, state[name].item())


def trend(subject: str, paper: str, values: Sequence[float], rising: bool) -> Finding:
    """Whether `values` rise, or fall, at every step."""
    steps = np.diff(values) / np.abs(values[:-1])
    ours = " → ".join(number(value) for value in values)
    if (abs(steps) < SAME).all():
        return Finding(subject, paper, ours, f"{NO}: no change")
    return claim(subject, paper, ours, bool((steps * (1 if rising else -1) >= SAME).all()))


def end_day(curves: xr.DataArray) -> np.ndarray:
    """When each outbreak is over: the day on which it has fallen back to half its peak, or else the last day."""
    days, ends = curves["time"].values, []
    for curve in curves.transpose(..., "time").values.reshape(-1, len(days)):
        top = curve.argmax()
        below = np.flatnonzero(curve[top:] <= curve[top] / 2)
        around = top + below[0] - np.arange(2) if len(below) else [-1]
        ends.append(np.interp(curve[top] / 2, curve[around], days[around]))
    return np.array(ends)


def threshold(model: object, values: Mapping[str, float] | None = None, which: str = "paper_threshold") -> float:
    return jaxmal.r0(model, values, elasticities=False)[which].item()


def stable_state(model: str, values: Mapping[str, float] | None = None) -> xr.Dataset:
    found = jaxmal.equilibria(model, values)
    return found.isel(equilibrium=np.flatnonzero(found["stable"])[-1])


def crosses_with_r0(model: str, symbol: str) -> Finding:
    """Whether the paper's formula is a true threshold, by lowering `beta_h` until it is 1."""
    beta_h = np.exp(brentq(lambda log: threshold(model, {"beta_h": np.exp(log)}) - 1, -40, 1, xtol=1e-12))
    r0 = threshold(model, {"beta_h": beta_h}, "r0")
    return claim(f"`r0` where {symbol} is 1", "the threshold", f"{r0:.6f}", abs(r0 - 1) < 1e-6)


def disease_free_eigenvalues(model: str) -> Finding:
    found = jaxmal.equilibria(model)
    largest = found["eigenvalue_real"][found["disease_free"].values].max().item()
    subject = "Disease-free eigenvalues, above the threshold"
    return claim(subject, "all negative", f"the largest is {largest:+.4g} a day", largest < 0)


def routh_hurwitz(model: str, parameter: str, values: Sequence[float]) -> Finding:
    holds = []
    for value in values:
        found = jaxmal.equilibria(model, {parameter: value})
        holds.append(found["hurwitz_holds"].values[~found["disease_free"].values][-1])
    met, order = np.all(holds, axis=1), len(holds[0])
    subject = f"Routh–Hurwitz conditions at the endemic state, `{parameter}` from {min(values):g} to {max(values):g}"
    return claim(subject, "all met", f"all {order} met at {met.sum()} of {len(met)} values", bool(met.all()))
