"""`jaxmal bifurcate`."""

import itertools
from pathlib import Path
from typing import Any

import click

from jaxmal.cli.options import json_option, out_option, range_option, set_option
from jaxmal.cli.printing import print_json, print_table, write_result

_FACTS = ("kind", "value", "r0", "direction", "period")


@click.command("bifurcate")
@click.argument("model")
@range_option("--vary", "The input to follow, and its range; NAME=loguniform:LOW:HIGH for a logarithmic axis.")
@set_option
@out_option
@json_option
def command(model: str, vary: dict[str, Any], values: dict[str, float], out: Path | None, as_json: bool) -> None:
    """Follow the equilibria along a parameter.

    Finds transcritical, fold and Hopf points, and says whether the threshold is forward or backward. --out draws
    every state, and the Routh-Hurwitz conditions.

    \b
        jaxmal bifurcate repellent --vary efficacy=0:1 --out diagram
    """
    from jaxmal.core.results import recorded
    from jaxmal.dynamics.bifurcate import bifurcate

    result = bifurcate(model, values, ranges=vary)
    (name,), states = vary, list(recorded(result, "model")["states"])
    found = [
        {fact: result[f"bifurcation_{fact}"].values[index].item() for fact in _FACTS}
        | {"state": {state: result[state].values[point].item() for state in states}}
        for index, point in enumerate(result["bifurcation_point"].values)
    ]
    branches = [branch for _, branch in result.drop_dims("bifurcation").groupby("branch")]
    if as_json:
        described = [
            {key: branch[key].values for key in ("value", "stable")}
            | {"states": {state: branch[state].values for state in states}}
            for branch in branches
        ]
        listed = [item | {"direction": item["direction"] or None} for item in found]
        print_json({"parameter": name, "bifurcations": listed, "branches": described})
    else:
        _print(name, found, branches)
    if out:
        _write(result, states, found, out)


def _print(name: str, found: list[dict[str, Any]], branches: list[Any]) -> None:
    import numpy as np

    if found:
        rows = [(item["kind"], item["value"], item["r0"], item["direction"] or None, item["period"]) for item in found]
        print_table(["bifurcation", name, "r0", "direction", "period (days)"], rows)
    else:
        click.echo(f"There is no bifurcation in this range of {name}.")
    stretches = []
    for number, branch in enumerate(branches):
        stable, value = branch["stable"].values, branch["value"].values
        solid = stable[:-1] | stable[1:]
        ends = [0, *(np.flatnonzero(np.diff(solid)) + 1), len(solid)]
        title = f"{number}{' (disease-free)' * bool(branch['disease_free'].all())}"
        stretches += [
            (title, float(value[first]), float(value[last]), "stable" if solid[first] else "unstable")
            for first, last in itertools.pairwise(ends)
            if last > first
        ]
    click.echo()
    print_table(["branch", f"from {name}", "to", ""], stretches)


def _write(result: Any, states: list[str], found: list[dict[str, Any]], out: Path) -> None:
    import pandas as pd

    from jaxmal.report.dynamics_figures import bifurcation, routh_hurwitz
    from jaxmal.report.style import new_figure, save_figure
    from jaxmal.report.tables import write_csv

    write_result(result, out)
    table = result[["branch", "value", *states, "stable", "growth", "r0"]].reset_coords().to_dataframe()
    for order in result["order"].values if "hurwitz" in result else []:
        table[f"hurwitz_{order}"] = result["hurwitz"].sel(order=order).values
    write_csv(table, out / "branches.csv")
    rows = [[*(item[fact] for fact in _FACTS), *item["state"].values()] for item in found]
    write_csv(pd.DataFrame(rows, columns=[*_FACTS, *states]), out / "bifurcations.csv")

    for stem, draw in [("bifurcation", bifurcation), *[("routh_hurwitz", routh_hurwitz)] * ("hurwitz" in result)]:
        figure, (ax,) = new_figure(size=(7.0, 4.4))
        draw(result, ax=ax)  # type: ignore[operator]
        save_figure(figure, out / f"{stem}.png")
    drawn = [state for state in states if result[state].notnull().any()][:12]
    columns = min(len(drawn), 3 if len(drawn) != 4 else 2)
    figure, axes = new_figure(-(-len(drawn) // columns), columns, size=(4.2, 3.0))
    for ax, state in zip(axes, drawn, strict=False):
        bifurcation(result, state, ax=ax).set_title("", loc="left")
        ax.get_legend().set_visible(ax is axes[0])
    for ax in axes[len(drawn) :]:
        ax.set_visible(False)
    save_figure(figure, out / "states.png")
