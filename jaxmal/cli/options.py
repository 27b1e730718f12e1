"""Arguments and options that several commands share. Each decorator hands the command finished objects."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from jaxmal.core.errors import InputError, parse_number

Command = Callable[..., Any]

INTERVENTION_HELP = {
    "schedule": "Change a parameter for a time: NAME=VALUE or NAME,factor=F, then ,start=DAY ,end=DAY "
    ",duration=DAYS ,on=DAYS,off=DAYS as needed. Repeats.",
    "pulse": "Move part of a state at once: FROM:TO,day=DAY,fraction=F (or amount=A), then ,every=DAYS ,end=DAY "
    "as needed. Repeats.",
    "season": "Make a parameter seasonal: NAME,amplitude=A,peak_day=DAY or NAME,table=V1:V2:... Repeats.",
}


def stacked(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda inner, outer: outer(inner), reversed(decorators), command)


def assignments(option: str, texts: Sequence[str]) -> dict[str, str]:
    """NAME=TEXT pairs, each name once."""
    pairs: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.rpartition("="))
        if not equals or not name:
            raise InputError(f"{option} takes NAME=...; got {text!r}.")
        if name in pairs:
            raise InputError(f"{option} names {name} twice.")
        pairs[name] = value
    return pairs


def _numbers(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> dict[str, float]:
    return {name: parse_number(name, text) for name, text in assignments("--set", texts).items()}


def _ranges(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> dict[str, Any]:
    if not texts:
        return {}
    from jaxmal.core.distributions import as_distribution

    return {name: as_distribution(name, text) for name, text in assignments(option.opts[0], texts).items()}


def range_option(flag: str, help: str) -> Callable[[Command], Command]:
    """Gives a dict from names to distributions, in the order typed."""
    return click.option(flag, multiple=True, metavar="NAME=LOW:HIGH", callback=_ranges, help=help)


def merged(values: dict[str, float], ranges: dict[str, Any]) -> dict[str, Any]:
    if both := [name for name in ranges if name in values]:
        raise InputError(f"{both[0]} is both set and varied; choose one.")
    return {**values, **ranges}


# Gives `values`, a dict of numbers.
set_option = click.option(
    "--set",
    "values",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_numbers,
    help="Set a parameter or an initial state. Repeats.",
)
vary_option = range_option(
    "--vary", "Vary a parameter or initial state uniformly, or as NAME=loguniform:1:50 and the like. Repeats."
)
seed_option = click.option("--seed", default=0, show_default=True, help="The same seed gives the same result.")
days_option = click.option("--days", type=float, help="How long each run lasts.  [default: the model's own]")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document and nothing else.")
out_option = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write tables, figures and the netCDF result here.",
)
# Gives `rtol`, `atol` and `dtype`.
solver_options = stacked(
    click.option("--rtol", type=float, help="Relative tolerance.  [default: 1e-6, or 1e-4 in float32]"),
    click.option("--atol", type=float, help="Absolute tolerance.  [default: rtol / 1e6]"),
    click.option("--dtype", type=click.Choice(["float64", "float32"]), default="float64", show_default=True),
)


def intervention_options(command: Command) -> Command:
    """Gives `interventions`, a list: seasons, then schedules, then pulses."""

    @functools.wraps(command)
    def with_interventions(**options: Any) -> Any:
        typed = [(kind, text) for kind in ("season", "schedule", "pulse") for text in options.pop(kind)]
        from jaxmal.core.intervention_forms import parse_intervention

        return command(interventions=[parse_intervention(kind, text) for kind, text in typed], **options)

    flags = [
        click.option(f"--{kind}", multiple=True, metavar="SPEC", help=text) for kind, text in INTERVENTION_HELP.items()
    ]
    return stacked(*flags)(with_interventions)


def model_under(name: str, interventions: Sequence[Any]) -> Any:
    from jaxmal.models import load_model

    return load_model(name).under(*interventions)
