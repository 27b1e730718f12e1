"""`jaxmal fit`."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from jaxmal.cli.data_options import reading_options
from jaxmal.cli.execution_options import execution_options
from jaxmal.cli.fit_output import area_option, show_fit
from jaxmal.cli.options import assignments, intervention_options, json_option, model_under, seed_option, set_option
from jaxmal.core.errors import InputError, parse_number, unknown_name
from jaxmal.ensemble.execution import ShardFinished

_BACKTEST_PERIODS = 6


def _estimate(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> dict[str, Any] | None:
    if not texts:
        return None
    from jaxmal.core.distributions import as_distribution

    items = [item for text in texts for item in ([text] if "=" in text else [f"{name}=" for name in text.split(",")])]
    return {
        name: as_distribution(name, text) if text else None for name, text in assignments("--estimate", items).items()
    }


def _trends(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> list[Any] | None:
    if not texts:
        return None
    from jaxmal.core.trends import TREND_SETTINGS, Trend

    trends = []
    for name, *rest in (text.split(",") for text in texts if text != "none"):
        fields: dict[str, Any] = {key: parse_number(key, text) for key, text in assignments("--trend", rest).items()}
        if unknown := [key for key in fields if key not in TREND_SETTINGS]:
            raise unknown_name("setting of a trend", unknown[0], TREND_SETTINGS)
        trends.append(Trend(name.strip(), **fields))
    return trends


def _covariates(texts: Sequence[str]) -> dict[str, Any]:
    from jaxmal.surveillance.read import read_covariate

    series = {}
    for parameter, text in assignments("--covariate", texts).items():
        path, colon, column = text.rpartition(":")
        series[parameter] = read_covariate(path, column) if colon and Path(path).is_file() else read_covariate(text)
    return series


def _origins(context: click.Context, option: click.Parameter, text: str | None) -> int | list[str] | None:
    if text is None:
        return None
    # Four digits are a year.
    return int(text) if text.isdecimal() and len(text) < 4 else text.split(",")


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--model", default="thailand", show_default=True, metavar="MODEL", help="Built in, or file.py:name.")
@area_option
@click.option("--until", metavar="YYYY-MM", help="Use only the periods that are over by the end of this month or day.")
@click.option("--forecast", "periods", type=click.IntRange(0), default=0, metavar="PERIODS", help="Forecast this far.")
@click.option(
    "--backtest",
    "origins",
    metavar="N|DATES",
    callback=_origins,
    help="Also forecast the past from N origins, or from dates such as 2022-01,2022-07, beside simple baselines.",
)
@set_option
@click.option(
    "--estimate",
    multiple=True,
    metavar="NAME[=LOW:HIGH]",
    callback=_estimate,
    help="Estimate a parameter or initial state, within bounds or from a prior such as NAME=lognormal:0:1. Repeats.",
)
@click.option(
    "--trend",
    "trends",
    multiple=True,
    metavar="NAME",
    callback=_trends,
    help="Let a parameter change smoothly: NAME, then ,every=DAYS ,sd=S ,memory=DAYS and so on; or none. Repeats.  "
    "[default: the model's own]",
)
@click.option(
    "--covariate",
    "covariates",
    multiple=True,
    metavar="NAME=FILE[:COLUMN]",
    help="Let a measured series, such as rain, act on a parameter after a lag. Repeats.",
)
@click.option(
    "--likelihood",
    type=click.Choice(["negative-binomial", "poisson", "gaussian"]),
    default="negative-binomial",
    show_default=True,
)
@click.option("--uncertainty", type=click.Choice(["laplace", "profile", "nuts"]), default="laplace", show_default=True)
@click.option("--starts", type=int, help="How many starts to search from.  [default: 8; 1 with a model's own priors]")
@click.option("--draws", type=int, help="Parameter sets that stand for the uncertainty.  [default: 384; 1000 for nuts]")
@seed_option
@intervention_options
@json_option
@execution_options
@reading_options
def command(
    file: Path,
    model: str,
    periods: int,
    origins: int | list[str] | None,
    covariates: Sequence[str],
    interventions: list[Any],
    as_json: bool,
    out: Path | None,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Fit a model to reported cases, in each area, and forecast.

    FILE is read as by `jaxmal data`. The days of a schedule or pulse count from the first day of its first period.

    \b
        jaxmal example
        jaxmal fit simulated_cases.csv --area ตาก --forecast 6 --out tak
    """
    from jaxmal.fitting.observations import checked_cases, dates_of
    from jaxmal.surveillance.read import read_cases

    cases = read_cases(file, **reading)
    options |= {"cases": cases, "covariates": _covariates(covariates)}
    # A mistake in the areas or dates is told before JAX loads.
    dates_of(checked_cases(cases, options["areas"], options["until"]), periods)
    if out and out.resolve() == file.resolve().parent and file.name in ("fitted.csv", "forecast.csv"):
        raise InputError(f"The results would replace {file}. Choose another --out folder.")
    from jaxmal.fitting.backtest import backtest
    from jaxmal.fitting.fit import fit
    from jaxmal.fitting.forecast import forecast

    loaded, scores = model_under(model, interventions), None
    if origins is not None:
        # A shard goes on to its share of the fit, which ends the command.
        with contextlib.suppress(ShardFinished):
            scores = backtest(loaded, origins=origins, periods=periods or _BACKTEST_PERIODS, **options)
    result = fit(loaded, **options)
    if periods:
        result = forecast(result, periods, execution=options["execution"])
    show_fit(result, as_json, out, scores)
