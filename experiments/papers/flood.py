"""Mosquitoes in flooded and in dry areas."""

from collections.abc import Iterator

import xarray as xr
from matplotlib.figure import Figure

import jaxmal
from experiments.papers.drawing import time_series
from experiments.papers.findings import Finding, claim, printed, printed_state, stable_state, threshold, trend

TITLE = "`flood`: Pongsumpun (2015)"
STATES = ("S", "E", "I", "Iv_flood", "Iv_dry")
# The values below the threshold, and the three levels of transmission, are ours.
BELOW = {"beta_h": 1e-5}
RISING = {
    f"rates × {factor:g}": {"beta_h": 0.006 * factor, "beta_v_flood": 0.008 * factor, "beta_v_dry": 0.002 * factor}
    for factor in (0.5, 1, 2)
}


def findings() -> Iterator[Finding]:
    yield printed("Threshold", "493", threshold("flood"))
    texts = dict(zip(STATES, ("0.01", "0.0006", "0.0006", "0.5", "0.2"), strict=True))
    yield from printed_state("", texts, stable_state("flood"))
    levels = [stable_state("flood", values) for values in RISING.values()]
    for state, change in (("E", "rises"), ("I", "rises"), ("S", "falls")):
        subject = f"Endemic {state}, with every transmission rate × 0.5, 1 and 2"
        yield trend(subject, change, [level[state].item() for level in levels], change == "rises")
    ratios = [(level["Iv_flood"] / level["Iv_dry"]).item() for level in levels]
    ours = ", ".join(f"{ratio:.3g}" for ratio in ratios)
    yield claim("Endemic Iv_flood over Iv_dry, at those three rates", "above 1", ours, min(ratios) > 1)


def figures() -> Iterator[tuple[str, Figure]]:
    for side, values in (("below", BELOW), ("above", {})):
        title = f"flood {side} the threshold: r0_human = {threshold('flood', values):.4g}"
        yield side, time_series(title, "flood", {side: values}, STATES, 1500)
    yield "rising_rates", time_series("flood with rising transmission rates", "flood", RISING, STATES, 1000)


def study() -> xr.Dataset:
    return jaxmal.sobol("flood")
