"""`jaxmal r0`."""

from pathlib import Path
from typing import Any

import click

from jaxmal.cli.options import intervention_options, json_option, model_under, out_option, set_option
from jaxmal.cli.printing import print_json, print_table, write_result


@click.command("r0")
@click.argument("model")
@set_option
@intervention_options
@out_option
@json_option
def command(model: str, values: dict[str, float], interventions: list[Any], out: Path | None, as_json: bool) -> None:
    """Reproduction numbers, and what they depend on most.

    An elasticity is the percent change in r0 for one percent more of a parameter. With --season, the numbers are
    the seasonal ones.

    \b
        jaxmal r0 repellent --set efficacy=0.9
    """
    from jaxmal.dynamics.r0 import MEANINGS, r0

    result = r0(model_under(model, interventions), values)
    numbers = {name: result[name].item() for name in MEANINGS}
    elasticities = dict(zip(result["parameter"].values.tolist(), result["elasticity"].values[0].tolist(), strict=True))
    if as_json:
        print_json({**numbers, "elasticities": elasticities})
    else:
        print_table(["number", "value", "meaning"], [(name, numbers[name], MEANINGS[name]) for name in numbers])
        click.echo()
        rounded = [(name, round(value, 9) + 0.0) for name, value in elasticities.items()]
        print_table(["parameter", "elasticity of r0"], sorted(rounded, key=lambda row: -abs(row[1])))
    if out:
        _write(result, numbers, elasticities, out)


def _write(result: Any, numbers: dict[str, float], elasticities: dict[str, float], out: Path) -> None:
    import pandas as pd

    from jaxmal.report import dynamics_figures
    from jaxmal.report.style import new_figure, save_figure
    from jaxmal.report.tables import write_csv

    write_result(result, out)
    write_csv(pd.DataFrame([numbers]), out / "r0.csv")
    write_csv(pd.DataFrame(elasticities.items(), columns=["parameter", "elasticity"]), out / "elasticities.csv")
    if result["elasticity"].notnull().any():
        figure, (ax,) = new_figure(size=(6.4, 1.4 + 0.24 * min(len(elasticities), 30)))
        dynamics_figures.elasticities(result, ax=ax)
        save_figure(figure, out / "elasticities.png")
