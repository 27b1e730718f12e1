"""`jaxmal sweep`."""

from pathlib import Path
from typing import Any

import click

from jaxmal.cli.execution_options import execution_options
from jaxmal.cli.options import intervention_options, json_option, model_under, range_option, set_option
from jaxmal.cli.printing import print_json, print_table, write_result


@click.command("sweep")
@click.argument("model")
@range_option("--vary", "An axis of the grid; NAME=loguniform:LOW:HIGH for a logarithmic one. Give one or two.")
@click.option("--n", default=101, show_default=True, help="Points on each axis.")
@set_option
@intervention_options
@execution_options
@json_option
def command(
    model: str,
    vary: dict[str, Any],
    n: int,
    values: dict[str, float],
    interventions: list[Any],
    out: Path | None,
    execution: Any,
    as_json: bool,
) -> None:
    """Map R0 and the endemic level over one or two parameters.

    --out draws the maps, with the contour where R0 is 1.

    \b
        jaxmal sweep repellent --vary efficacy=0:1 --vary spray=0:0.2 --out maps
    """
    from jaxmal.core.results import recorded
    from jaxmal.dynamics.sweep import sweep

    result = sweep(model_under(model, interventions), values, ranges=vary, n=n, execution=execution)
    states = [name for name in recorded(result, "model")["states"] if name in result]
    numbers = [name for name in ("r0", "r0_human", "paper_threshold") if name in result]
    dimensions = result["status"].dims
    if as_json:
        print_json(
            {"axes": {name: result[dimension].values for name, dimension in zip(vary, dimensions, strict=True)}}
            | {name: result[name].values for name in [*numbers, "bistable"] if name in result}
            | {"endemic": {name: result[name].values for name in states} or None}
        )
    else:
        _print(result, [name for name in numbers + states[:8] if result[name].notnull().any()])
    if out:
        _write(result, bool(states), out)


def _print(result: Any, outputs: list[str]) -> None:
    import numpy as np

    status = result["status"]
    most = 11 if status.ndim == 1 else 5
    shown = {name: np.unique(np.linspace(0, size - 1, most).round().astype(int)) for name, size in status.sizes.items()}
    table = result[outputs].isel(shown).to_dataframe().reset_index()
    print_table(list(table.columns), table.itertuples(index=False))
    if len(table) < status.size:
        click.echo(f"\n{len(table)} of {status.size:,} points; --out or --json gives them all.")


def _write(result: Any, has_levels: bool, out: Path) -> None:
    from jaxmal.report.dynamics_figures import main_state, sweep
    from jaxmal.report.style import new_figure, save_figure
    from jaxmal.report.tables import write_csv

    write_result(result, out)
    write_csv(result.to_dataframe().reset_index(), out / "sweep.csv")
    outputs = {"r0": "r0"} if "r0" in result and result["r0"].notnull().any() else {}
    for stem, output in (outputs | ({"endemic": main_state(result)} if has_levels else {})).items():
        figure, (ax,) = new_figure(size=(6.4, 4.6))
        sweep(result, output, ax=ax)
        save_figure(figure, out / f"{stem}.png")
