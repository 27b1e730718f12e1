"""`jaxmal map`."""

import math
import warnings
from pathlib import Path
from typing import Any

import click

from jaxmal.cli.data_options import reading_options
from jaxmal.cli.options import json_option
from jaxmal.cli.printing import print_json, print_table
from jaxmal.core.errors import InputError

_HIGHEST_PRINTED = 10


@click.command("map")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--quantity",
    default="incidence",
    show_default=True,
    metavar="NAME",
    help="Or cases; for a fit also fitted_incidence, reproduction_number or an estimated parameter.",
)
@click.option("--boundaries", type=click.Path(path_type=Path), metavar="FILE.geojson", help="Draw outlines, not tiles.")
@click.option("--labels", type=click.Choice(["thai", "english", "none"]), default="thai", show_default=True)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write the maps and their table here.  [default: maps, or nowhere with --json]",
)
@json_option
@reading_options
def command(
    file: Path,
    quantity: str,
    boundaries: Path | None,
    labels: str,
    out: Path | None,
    as_json: bool,
    reading: dict[str, Any],
) -> None:
    """Map incidence, or a fitted quantity, by province and year.

    FILE is a case file, or a fit as `fit --out` saved it. Every year is drawn unless --year names one.

    \b
        jaxmal map cases.csv --year 2566
        jaxmal map fits/fit.nc --quantity reproduction_number --boundaries provinces.geojson
    """
    from jaxmal.report.map_values import layers
    from jaxmal.report.maps import Atlas

    result = _source(file, reading)
    atlas = Atlas(layers(result, quantity, reading.get("year")), boundaries)
    names = dict(zip(result["area"].values.tolist(), result["name"].values.tolist(), strict=True))
    rows: list[dict[str, Any]] = [
        {"area": code, "name": names[code], "year": layer.year, "value": value}
        | ({"class": layer.classes[code]} if layer.classes else {})
        | {"note": layer.doubt if code in layer.doubtful else ""}
        for layer in atlas.layers
        for code, value in layer.values.items()
    ]
    last = atlas.layers[-1]
    if as_json:
        print_json({"quantity": quantity, "label": last.label, "rows": rows})
    else:
        known = [row for row in rows if row["year"] == last.year and not math.isnan(row["value"])]
        highest = sorted(known, key=lambda row: -row["value"])[:_HIGHEST_PRINTED]
        columns = [
            name
            for name in ("area", "name", "value", "class", "note")
            if any(row.get(name, "") != "" for row in highest)
        ]
        click.echo(", ".join(filter(None, [last.label, last.title])) + ": the highest areas")
        print_table(columns or ["area"], [[row[name] for name in columns] for row in highest])
    if out or not as_json:
        _write(atlas, rows, quantity, labels, out or Path("maps"))


def _source(file: Path, reading: dict[str, Any]) -> Any:
    from jaxmal.ensemble.files import load
    from jaxmal.surveillance.read import read_cases

    if file.is_dir():
        file = next((file / name for name in ("fit.nc", "cases.nc") if (file / name).exists()), file)
    if file.suffix.lower() != ".nc":
        # Here --year also picks the year to draw.
        warnings.filterwarnings("ignore", "The file gives its own years")
        return read_cases(file, **reading)
    if unused := [name for name in reading if name != "year"]:
        raise InputError(f"--{unused[0].replace('_', '-')} is for a case file, and {file} is a saved result.")
    return load(file)


def _write(atlas: Any, rows: list[dict[str, Any]], quantity: str, labels: str, out: Path) -> None:
    import pandas as pd

    from jaxmal.report.style import save_figure
    from jaxmal.report.tables import file_stem, write_csv

    out.mkdir(parents=True, exist_ok=True)
    click.echo(f"Writing maps to {out}", err=True)
    stem = file_stem(quantity)
    write_csv(pd.DataFrame(rows), out / f"{stem}_by_area.csv")
    for layer in atlas.layers:
        save_figure(atlas.figure(layer, labels), out / f"{stem}_{layer.year or 'map'}.png")
    if len(atlas.layers) > 1:
        save_figure(atlas.overview(), out / f"{stem}_all_years.png")
