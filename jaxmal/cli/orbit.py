"""`jaxmal orbit`."""

from pathlib import Path
from typing import Any

import click

from jaxmal.cli.options import intervention_options, json_option, model_under, out_option, set_option
from jaxmal.cli.printing import print_json, print_table, write_result

_LEVELS = ("mean", "low", "high")


@click.command("orbit")
@click.argument("model")
@set_option
@intervention_options
@click.option("--points", default=120, show_default=True, help="Equal steps through the period, for --out and --json.")
@click.option("--rtol", type=float, help="Relative accuracy.  [default: 1e-6]")
@out_option
@json_option
def command(
    model: str,
    values: dict[str, float],
    interventions: list[Any],
    points: int,
    rtol: float | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """The cycle that a seasonal model settles on: its mean, low and high.

    Campaigns that repeat for ever make a cycle too. For the seasonal R0, give `jaxmal r0` the same options.

    \b
        jaxmal orbit ross-macdonald --season mosquitoes_per_human,amplitude=0.8,peak_day=200
    """
    from jaxmal.dynamics.orbit import orbit

    result = orbit(model_under(model, interventions), values, points=points, rtol=rtol)
    cycle = result.isel(member=0)
    states = cycle["state"].values.tolist()
    numbers = {name: cycle[name].item() for name in ("period", "multiplier", "cases") if name in cycle}
    if as_json:
        document = {name: dict(zip(states, cycle[name].values, strict=True)) for name in _LEVELS}
        path = {"time": cycle["day"].values, "states": _path(cycle)} if points else {}
        print_json(numbers | document | path)
    else:
        print_table(["state", *_LEVELS], zip(states, *(cycle[name].values for name in _LEVELS), strict=True))
        cases = f", with {numbers['cases']:.6g} cases in each" if "cases" in numbers else ""
        click.echo(f"\nThe period is {numbers['period']:g} days{cases}.")
        left = f"{numbers['multiplier']:.1%}" if numbers["multiplier"] >= 0.001 else "less than 0.1%"
        click.echo(f"Of a small disturbance, {left} is left after one period.")
    if out:
        _write(result, out)


def _path(cycle: Any) -> dict[str, Any]:
    return dict(zip(cycle["state"].values.tolist(), cycle["path"].values.T, strict=True))


def _write(result: Any, out: Path) -> None:
    import pandas as pd

    from jaxmal.report.scenario_figures import orbit
    from jaxmal.report.style import new_figure, save_figure
    from jaxmal.report.tables import write_csv

    write_result(result, out)
    cycle = result.isel(member=0, drop=True)
    write_csv(cycle[list(_LEVELS)].to_dataframe().reset_index(), out / "levels.csv")
    if "path" in cycle:
        write_csv(pd.DataFrame({"time": cycle["day"].values, **_path(cycle)}), out / "orbit.csv")
        figure, (ax,) = new_figure()
        orbit(result, ax=ax)
        save_figure(figure, out / "orbit.png")
