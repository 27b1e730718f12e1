"""`jaxmal simulate`."""

from pathlib import Path
from typing import Any

import click

from jaxmal.cli.execution_options import execution_options
from jaxmal.cli.options import (
    days_option,
    intervention_options,
    json_option,
    model_under,
    seed_option,
    set_option,
    solver_options,
    vary_option,
)
from jaxmal.cli.printing import print_json, print_table, write_result

_DAYS_PRINTED = 11
_MOST_PEAKS = 24


@click.command("simulate")
@click.argument("model")
@days_option
@click.option("--step", type=float, help="Days between saved points.  [default: 1]")
@set_option
@vary_option
@click.option("--n", type=int, help="Members of an ensemble, from --vary or the model's own ranges.  [default: 256]")
@click.option("--replicates", type=int, help="Runs of each member of a stochastic model.  [default: 1]")
@seed_option
@click.option("--state", "states", multiple=True, metavar="NAME", help="Save only this state. Repeats.")
@intervention_options
@solver_options
@json_option
@execution_options
def command(
    model: str,
    vary: dict[str, Any],
    states: tuple[str, ...],
    interventions: list[Any],
    as_json: bool,
    out: Path | None,
    **options: Any,
) -> None:
    """States over time: one run, or an ensemble with its bands.

    For several runs, the table and the JSON's "states" give the mean. The JSON adds "median", "low" and "high",
    the last two around the middle 90% of runs.

    \b
        jaxmal simulate repellent --days 365 --set efficacy=0.9
        jaxmal simulate ross-macdonald --vary bites=0.1:0.3 --out runs
        jaxmal simulate interventions --schedule vaccination=0.07,on=10,off=10
        jaxmal simulate village --replicates 1000
    """
    from jaxmal.solve.bands import band, curves, solved_runs
    from jaxmal.solve.simulate import simulate

    loaded = model_under(model, interventions)
    peaks = [name for name in states or loaded.states if name not in ("peak", "peak_day")][:_MOST_PEAKS]
    result = simulate(loaded, ranges=vary or None, states=states or None, peaks=peaks, **options)
    bands = {name: band(solved_runs(result, name)) for name in curves(result)}
    tops = {name: solved_runs(result, name) for name in ("peak", "peak_day")}
    summary = {name: dict(zip(peaks, runs.mean(axis=0).tolist(), strict=True)) for name, runs in tops.items()}
    count = len(tops["peak"])
    if as_json:
        print_json(_document(result, bands, count) | summary)
    else:
        _print(result, bands, summary, count)
    if out:
        _write(result, bands, count, out)


def _document(result: Any, bands: dict[str, Any], count: int) -> dict[str, Any]:
    from jaxmal.core.results import recorded

    states = recorded(result, "model")["states"]
    means = {name: spread["mean"] for name, spread in bands.items()}
    document = {"time": result["time"].values, "states": {name: means[name] for name in means if name in states}}
    document |= {name: means[name] for name in means if name not in states}
    if count > 1:
        document |= {key: {name: spread[key] for name, spread in bands.items()} for key in ("median", "low", "high")}
    if "replicate" in result.dims:
        document["die_out_chance"] = result["die_out_chance"].mean().item()
    return document | {"runs": count, "notices": recorded(result, "notices")}


def _print(result: Any, bands: dict[str, Any], summary: dict[str, Any], count: int) -> None:
    import numpy as np

    days = result["time"].values
    shown = np.unique(np.linspace(0, len(days) - 1, _DAYS_PRINTED).round().astype(int))
    if count > 1:
        click.echo(f"Means of {count:,} runs; --out and --json give their bands too.")
    rows = [[days[at], *(spread["mean"][at] for spread in bands.values())] for at in shown]
    rows += [[key.replace("_", " "), *(summary[key].get(name) for name in bands)] for key in summary]
    print_table(["day", *bands], rows)
    if len(shown) < len(days):
        click.echo(f"{len(shown)} of {len(days):,} saved days are shown; --out and --json give all.")
    if "replicate" in result.dims and count == 1:
        click.echo("This is one run of chance. With --replicates 1000: bands, and the chance of dying out.")
    elif "replicate" in result.dims:
        chance, low, high = (result[f"die_out_chance{end}"].mean().item() for end in ("", "_low", "_high"))
        interval = f" (95% interval {low:.1%} to {high:.1%})" if result.sizes["member"] == 1 else ""
        click.echo(f"The outbreak died out in {chance:.1%} of runs{interval}.")


def _write(result: Any, bands: dict[str, Any], count: int, out: Path) -> None:
    import pandas as pd

    from jaxmal.report.style import save_figure
    from jaxmal.report.tables import write_csv
    from jaxmal.report.trajectory_figures import every_trajectory

    write_result(result, out)
    days = {"time": result["time"].values}
    write_csv(pd.DataFrame(days | {name: spread["mean"] for name, spread in bands.items()}), out / "trajectories.csv")
    if count > 1:
        tables = [pd.DataFrame({"state": name, **days, **spread}) for name, spread in bands.items()]
        write_csv(pd.concat(tables), out / "bands.csv")
    else:
        (out / "bands.csv").unlink(missing_ok=True)
    save_figure(every_trajectory(result), out / "trajectories.png")
