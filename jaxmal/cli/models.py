"""`jaxmal models`."""

import textwrap
from pathlib import Path
from typing import Any

import click

from jaxmal.cli.options import json_option
from jaxmal.cli.printing import print_json, print_table
from jaxmal.core.display import readable
from jaxmal.core.errors import InputError


@click.command("models")
@click.argument("model", required=False)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write the model's parameter table and flow diagram here.",
)
@json_option
def command(model: str | None, out: Path | None, as_json: bool) -> None:
    """The built-in models, or one model's states, parameters and flows.

    \b
        jaxmal models
        jaxmal models ross-macdonald
        jaxmal models my_model.py:model --out my_model
    """
    from jaxmal.models import BUILT_IN, load_model

    if model is None:
        if out:
            raise InputError("--out writes one model's table and diagram: name the model.")
        records = [load_model(name)._record() for name in BUILT_IN]
        if as_json:
            print_json({"models": records})
        else:
            rows = [(record["name"], record["description"], record["citation"]) for record in records]
            print_table(["model", "what it is", "source"], rows)
        return
    loaded = load_model(model)
    (print_json if as_json else _print)(loaded._record())
    if out:
        _write(loaded, out)


def _print(record: dict[str, Any]) -> None:
    click.echo(textwrap.fill(" ".join([f"{record['name']}:", record["description"], record["citation"]]), 100))
    click.echo(f"Runs last {record['days']:g} days by default.\n")
    states = record["states"].items()
    print_table(
        ["state", "initial", "unit", "meaning"],
        [(name, state["initial"], state["unit"], state["meaning"]) for name, state in states],
    )
    click.echo()
    columns = ["default", "unit", "range", "symbol", "meaning"]
    parameters = record["parameters"]
    rows = [(name, *(readable(each[key]) for key in columns)) for name, each in parameters.items()]
    print_table(["parameter", *columns], rows)
    for source in filter(None, dict.fromkeys(each["source"] for each in parameters.values())):
        names = ", ".join(name for name, each in parameters.items() if each["source"] == source)
        click.echo(textwrap.fill(f"{names}. {source}", 100, initial_indent="* ", subsequent_indent="  "))
    if record["flows"]:
        click.echo()
        marks = ("infection", "case", "death")
        print_table(
            ["flow from", "to", "counts as"],
            [
                (flow["source"] or "outside", flow["target"] or "outside", ", ".join(filter(flow.get, marks)))
                for flow in record["flows"]
            ],
        )


def _write(model: Any, out: Path) -> None:
    import pandas as pd

    from jaxmal.report.flow_diagram import flow_diagram
    from jaxmal.report.style import new_figure, save_figure
    from jaxmal.report.tables import write_csv

    record = model._record()
    out.mkdir(parents=True, exist_ok=True)
    click.echo(f"Writing results to {out}", err=True)
    rows = [{"parameter": name, **parameter} for name, parameter in record["parameters"].items()]
    write_csv(pd.DataFrame(rows), out / "parameters.csv")
    if record["flows"]:
        figure, (ax,) = new_figure()
        flow_diagram(model, ax=ax)
        save_figure(figure, out / "flows.png")
