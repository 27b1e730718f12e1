"""`jaxmal compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from jaxmal.cli.execution_options import execution_options
from jaxmal.cli.options import (
    INTERVENTION_HELP,
    assignments,
    days_option,
    intervention_options,
    json_option,
    model_under,
    seed_option,
    set_option,
    vary_option,
)
from jaxmal.cli.printing import print_json, print_table, write_result
from jaxmal.core.errors import InputError, parse_number


@click.command("compare")
@click.argument("model")
@click.option(
    "--scenario",
    "parts",
    multiple=True,
    type=(str, click.Choice(["set", *INTERVENTION_HELP]), str),
    metavar="NAME KIND SPEC",
    help="Add to the scenario NAME. KIND is set, schedule, pulse or season, and SPEC is what that option takes. "
    "Repeats.",
)
@click.option("--state", help="The state whose peak to compare.  [default: I]")
@set_option
@vary_option
@click.option("--n", type=int, help="Members to draw: from --vary, or else the model's own ranges.  [default: 256]")
@click.option("--replicates", type=int, help="Runs of each member of a stochastic model.  [default: 100]")
@click.option("--confidence", default=0.9, show_default=True, help="The share of the runs that an interval holds.")
@seed_option
@days_option
@click.option("--step", type=float, help="Days between the points of the curves.  [default: 1]")
@click.option("--rtol", type=float, help="Relative tolerance.  [default: 1e-6]")
@intervention_options
@execution_options
@json_option
def command(
    model: str,
    parts: Sequence[tuple[str, str, str]],
    vary: dict[str, Any],
    interventions: list[Any],
    out: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Scenarios beside a baseline: the peak, its day, and cases and deaths averted.

    --set, --schedule, --pulse and --season hold in the baseline and in every scenario. With --vary or --n, every
    scenario runs the same ensemble, and each number gets an interval.

    \b
        jaxmal compare interventions --vary bites=0.25:0.35 \\
          --scenario early schedule vaccination=0.01 \\
          --scenario late schedule vaccination=0.01,start=40 \\
          --scenario nets set bites=0.2
    """
    if not parts:
        raise InputError("Say what to compare with the baseline, as in: --scenario nets schedule bites,factor=0.5")
    from jaxmal.core.results import recorded
    from jaxmal.solve.compare import compare

    result = compare(model_under(model, interventions), scenarios=_scenarios(parts), ranges=vary or None, **options)
    if as_json:
        summaries: dict[str, Any] = {
            name: result["summary"].sel(scenario=name).to_pandas() for name in result["scenario"].values
        }
        document = {"scenarios": {name: table.to_dict("index") for name, table in summaries.items()}}
        print_json(document | {key: recorded(result, key) for key in ("settings", "notices")})
    else:
        _print(result, recorded(result, "settings"))
    if out:
        _write(result, out)


def _scenarios(parts: Sequence[tuple[str, str, str]]) -> dict[str, list[Any]]:
    from jaxmal.core.intervention_forms import parse_intervention

    scenarios: dict[str, list[Any]] = {}
    for name, kind, text in parts:
        if kind == "set":
            change: Any = {key: parse_number(key, value) for key, value in assignments("set", [text]).items()}
        else:
            change = parse_intervention(kind, text)
        scenarios.setdefault(name, []).append(change)
    return scenarios


def _print(result: Any, settings: dict[str, Any]) -> None:
    def number(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"

    summary, runs = result["summary"], settings["runs"]
    click.echo(f"The peak is that of {settings['state']}. Cases and deaths are counted to day {settings['days']:g}.")
    if runs > 1:
        click.echo(f"Each cell is the mean of {runs:,} runs, and the interval that holds {settings['confidence']:.0%}.")
    cell = "{} ({} to {})" if runs > 1 else "{}"
    shown = summary.sel(statistic=["mean", "low", "high"])
    # One measure a line keeps intervals within a terminal's width.
    rows = [
        [measure.replace("_", " "), *(cell.format(*map(number, each)) for each in shown.sel(measure=measure).values)]
        for measure in summary["measure"].values
    ]
    click.echo()
    print_table(["", *summary["scenario"].values], rows)


def _write(result: Any, out: Path) -> None:
    from jaxmal.report.scenario_figures import comparison
    from jaxmal.report.style import new_figure, save_figure
    from jaxmal.report.tables import write_csv

    write_result(result, out)
    for name in ("summary", "curve"):
        table = result[name].to_dataset("statistic").to_dataframe().reset_index()
        write_csv(table, out / f"{name}.csv")
    averted = [measure for measure in result["measure"].values if measure.endswith("_averted")]
    for measure in (None, *averted):
        height = 1.3 + 0.4 * result.sizes["scenario"] if measure else 4.0
        figure, (ax,) = new_figure(size=(6.4, min(height, 20)))
        comparison(result, measure, ax=ax)
        save_figure(figure, out / f"{measure or 'curve'}.png")
