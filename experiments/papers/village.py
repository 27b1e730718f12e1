"""Four species among people who move between houses."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import jaxmal
from experiments.papers.drawing import COLOURS, panels, retitle
from experiments.papers.findings import NO, YES, Finding, end_day

TITLE = "`village`: Pongsumpun, on four species and people moving between houses"
REPLICATES = 256
MODEL = jaxmal.load_model("village")
SPECIES = {"falciparum": "pf", "vivax": "pv", "malariae": "pm", "ovale": "po"}
HOUSES = (100, 150, 200, 250)
MEASURES = {"cases": "Cases", "peak": "Peak of I", "end_day": "End of the outbreak"}


def scaled(rate: str, factor: float) -> dict[str, float]:
    return {name: factor * declared.default for name, declared in MODEL.parameters.items() if name.startswith(rate)}


def betas(*values: float) -> dict[str, float]:
    return {f"beta_{to}_{suffix}": beta for to in "hv" for suffix, beta in zip(SPECIES.values(), values, strict=True)}


def alone(species: str, houses: int) -> dict[str, float]:
    return {name: name == species for name in SPECIES} | {"houses": houses}


GROUPS = {
    "houses": {f"{houses} houses": {"houses": houses} for houses in HOUSES},
    "betas": {"the paper's betas": {}, "betas 0.35, 0.3, 0.1, 0.02": betas(0.35, 0.3, 0.1, 0.02)},
    "dormant_fraction": {f"dormant_fraction {share}": {"dormant_fraction": share} for share in (0.25, 0.5, 0.75)},
    **{
        rate.strip("_"): {f"{rate.strip('_')} × {factor}": scaled(rate, factor) for factor in (0.5, 1, 2)}
        for rate in ("incubation_", "clearance", "recovery")
    },
    **{f"{name} alone": {f"{houses} houses": alone(name, houses) for houses in HOUSES} for name in SPECIES},
    "300 people": {"with incubation": {"people": 300}, "without incubation": {"people": 300, "incubation": 0}},
}


def runs(values: dict[str, float], replicates: int) -> xr.Dataset:
    changed = {name: value for name, value in values.items() if value != MODEL.parameters[name].default}
    return _runs(tuple(changed.items()), replicates)


@functools.cache
def _runs(values: tuple[tuple[str, float], ...], replicates: int) -> xr.Dataset:
    """One seed serves all scenarios, so that their differences are paired."""
    run = jaxmal.simulate(MODEL, dict(values), states=["E", "I"], replicates=replicates).isel(member=0)
    return run.assign(cases=run["cases"][:, -1], peak=run["I"].max("time"), end_day=("replicate", end_day(run["I"])))


def gain(first: xr.DataArray, second: xr.DataArray) -> tuple[float, float]:
    """The mean difference, and three standard errors of it."""
    difference = (second - first).values
    return difference.mean(), 3 * difference.std(ddof=1) / np.sqrt(len(difference))


def findings(replicates: int = REPLICATES) -> Iterator[Finding]:
    def effect(what: str, group: str, before: int, after: int, measure: str) -> Finding:
        first, second = (runs(list(GROUPS[group].values())[place], replicates)[measure] for place in (before, after))
        change, margin = gain(first, second)
        places = 2 if measure == "end_day" else 0
        ours = f"{first.mean():,.{places}f} → {second.mean():,.{places}f} ({change:+,.{places}f} ± {margin:.{places}f})"
        verdict = "no clear change" if abs(change) <= margin else YES if change > 0 else NO
        return Finding(f"{MEASURES[measure]}: {what}", "later" if measure == "end_day" else "larger", ours, verdict)

    for case in (
        ("250 → 100 houses", "houses", 3, 0),
        ("the lower betas → the paper's", "betas", 1, 0),
        ("`dormant_fraction` 0.75 → 0.25", "dormant_fraction", 2, 0),
        ("incubation rates halved → doubled", "incubation", 0, 2),
        ("`clearance` doubled → halved", "clearance", 2, 0),
        ("`recovery` halved → doubled", "recovery", 0, 2),
    ):
        yield effect(*case, "cases")
        yield effect(*case, "peak")
    yield effect("100 → 250 houses", "houses", 0, 3, "end_day")
    yield effect("the paper's betas → the lower", "betas", 0, 1, "end_day")
    yield effect("incubation rates doubled → halved", "incubation", 2, 0, "end_day")
    yield effect("300 people, with → without incubation", "300 people", 0, 1, "end_day")

    for measure, houses in itertools.product(("cases", "peak"), HOUSES):
        sizes = {name: runs(alone(name, houses), replicates)[measure] for name in SPECIES}
        order = sorted(sizes, key=lambda name: -sizes[name].mean().item())
        signs = [" > " if np.greater(*gain(sizes[b], sizes[a])) else " ≈ " for a, b in itertools.pairwise(order)]
        ours = "".join(
            f"{name} {sizes[name].mean():,.0f}{sign}" for name, sign in zip(order, [*signs, ""], strict=True)
        )
        is_first = order[0] == "falciparum" and signs[0] == " > "
        subject = f"{MEASURES[measure]}: each species alone, {houses} houses"
        yield Finding(subject, "falciparum first", ours, YES if is_first else NO)


def figures() -> Iterator[tuple[str, Figure]]:
    for group, cases in GROUPS.items():
        figure, axes = panels(f"village, {group}: median and 90% of {REPLICATES} replicates", 2, width=5)
        for (label, values), colour in zip(cases.items(), COLOURS, strict=False):
            for state, ax in zip("EI", axes, strict=True):
                curves = runs(values, REPLICATES)[state]
                low, median, high = curves.quantile([0.05, 0.5, 0.95], "replicate")
                ax.plot(curves["time"], median, color=colour, label=label)
                ax.fill_between(curves["time"], low, high, color=colour, alpha=0.15, linewidth=0)
                ax.set(xlabel="day", ylabel=f"{state} (people)")
                retitle(ax, MODEL.states[state].meaning)
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
        yield group.replace(" ", "_"), figure


def study() -> xr.Dataset:
    """The four species' values of a rate count as one input."""
    rates = ("beta_h", "beta_v", "clearance", "waning", "immunity", "recovery", "incubation_h", "incubation_v")
    groups = {rate: list(scaled(rate, 1)) for rate in rates}
    groups["dormancy"] = list(scaled("relapse", 1) | scaled("dormant", 1))
    return jaxmal.sobol(MODEL, groups=groups, n=256)
