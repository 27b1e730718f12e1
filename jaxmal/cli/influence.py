"""`jaxmal influence`."""

from pathlib import Path
from typing import Any

import click

from jaxmal.cli.execution_options import execution_options
from jaxmal.cli.options import json_option, model_under
from jaxmal.cli.printing import print_json, print_table, write_result
from jaxmal.cli.study_options import OUTPUT_HELP, study_options, typed_options
from jaxmal.core.errors import InputError

_METHODS = """\b
Methods (* also takes --draws, such as those of a fit, to which Sobol indices do not apply):
  prcc *    partial rank correlation on a Latin hypercube: strength and sign of a monotone effect
  dgsm      upper bounds on total Sobol indices, from derivatives
  morris    screening by one-at-a-time steps; --n counts trajectories
  efast     first-order and total indices by frequency; --n counts points for each input
  pawn *    how far fixing an input moves the output's distribution
  delta *   the same, by its density
"""


@click.command(epilog=f"{_METHODS}\n{OUTPUT_HELP}")
@click.argument("model")
@click.option("--method", default="prcc", show_default=True, help="See below.")
@click.option("--n", type=int, help="The size of the sample.  [default: the method's own]")
@click.option("--draws", metavar="FILE", help="Use these input sets: a fit.nc, or a CSV with a column for each input.")
@click.option("--area", metavar="NAME", help="Which area of a fit.")
@study_options
@click.option("--resamples", type=int, help="Of the bootstrap.  [default: 100, or 20 for delta]")
@json_option
@execution_options
def command(
    model: str,
    draws: str | None,
    area: str | None,
    interventions: list[Any],
    as_json: bool,
    out: Path | None,
    execution: Any,
    **options: Any,
) -> None:
    """Sensitivity by PRCC, derivative bounds, Morris, eFAST, PAWN or delta.

    MODEL may also be a saved fit, fit.nc, whose model and draws are then used.

    \b
        jaxmal influence ross-macdonald --method prcc --out prcc
    """
    from jaxmal.core.results import recorded
    from jaxmal.report.sobol_tables import columns, records
    from jaxmal.sensitivity.influence import influence

    given = _read_draws(draws or (model if model.endswith(".nc") else None), area)
    subject = _fitted_model(model) if model.endswith(".nc") else model
    result = influence(model_under(subject, interventions), draws=given, execution=execution, **typed_options(options))
    measures = [str(name) for name, array in result.data_vars.items() if array.dims == ("output", "parameter")]
    table = columns(result, measures)
    if as_json:
        print_json({"indices": records(table)} | {key: recorded(result, key) for key in ("settings", "notices")})
    else:
        _print(result, measures)
    if out:
        import pandas as pd

        from jaxmal.report.influence_figures import influence_figure
        from jaxmal.report.style import save_figure
        from jaxmal.report.tables import write_csv

        write_result(result, out)
        write_csv(pd.DataFrame(table), out / "influence.csv")
        save_figure(influence_figure(result), out / "influence.png")


def _fitted_model(path: str) -> Any:
    from jaxmal.core.results import recorded
    from jaxmal.ensemble.files import load
    from jaxmal.fitting.saved import model_of
    from jaxmal.models import BUILT_IN

    if recorded(fit := load(path), "model")["source"] not in BUILT_IN:
        raise InputError(f"A saved fit holds no code. Name your model: jaxmal influence FILE.py:NAME --draws {path}")
    return model_of(fit)


def _read_draws(path: str | None, area: str | None) -> Any:
    if path and path.endswith(".nc"):
        from jaxmal.core.results import require_kind
        from jaxmal.ensemble.files import load
        from jaxmal.surveillance.areas import select_areas

        require_kind(fit := load(path), "fit")
        return select_areas(fit, [area]) if area else fit
    if area:
        raise InputError("--area chooses among the areas of a fit; give its fit.nc.")
    return path


def _print(result: Any, measures: list[str]) -> None:
    from jaxmal.core.results import recorded

    settings = recorded(result, "settings")
    click.echo(f"{recorded(result, 'model')['name']}: {settings['method']}, {settings['solves']:,} solves")
    level = f"; low to high is its {100 * settings['confidence']:g}% interval" if "index_low" in result else ""
    click.echo(f"The index is the {settings['measure']}{level}.")
    for output in result["output"].values:
        row = result.sel(output=output)
        if row["verdict"] != "ok":
            click.echo(f"\n{output}: {row['verdict'].item()}, so no indices")
            continue
        click.echo(f"\n{output}")
        order = (-abs(row["index"].values)).argsort(kind="stable")
        print_table(
            ["parameter", *(name.removeprefix("index_") for name in measures)],
            [[row["parameter"].values[at], *(f"{row[name].values[at]: .3g}" for name in measures)] for at in order],
        )
