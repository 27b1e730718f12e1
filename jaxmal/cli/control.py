"""`jaxmal control`."""

from pathlib import Path
from typing import Any

import click

from jaxmal.cli.execution_options import execution_options
from jaxmal.cli.options import intervention_options, json_option, model_under, seed_option, set_option, vary_option
from jaxmal.cli.printing import print_json, print_table, write_result
from jaxmal.core.errors import InputError

_OUTCOMES = ("found", "always enough", "never enough", "failed")


@click.command("control")
@click.argument("model")
@click.argument("parameter")
@set_option
@vary_option
@click.option("--uncertain", is_flag=True, help="Vary every other parameter over the model's own range.")
@click.option("--n", default=1024, show_default=True, help="Members to draw, where anything is varied.")
@seed_option
@intervention_options
@execution_options
@json_option
def command(
    model: str,
    parameter: str,
    values: dict[str, float],
    vary: dict[str, Any],
    uncertain: bool,
    n: int,
    seed: int,
    interventions: list[Any],
    out: Path | None,
    execution: Any,
    as_json: bool,
) -> None:
    """The value of PARAMETER that brings R0 to 1.

    Where a backward bifurcation makes that too little, it gives the fold as well. With --vary or --uncertain it
    gives their distribution.

    \b
        jaxmal control repellent efficacy
        jaxmal control repellent efficacy --uncertain --out enough
    """
    from jaxmal.dynamics.control import control

    loaded = model_under(model, interventions)
    if uncertain:
        own = {name: spread for name, spread in loaded._ranges.items() if name != parameter and name not in values}
        if not own:
            raise InputError(f"{loaded.name} has no other range to vary. Give one with --vary NAME=LOW:HIGH.")
        vary = own | vary
    result = control(loaded, values, parameter=parameter, ranges=vary or None, n=n, seed=seed, execution=execution)
    summary = _distribution(result) if vary else _single(result)
    balance = int(result["safer"].values.sum())
    summary = {"parameter": parameter, "safer": "higher" if balance > 0 else "lower" if balance else None, **summary}
    if as_json:
        print_json(summary)
    elif vary:
        _print_distribution(summary)
    else:
        _print_single(summary, values.get(parameter, loaded.parameters[parameter].default))
    if out:
        _write(result, out)


def _single(result: Any) -> dict[str, Any]:
    return {key: result[key].item() for key in ("outcome", "r0", "threshold", "fold", "needed")}


def _distribution(result: Any) -> dict[str, Any]:
    return {
        "members": result.sizes["member"],
        "outcomes": {outcome: int((result["outcome"] == outcome).sum()) for outcome in _OUTCOMES},
        "with_fold": int(result["fold"].notnull().sum()),
        "quantiles": result["quantile"].values.tolist(),
        **{key: result[f"{key}_quantile"].values.tolist() for key in ("threshold", "needed")},
    }


def _print_single(summary: dict[str, Any], present: float) -> None:
    import math

    name, side = summary["parameter"], "above" if summary["safer"] == "higher" else "below"
    click.echo(f"r0 is {summary['r0']:.6g} with {name} at {present:.6g}.")
    if math.isnan(summary["threshold"]):
        click.echo(f"R0 stays {'above' if summary['r0'] > 1 else 'below'} 1 at every valid {name}.")
    else:
        click.echo(f"R0 is below 1 with {name} {side} {summary['threshold']:.7g}.")
    if not math.isnan(summary["fold"]):
        click.echo(f"An established infection ends only with {name} {side} {summary['fold']:.7g}, the fold.")


def _print_distribution(summary: dict[str, Any]) -> None:
    import math

    def cell(value: float) -> Any:
        if math.isinf(value):
            return "none is enough" if (value > 0) == (summary["safer"] != "lower") else "any is enough"
        return value

    name = summary["parameter"]
    columns = {f"{name} for R0 = 1": summary["threshold"]}
    if summary["with_fold"]:
        columns["to end an established infection"] = summary["needed"]
    rows = zip(
        (f"{share:.0%}" for share in summary["quantiles"]), *(map(cell, c) for c in columns.values()), strict=True
    )
    print_table(["quantile", *columns], rows)
    counts = ", ".join(f"{outcome} {count:,}" for outcome, count in summary["outcomes"].items() if count)
    click.echo(f"\nOf {summary['members']:,} members: {counts}.")
    if summary["safer"]:
        click.echo(f"A {summary['safer']} {name} is safer.")


def _write(result: Any, out: Path) -> None:
    from jaxmal.report.dynamics_figures import control
    from jaxmal.report.style import new_figure, save_figure
    from jaxmal.report.tables import write_csv

    write_result(result, out)
    write_csv(result.drop_dims("quantile").to_dataframe().reset_index(), out / "control.csv")
    if result.sizes["member"] > 1 and (result["threshold"].notnull() | result["needed"].notnull()).any():
        figure, (ax,) = new_figure()
        control(result, ax=ax)
        save_figure(figure, out / "control.png")
