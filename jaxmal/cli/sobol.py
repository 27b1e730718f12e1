"""`jaxmal sobol`."""

import itertools
from pathlib import Path
from typing import Any

import click

from jaxmal.cli.execution_options import execution_options
from jaxmal.cli.options import json_option
from jaxmal.cli.printing import print_json, print_table, write_result
from jaxmal.cli.study_options import OUTPUT_HELP, parse_groups, study_options, typed_options
from jaxmal.core.errors import InputError

_SERIES_TIMES_PRINTED = 6


@click.command(epilog=OUTPUT_HELP)
@click.argument("model")
@click.option("--n", default=4096, show_default=True, help="Base samples; each costs two solves more than the inputs.")
@study_options
@click.option("--step", type=float, help="Days between the points of a series.  [default: about a hundred points]")
@click.option(
    "--group",
    "groups",
    multiple=True,
    metavar="NAME=A,B",
    callback=parse_groups,
    help="One index for several. Repeats.",
)
@click.option("--second-order", is_flag=True, help="Also give an index for each pair, at nearly twice the cost.")
@click.option("--precision", type=float, help="Double --n until no interval is wider than this.")
@click.option("--max-n", default=2**20, show_default=True, help="Where --precision gives up.")
@click.option("--resamples", default=500, show_default=True, help="Of the bootstrap.")
@click.option("--keep-members", is_flag=True, help="Keep every solve's inputs and outputs in the netCDF result.")
@click.option("--draws", hidden=True)
@json_option
@execution_options
def command(
    model: str,
    draws: str | None,
    interventions: list[Any],
    as_json: bool,
    out: Path | None,
    execution: Any,
    **options: Any,
) -> None:
    """Which inputs drive an output: Sobol indices with intervals.

    MODEL may also be a study file, STUDY.toml, whose settings the options override. Without --vary or --ranges,
    the model's own ranges vary.

    \b
        jaxmal sobol ross-macdonald --n 16384 --out study
        jaxmal sobol repellent --vary efficacy=0:0.9 --vary spray=0:0.1 --output peak:I
    """
    from jaxmal.sensitivity import study_file
    from jaxmal.sensitivity.inputs import DEPENDENT_DRAWS

    if draws or model.endswith(".nc"):
        raise InputError(DEPENDENT_DRAWS)
    study = study_file.read_study(model) if model.lower().endswith(".toml") else {"model": model}
    study = study_file.amended(
        study, typed_options(options) | {"interventions": [item.record() for item in interventions]}
    )
    result = study_file.run(study, execution)
    if as_json:
        print_json(_document(result))
    else:
        _print(result)
    if out:
        write_result(result, out)
        (out / "study.toml").write_text(study_file.study_text(study, result, out), encoding="utf-8")
        _write(result, out)


def _document(result: Any) -> dict[str, Any]:
    from jaxmal.core.results import recorded
    from jaxmal.report.sobol_tables import records, tables

    document = {name: records(table) for name, table in tables(result).items()}
    return document | {key: recorded(result, key) for key in ("settings", "notices")}


def _estimate(row: Any, name: str, *at: int) -> list[str]:
    index, low, high = (row[name + suffix].values[at] for suffix in ("", "_low", "_high"))
    return [f"{index:6.3f}", f"{low:6.3f} to {high:6.3f}"]


def _print(result: Any) -> None:
    from jaxmal.core.results import recorded

    settings, names = recorded(result, "settings"), result["parameter"].values
    interval = f"{100 * settings['confidence']:g}% interval"
    click.echo(f"{recorded(result, 'model')['name']}: n = {settings['n']:,}, {settings['solves']:,} solves")
    click.echo("S1 is an input's share of the variance alone, and ST its share with all its interactions.")
    for output in result["output"].values:
        row = result.sel(output=output)
        if row["verdict"] != "ok":
            click.echo(f"\n{output}: {row['verdict'].item()}, so no indices")
            continue
        click.echo(f"\n{output}: mean {row['mean'].item():.4g}, sd {row['sd'].item():.4g}")
        order = (-row["ST"].values).argsort(kind="stable")
        lines = [[names[at], *_estimate(row, "S1", at), *_estimate(row, "ST", at)] for at in order]
        print_table(["parameter", "S1", interval, "ST", interval], lines)
        if "chance" in row:
            click.echo("Chance alone: {} of the variance ({}).".format(*map(str.strip, _estimate(row, "chance"))))
        if "S2" in row and len(names) > 1:
            pairs = sorted(itertools.combinations(range(len(names)), 2), key=lambda at: -row["S2"].values[at])
            click.echo()
            lines = [[" × ".join(names[list(at)]), *_estimate(row, "S2", *at)] for at in pairs[:10]]
            print_table(["pair" if len(pairs) <= 10 else "ten largest pairs", "S2", interval], lines)
    for series in result["series"].values if "series" in result.coords else ():
        _print_series(result.sel(series=series))


def _print_series(series: Any) -> None:
    import numpy as np

    positions = np.linspace(0, series.sizes["time"] - 1, _SERIES_TIMES_PRINTED + 1).round().astype(int)
    shown = series.isel(time=np.unique(positions[int(series["time"][0] == 0) :]))
    rows = dict(zip(shown["parameter"].values, shown["series_ST"].values.T, strict=True))
    if "series_chance" in shown:
        rows["(chance alone)"] = shown["series_chance"].values
    click.echo(f"\n{shown['series'].item()}: ST on some days; --out and --json give all, with S1 and intervals")
    print_table(
        ["parameter", *(f"day {day:g}" for day in shown["time"].values)],
        [[name, *(None if np.isnan(index) else f"{index:6.3f}" for index in row)] for name, row in rows.items()],
    )


def _write(result: Any, out: Path) -> None:
    import pandas as pd

    from jaxmal.report.page import write_report
    from jaxmal.report.sobol_tables import tables
    from jaxmal.report.tables import write_csv

    for name, table in tables(result).items():
        write_csv(pd.DataFrame(table), out / f"{name}.csv")
    write_report(result, out / "report.html", figures=True)
