"""`jaxmal data`: what a case file was understood to hold."""

from pathlib import Path
from typing import Any

import click

from jaxmal.cli.data_options import reading_options
from jaxmal.cli.options import json_option
from jaxmal.cli.printing import print_json, print_table, write_result


@click.command("data")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--area", "areas", multiple=True, metavar="NAME", help="Only this area, by any spelling. Repeats.")
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), metavar="DIR", help="Write cases.csv and cases.nc here."
)
@json_option
@reading_options
def command(file: Path, areas: tuple[str, ...], out: Path | None, as_json: bool, reading: dict[str, Any]) -> None:
    """Show what a case file holds, and what was left out and why.

    FILE is CSV, TSV or xlsx, long or wide, in English or Thai. Most files need no option: where one is
    ambiguous, the message names the option that settles it. `fit` and `map` take the same options.
    """
    from jaxmal.core.results import recorded
    from jaxmal.report.tables import write_csv
    from jaxmal.surveillance.areas import select_areas
    from jaxmal.surveillance.read import read_cases

    cases = select_areas(read_cases(file, **reading), areas)
    account = recorded(cases, "settings")
    table = cases.to_dataframe(["area", "start"]).reset_index()
    table["start"] = table["start"].dt.strftime("%Y-%m-%d")
    table["population"] = table.get("period_population", table["population"])
    if (table["cases"].dropna() % 1 == 0).all():
        table["cases"] = table["cases"].astype("Int64")
    if out:
        write_result(cases, out)
        write_csv(table[["area", "name", "start", "cases", "population"]], out / "cases.csv")
    if as_json:
        is_known = table["cases"].notna()
        print_json(
            {
                "rows": table.loc[is_known, ["area", "start", "cases"]].to_dict("records"),
                "missing": table.loc[~is_known, ["area", "start"]].to_dict("records"),
                "period": cases.attrs["period"],
                "areas": cases["area"].to_dataframe()[["name", "name_th", "population"]].to_dict("index"),
                "understood": account["understood"],
                "left_out": account["left_out"],
                "notices": recorded(cases, "notices"),
            }
        )
    else:
        _print(cases, account)


def _print(cases: Any, account: dict[str, Any]) -> None:
    import numpy as np

    counts = cases["cases"]
    first, last = np.datetime_as_string([cases["start"].values[0], cases["end"].values[-1] - 1], "D")
    areas, periods = counts.shape
    click.echo(
        f"{float(counts.sum()):,.10g} cases in {int(counts.count()):,} rows: {areas:,} area{'s' * (areas > 1)}, "
        f"{periods:,} {cases.attrs['period']}{'s' * (periods > 1)} from {first} to {last}.\n"
    )
    print_table(["Understood", "as"], account["understood"].items())
    if account["left_out"]:
        click.echo()
        print_table(
            ["Left out", "rows", "where"],
            [(item["reason"], item["rows"] or None, item["where"]) for item in account["left_out"]],
        )
    click.echo()
    sums, absent = counts.sum("start", min_count=1).values, counts.isnull().sum("start").values
    columns = [cases[name].values.tolist() for name in ("area", "name", "name_th")]
    columns += [
        [None if np.isnan(x) else f"{x:,.0f}" for x in values] for values in (sums, absent, cases["population"].values)
    ]
    rows = list(zip(*columns, strict=True))
    print_table(
        ["area", "name", "Thai name", "cases", "missing", "population"],
        [rows[position] for position in np.argsort(-sums, kind="stable")],
    )
