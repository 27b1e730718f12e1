"""`jaxmal project`."""

from pathlib import Path
from typing import Any

import click

from jaxmal.cli.fit_output import area_option, show_averted, show_forecast
from jaxmal.cli.options import intervention_options, json_option, out_option
from jaxmal.core.errors import InputError


@click.command()
@click.argument("fit", type=click.Path(exists=True, path_type=Path))
@click.option("--forecast", "periods", default=12, show_default=True, metavar="PERIODS", help="How far past the data.")
@area_option
@intervention_options
@click.option("--since", metavar="YYYY-MM", help="Day 0 of the interventions.  [default: the end of the data]")
@click.option("--model", metavar="FILE.py:NAME", help="Needed for your own model, since a saved fit holds no code.")
@click.option("--seed", type=int, help="The same seed gives the same result.  [default: that of the fit]")
@json_option
@out_option
def command(
    fit: Path,
    periods: int,
    areas: tuple[str, ...],
    interventions: list[Any],
    since: str | None,
    as_json: bool,
    out: Path | None,
    **options: Any,
) -> None:
    """Forecast from a saved fit, or count the cases that interventions would avert.

    FIT is the --out folder of `jaxmal fit`, or the fit.nc in it.

    \b
        jaxmal project tak --forecast 12
        jaxmal project tak --schedule bites,factor=0.8,start=30 --out nets
    """
    from jaxmal.core.results import require_kind
    from jaxmal.ensemble.files import load
    from jaxmal.surveillance.areas import select_areas

    path = fit / "fit.nc" if fit.is_dir() else fit
    if not path.is_file():
        raise InputError(f"{fit} holds no fit.nc. Make one with: jaxmal fit FILE --out {fit}")
    if since and not interventions:
        raise InputError("--since dates the interventions, so it needs a --schedule or a --pulse.")
    if out and not interventions and (out / "fit.nc").is_file():
        raise InputError(f"{out} holds a fit, whose own forecast and report would be replaced. Choose another --out.")
    result = load(path)
    require_kind(result, "fit")
    result = select_areas(result, areas)
    from jaxmal.fitting.averted import averted
    from jaxmal.fitting.forecast import forecast

    if interventions:
        show_averted(averted(result, interventions, periods, since=since, **options), as_json, out)
    else:
        show_forecast(forecast(result, periods, **options), as_json, out)
